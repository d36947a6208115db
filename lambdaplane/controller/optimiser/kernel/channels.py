"""Takes and releases places, and finds the cheapest block on a route, by rules 2, 4 and 5."""

import math

from lambdaplane.controller.optimiser.kernel.arrays import (
    BACKUP,
    CURRENT,
    HOPS,
    LIT,
    MOVED,
    NONE,
    RISKS,
    SHARED,
    SLOT,
    START,
    WIDTH,
    WORK,
    WORKING,
    Instance,
    WorkTables,
)
from lambdaplane.controller.optimiser.kernel.compiling import (
    ONE,
    ZERO,
    Floats,
    Word,
    bit,
    block_starts,
    compiled,
    entry_point,
    first_from,
    lowest,
    window,
)


@compiled
def _update_room(instance: Instance, tables: WorkTables, fibre: int, slot: int) -> None:
    """Rule 5: the sharers' risks, less the least of them, must stay within the limit."""
    total, least = 0.0, math.inf
    holding = tables.first_holding[fibre, slot]
    while holding != NONE:
        risk = tables.risk[tables.place[holding >> (instance.holding_bits + 1), WORKING]]
        total += risk
        least = min(least, risk)
        holding = tables.next_holding[holding]
        tables.counts[WORK] += 4
    slack = instance.sharing_limit - total
    tables.room[fibre, slot] = slack + least if slack >= 0 else -1.0


@compiled
def _link(tables: WorkTables, fibre: int, slot: int, holding: int, sign: int) -> bool:
    """Add a holding to a channel's list, or remove it. Returns whether it is, or was, the only one."""
    first = tables.first_holding[fibre, slot]
    if sign > 0:
        tables.next_holding[holding] = first
        tables.first_holding[fibre, slot] = holding
        return bool(first == NONE)
    if first == holding:
        tables.first_holding[fibre, slot] = tables.next_holding[holding]
        return bool(tables.next_holding[holding] == NONE)
    while tables.next_holding[first] != holding:
        first = tables.next_holding[first]
    tables.next_holding[first] = tables.next_holding[holding]
    return False


@compiled
def toggle(instance: Instance, tables: WorkTables, lightpath: int, sign: int) -> None:
    """Take (+1) or release (−1) a lightpath's place."""
    routes, items = tables.routes, tables.items
    cost, changes, working = tables.surplus_cost[lightpath], 0, tables.place[lightpath, WORKING]
    first_risk, risks = routes[working, START] + routes[working, HOPS], routes[working, RISKS]
    for leg in range(2):
        route, first = tables.place[lightpath, leg], tables.place[lightpath, SLOT + leg]
        home = instance.home[lightpath, SLOT + leg]
        changes += route != instance.home[lightpath, leg]
        changes += (first != home) & (first != NONE) & (home != NONE)
        shares = leg == BACKUP and instance.backup_kind[lightpath] == SHARED
        start, hops, width = routes[route, START], routes[route, HOPS], routes[route, WIDTH]
        holding = (2 * lightpath + leg) << instance.holding_bits
        tables.counts[WORK] += 15 + hops * width * (9 + shares * 2 * risks)
        for slot in range(first, first + width):
            tables.legs_on[slot] += sign
            if slot == instance.vacated or tables.legs_on[slot] == (sign > 0):
                cost += instance.wavelength_cost
            word, mask = slot >> 6, ONE << Word(slot & 63)
            for hop_at in range(start, start + hops):
                fibre = items[hop_at]
                if _link(tables, fibre, slot, holding, sign):
                    cost += instance.prices[tables.load[fibre] - (sign < 0)] + instance.packing_cost * slot
                    tables.load[fibre] += sign
                    tables.closed[WORKING, word, fibre] ^= mask
                    if shares:
                        tables.reserved[word, fibre] ^= mask
                    else:
                        tables.closed[BACKUP, word, fibre] ^= mask
                if shares:  # By rule 4 no two sharers set the same bit.
                    for risk_at in range(first_risk, first_risk + risks):
                        risk = items[risk_at]
                        tables.exposed[word, risk, fibre] ^= mask
                    if instance.sharing_limit < math.inf:
                        _update_room(instance, tables, fibre, slot)
                holding += 1
    tables.counts[MOVED] += sign * (changes > 0)
    tables.costs[CURRENT] += sign * (cost + instance.change_cost * changes)


