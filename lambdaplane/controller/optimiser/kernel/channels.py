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
    Network,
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
def _update_room(instance: Instance, network: Network, fibre: int, slot: int) -> None:
    """Rule 5: the sharers' risks, less the least of them, must stay within the limit."""
    total, least = 0.0, math.inf
    holding = network.first_holding[fibre, slot]
    while holding != NONE:
        risk = network.risk[network.place[holding >> (instance.holding_bits + 1), WORKING]]
        total += risk
        least = min(least, risk)
        holding = network.next_holding[holding]
        network.counts[WORK] += 4
    slack = instance.sharing_limit - total
    network.room[fibre, slot] = slack + least if slack >= 0 else -1.0


@compiled
def _link(network: Network, fibre: int, slot: int, holding: int, sign: int) -> bool:
    """Add a holding to a channel's list, or remove it. Returns whether it is, or was, the only one."""
    first = network.first_holding[fibre, slot]
    if sign > 0:
        network.next_holding[holding] = first
        network.first_holding[fibre, slot] = holding
        return bool(first == NONE)
    if first == holding:
        network.first_holding[fibre, slot] = network.next_holding[holding]
        return bool(network.next_holding[holding] == NONE)
    while network.next_holding[first] != holding:
        first = network.next_holding[first]
    network.next_holding[first] = network.next_holding[holding]
    return False


@compiled
def toggle(instance: Instance, network: Network, lightpath: int, sign: int) -> None:
    """Take (+1) or release (−1) a lightpath's place."""
    routes, items = network.routes, network.items
    cost, changes, working = network.surplus_cost[lightpath], 0, network.place[lightpath, WORKING]
    first_risk, risks = routes[working, START] + routes[working, HOPS], routes[working, RISKS]
    for leg in range(2):
        route, first = network.place[lightpath, leg], network.place[lightpath, SLOT + leg]
        home = instance.home[lightpath, SLOT + leg]
        changes += route != instance.home[lightpath, leg]
        changes += (first != home) & (first != NONE) & (home != NONE)
        shares = leg == BACKUP and instance.backup_kind[lightpath] == SHARED
        start, hops, width = routes[route, START], routes[route, HOPS], routes[route, WIDTH]
        holding = (2 * lightpath + leg) << instance.holding_bits
        network.counts[WORK] += 15 + hops * width * (9 + shares * 2 * risks)
        for slot in range(first, first + width):
            network.legs_on[slot] += sign
            if slot == instance.shunned or network.legs_on[slot] == (sign > 0):
                cost += instance.wavelength_cost
            word, mask = slot >> 6, ONE << Word(slot & 63)
            for hop_at in range(start, start + hops):
                fibre = items[hop_at]
                if _link(network, fibre, slot, holding, sign):
                    cost += instance.prices[network.load[fibre] - (sign < 0)] + instance.packing_cost * slot
                    network.load[fibre] += sign
                    network.closed[WORKING, word, fibre] ^= mask
                    if shares:
                        network.reserved[word, fibre] ^= mask
                    else:
                        network.closed[BACKUP, word, fibre] ^= mask
                if shares:  # By rule 4 no two sharers set the same bit.
                    for risk_at in range(first_risk, first_risk + risks):
                        risk = items[risk_at]
                        network.exposed[word, risk, fibre] ^= mask
                    if instance.sharing_limit < math.inf:
                        _update_room(instance, network, fibre, slot)
                holding += 1
    network.counts[MOVED] += sign * (changes > 0)
    network.costs[CURRENT] += sign * (cost + instance.change_cost * changes)


@compiled
def close_old_place(instance: Instance, network: Network, lightpath: int, closing: bool) -> None:
    """Keep new legs off the channels of the place that was just released, as make-before-break demands.

    With `closing` false, the place in `ruined` is opened again. Only a backup that is not lit can be made
    on its old channels.
    """
    routes = network.routes
    for leg in range(2):
        route, first = network.ruined[0, leg], network.ruined[0, SLOT + leg]
        start = routes[route, START]
        for slot in range(first, first + routes[route, WIDTH]):
            word, mask = slot >> 6, ONE << Word(slot & 63)
            for hop_at in range(start, start + routes[route, HOPS]):
                fibre = network.items[hop_at]
                if not network.reserved[word, fibre] & mask:
                    network.closed[WORKING, word, fibre] &= ~mask
                    network.closed[WORKING, word, fibre] |= mask if closing else ZERO
                if leg == WORKING or instance.backup_kind[lightpath] == LIT:
                    network.closed[BACKUP, word, fibre] ^= mask


@compiled
def with_room(network: Network, risk: float, word: int, fibre: int, among: Word) -> Word:
    """Rule 5: those of the reserved channels `among` that one more sharer of this risk may join."""
    left = among
    while left:
        position = lowest(left)
        left &= left - ONE
        among ^= Word(risk > network.room[fibre, (word << 6) + position]) << Word(position)
        network.counts[WORK] += 3
    return among


