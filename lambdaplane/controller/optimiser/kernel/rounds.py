"""Ruin and recreate: each round takes a few lightpaths out, and puts each back at its cheapest place.

Where `graph` is None numba leaves out the finding of routes, which is then never compiled.
"""

import math

from lambdaplane.controller.optimiser.kernel.arrays import (
    BACKUP,
    BACKUP_ROUTE,
    BEST,
    BOTH_ROUTES,
    CHANGED,
    CURRENT,
    HOPS,
    LIT,
    MOVED,
    NONE,
    NOTHING,
    OWN_ROUTES,
    RELEASE,
    RISKS,
    SHARED,
    SLOT,
    START,
    TAKE,
    WIDTH,
    WORK,
    WORKING,
    Graph,
    Instance,
    RouteSearch,
    Schedule,
    WorkTables,
)
from lambdaplane.controller.optimiser.kernel.channels import cheapest_block, close_old_place, toggle
from lambdaplane.controller.optimiser.kernel.compiling import (
    Integers,
    below,
    compiled,
    constants,
    entry_point,
    inlined,
    uniform,
)
from lambdaplane.controller.optimiser.kernel.routing import disjoint, find_route, pair_cost

_EPSILON = 1e-7
(_ZERO,) = constants(0)
_LIGHTPATH = 4  # The column of `ruined`.
#: The backups that are tried beside a working route that is not listed with any.
_OLD, _HOME, _FOUND = range(3)


@compiled
def _spare_route(instance: Instance, tables: WorkTables, position: int, leg: int) -> int:
    """One of a leg's own routes that holds neither its old path nor the best tried."""
    lightpath = tables.ruined[position, _LIGHTPATH]
    route = instance.first_own_route + (2 * lightpath + leg) * OWN_ROUTES
    while route == tables.ruined[position, leg] or route == tables.place[lightpath, leg]:
        route += 1
    return int(route)


@inlined
def _propose(
    instance: Instance,
    tables: WorkTables,
    graph: Graph,
    search: RouteSearch,
    schedule: Schedule,
    position: int,
    leg: int,
    trial: int,
    working: int,
    limit: float,
) -> int:
    """A route to try for one leg, or −1. Each working route has three trials: old, home and found backup."""
    lightpath, random = tables.ruined[position, _LIGHTPATH], tables.random
    old, home = tables.ruined[position, leg], instance.home[lightpath, leg]
    if leg == WORKING:
        if trial == 0:
            return int(old)
        draw, first = uniform(random), instance.first_candidate[lightpath]
        if graph.freedom[lightpath] != BOTH_ROUTES or draw > schedule.rerouted:
            return NONE
        draw = uniform(random)
        if draw < schedule.from_home and home != old:
            return int(home)
        if draw < schedule.from_list:
            route = instance.candidates[
                first + below(random, instance.first_candidate[lightpath + 1] - first), leg
            ]
            if route != old:
                return int(route)
        working = old if uniform(random) < 0.5 else 0
        limit = min(limit, instance.prices[0] * tables.routes[old, WIDTH] * (tables.routes[old, HOPS] + 1))
    elif tables.risk[working] <= graph.bare_risk[lightpath]:
        return 0 if trial % 3 == _OLD else NONE
    elif trial % 3 != _FOUND:
        route = old if trial % 3 == _OLD else home if home != old else 0
        return int(route) if route and disjoint(tables, search, working, route) else NONE
    width = tables.routes[old, WIDTH] if old and uniform(random) < 0.5 else graph.widths[lightpath, 0]
    only = instance.home[lightpath, SLOT + leg] if uniform(random) < schedule.on_home_slot else NONE
    spare = _spare_route(instance, tables, position, leg)
    return find_route(instance, tables, graph, search, lightpath, leg, working, width, only, limit, spare)


@compiled
def _must_go_home(instance: Instance, tables: WorkTables, schedule: Schedule) -> bool:
    """Whether `max_moves` others are away, so that a lightpath which is out can only return to its home."""
    return bool(tables.counts[MOVED] == instance.max_moves and not schedule.hitless)


