"""Bridges and disconnected parts, which limit what can be served. networkx is too heavy for an agent."""

from collections.abc import Iterator
from itertools import islice

from lambdaplane.files.names import counted, quoted, some
from lambdaplane.network.topology import Link, Topology

_MOST_LINKS_WALKED = 10**6  # Each group takes a walk of the network, and a warning must not cost seconds.


def parts(topology: Topology, without: frozenset[Link] = frozenset()) -> list[list[str]]:
    """The names in each connected part, the largest part first."""
    found, seen = [], set()
    for start in range(len(topology.nodes)):
        if start in seen:
            continue
        part = [start]
        seen.add(start)
        for node in part:
            for other, link in topology.neighbours[node].items():
                if other not in seen and topology.links[link] not in without:
                    seen.add(other)
                    part.append(other)
        found.append([topology.names[node] for node in sorted(part)])
    return sorted(found, key=len, reverse=True)


def bridges(topology: Topology) -> list[Link]:
    """The links that lie on no cycle: those of a spanning forest that no other link's cycle covers."""
    parent: dict[int, int] = {}
    depth: dict[int, int] = {}
    for root in range(len(topology.nodes)):
        queue = [] if root in depth else [root]
        depth.setdefault(root, 0)
        for node in queue:
            for other in topology.neighbours[node]:
                if other not in depth:
                    parent[other], depth[other] = node, depth[node] + 1
                    queue.append(other)
    forest = {topology.neighbours[node][above] for node, above in parent.items()}
    uncovered = set(forest)
    for number, link in enumerate(topology.links):
        a, b = topology.index[link.a], topology.index[link.b]
        while number not in forest and a != b:
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            uncovered.discard(topology.neighbours[a][parent[a]])
            a = parent[a]
    return [topology.links[number] for number in sorted(uncovered)]


def gaps(topology: Topology) -> Iterator[str]:
    """A warning if some nodes have no route between them."""
    everyone, connected = _pairs([list(topology.names)]), parts(topology)
    if len(connected) > 1:
        apart = [quoted(name) for part in connected[1:] for name in part]
        yield (
            f"the network is in {len(connected)} disconnected parts, with {some(apart)} outside the largest; "
            f"demands are blocked for {everyone - _pairs(connected):,} of {everyone:,} node pairs"
        )


def weaknesses(topology: Topology) -> Iterator[str]:
    """Warnings of the bridges and groups that no backup can avoid."""
    everyone, connected = _pairs([list(topology.names)]), parts(topology)
    if cuts := bridges(topology):
        exposed = _pairs(connected) - _pairs(parts(topology, frozenset(cuts)))
        labels = [f"{link.a}–{link.b}" for link in cuts]
        yield (
            f"no backup can avoid {counted(len(cuts), 'bridge')} ({some(labels)}); "
            f"demands that need protection are blocked for {exposed:,} of {everyone:,} node pairs"
        )
    if severing := [quoted(name) for name in _severing_groups(topology, len(connected), frozenset(cuts))]:
        yield (
            f"the network falls apart without the group{'s' * (len(severing) > 1)} {some(severing)}; "
            "demands that need protection across such a group are blocked"
        )


def _severing_groups(topology: Topology, connected: int, cuts: frozenset[Link]) -> Iterator[str]:
    members: dict[str, set[Link]] = {group.name: set() for group in topology.groups}
    for link in topology.links:
        for name in link.risks if link not in cuts else ():
            members[name].add(link)
    for name, links in islice(members.items(), _MOST_LINKS_WALKED // (len(topology.links) or 1)):
        if len(links) > 1 and len(parts(topology, frozenset(links))) > connected:
            yield name


def _pairs(groups: list[list[str]]) -> int:
    return sum(len(group) * (len(group) - 1) // 2 for group in groups)
