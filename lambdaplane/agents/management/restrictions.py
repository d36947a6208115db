"""What an operator has ruled out: new legs on a drained site, and moves of a pinned lightpath."""

from lambdaplane.agents.books.switch import Switch
from lambdaplane.network.sites import links_of
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.messages import Body, Done, Drain, Pin, Refused


def restrict(topology: Topology, node: int, switch: Switch, request: Drain | Pin) -> Body:
    """Carry out a `Drain` or a `Pin`. Both are kept in the node's switch, and so outlive its agent."""
    if isinstance(request, Drain):
        if not links_of([request.site], topology):
            return Refused("invalid", f"this network does not have {request.site}")
        sites = [it for it in switch.drained if it != request.site] + [request.site] * request.drained
        switch.set_drained(
            tuple(sorted(sites, key=str)), links_of(sites, topology), topology.neighbours[node]
        )
    elif request.lightpath not in switch.ports:
        return Refused("unknown")
    else:
        (switch.pinned.add if request.pinned else switch.pinned.discard)(request.lightpath)
    return Done()
