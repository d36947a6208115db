"""Finds routes: a shortest path on the channels that a leg would add now, for 64 first slots at a time.

A hop is gratis where a backup can share its whole block, and otherwise counts as one. That is exact on the
fixed grid. What is found is only a proposal, which `channels` prices like any listed route.
"""

import math

from lambdaplane.controller.optimiser.kernel.arrays import (
    BACKUP,
    HOPS,
    MARK,
    NONE,
    RISKS,
    SHARED,
    START,
    WIDTH,
    WORK,
    Graph,
    Instance,
    Labels,
    Network,
)
from lambdaplane.controller.optimiser.kernel.channels import with_room
from lambdaplane.controller.optimiser.kernel.compiling import (
    ONE,
    ZERO,
    Word,
    below,
    bit,
    block_starts,
    compiled,
    first_from,
)

#: Keeps the surplus of a route that never fails finite.
LEAST_UNAVAILABILITY = 1e-18


@compiled
def pair_cost(
    instance: Instance, network: Network, graph: Graph, lightpath: int, working: int, backup: int
) -> float:
    """The cost of the factors of ten by which a pair beats its requirement; infinite if it breaks rule 6."""
    required = graph.requirement[lightpath]
    if required < 0:
        return 0.0
    achieved = -math.expm1(-network.risk[working])
    if backup:
        channels = network.routes[backup, HOPS] * network.routes[backup, WIDTH]
        contention = graph.contention * channels if instance.backup_kind[lightpath] == SHARED else 0.0
        achieved *= -math.expm1(-network.risk[backup] - contention)
    network.counts[WORK] += 40
    if achieved > required:
        return math.inf
    if not (required and graph.reliability_cost):
        return 0.0
    return float(graph.reliability_cost * math.log10(required / max(achieved, LEAST_UNAVAILABILITY)))


@compiled
def disjoint(network: Network, labels: Labels, working: int, backup: int) -> bool:
    """Rule 3."""
    network.counts[MARK] += 1
    mark, routes, meet = network.counts[MARK], network.routes, False
    for route in (working, backup):
        first = routes[route, START] + routes[route, HOPS]
        for risk_at in range(first, first + routes[route, RISKS]):
            risk = network.items[risk_at]
            meet |= labels.counted[risk] == mark
            labels.counted[risk] = mark
    return not meet


@compiled
def _list_blocks(
    instance: Instance, network: Network, labels: Labels, leg: int, sharer: int, width: int
) -> None:
    """Fill `usable` and `gratis`. The loops over fibres are plain, so that they are vectorised."""
    routes, words, fibres = network.routes, len(instance.band), len(network.load)
    first_risk = routes[sharer, START] + routes[sharer, HOPS]
    for word in range(words):
        usable, gratis, reserved = labels.usable[word], labels.gratis[word], network.reserved[word]
        closed, band, shares = network.closed[leg, word], instance.band[word], ~ZERO if sharer else ZERO
        for fibre in range(fibres):
            gratis[fibre] = reserved[fibre] & ~closed[fibre] & shares
        for risk_at in range(first_risk, first_risk + routes[sharer, RISKS]):
            risk = network.items[risk_at]
            exposed = network.exposed[word, risk]
            for fibre in range(fibres):
                gratis[fibre] &= ~exposed[fibre]
        for fibre in range(fibres if sharer and instance.sharing_limit < math.inf else 0):
            gratis[fibre] = with_room(network, network.risk[sharer], word, fibre, gratis[fibre])
        for fibre in range(fibres):
            usable[fibre] = gratis[fibre] | band & ~(closed[fibre] | reserved[fibre])
    network.counts[WORK] += words * fibres * (3 + routes[sharer, RISKS] + 12 * (width - 1)) // 2
    for masks in (labels.usable, labels.gratis):
        for fibre in range(fibres if width > 1 else 0):
            for word in range(words):
                network.usable[word] = masks[word, fibre]
            for word in range(words):
                masks[word, fibre] = block_starts(network.usable, word, width)


@compiled
def _bar(labels: Labels, link: int) -> None:
    for word in range(len(labels.usable)):
        for fibre in (2 * link, 2 * link + 1):
            labels.usable[word, fibre] = labels.gratis[word, fibre] = ZERO


@compiled
def _shuffle_arcs(network: Network, graph: Graph, node: int) -> None:
    """Change which of the equally good paths through a node is met first."""
    first = graph.first_arc[node]
    other = first + below(network.random, graph.first_arc[node + 1] - first)
    for column in range(3):
        graph.arcs[first, column], graph.arcs[other, column] = (
            graph.arcs[other, column],
            graph.arcs[first, column],
        )


