"""The state of the network, put together from its agents' reports."""

from collections.abc import Iterable

from lambdaplane.network.state import Lightpath, State
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.messages import LightpathReport, Report
from lambdaplane.scenarios.schema import Scenario


def arrival_rank(order: int, name: str) -> tuple[bool, int, str]:
    """Sorts lightpaths by arrival, and those set up with no order last."""
    return order == 0, order, name


def in_order(reports: Iterable[Report], *, dark: bool = False) -> list[LightpathReport]:
    """Every lightpath that an ingress reports and, with `dark`, those of failed nodes, by arrival."""
    entries = [entry for report in reports for entry in report.lightpaths + (report.dark if dark else ())]
    return sorted(entries, key=lambda entry: arrival_rank(entry.order, entry.lightpath.id))


def state_of(
    scenario: Scenario, topology: Topology, wavelengths: int, lightpaths: Iterable[Lightpath]
) -> State:
    """The scenario's network with these lightpaths."""
    grid = scenario.network.spectrum(topology)
    return State(
        grid=grid.kind,
        wavelengths=wavelengths,
        ranges=grid.ranges,
        reserved=grid.reserved,
        guard=grid.guard,
        modulations=grid.modulations,
        gsnr=grid.gsnr,
        noise=grid.noise,
        coupling=grid.coupling,
        bidirectional=scenario.network.bidirectional,
        sharing_threshold=scenario.provisioning.sharing_threshold,
        disjoint=scenario.provisioning.disjoint,
        node_unavailability=scenario.network.node_unavailability,
        groups=topology.groups,
        links=topology.links,
        lightpaths=tuple(lightpaths),
    )


def reported_state(
    scenario: Scenario, topology: Topology, reports: Iterable[Report], *, dark: bool = False
) -> State:
    """The state that the ingresses report and, with `dark`, the lightpaths of failed nodes too."""
    reports = list(reports)
    wavelengths = max((report.wavelengths for report in reports), default=scenario.network.slots_per_fibre)
    lightpaths = (entry.lightpath for entry in in_order(reports, dark=dark))
    lit = scenario.at_start(topology).with_lit(it for report in reports for it in report.lit)
    return state_of(scenario, lit, wavelengths, lightpaths)
