"""The parts of a network that can be taken out of use for maintenance."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import force_setattr

from lambdaplane.network.topology import Topology


class Site(Struct, frozen=True, omit_defaults=True):
    """A link, a shared-risk group or a node. A link's ends are sorted, so that it has one name."""

    link: tuple[str, str] | None = None
    group: str | None = None
    node: str | None = None

    def __post_init__(self) -> None:
        if sum(it is not None for it in (self.link, self.group, self.node)) != 1:
            raise ValueError("a site is one of a link, a group and a node")
        if self.link:
            force_setattr(self, "link", tuple(sorted(self.link)))

    def __str__(self) -> str:
        if self.link:
            return "the link between {} and {}".format(*self.link)
        return f"the group {self.group}" if self.node is None else f"the node {self.node}"


def links_of(sites: Iterable[Site], topology: Topology) -> int:
    """The links of these sites, one bit for each. A site that the topology lacks has none."""
    return sum(
        {
            1 << number
            for site in sites
            for number, link in enumerate(topology.links)
            if site.link in ((link.a, link.b), (link.b, link.a))
            or site.group in link.risks
            or site.node in (link.a, link.b)
        }
    )
