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
    MOST_RUINED,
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
    Labels,
    Network,
    Schedule,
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
(_NIL,) = constants(0)
_LIGHTPATH = 4  # The column of `ruined`.
#: The backups that are tried beside a working route that is not listed with any.
_OLD, _HOME, _FOUND = range(3)


@compiled
def _spare_route(instance: Instance, network: Network, position: int, leg: int) -> int:
    """One of a leg's own routes that holds neither its old path nor the best tried."""
    lightpath = network.ruined[position, _LIGHTPATH]
    route = instance.first_own_route + (2 * lightpath + leg) * OWN_ROUTES
    while route == network.ruined[position, leg] or route == network.place[lightpath, leg]:
        route += 1
    return int(route)


@inlined
def _propose(
    instance: Instance,
    network: Network,
    graph: Graph,
    labels: Labels,
    schedule: Schedule,
    position: int,
    leg: int,
    trial: int,
    working: int,
    limit: float,
) -> int:
    """A route for one leg, or −1. Each working route has three trials, one for each kind of backup."""
    lightpath, random = network.ruined[position, _LIGHTPATH], network.random
    old, home = network.ruined[position, leg], instance.home[lightpath, leg]
    if leg == WORKING:
        if trial == 0:
            return int(old)
        draw, first = uniform(random), instance.first_choice[lightpath]
        if graph.freedom[lightpath] != BOTH_ROUTES or draw > schedule.rerouted:
            return NONE
        draw = uniform(random)
        if draw < schedule.from_home and home != old:
            return int(home)
        if draw < schedule.from_list:
            route = instance.choices[first + below(random, instance.first_choice[lightpath + 1] - first), leg]
            if route != old:
                return int(route)
        working = old if uniform(random) < 0.5 else 0
        limit = min(limit, instance.prices[0] * network.routes[old, WIDTH] * (network.routes[old, HOPS] + 1))
    elif network.risk[working] <= graph.bare_risk[lightpath]:
        return 0 if trial % 3 == _OLD else NONE
    elif trial % 3 != _FOUND:
        route = old if trial % 3 == _OLD else home if home != old else 0
        return int(route) if route and disjoint(network, labels, working, route) else NONE
    width = network.routes[old, WIDTH] if old and uniform(random) < 0.5 else graph.widths[lightpath, 0]
    only = instance.home[lightpath, SLOT + leg] if uniform(random) < schedule.on_home_slot else NONE
    spare = _spare_route(instance, network, position, leg)
    return find_route(instance, network, graph, labels, lightpath, leg, working, width, only, limit, spare)


@compiled
def _recreate(
    instance: Instance,
    network: Network,
    graph: Graph | None,
    labels: Labels | None,
    schedule: Schedule,
    position: int,
    allowance: float,
) -> bool:
    """Choose a place for a lightpath that is out, costing no more than the allowance.

    It tries the listed choices, and then the routes that are proposed.
    """
    lightpath, random, routes = network.ruined[position, _LIGHTPATH], network.random, network.routes
    first, last = instance.first_choice[lightpath], instance.first_choice[lightpath + 1]
    homing = network.counts[MOVED] == instance.max_moves and not schedule.hitless
    trials, freedom = 0, NOTHING
    if graph is not None:
        freedom = graph.freedom[lightpath]
        if freedom != NOTHING and not homing:
            trials = 3 * schedule.workings
            last = last if schedule.hitless or uniform(random) < schedule.listed else first
    for leg in range(2):
        network.offsets[leg] = below(random, instance.spread)
    kind, price = instance.backup_kind[lightpath], instance.prices[0]
    best, working, working_slot, working_cost = math.inf, NONE, NONE, math.inf
    network.counts[WORK] += 40
    for trial in range(first - last, trials):
        choice = last + trial if trial < 0 else NONE
        if homing and instance.choices[choice, BACKUP] != instance.home[lightpath, BACKUP]:
            continue
        jitter = schedule.noise * uniform(random)
        cost = instance.surplus_cost[choice] if trial < 0 else 0.0
        network.counts[WORK] += 10
        for leg in range(2):
            limit = min(allowance, best - jitter) - cost
            route = instance.choices[choice, leg]
            anew = leg == BACKUP or (route != working if trial < 0 else trial % 3 == 0)
            if leg == WORKING and anew:  # It must serve the next trials too, whatever their jitter.
                limit = min(allowance, best)
            if graph is not None and labels is not None and trial >= 0 and anew:
                route = _propose(
                    instance, network, graph, labels, schedule, position, leg, trial, working, limit
                )
                if leg == BACKUP and route != NONE:
                    surplus = pair_cost(instance, network, graph, lightpath, working, route)
                    cost, limit = cost + surplus, limit - surplus
                    network.ruined_cost[MOST_RUINED] = surplus
            if anew:
                away = route != instance.home[lightpath, leg]
                slot, leg_cost = NONE, instance.change_cost * away
                least = 0 if leg == BACKUP and kind == SHARED else routes[route, HOPS] * routes[route, WIDTH]
                if route == NONE or (homing and away) or leg_cost + price * least > limit:
                    leg_cost = math.inf
                elif route:
                    fixed = homing or (leg == WORKING and freedom == BACKUP_ROUTE)
                    lit = leg == WORKING or kind == LIT
                    stays = schedule.hitless and lit and route == network.ruined[position, leg]
                    slot, block_cost = cheapest_block(
                        instance,
                        network,
                        lightpath,
                        leg,
                        route,
                        working,
                        working_slot,
                        choice,
                        instance.home[lightpath, SLOT + leg] if fixed else NONE,
                        network.ruined[position, SLOT + leg] if stays else NONE,
                        limit - leg_cost,
                    )
                    leg_cost += block_cost
                if leg == WORKING:
                    working, working_slot, working_cost = route, slot, leg_cost
            cost += working_cost if leg == WORKING else leg_cost
            if not (cost <= allowance and cost + jitter < best):
                break
            if leg == BACKUP:
                best, place = cost + jitter, network.place[lightpath]
                place[WORKING], place[BACKUP] = working, route
                place[SLOT + WORKING], place[SLOT + BACKUP] = working_slot, slot
                network.surplus_cost[lightpath] = (
                    instance.surplus_cost[choice] if trial < 0 else network.ruined_cost[MOST_RUINED]
                )
    return best < math.inf


