"""Finds routes: a shortest path on the channels that a leg would add now, for 64 first slots at a time.

A hop costs nothing where a backup can share its whole block, and otherwise one. That is exact on the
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
    RouteSearch,
    WorkTables,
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
    instance: Instance, tables: WorkTables, graph: Graph, lightpath: int, working: int, backup: int
) -> float:
    """The cost of the factors of ten by which a pair beats its requirement; infinite if it breaks rule 6."""
    required = graph.requirement[lightpath]
    if required < 0:
        return 0.0
    achieved = -math.expm1(-tables.risk[working])
    if backup:
        channels = tables.routes[backup, HOPS] * tables.routes[backup, WIDTH]
        contention = graph.contention * channels if instance.backup_kind[lightpath] == SHARED else 0.0
        achieved *= -math.expm1(-tables.risk[backup] - contention)
    tables.counts[WORK] += 40
    if achieved > required:
        return math.inf
    if not (required and graph.reliability_cost):
        return 0.0
    return float(graph.reliability_cost * math.log10(required / max(achieved, LEAST_UNAVAILABILITY)))


@compiled
def disjoint(tables: WorkTables, search: RouteSearch, working: int, backup: int) -> bool:
    """Whether two routes share no risk (rule 3)."""
    tables.counts[MARK] += 1
    mark, routes, meet = tables.counts[MARK], tables.routes, False
    for route in (working, backup):
        first = routes[route, START] + routes[route, HOPS]
        for risk_at in range(first, first + routes[route, RISKS]):
            risk = tables.items[risk_at]
            meet |= search.counted[risk] == mark
            search.counted[risk] = mark
    return not meet


@compiled
def _list_blocks(
    instance: Instance, tables: WorkTables, search: RouteSearch, leg: int, sharer: int, width: int
) -> None:
    """Fill `usable` and `sharable`. The loops over fibres are plain, so that they are vectorised."""
    routes, words, fibres = tables.routes, len(instance.band), len(tables.load)
    first_risk = routes[sharer, START] + routes[sharer, HOPS]
    for word in range(words):
        usable, sharable, reserved = search.usable[word], search.sharable[word], tables.reserved[word]
        closed, band, shares = tables.closed[leg, word], instance.band[word], ~ZERO if sharer else ZERO
        for fibre in range(fibres):
            sharable[fibre] = reserved[fibre] & ~closed[fibre] & shares
        for risk_at in range(first_risk, first_risk + routes[sharer, RISKS]):
            risk = tables.items[risk_at]
            exposed = tables.exposed[word, risk]
            for fibre in range(fibres):
                sharable[fibre] &= ~exposed[fibre]
        for fibre in range(fibres if sharer and instance.sharing_limit < math.inf else 0):
            sharable[fibre] = with_room(tables, tables.risk[sharer], word, fibre, sharable[fibre])
        for fibre in range(fibres):
            usable[fibre] = sharable[fibre] | band & ~(closed[fibre] | reserved[fibre])
    for masks in (search.usable, search.sharable):
        for fibre in range(fibres if width > 1 else 0):
            for word in range(words):
                tables.usable[word] = masks[word, fibre]
            for word in range(words):
                masks[word, fibre] = block_starts(tables.usable, word, width)


@compiled
def _bar(graph: Graph, search: RouteSearch, link: int) -> None:
    """Keep the search off a link."""
    for word in range(len(search.usable)):
        for fibre in (graph.link_fibres[link, 0], graph.link_fibres[link, 1]):
            search.usable[word, fibre] = search.sharable[word, fibre] = ZERO


@compiled
def _shuffle_arcs(tables: WorkTables, graph: Graph, node: int) -> None:
    """Change which of the equally good paths through a node is met first."""
    first, arcs = graph.first_arc[node], graph.arcs
    other = first + below(tables.random, graph.first_arc[node + 1] - first)
    for column in range(3):
        arcs[first, column], arcs[other, column] = arcs[other, column], arcs[first, column]


@compiled
def _fewest_new_hops(
    tables: WorkTables,
    graph: Graph,
    search: RouteSearch,
    source: int,
    target: int,
    word: int,
    among: Word,
    shares: bool,
    most: int,
) -> int:
    """The fewest hops that are not sharable on a path to the target, or −1 if that is more than `most`.

    Level by level, the queue's entries first spread over sharable hops and then pay for one more. An entry is
    a node, with the first slots at which it was newly reached.
    """
    for node in range(len(search.seen)):
        search.seen[node], search.entry[node], search.last_arrival[node] = ZERO, NONE, NONE
    search.seen[source] = search.queued[0] = among
    search.queue[0] = source
    level, first, end, arrivals, paying = 0, 0, 1, 0, not shares
    usable, sharable, to_go = search.usable[word], search.sharable[word], graph.distance[target]
    tables.counts[WORK] += 30 + len(search.seen)
    while first < end and level + paying <= most:
        masks, at, last = usable if paying else sharable, first, end
        level += paying
        while at < (last if paying else end):
            node, slots = search.queue[at], search.queued[at]
            at += 1
            if not shares and level - 1 + to_go[node] > most:
                continue
            tables.counts[WORK] += 22
            for position in range(graph.first_arc[node], graph.first_arc[node + 1]):
                other = graph.arcs[position, 0]
                new = slots & masks[graph.arcs[position, 1]] & ~search.seen[other]
                if not new:
                    continue
                search.seen[other] |= new
                search.arrived[arrivals] = new
                search.arrivals[arrivals, 0] = graph.arcs[position, 2]
                search.arrivals[arrivals, 1] = search.last_arrival[other]
                search.last_arrival[other] = arrivals
                arrivals += 1
                tables.counts[WORK] += 14
                if other == target:
                    return level
                if search.entry[other] >= (last if paying else at):
                    search.queued[search.entry[other]] |= new
                else:
                    search.queue[end], search.queued[end], search.entry[other] = other, new, end
                    end += 1
        first = last if paying else first
        paying = not (paying and shares)
    return NONE


@compiled
def _trace(graph: Graph, search: RouteSearch, source: int, target: int, position: int) -> int:
    """Write the arcs of the path found at one bit of the word, from the target backwards, and count them."""
    slot = ONE << Word(position)
    node, hops = target, 0
    while node != source:
        arrival = search.last_arrival[node]
        while not search.arrived[arrival] & slot:
            arrival = search.arrivals[arrival, 1]
        search.path[hops] = search.arrivals[arrival, 0]
        node = graph.tail[search.path[hops]]
        hops += 1
    return hops


@compiled
def write_route(
    tables: WorkTables, graph: Graph, search: RouteSearch, lightpath: int, hops: int, band: int, route: int
) -> bool:
    """Describe `path`, whose arcs run backwards, as a route. Returns whether it is within reach in a band."""
    tables.counts[MARK] += 1
    tables.counts[WORK] += 25 * hops
    start, risks, risk, impairment = tables.routes[route, START], 0, 0.0, 0.0
    for hop in range(hops):
        arc = search.path[hops - 1 - hop]
        tables.items[start + hop] = fibre = graph.fibre[arc]
        impairment += graph.impairment[band, arc]
        first, last = graph.first_risk[graph.link[fibre]], graph.first_risk[graph.link[fibre] + 1]
        for position in range(first, last + (hop > 0 and graph.first_node_risk != NONE)):
            number = (
                graph.link_risks[position] if position < last else graph.first_node_risk + graph.tail[arc]
            )
            if search.counted[number] != tables.counts[MARK]:
                search.counted[number] = tables.counts[MARK]
                tables.items[start + hops + risks] = number
                risk += graph.logarithm[number]
                risks += 1
    tables.routes[route, HOPS], tables.routes[route, RISKS], tables.risk[route] = hops, risks, risk
    for position in range(graph.reach.shape[1]):
        if impairment <= graph.reach[lightpath, position]:
            tables.routes[route, WIDTH] = graph.widths[lightpath, position]
            return True
    return False


@compiled
def _same(tables: WorkTables, one: int, other: int) -> bool:
    routes = tables.routes
    same = routes[one, HOPS] == routes[other, HOPS] and routes[one, WIDTH] == routes[other, WIDTH]
    for hop in range(routes[one, HOPS] if same else 0):
        same &= tables.items[routes[one, START] + hop] == tables.items[routes[other, START] + hop]
    return bool(same)


@compiled
def find_route(
    instance: Instance,
    tables: WorkTables,
    graph: Graph,
    search: RouteSearch,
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
    routes, words = tables.routes, len(instance.band)
    sharer = working if leg == BACKUP and instance.backup_kind[lightpath] == SHARED else 0
    _list_blocks(instance, tables, search, leg, sharer, width)
    tables.counts[WORK] += words * len(graph.tail) * (3 + routes[sharer, RISKS] + 12 * (width - 1)) // 2
    start, hops = routes[working, START], routes[working, HOPS]
    if leg == BACKUP:
        for risk_at in range(start + hops, start + hops + routes[working, RISKS]):
            risk = tables.items[risk_at]
            for link_at in range(graph.first_link[risk], graph.first_link[risk + 1]):
                _bar(graph, search, graph.risk_links[link_at])
    elif working:
        _bar(graph, search, graph.link[tables.items[start + below(tables.random, hops)]])
    source, target = graph.ends[lightpath, 0], graph.ends[lightpath, 1]
    most = graph.most_hops
    if limit < most * width * instance.prices[0]:
        most = int(limit / (width * instance.prices[0]) + 1e-6) if limit >= 0 else NONE
    offset, hops, band = tables.offsets[leg], NONE, NONE
    for turn in range(words):
        word = ((offset >> 6) + turn) % words
        among = instance.band[word] if only == NONE else bit(only, word)
        if among and most >= 0:
            level = _fewest_new_hops(tables, graph, search, source, target, word, among, sharer != 0, most)
            if level != NONE:
                position = first_from(search.seen[target], offset & 63)
                most, hops = level - 1, _trace(graph, search, source, target, position)
                band = graph.band_of[(word << 6) + position]
    for hop in range(hops):
        _shuffle_arcs(tables, graph, graph.tail[search.path[hop]])
    if not (0 < hops <= graph.most_hops and write_route(tables, graph, search, lightpath, hops, band, route)):
        return NONE
    for word in range(words):
        tables.firsts[route, word] = graph.band_slots[band, word]
        if routes[route, WIDTH] > 1:
            tables.firsts[route, word] &= block_starts(graph.inner, word, routes[route, WIDTH] - 1)
    home = instance.home[lightpath, leg]
    return int(home if _same(tables, route, home) else route)