@inlined
def _trials(
    instance: Instance, tables: WorkTables, schedule: Schedule, lightpath: int, freedom: int
) -> tuple[int, int]:
    """How many listed candidates to try for a lightpath, and how many proposed pairs of routes."""
    listed = instance.first_candidate[lightpath + 1] - instance.first_candidate[lightpath]
    if freedom == NOTHING or _must_go_home(instance, tables, schedule):
        return listed, 0
    return listed * (schedule.hitless or uniform(tables.random) < schedule.listed), 3 * schedule.workings


@inlined
def _price_leg(
    instance: Instance,
    tables: WorkTables,
    schedule: Schedule,
    position: int,
    leg: int,
    route: int,
    working: int,
    beside: int,
    candidate: int,
    freedom: int,
    limit: float,
) -> tuple[int, float]:
    """The best first slot for a leg on a route, and the leg's cost, which is infinite beyond `limit`.

    A backup's working leg is on the route `working`, from the slot `beside`.
    """
    lightpath, routes = tables.ruined[position, _LIGHTPATH], tables.routes
    kind, away = instance.backup_kind[lightpath], route != instance.home[lightpath, leg]
    cost, goes_home = instance.change_cost * away, _must_go_home(instance, tables, schedule)
    least = 0 if leg == BACKUP and kind == SHARED else routes[route, HOPS] * routes[route, WIDTH]
    if route == NONE or (goes_home and away) or cost + instance.prices[0] * least > limit:
        return NONE, math.inf
    if not route:
        return NONE, cost
    fixed = goes_home or (leg == WORKING and freedom == BACKUP_ROUTE)
    only = instance.home[lightpath, SLOT + leg] if fixed else NONE
    stays = schedule.hitless and (leg == WORKING or kind == LIT) and route == tables.ruined[position, leg]
    stay = tables.ruined[position, SLOT + leg] if stays else NONE
    slot, block_cost = cheapest_block(
        instance, tables, lightpath, leg, route, working, beside, candidate, only, stay, limit - cost
    )
    return slot, cost + block_cost


@compiled
def _recreate(
    instance: Instance,
    tables: WorkTables,
    graph: Graph | None,
    search: RouteSearch | None,
    schedule: Schedule,
    position: int,
    allowance: float,
) -> bool:
    """Give a lightpath that is out its cheapest place. Returns whether any is within the allowance.

    Trials below 0 are the listed candidates, and the others are proposed routes. One loop serves both kinds
    and both legs, since every further call of a large part would be compiled anew.
    """
    lightpath, candidates = tables.ruined[position, _LIGHTPATH], instance.candidates
    freedom = NOTHING if graph is None else graph.freedom[lightpath]
    goes_home = _must_go_home(instance, tables, schedule)
    listed, proposed = _trials(instance, tables, schedule, lightpath, freedom)
    for leg in range(2):
        tables.offsets[leg] = below(tables.random, instance.spread)
    best, working, beside, working_cost = math.inf, NONE, NONE, math.inf
    tables.counts[WORK] += 40
    for trial in range(-listed, proposed):
        candidate = instance.first_candidate[lightpath + 1] + trial if trial < 0 else NONE
        if goes_home and candidates[candidate, BACKUP] != instance.home[lightpath, BACKUP]:
            continue
        jitter = schedule.noise * uniform(tables.random)
        tables.counts[WORK] += 10
        surplus = instance.surplus_cost[candidate] if trial < 0 else 0.0
        # Trials in a row mostly have the same working leg, which is then priced once.
        priced = candidates[candidate, WORKING] == working if trial < 0 else trial % 3 != 0
        cost = surplus + working_cost if priced else surplus
        for leg in range(int(priced), 2):
            if leg == BACKUP and not (cost <= allowance and cost + jitter < best):
                break
            # A working leg must serve the next trials too, whatever their jitter.
            limit = min(allowance, best) if leg == WORKING else min(allowance, best - jitter) - cost
            route = candidates[candidate, leg]
            if graph is not None and search is not None and trial >= 0:
                route = _propose(
                    instance, tables, graph, search, schedule, position, leg, trial, working, limit
                )
                if leg == BACKUP and route != NONE:
                    surplus = pair_cost(instance, tables, graph, lightpath, working, route)
                    cost, limit = cost + surplus, limit - surplus
            slot, leg_cost = _price_leg(
                instance, tables, schedule, position, leg, route, working, beside, candidate, freedom, limit
            )
            cost += leg_cost
            if leg == WORKING:
                working, beside, working_cost = route, slot, leg_cost
            elif cost <= allowance and cost + jitter < best:
                best, tables.surplus_cost[lightpath], place = cost + jitter, surplus, tables.place[lightpath]
                place[WORKING], place[BACKUP] = working, route
                place[SLOT + WORKING], place[SLOT + BACKUP] = beside, slot
    return best < math.inf


