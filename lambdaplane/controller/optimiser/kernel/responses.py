"""Each lightpath's cheapest pair of routes, when a backup pays a price for each risk on each fibre.

`pricing` sets the prices. Each function returns the sum of the least costs, and adds the backups that are
chosen to `load`. Both arrays are by [risk, fibre].
"""

import math
from typing import NamedTuple

from lambdaplane.controller.optimiser.kernel.arrays import (
    BACKUP,
    BOTH_ROUTES,
    HOPS,
    MARK,
    NONE,
    RISKS,
    SHARED,
    START,
    WIDTH,
    WORK,
    WORKING,
    Graph,
    Instance,
    RouteSearch,
    WorkTables,
)
from lambdaplane.controller.optimiser.kernel.compiling import Floats, Integers, compiled, entry_point
from lambdaplane.controller.optimiser.kernel.routing import write_route


class Walk(NamedTuple):
    """The working space of `respond_with_any`."""

    position: Integers  # By depth: the next of a node's arcs to follow.
    trail: Integers  # By depth: the arc taken.
    visited: Integers  # By node.
    barred: Integers  # By link: the latest mark that barred it.
    cost: Floats  # By node: of the cheapest backup to it,
    came_by: Integers  # and that backup's last arc.
    waiting: Integers  # By node: whether it is in the queue.
    costs: Floats  # Of each pair that is kept.
    pairs: Integers  # [pair, (the number of risks, that of hops, the risks, the backup's fibres)]


@entry_point
def respond_with_listed(
    instance: Instance,
    tables: WorkTables,
    lightpaths: Integers,
    prices: Floats,
    softness: float,
    load: Floats,
    costs: Floats,
) -> float:
    """Price the listed candidates. One that costs `softness` more than the least gets 1/e as much load."""
    routes, items, total = tables.routes, tables.items, 0.0
    for lightpath in lightpaths:
        first, last = instance.first_candidate[lightpath], instance.first_candidate[lightpath + 1]
        shares, least, weight = instance.backup_kind[lightpath] == SHARED, math.inf, 0.0
        for loading in (False, True):
            for candidate in range(first, last):
                working = routes[instance.candidates[candidate, WORKING]]
                backup = routes[instance.candidates[candidate, BACKUP]]
                first_risk, price = working[START] + working[HOPS], 0.0
                share = backup[WIDTH] * costs[candidate] / weight if loading else 0.0
                for risk_at in range(first_risk, first_risk + working[RISKS] * shares):
                    risk = items[risk_at]
                    for hop_at in range(backup[START], backup[START] + backup[HOPS]):
                        fibre = items[hop_at]
                        price += prices[risk, fibre]
                        load[risk, fibre] += share
                if not loading:
                    costs[candidate] = working[HOPS] * working[WIDTH]
                    costs[candidate] += backup[WIDTH] * (price if shares else backup[HOPS])
                    least = min(least, costs[candidate])
            for candidate in range(first, first if loading else last):
                costs[candidate] = math.exp((least - costs[candidate]) / softness)
                weight += costs[candidate]
        total += least
    return total


@compiled
def _cheapest_backup(
    tables: WorkTables,
    graph: Graph,
    search: RouteSearch,
    walk: Walk,
    prices: Floats,
    lightpath: int,
    working: int,
    shares: bool,
    limit: float,
) -> float:
    """The price of the cheapest path that avoids the working route's risks, if that is below `limit`."""
    route = tables.routes[working]
    risks = tables.items[route[START] + route[HOPS] : route[START] + route[HOPS] + route[RISKS]]
    for risk in risks:
        for link_at in range(graph.first_link[risk], graph.first_link[risk + 1]):
            link = graph.risk_links[link_at]
            walk.barred[link] = tables.counts[MARK]
    source, target, nodes = graph.ends[lightpath, 0], graph.ends[lightpath, 1], len(walk.cost)
    for node in range(nodes):
        walk.cost[node] = limit
    walk.cost[source], search.queue[0] = 0.0, source
    head, tail = 0, 1
    while head != tail:
        node = search.queue[head]
        head, walk.waiting[node] = head + 1 if head < nodes else 0, 0
        for position in range(graph.first_arc[node], graph.first_arc[node + 1]):
            other, fibre = graph.arcs[position, 0], graph.arcs[position, 1]
            most = min(walk.cost[other], walk.cost[target])
            if walk.cost[node] >= most or walk.barred[graph.link[fibre]] == tables.counts[MARK]:
                continue
            cost = walk.cost[node] + (not shares)
            for risk in risks[: len(risks) * shares]:
                cost += prices[risk, fibre]
            tables.counts[WORK] += 25 + 2 * len(risks)
            if cost < most:
                walk.cost[other], walk.came_by[other] = cost, graph.arcs[position, 2]
                if not walk.waiting[other]:
                    search.queue[tail], walk.waiting[other] = other, 1
                    tail = tail + 1 if tail < nodes else 0
    return float(walk.cost[target]) if walk.cost[target] < limit else math.inf