@compiled
def _neighbour(instance: Instance, network: Network, schedule: Schedule, lightpath: int) -> int:
    """The first holding of a channel that this lightpath might want, or −1."""
    random, first = network.random, instance.first_choice[lightpath]
    routes = network.place[lightpath]
    if uniform(random) < schedule.on_choice:
        routes = instance.choices[first + below(random, instance.first_choice[lightpath + 1] - first)]
    leg = int(routes[BACKUP] != 0 and uniform(random) < schedule.on_backup)
    route = network.routes[routes[leg]]
    fibre = network.items[route[START] + below(random, route[HOPS])]
    slot, draw = network.place[lightpath, SLOT + leg], uniform(random)
    if draw < schedule.at_home:
        route = network.routes[instance.home[lightpath, leg]]
        if route[HOPS]:
            fibre = network.items[route[START] + below(random, route[HOPS])]
            slot = instance.home[lightpath, SLOT + leg]
    elif slot == NONE or draw > 1 - schedule.on_any_slot:
        slot = below(random, instance.slots)
    return NONE if slot == NONE else int(network.first_holding[fibre, slot])


@compiled
def _is_away(instance: Instance, network: Network, lightpath: int) -> bool:
    away = False
    for column in range(4):
        away |= network.place[lightpath, column] != instance.home[lightpath, column]
    return away


@inlined
def _next_to_ruin(
    instance: Instance, network: Network, schedule: Schedule, count: int, sharer: int
) -> tuple[int, int]:
    """The lightpath with the holding `sharer`, or a neighbour of those that are out, or else any.

    Also returns the holding that is to follow, or −1. Under `max_moves`, one that has moved must make way.
    """
    holding, random = sharer, network.random
    for _ in range(4 if count else 0):
        if holding == NONE:
            holding = _neighbour(
                instance, network, schedule, network.ruined[below(random, count), _LIGHTPATH]
            )
    lightpath = holding >> (instance.holding_bits + 1)
    if holding != NONE and instance.least_cost[lightpath] < math.inf:
        follows = sharer != NONE or uniform(random) < schedule.with_sharers
        return int(lightpath), int(network.next_holding[holding]) if follows else NONE
    for _ in range(64 if network.counts[MOVED] == instance.max_moves else 1):
        lightpath = instance.movable[below(random, len(instance.movable))]
        if _is_away(instance, network, lightpath):
            break
    return int(lightpath), NONE