@compiled
def _neighbour(instance: Instance, tables: WorkTables, schedule: Schedule, lightpath: int) -> int:
    """The first holding of a channel that this lightpath might want, or −1."""
    random, first = tables.random, instance.first_candidate[lightpath]
    routes = tables.place[lightpath]
    if uniform(random) < schedule.on_candidate:
        routes = instance.candidates[first + below(random, instance.first_candidate[lightpath + 1] - first)]
    leg = int(routes[BACKUP] != 0 and uniform(random) < schedule.on_backup)
    route = tables.routes[routes[leg]]
    fibre = tables.items[route[START] + below(random, route[HOPS])]
    slot, draw = tables.place[lightpath, SLOT + leg], uniform(random)
    if draw < schedule.at_home:
        route = tables.routes[instance.home[lightpath, leg]]
        if route[HOPS]:
            fibre = tables.items[route[START] + below(random, route[HOPS])]
            slot = instance.home[lightpath, SLOT + leg]
    elif slot == NONE or draw > 1 - schedule.on_any_slot:
        slot = below(random, instance.slots)
    return NONE if slot == NONE else int(tables.first_holding[fibre, slot])


@compiled
def _is_away(instance: Instance, tables: WorkTables, lightpath: int) -> bool:
    away = False
    for column in range(4):
        away |= tables.place[lightpath, column] != instance.home[lightpath, column]
    return away


@inlined
def _next_to_ruin(
    instance: Instance, tables: WorkTables, schedule: Schedule, count: int, sharer: int
) -> tuple[int, int]:
    """The lightpath with the holding `sharer`, or a neighbour of those that are out, or else any.

    Also returns the holding that is to follow, or −1. Under `max_moves`, one that has moved must make way.
    """
    holding, random = sharer, tables.random
    for _ in range(4 if count else 0):
        if holding == NONE:
            holding = _neighbour(instance, tables, schedule, tables.ruined[below(random, count), _LIGHTPATH])
    lightpath = holding >> (instance.holding_bits + 1)
    if holding != NONE and instance.least_cost[lightpath] < math.inf:
        follows = sharer != NONE or uniform(random) < schedule.with_sharers
        return int(lightpath), int(tables.next_holding[holding]) if follows else NONE
    for _ in range(64 if tables.counts[MOVED] == instance.max_moves else 1):
        lightpath = instance.movable[below(random, len(instance.movable))]
        if _is_away(instance, tables, lightpath):
            break
    return int(lightpath), NONE


@inlined
def _ruin(instance: Instance, tables: WorkTables, schedule: Schedule, alone: int) -> int:
    """Take out the lightpath `alone`, or some if that is −1. Returns how many."""
    ruined, count, sharer = tables.ruined, _ZERO, NONE
    for _ in range(1 + below(tables.random, schedule.most_ruined) if alone == NONE else 1):
        lightpath = alone
        if alone == NONE:
            lightpath, sharer = _next_to_ruin(instance, tables, schedule, count, sharer)
        taken = False
        for position in range(count):
            taken |= ruined[position, _LIGHTPATH] == lightpath
        if not taken:
            other = below(tables.random, count + 1)  # They go back in a random order.
            for column in range(_LIGHTPATH + 1):
                ruined[count, column] = ruined[other, column]
                ruined[other, column] = tables.place[lightpath, column] if column < _LIGHTPATH else lightpath
            tables.ruined_cost[count] = tables.ruined_cost[other]
            tables.ruined_cost[other] = tables.surplus_cost[lightpath]
            toggle(instance, tables, lightpath, RELEASE)
            count += 1
        tables.counts[WORK] += 100
    return count