@compiled
def _spread(
    network: Network,
    graph: Graph,
    labels: Labels,
    source: int,
    target: int,
    word: int,
    among: Word,
    shares: bool,
    most: int,
) -> int:
    """The fewest hops that are not gratis on a path to the target, or −1 if that is more than `most`.

    Level by level, the queue's entries first spread over gratis hops and then pay for one more. An entry is
    a node, with the first slots at which it was newly reached.
    """
    for node in range(len(labels.seen)):
        labels.seen[node], labels.entry[node], labels.last_arrival[node] = ZERO, NONE, NONE
    labels.seen[source] = labels.queued[0] = among
    labels.queue[0] = source
    level, first, end, arrivals, paying = 0, 0, 1, 0, not shares
    usable, gratis, to_go = labels.usable[word], labels.gratis[word], graph.distance[target]
    network.counts[WORK] += 30 + len(labels.seen)
    while first < end and level + paying <= most:
        masks, at, last = usable if paying else gratis, first, end
        level += paying
        while at < (last if paying else end):
            node, slots = labels.queue[at], labels.queued[at]
            at += 1
            if not shares and level - 1 + to_go[node] > most:
                continue
            network.counts[WORK] += 22
            for position in range(graph.first_arc[node], graph.first_arc[node + 1]):
                other = graph.arcs[position, 0]
                new = slots & masks[graph.arcs[position, 1]] & ~labels.seen[other]
                if not new:
                    continue
                labels.seen[other] |= new
                labels.arrived[arrivals] = new
                labels.arrivals[arrivals, 0] = graph.arcs[position, 2]
                labels.arrivals[arrivals, 1] = labels.last_arrival[other]
                labels.last_arrival[other] = arrivals
                arrivals += 1
                network.counts[WORK] += 14
                if other == target:
                    return level
                if labels.entry[other] >= (last if paying else at):
                    labels.queued[labels.entry[other]] |= new
                else:
                    labels.queue[end], labels.queued[end], labels.entry[other] = other, new, end
                    end += 1
        first = last if paying else first
        paying = not (paying and shares)
    return NONE


@compiled
def _trace(graph: Graph, labels: Labels, source: int, target: int, offset: int) -> int:
    """Write the arcs of the path just found, from the target backwards. Returns how many there are."""
    slot = ONE << Word(first_from(labels.seen[target], offset & 63))
    node, hops = target, 0
    while node != source:
        arrival = labels.last_arrival[node]
        while not labels.arrived[arrival] & slot:
            arrival = labels.arrivals[arrival, 1]
        labels.path[hops] = labels.arrivals[arrival, 0]
        node = graph.tail[labels.path[hops]]
        hops += 1
    return hops


@compiled
def write_route(
    network: Network, graph: Graph, labels: Labels, lightpath: int, hops: int, route: int
) -> bool:
    """Describe `path`, whose arcs run backwards, as a route. Returns whether it is within reach."""
    network.counts[MARK] += 1
    network.counts[WORK] += 25 * hops
    start, risks, risk, impairment = network.routes[route, START], 0, 0.0, 0.0
    for hop in range(hops):
        arc = labels.path[hops - 1 - hop]
        network.items[start + hop] = arc & graph.fibre_mask
        impairment += graph.impairment[arc]
        first, last = graph.first_risk[arc >> 1], graph.first_risk[(arc >> 1) + 1]
        for position in range(first, last + (hop > 0 and graph.first_node_risk != NONE)):
            number = (
                graph.link_risks[position] if position < last else graph.first_node_risk + graph.tail[arc]
            )
            if labels.counted[number] != network.counts[MARK]:
                labels.counted[number] = network.counts[MARK]
                network.items[start + hops + risks] = number
                risk += graph.logarithm[number]
                risks += 1
    network.routes[route, HOPS], network.routes[route, RISKS], network.risk[route] = hops, risks, risk
    for position in range(graph.reach.shape[1]):
        if impairment <= graph.reach[lightpath, position]:
            network.routes[route, WIDTH] = graph.widths[lightpath, position]
            return True
    return False


@compiled
def _same(network: Network, one: int, other: int) -> bool:
    routes = network.routes
    same = routes[one, HOPS] == routes[other, HOPS] and routes[one, WIDTH] == routes[other, WIDTH]
    for hop in range(routes[one, HOPS] if same else 0):
        same &= network.items[routes[one, START] + hop] == network.items[routes[other, START] + hop]
    return bool(same)


@compiled
def find_route(
    instance: Instance,
    network: Network,
    graph: Graph,
    labels: Labels,
    lightpath: int,
    leg: int,
    working: int,
    width: int,
    only: int,
    limit: float,
    route: int,
) -> int:
    """Write a path for one leg in `route`, and return that, or the home route if it is the same, or −1.

    A backup avoids every risk of `working`. A working leg avoids one link of it, so as to differ, unless it
    is 0. Unless `only` is −1 it is the only first slot to try.
    """
    routes = network.routes
    sharer = working if leg == BACKUP and instance.backup_kind[lightpath] == SHARED else 0
    _list_blocks(instance, network, labels, leg, sharer, width)
    start, hops = routes[working, START], routes[working, HOPS]
    if leg == BACKUP:
        for risk_at in range(start + hops, start + hops + routes[working, RISKS]):
            risk = network.items[risk_at]
            for link_at in range(graph.first_link[risk], graph.first_link[risk + 1]):
                link = graph.risk_links[link_at]
                _bar(labels, link)
    elif working:
        _bar(labels, network.items[start + below(network.random, hops)] >> 1)
    source, target = graph.ends[lightpath, 0], graph.ends[lightpath, 1]
    most = graph.most_hops
    if limit < most * width * instance.prices[0]:
        most = int(limit / (width * instance.prices[0]) + 1e-6) if limit >= 0 else NONE
    words, offset, hops = len(instance.band), network.offsets[leg], NONE
    for turn in range(words):
        word = ((offset >> 6) + turn) % words
        among = instance.band[word] if only == NONE else bit(only, word)
        if among and most >= 0:
            level = _spread(network, graph, labels, source, target, word, among, sharer != 0, most)
            if level != NONE:
                most, hops = level - 1, _trace(graph, labels, source, target, offset)
    for hop in range(hops):
        _shuffle_arcs(network, graph, graph.tail[labels.path[hop]])
    if not (0 < hops <= graph.most_hops and write_route(network, graph, labels, lightpath, hops, route)):
        return NONE
    return int(
        instance.home[lightpath, leg] if _same(network, route, instance.home[lightpath, leg]) else route
    )