@compiled
def _scan(
    instance: Instance, network: Network, route: int, leg: int, sharer: int, word: int, most_new: float
) -> Word:
    """The slots of one word that a leg may hold all along a route; `shared` gets those that it would share.

    `sharer` is the working route of a backup that may share, and otherwise 0. It gives up once more than
    `most_new` hops have nothing to share.
    """
    routes, items = network.routes, network.items
    start, first_risk = routes[route, START], routes[sharer, START] + routes[sharer, HOPS]
    usable, new = instance.band[word], 0
    for hop in range(routes[route, HOPS]):
        fibre = items[start + hop]
        usable &= ~network.closed[leg, word, fibre]  # Rule 2.
        reserved, shared = network.reserved[word, fibre], ZERO
        if sharer:
            shared = reserved & usable
            for risk_at in range(first_risk, first_risk + routes[sharer, RISKS]):
                risk = items[risk_at]
                shared &= ~network.exposed[word, risk, fibre]  # Rule 4.
            if instance.sharing_limit < math.inf:
                shared = with_room(network, network.risk[sharer], word, fibre, shared)
        usable &= shared | ~reserved
        network.shared[word, hop] = shared
        network.counts[WORK] += 6 + 2 * routes[sharer, RISKS]
        new += not shared
        if not usable or new > most_new:
            return ZERO
    return Word(usable)


@compiled
def _add_savings(instance: Instance, network: Network, route: int, word: int) -> None:
    """Add up, for each usable slot of one word, the price of the channels that the leg would share."""
    start = network.routes[route, START]
    for hop in range(network.routes[route, HOPS]):
        shared = network.shared[word, hop] & network.usable[word]
        network.sharing[word] |= shared
        price = instance.prices[network.load[network.items[start + hop]]]
        while shared:
            slot = (word << 6) + lowest(shared)
            shared &= shared - ONE
            network.saving[slot] += price + instance.packing_cost * slot
            network.counts[WORK] += 8


@compiled
def cheapest_block(
    instance: Instance,
    network: Network,
    lightpath: int,
    leg: int,
    route: int,
    working: int,
    beside: int,
    choice: int,
    only: int,
    stay: int,
    limit: float,
) -> tuple[int, float]:
    """The best first slot for one leg, and its cost, which is infinite if none comes within `limit`.

    A backup's working leg is on the route `working`, from the slot `beside`. Unless they are −1, `choice`
    says which first slots are allowed, `only` is the only one, and `stay` can be had though it is closed.
    """
    start, hops, width = (
        network.routes[route, START],
        network.routes[route, HOPS],
        network.routes[route, WIDTH],
    )
    sharer = working if leg == BACKUP and instance.backup_kind[lightpath] == SHARED else 0
    most_new = limit / instance.prices[0] if instance.prices[0] else math.inf
    words, anywhere = len(instance.band), ZERO
    for word in range(words):
        network.usable[word] = _scan(instance, network, route, leg, sharer, word, most_new)
        network.sharing[word] = ZERO
        anywhere |= network.usable[word]
        if sharer and network.usable[word]:
            _add_savings(instance, network, route, word)
    best, best_cost, best_rank = NONE, math.inf, math.inf
    if not anywhere and stay == NONE:
        return best, best_cost
    unshared = 0.0
    for hop_at in range(start, start + hops):
        fibre = network.items[hop_at]
        unshared += instance.prices[network.load[fibre]]
    home, offset = instance.home[lightpath, SLOT + leg], network.offsets[leg]
    for word in range(words):
        starts = block_starts(network.usable, word, width) | bit(stay, word)
        if choice != NONE:
            starts &= instance.allowed[choice, leg, word]
        if only != NONE:
            starts &= bit(only, word)
        # Blocks that share nothing and are not at home differ only in their slots, so one will do.
        special = bit(home, word) | (starts if instance.wavelength_cost else ZERO)
        for slot in range(width if sharer else 0):
            special |= window(network.sharing, (word << 6) + slot)
        plain = starts & ~special
        if plain:
            special |= ONE << Word(first_from(plain, offset & 63))
        starts &= special
        while starts:
            first = (word << 6) + lowest(starts)
            starts &= starts - ONE
            cost = instance.change_cost * ((first != home) & (home != NONE))
            for slot in range(first, first + width):
                cost += unshared + instance.packing_cost * hops * slot - network.saving[slot]
                if instance.wavelength_cost:
                    lit = leg == BACKUP and beside <= slot < beside + network.routes[working, WIDTH]
                    paid = slot != instance.shunned and (lit or network.legs_on[slot] > 0)
                    cost += 0.0 if paid else instance.wavelength_cost
            network.counts[WORK] += 8 + 3 * width
            rank = cost + 1e-11 * (first - offset + instance.slots * (first < offset))
            if rank < best_rank:
                best, best_cost, best_rank = first, cost, rank
    for word in range(words):
        shared = network.sharing[word]
        while shared:
            network.saving[(word << 6) + lowest(shared)] = 0.0
            shared &= shared - ONE
    return best, best_cost if best_cost <= limit else math.inf


@entry_point
def measure_waste(instance: Instance, network: Network, waste: Floats) -> None:
    """For each lightpath, the cost of the channels that it holds alone, less the least that it could add."""
    for lightpath in range(len(waste)):
        waste[lightpath] = network.surplus_cost[lightpath] - instance.least_cost[lightpath]
        for leg in range(2):
            route, first = network.routes[network.place[lightpath, leg]], network.place[lightpath, SLOT + leg]
            for slot in range(first, first + route[WIDTH]):
                for hop_at in range(route[START], route[START] + route[HOPS]):
                    fibre = network.items[hop_at]
                    if network.next_holding[network.first_holding[fibre, slot]] == NONE:
                        waste[lightpath] += instance.prices[network.load[fibre] - 1]
                        waste[lightpath] += instance.packing_cost * slot