@compiled
def close_old_place(instance: Instance, tables: WorkTables, lightpath: int, closing: bool) -> None:
    """Keep new legs off the channels of the place that was just released, as make-before-break demands.

    With `closing` false, the place in `ruined` is opened again. Only a backup that is not lit can be made
    on its old channels.
    """
    routes = tables.routes
    for leg in range(2):
        route, first = tables.ruined[0, leg], tables.ruined[0, SLOT + leg]
        start = routes[route, START]
        for slot in range(first, first + routes[route, WIDTH]):
            word, mask = slot >> 6, ONE << Word(slot & 63)
            for hop_at in range(start, start + routes[route, HOPS]):
                fibre = tables.items[hop_at]
                if not tables.reserved[word, fibre] & mask:
                    tables.closed[WORKING, word, fibre] &= ~mask
                    tables.closed[WORKING, word, fibre] |= mask if closing else ZERO
                if leg == WORKING or instance.backup_kind[lightpath] == LIT:
                    tables.closed[BACKUP, word, fibre] ^= mask


@compiled
def with_room(tables: WorkTables, risk: float, word: int, fibre: int, among: Word) -> Word:
    """Rule 5: those of the reserved channels `among` that one more sharer of this risk may join."""
    left = among
    while left:
        position = lowest(left)
        left &= left - ONE
        among ^= Word(risk > tables.room[fibre, (word << 6) + position]) << Word(position)
        tables.counts[WORK] += 3
    return among


@compiled
def _scan(
    instance: Instance, tables: WorkTables, route: int, leg: int, sharer: int, word: int, most_new: float
) -> Word:
    """The slots of one word that a leg may hold all along a route; `shared` gets those that it would share.

    `sharer` is the working route of a backup that may share, and otherwise 0. It gives up once more than
    `most_new` hops have nothing to share.
    """
    routes, items = tables.routes, tables.items
    start, first_risk = routes[route, START], routes[sharer, START] + routes[sharer, HOPS]
    usable, new = instance.band[word], 0
    for hop in range(routes[route, HOPS]):
        fibre = items[start + hop]
        usable &= ~tables.closed[leg, word, fibre]  # Rule 2.
        reserved, shared = tables.reserved[word, fibre], ZERO
        if sharer:
            shared = reserved & usable
            for risk_at in range(first_risk, first_risk + routes[sharer, RISKS]):
                risk = items[risk_at]
                shared &= ~tables.exposed[word, risk, fibre]  # Rule 4.
            if instance.sharing_limit < math.inf:
                shared = with_room(tables, tables.risk[sharer], word, fibre, shared)
        usable &= shared | ~reserved
        tables.shared[word, hop] = shared
        tables.counts[WORK] += 6 + 2 * routes[sharer, RISKS]
        new += not shared
        if not usable or new > most_new:
            return ZERO
    return Word(usable)


@compiled
def _add_savings(instance: Instance, tables: WorkTables, route: int, word: int) -> None:
    """Add up, for each usable slot of one word, the price of the channels that the leg would share."""
    start = tables.routes[route, START]
    for hop in range(tables.routes[route, HOPS]):
        shared = tables.shared[word, hop] & tables.usable[word]
        tables.sharing[word] |= shared
        price = instance.prices[tables.load[tables.items[start + hop]]]
        while shared:
            slot = (word << 6) + lowest(shared)
            shared &= shared - ONE
            tables.saving[slot] += price + instance.packing_cost * slot
            tables.counts[WORK] += 8