@inlined
def _round(
    instance: Instance,
    tables: WorkTables,
    graph: Graph | None,
    search: RouteSearch | None,
    schedule: Schedule,
    alone: int,
) -> None:
    ruined, before = tables.ruined, tables.costs[CURRENT]
    count = _ruin(instance, tables, schedule, alone)
    # Metropolis, drawn early. A hitless move is a step of the plan, and so must gain.
    allowance = _EPSILON - schedule.temperature * math.log(1 - uniform(tables.random))
    allowance = -max(_EPSILON, schedule.temperature) if schedule.hitless else allowance
    for position in range(count):
        allowance -= instance.least_cost[ruined[position, _LIGHTPATH]]
    placed = _ZERO
    while placed < count and tables.counts[MOVED] <= instance.max_moves:
        lightpath = ruined[placed, _LIGHTPATH]
        allowance += instance.least_cost[lightpath]
        if schedule.hitless:
            close_old_place(instance, tables, lightpath, schedule.hitless)
        change = tables.costs[CURRENT] - before
        found = _recreate(instance, tables, graph, search, schedule, placed, allowance - change)
        if schedule.hitless:
            close_old_place(instance, tables, lightpath, not schedule.hitless)
        if not found:
            break
        toggle(instance, tables, lightpath, TAKE)
        placed += 1
    change = tables.costs[CURRENT] - before
    if placed == count and change <= allowance + _EPSILON / 2 and tables.counts[MOVED] <= instance.max_moves:
        for lightpath in ruined[:count, _LIGHTPATH]:
            if not tables.is_changed[lightpath]:
                tables.is_changed[lightpath], tables.changed[tables.counts[CHANGED]] = 1, lightpath
                tables.counts[CHANGED] += 1
        return
    for turn in range(-placed, count):  # All that were placed leave before any returns.
        position = turn + placed if turn < 0 else turn
        lightpath = ruined[position, _LIGHTPATH]
        if turn >= 0:
            for column in range(_LIGHTPATH):
                tables.place[lightpath, column] = ruined[position, column]
            tables.surplus_cost[lightpath] = tables.ruined_cost[position]
        toggle(instance, tables, lightpath, RELEASE if turn < 0 else TAKE)
    tables.costs[CURRENT] = before


@compiled
def _keep_as_best(instance: Instance, tables: WorkTables) -> None:
    routes = tables.routes
    for lightpath in tables.changed[: tables.counts[CHANGED]]:
        tables.is_changed[lightpath] = 0
        for leg in range(2):
            route = copy = tables.place[lightpath, leg]
            if route >= instance.first_own_route:
                copy = instance.first_own_route + (2 * lightpath + leg + 1) * OWN_ROUTES - 1
                for column in (HOPS, RISKS, WIDTH):
                    routes[copy, column] = routes[route, column]
                for hop in range(routes[route, HOPS]):
                    tables.items[routes[copy, START] + hop] = tables.items[routes[route, START] + hop]
            tables.best[lightpath, leg] = copy
            tables.best[lightpath, SLOT + leg] = tables.place[lightpath, SLOT + leg]
    tables.counts[CHANGED], tables.costs[BEST] = 0, tables.costs[CURRENT]


@entry_point
def run(
    instance: Instance,
    tables: WorkTables,
    graph: Graph | None,
    search: RouteSearch | None,
    schedule: Schedule,
    order: Integers,
    work: int,
) -> int:
    """Do rounds until the work is done. Hitless ones take the lightpaths in `order`, each by itself.

    Tables whose costs are not yet known first take their places. Returns the number of rounds.
    """
    if math.isnan(tables.costs[CURRENT]):
        tables.costs[CURRENT] = 0.0
        for lightpath in range(len(tables.place)):
            toggle(instance, tables, lightpath, TAKE)
        tables.costs[BEST] = tables.costs[CURRENT]
    rounds, work = 0, tables.counts[WORK] + work
    while tables.counts[WORK] < work and not (schedule.hitless and rounds == len(order)):
        _round(instance, tables, graph, search, schedule, order[rounds] if schedule.hitless else NONE)
        rounds += 1
        if tables.costs[CURRENT] < tables.costs[BEST] - _EPSILON / 4:
            _keep_as_best(instance, tables)
    return rounds
