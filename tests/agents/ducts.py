"""Topologies with shared-risk groups."""

from msgspec.structs import replace

import lambdaplane
from lambdaplane.network.topology import Group, Topology


def with_ducts(topology, unavailability=0.0, **ducts):
    """The topology with each group's links, given as pairs of names."""
    links = tuple(
        replace(
            link, risks=tuple(name for name, pairs in ducts.items() if {link.a, link.b} in map(set, pairs))
        )
        for link in topology.links
    )
    assert sum(len(link.risks) for link in links) == sum(map(len, ducts.values()))
    return Topology(
        topology.nodes, links, topology.name, tuple(Group(name, unavailability) for name in ducts)
    )


def germany(unavailability=0.0):
    return with_ducts(
        lambdaplane.load_topology("sndlib/nobel-germany"),
        unavailability,
        north=[("Hannover", "Bremen"), ("Hannover", "Hamburg")],
        east=[("Leipzig", "Berlin"), ("Leipzig", "Hannover")],
        main=[("Frankfurt", "Leipzig"), ("Frankfurt", "Nuernberg")],
        south=[("Nuernberg", "Muenchen"), ("Nuernberg", "Stuttgart")],
    )