@inlined
def _ruin(instance: Instance, network: Network, schedule: Schedule, alone: int) -> int:
    """Take out the lightpath `alone`, or some if that is −1. Returns how many."""
    ruined, count, sharer = network.ruined, _NIL, NONE
    for _ in range(1 + below(network.random, schedule.most_ruined) if alone == NONE else 1):
        lightpath = alone
        if alone == NONE:
            lightpath, sharer = _next_to_ruin(instance, network, schedule, count, sharer)
        taken = False
        for position in range(count):
            taken |= ruined[position, _LIGHTPATH] == lightpath
        if not taken:
            other = below(network.random, count + 1)  # They go back in a random order.
            for column in range(_LIGHTPATH + 1):
                ruined[count, column] = ruined[other, column]
                ruined[other, column] = network.place[lightpath, column] if column < _LIGHTPATH else lightpath
            network.ruined_cost[count] = network.ruined_cost[other]
            network.ruined_cost[other] = network.surplus_cost[lightpath]
            toggle(instance, network, lightpath, RELEASE)
            count += 1
        network.counts[WORK] += 100
    return count


@inlined
def _round(
    instance: Instance,
    network: Network,
    graph: Graph | None,
    labels: Labels | None,
    schedule: Schedule,
    alone: int,
) -> None:
    ruined, before = network.ruined, network.costs[CURRENT]
    count = _ruin(instance, network, schedule, alone)
    # Metropolis, drawn early. A hitless move is a step of the plan, and so must gain.
    allowance = _EPSILON - schedule.temperature * math.log(1 - uniform(network.random))
    allowance = -max(_EPSILON, schedule.temperature) if schedule.hitless else allowance
    for position in range(count):
        allowance -= instance.least_cost[ruined[position, _LIGHTPATH]]
    placed = _NIL
    while placed < count and network.counts[MOVED] <= instance.max_moves:
        lightpath = ruined[placed, _LIGHTPATH]
        allowance += instance.least_cost[lightpath]
        if schedule.hitless:
            close_old_place(instance, network, lightpath, schedule.hitless)
        change = network.costs[CURRENT] - before
        found = _recreate(instance, network, graph, labels, schedule, placed, allowance - change)
        if schedule.hitless:
            close_old_place(instance, network, lightpath, not schedule.hitless)
        if not found:
            break
        toggle(instance, network, lightpath, TAKE)
        placed += 1
    change = network.costs[CURRENT] - before
    if placed == count and change <= allowance + _EPSILON / 2 and network.counts[MOVED] <= instance.max_moves:
        for lightpath in ruined[:count, _LIGHTPATH]:
            if not network.is_changed[lightpath]:
                network.is_changed[lightpath], network.changed[network.counts[CHANGED]] = 1, lightpath
                network.counts[CHANGED] += 1
        return
    for turn in range(-placed, count):  # All that were placed leave before any returns.
        position = turn + placed if turn < 0 else turn
        lightpath = ruined[position, _LIGHTPATH]
        if turn >= 0:
            for column in range(_LIGHTPATH):
                network.place[lightpath, column] = ruined[position, column]
            network.surplus_cost[lightpath] = network.ruined_cost[position]
        toggle(instance, network, lightpath, RELEASE if turn < 0 else TAKE)
    network.costs[CURRENT] = before


@compiled
def _keep_as_best(instance: Instance, network: Network) -> None:
    routes = network.routes
    for lightpath in network.changed[: network.counts[CHANGED]]:
        network.is_changed[lightpath] = 0
        for leg in range(2):
            route = copy = network.place[lightpath, leg]
            if route >= instance.first_own_route:
                copy = instance.first_own_route + (2 * lightpath + leg + 1) * OWN_ROUTES - 1
                for column in (HOPS, RISKS, WIDTH):
                    routes[copy, column] = routes[route, column]
                for hop in range(routes[route, HOPS]):
                    network.items[routes[copy, START] + hop] = network.items[routes[route, START] + hop]
            network.best[lightpath, leg] = copy
            network.best[lightpath, SLOT + leg] = network.place[lightpath, SLOT + leg]
    network.counts[CHANGED], network.costs[BEST] = 0, network.costs[CURRENT]


@entry_point
def run(
    instance: Instance,
    network: Network,
    graph: Graph | None,
    labels: Labels | None,
    schedule: Schedule,
    order: Integers,
    work: int,
) -> int:
    """Do rounds until the work is done. Hitless ones take the lightpaths in `order`, each by itself.

    A network whose costs are not yet known first takes its places. Returns the number of rounds.
    """
    if math.isnan(network.costs[CURRENT]):
        network.costs[CURRENT] = 0.0
        for lightpath in range(len(network.place)):
            toggle(instance, network, lightpath, TAKE)
        network.costs[BEST] = network.costs[CURRENT]
    rounds, work = 0, network.counts[WORK] + work
    while network.counts[WORK] < work and not (schedule.hitless and rounds == len(order)):
        _round(instance, network, graph, labels, schedule, order[rounds] if schedule.hitless else NONE)
        rounds += 1
        if network.costs[CURRENT] < network.costs[BEST] - _EPSILON / 4:
            _keep_as_best(instance, network)
    return rounds
