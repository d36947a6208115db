"""The static network that every node knows."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from lambdaplane.network import drawable
from lambdaplane.network.fibres import Fibres
from lambdaplane.network.optics import Optics
from lambdaplane.network.ranges import Lanes

#: The most that a network without ranges can have.
MAX_WAVELENGTHS, MAX_PLAIN_SLOTS = 512, 1024

Disjoint = Literal["link", "node"]
Unavailability = Annotated[float, Meta(ge=0, lt=1)]


class Node(Struct, frozen=True, omit_defaults=True):
    """An optical node, with its place in degrees where that is known."""

    name: str
    latitude: float | None = None
    longitude: float | None = None


class Link(Struct, frozen=True, omit_defaults=True):
    """A pair of fibres that fail together: by themselves, or with any of the groups named in `risks`.

    It has the network's first `lanes` lanes, and on each the `bands` that are named. None stands for all.
    """

    a: str  # The node at one end.
    b: str  # The node at the other end.
    km: Annotated[float, Meta(ge=0, le=1e9)]  # Its length.
    unavailability: Unavailability  # The share of the time that it is down by itself.
    risks: tuple[str, ...] = ()  # The shared-risk groups that it belongs to.
    lanes: Lanes | None = None  # How many lanes it has.
    bands: tuple[str, ...] | None = None  # The names of its bands.


class Lit(Struct, frozen=True, omit_defaults=True):
    """The lanes and bands that are lit on the link between two nodes. None stands for all."""

    a: str
    b: str
    lanes: Lanes | None = None
    bands: tuple[str, ...] | None = None

    def added_to(self, link: Link) -> Link:
        """The link with all of these, beside what it has. So news may come twice, or out of order."""
        lanes = None if None in (link.lanes, self.lanes) else max(link.lanes or 0, self.lanes or 0)
        if link.bands is None or self.bands is None:
            return replace(link, lanes=lanes, bands=None)
        return replace(link, lanes=lanes, bands=tuple(dict.fromkeys(link.bands + self.bands)))


class Group(Struct, frozen=True):
    """A shared-risk group, such as a duct. When it fails, so does every link that names it."""

    name: str
    unavailability: Unavailability = 0.0


def lit_on(links: Iterable[Link]) -> tuple[Lit, ...]:
    """What each of these links has."""
    return tuple(Lit(link.a, link.b, link.lanes, link.bands) for link in links)


class Topology:
    """Nodes and links, each numbered by its position.

    Names are unique, and there are no self-loops or parallel links: the readers see to that.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link],
        name: str = "",
        groups: Iterable[Group] = (),
        optics: Optics | None = None,
    ) -> None:
        self.name = name
        self.optics = optics
        self.nodes = tuple(nodes)
        self.links = tuple(links)
        given = {group.name: group for group in groups}
        named = sorted({name for link in self.links for name in link.risks})
        #: Every group that a link names, in order of name.
        self.groups = tuple(given.get(name, Group(name)) for name in named)
        self.names = tuple(node.name for node in self.nodes)
        self.index = {name: number for number, name in enumerate(self.names)}
        #: For each node, its neighbours' numbers and the number of the link to each.
        self.neighbours: tuple[dict[int, int], ...] = tuple({} for _ in self.nodes)
        for number, link in enumerate(self.links):
            a, b = self.index[link.a], self.index[link.b]
            self.neighbours[a][b] = self.neighbours[b][a] = number

    @classmethod
    def from_links(cls, links: Iterable[Link], groups: Iterable[Group] = ()) -> "Topology":
        """Build the topology whose nodes are the ends of `links`."""
        links = tuple(links)
        names = dict.fromkeys(end for link in links for end in (link.a, link.b))
        return cls(map(Node, names), links, groups=groups)

    def with_links(self, links: Iterable[Link]) -> "Topology":
        """The same network with these links in place of its own."""
        links = tuple(links)
        return (
            self if links == self.links else Topology(self.nodes, links, self.name, self.groups, self.optics)
        )

    def with_lit(self, lit: Iterable[Lit]) -> "Topology":
        """The same network with these lanes and bands lit as well. What names no link is left out."""
        links = list(self.links)
        for it in lit:
            if (number := self.link_between(it.a, it.b)) is not None:
                links[number] = it.added_to(links[number])
        return self.with_links(links)

    def fibres(self, bidirectional: bool) -> Fibres:
        """The numbers of the fibres, for lightpaths that go one way or both ways."""
        return Fibres(self.names, self.neighbours, bidirectional)

    def has_path(self, path: Sequence[str]) -> bool:
        """Whether these named nodes make a path along links, of at least one hop and with no loop."""
        return 1 < len(path) == len(set(path)) and None not in map(self.link_between, path, path[1:])

    def link_between(self, a: str, b: str) -> int | None:
        """Return the number of the link that joins two named nodes, if there is one."""
        if a not in self.index or b not in self.index:
            return None
        return self.neighbours[self.index[a]].get(self.index[b])

    def _repr_svg_(self) -> str | None:
        return drawable.draw(self)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is equal only where the numbering, lengths, risks and optics are."""
        links = [(link.a, link.b, float(link.km), float(link.unavailability)) for link in self.links]
        described: list[object] = [self.names, links]
        if self.groups:
            described.append([sorted(link.risks) for link in self.links])
            described.append([float(group.unavailability) for group in self.groups])
        if any(link.lanes or link.bands is not None for link in self.links):
            described.append([(link.lanes, link.bands) for link in self.links])
        if self.optics:
            described.append(self.optics)
        return hashlib.sha256(msgspec.json.encode(described)).hexdigest()[:16]
