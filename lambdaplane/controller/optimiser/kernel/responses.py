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
    RISKS,
    SHARED,
    START,
    WIDTH,
    WORK,
    WORKING,
    Graph,
    Instance,
    Labels,
    Network,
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
    network: Network,
    lightpaths: Integers,
    prices: Floats,
    softness: float,
    load: Floats,
    costs: Floats,
) -> float:
    """Over the listed choices. One that costs `softness` more than the least attracts 1/e as much load."""
    routes, items, total = network.routes, network.items, 0.0
    for lightpath in lightpaths:
        first, last = instance.first_choice[lightpath], instance.first_choice[lightpath + 1]
        shares, least, weight = instance.backup_kind[lightpath] == SHARED, math.inf, 0.0
        for loading in (False, True):
            for choice in range(first, last):
                working, backup = (
                    routes[instance.choices[choice, WORKING]],
                    routes[instance.choices[choice, BACKUP]],
                )
                first_risk, price = working[START] + working[HOPS], 0.0
                share = backup[WIDTH] * costs[choice] / weight if loading else 0.0
                for risk_at in range(first_risk, first_risk + working[RISKS] * shares):
                    risk = items[risk_at]
                    for hop_at in range(backup[START], backup[START] + backup[HOPS]):
                        fibre = items[hop_at]
                        price += prices[risk, fibre]
                        load[risk, fibre] += share
                if not loading:
                    costs[choice] = working[HOPS] * working[WIDTH]
                    costs[choice] += backup[WIDTH] * (price if shares else backup[HOPS])
                    least = min(least, costs[choice])
            for choice in range(first, first if loading else last):
                costs[choice] = math.exp((least - costs[choice]) / softness)
                weight += costs[choice]
        total += least
    return total


@compiled
def _cheapest_backup(
    network: Network,
    graph: Graph,
    labels: Labels,
    walk: Walk,
    prices: Floats,
    lightpath: int,
    working: int,
    shares: bool,
    limit: float,
) -> float:
    """The price of the cheapest path that avoids the working route's risks, if that is below `limit`."""
    route = network.routes[working]
    risks = network.items[route[START] + route[HOPS] : route[START] + route[HOPS] + route[RISKS]]
    for risk in risks:
        for link_at in range(graph.first_link[risk], graph.first_link[risk + 1]):
            link = graph.risk_links[link_at]
            walk.barred[link] = network.counts[MARK]
    source, target, nodes = graph.ends[lightpath, 0], graph.ends[lightpath, 1], len(walk.cost)
    for node in range(nodes):
        walk.cost[node] = limit
    walk.cost[source], labels.queue[0] = 0.0, source
    head, tail = 0, 1
    while head != tail:
        node = labels.queue[head]
        head, walk.waiting[node] = head + 1 if head < nodes else 0, 0
        for position in range(graph.first_arc[node], graph.first_arc[node + 1]):
            other, fibre = graph.arcs[position, 0], graph.arcs[position, 1]
            most = min(walk.cost[other], walk.cost[target])
            if walk.cost[node] >= most or walk.barred[fibre >> 1] == network.counts[MARK]:
                continue
            cost = walk.cost[node] + (not shares)
            for risk in risks[: len(risks) * shares]:
                cost += prices[risk, fibre]
            network.counts[WORK] += 25 + 2 * len(risks)
            if cost < most:
                walk.cost[other], walk.came_by[other] = cost, graph.arcs[position, 2]
                if not walk.waiting[other]:
                    labels.queue[tail], walk.waiting[other] = other, 1
                    tail = tail + 1 if tail < nodes else 0
    return float(walk.cost[target]) if walk.cost[target] < limit else math.inf


@compiled
def _keep(network: Network, graph: Graph, walk: Walk, lightpath: int, working: int, kept: int) -> None:
    """Note the risks and fibres that the pair just priced would load."""
    route, pair = network.routes[working], walk.pairs[kept]
    for position in range(route[RISKS]):
        pair[2 + position] = network.items[route[START] + route[HOPS] + position]
    pair[0], node = route[RISKS], graph.ends[lightpath, 1]
    while node != graph.ends[lightpath, 0]:
        pair[2 + pair[0] + pair[1]] = walk.came_by[node] & graph.fibre_mask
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
        pair, share = (
            walk.pairs[position],
            width * math.exp((least - walk.costs[position]) / softness) / weight,
        )
        for risk in pair[2 : 2 + pair[0]]:
            for fibre in pair[2 + pair[0] : 2 + pair[0] + pair[1]]:
                load[risk, fibre] += share


@entry_point
def respond_with_any(
    instance: Instance,
    network: Network,
    graph: Graph,
    labels: Labels,
    walk: Walk,
    lightpaths: Integers,
    prices: Floats,
    softness: float,
    load: Floats,
    work: int,
) -> float:
    """Over all routes, leaving out rule 6 and giving each backup the least width.

    Working paths are listed by rising hops until those alone cost more than the best pair. If a lightpath's
    `work` runs out first, the hops reached stand in for all that is left.
    """
    total, working = 0.0, instance.first_own_route
    for lightpath in lightpaths:
        source, target = graph.ends[lightpath, 0], graph.ends[lightpath, 1]
        to_go, width = graph.distance[target], graph.widths[lightpath, 0]
        home, stays = (
            network.routes[instance.home[lightpath, WORKING]],
            graph.freedom[lightpath] != BOTH_ROUTES,
        )
        shares, until = instance.backup_kind[lightpath] == SHARED, network.counts[WORK] + work
        least, kept, hops = math.inf, 0, home[HOPS] if stays else int(to_go[source])
        while hops * width < least and hops <= graph.most_hops and network.counts[WORK] < until:
            depth, node, walk.position[0], walk.visited[source] = 0, source, graph.first_arc[source], 1
            while depth >= 0:
                position = walk.position[depth]
                if position == graph.first_arc[node + 1] or network.counts[WORK] >= until:
                    walk.visited[node], depth = 0, depth - 1
                    node = graph.tail[walk.trail[depth]]
                    continue
                walk.position[depth], other = position + 1, graph.arcs[position, 0]
                walk.trail[depth] = graph.arcs[position, 2]
                network.counts[WORK] += 10
                if walk.visited[other] or depth + 1 + to_go[other] > hops:
                    continue
                if stays and graph.arcs[position, 1] != network.items[home[START] + depth]:
                    continue
                if other != target:
                    depth, node = depth + 1, other
                    walk.visited[node], walk.position[depth] = 1, graph.first_arc[node]
                    continue
                if depth + 1 < hops:
                    continue
                for hop in range(hops):
                    labels.path[hop] = walk.trail[depth - hop]
                if not write_route(network, graph, labels, lightpath, hops, working):
                    continue
                cost, walk.pairs[kept, 0], walk.pairs[kept, 1] = (
                    float(hops * network.routes[working, WIDTH]),
                    0,
                    0,
                )
                if network.risk[working] > graph.bare_risk[lightpath] * (1 + 1e-6):
                    limit = (least + 3 * softness - cost) / width
                    cost += width * _cheapest_backup(
                        network, graph, labels, walk, prices, lightpath, working, shares, limit
                    )
                    if shares and cost < math.inf:
                        _keep(network, graph, walk, lightpath, working, kept)
                if cost < math.inf:
                    least, walk.costs[kept] = min(least, cost), cost
                    kept = min(kept + 1, len(walk.costs) - 1)
            if network.counts[WORK] < until:
                hops = len(to_go) ** 2 if stays else hops + 1
        total += min(least, hops * width)
        _load_kept(walk, kept, width, softness, load)
    return total