@compiled
def _keep(tables: WorkTables, graph: Graph, walk: Walk, lightpath: int, working: int, kept: int) -> None:
    """Note the risks and fibres that the pair just priced would load."""
    route, pair = tables.routes[working], walk.pairs[kept]
    for position in range(route[RISKS]):
        pair[2 + position] = tables.items[route[START] + route[HOPS] + position]
    pair[0], node = route[RISKS], graph.ends[lightpath, 1]
    while node != graph.ends[lightpath, 0]:
        pair[2 + pair[0] + pair[1]] = graph.fibre[walk.came_by[node]]
        pair[1] += 1
        node = graph.tail[walk.came_by[node]]


@compiled
def _load_kept(walk: Walk, kept: int, width: int, softness: float, load: Floats) -> None:
    least, weight = math.inf, 0.0
    for cost in walk.costs[:kept]:
        least = min(least, cost)
    for cost in walk.costs[:kept]:
        weight += math.exp((least - cost) / softness)
    for position in range(kept):
        pair = walk.pairs[position]
        share = width * math.exp((least - walk.costs[position]) / softness) / weight
        for risk in pair[2 : 2 + pair[0]]:
            for fibre in pair[2 + pair[0] : 2 + pair[0] + pair[1]]:
                load[risk, fibre] += share


@entry_point
def respond_with_any(
    instance: Instance,
    tables: WorkTables,
    graph: Graph,
    search: RouteSearch,
    walk: Walk,
    lightpaths: Integers,
    prices: Floats,
    softness: float,
    load: Floats,
    work: int,
) -> float:
    """Price all routes, without rule 6, in the band that reaches furthest, and with the narrowest backups.

    Working paths are listed by rising hops until those alone cost more than the best pair. If a lightpath's
    `work` runs out first, the hops reached stand in for all that is left.
    """
    total, working = 0.0, instance.first_own_route
    for lightpath in lightpaths:
        source, target = graph.ends[lightpath, 0], graph.ends[lightpath, 1]
        to_go, width = graph.distance[target], graph.widths[lightpath, 0]
        home = tables.routes[instance.home[lightpath, WORKING]]
        stays = graph.freedom[lightpath] != BOTH_ROUTES
        shares, until = instance.backup_kind[lightpath] == SHARED, tables.counts[WORK] + work
        least, kept, hops = math.inf, 0, home[HOPS] if stays else int(to_go[source])
        while hops * width < least and hops <= graph.most_hops and tables.counts[WORK] < until:
            depth, node, walk.position[0], walk.visited[source] = 0, source, graph.first_arc[source], 1
            while depth >= 0:
                position = walk.position[depth]
                if position == graph.first_arc[node + 1] or tables.counts[WORK] >= until:
                    walk.visited[node], depth = 0, depth - 1
                    node = graph.tail[walk.trail[depth]]
                    continue
                walk.position[depth], other = position + 1, graph.arcs[position, 0]
                walk.trail[depth] = graph.arcs[position, 2]
                tables.counts[WORK] += 10
                if walk.visited[other] or depth + 1 + to_go[other] > hops:
                    continue
                if stays and graph.arcs[position, 1] != tables.items[home[START] + depth]:
                    continue
                if other != target:
                    depth, node = depth + 1, other
                    walk.visited[node], walk.position[depth] = 1, graph.first_arc[node]
                    continue
                if depth + 1 < hops:
                    continue
                for hop in range(hops):
                    search.path[hop] = walk.trail[depth - hop]
                if not write_route(tables, graph, search, lightpath, hops, NONE, working):
                    continue
                cost = float(hops * tables.routes[working, WIDTH])
                walk.pairs[kept, 0] = walk.pairs[kept, 1] = 0
                if tables.risk[working] > graph.bare_risk[lightpath] * (1 + 1e-6):
                    limit = (least + 3 * softness - cost) / width
                    cost += width * _cheapest_backup(
                        tables, graph, search, walk, prices, lightpath, working, shares, limit
                    )
                    if shares and cost < math.inf:
                        _keep(tables, graph, walk, lightpath, working, kept)
                if cost < math.inf:
                    least, walk.costs[kept] = min(least, cost), cost
                    kept = min(kept + 1, len(walk.costs) - 1)
            if tables.counts[WORK] < until:
                hops = len(to_go) ** 2 if stays else hops + 1
        total += min(least, hops * width)
        _load_kept(walk, kept, width, softness, load)
    return total