@compiled
def cheapest_block(
    instance: Instance,
    tables: WorkTables,
    lightpath: int,
    leg: int,
    route: int,
    working: int,
    beside: int,
    candidate: int,
    only: int,
    stay: int,
    limit: float,
) -> tuple[int, float]:
    """The best first slot for one leg, and its cost, which is infinite if none comes within `limit`.

    A backup's working leg is on the route `working`, from the slot `beside`. Unless they are −1, `candidate`
    says which first slots are allowed, `only` is the only one, and `stay` can be had though it is closed.
    """
    routes = tables.routes
    start, hops, width = routes[route, START], routes[route, HOPS], routes[route, WIDTH]
    sharer = working if leg == BACKUP and instance.backup_kind[lightpath] == SHARED else 0
    most_new = limit / instance.prices[0] if instance.prices[0] else math.inf
    words, anywhere = len(instance.band), ZERO
    for word in range(words):
        tables.usable[word] = _scan(instance, tables, route, leg, sharer, word, most_new)
        tables.sharing[word] = ZERO
        anywhere |= tables.usable[word]
        if sharer and tables.usable[word]:
            _add_savings(instance, tables, route, word)
    best, best_cost, best_rank = NONE, math.inf, math.inf
    if not anywhere and stay == NONE:
        return best, best_cost
    unshared = 0.0
    for hop_at in range(start, start + hops):
        fibre = tables.items[hop_at]
        unshared += instance.prices[tables.load[fibre]]
    home, offset = instance.home[lightpath, SLOT + leg], tables.offsets[leg]
    for word in range(words):
        starts = block_starts(tables.usable, word, width) | bit(stay, word)
        starts &= tables.firsts[route, word] if candidate == NONE else instance.allowed[candidate, leg, word]
        if only != NONE:
            starts &= bit(only, word)
        # Blocks that share nothing and are not at home differ only in their slots, so one will do.
        special = bit(home, word) | (starts if instance.wavelength_cost else ZERO)
        for slot in range(width if sharer else 0):
            special |= window(tables.sharing, (word << 6) + slot)
        plain = starts & ~special
        if plain:
            special |= ONE << Word(first_from(plain, offset & 63))
        starts &= special
        while starts:
            first = (word << 6) + lowest(starts)
            starts &= starts - ONE
            cost = instance.change_cost * ((first != home) & (home != NONE))
            for slot in range(first, first + width):
                cost += unshared + instance.packing_cost * hops * slot - tables.saving[slot]
                if instance.wavelength_cost:
                    lit = leg == BACKUP and beside <= slot < beside + tables.routes[working, WIDTH]
                    paid = slot != instance.vacated and (lit or tables.legs_on[slot] > 0)
                    cost += 0.0 if paid else instance.wavelength_cost
            tables.counts[WORK] += 8 + 3 * width
            rank = cost + 1e-11 * (first - offset + instance.slots * (first < offset))
            if rank < best_rank:
                best, best_cost, best_rank = first, cost, rank
    for word in range(words):
        shared = tables.sharing[word]
        while shared:
            tables.saving[(word << 6) + lowest(shared)] = 0.0
            shared &= shared - ONE
    return best, best_cost if best_cost <= limit else math.inf


@entry_point
def measure_waste(instance: Instance, tables: WorkTables, waste: Floats) -> None:
    """For each lightpath, the cost of the channels that it holds alone, less the least that it could add."""
    for lightpath in range(len(waste)):
        waste[lightpath] = tables.surplus_cost[lightpath] - instance.least_cost[lightpath]
        for leg in range(2):
            route, first = tables.routes[tables.place[lightpath, leg]], tables.place[lightpath, SLOT + leg]
            for slot in range(first, first + route[WIDTH]):
                for hop_at in range(route[START], route[START] + route[HOPS]):
                    fibre = tables.items[hop_at]
                    if tables.next_holding[tables.first_holding[fibre, slot]] == NONE:
                        waste[lightpath] += instance.prices[tables.load[fibre] - 1]
                        waste[lightpath] += instance.packing_cost * slot
