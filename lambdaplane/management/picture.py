"""The state of the network, put together from its agents' reports."""

from collections.abc import Iterable

from lambdaplane.management.messages import LightpathReport, Report
from lambdaplane.network.state import Lightpath, State
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.schema import Scenario


def arrival_rank(order: int, name: str) -> tuple[bool, int, str]:
    """Sorts lightpaths by arrival, and those set up with no order last."""
    return order == 0, order, name


def in_order(reports: Iterable[Report]) -> list[LightpathReport]:
    """Every reported lightpath, in order of arrival."""
    entries = [entry for report in reports for entry in report.lightpaths]
    return sorted(entries, key=lambda entry: arrival_rank(entry.order, entry.lightpath.id))


def state_of(
    scenario: Scenario, topology: Topology, wavelengths: int, lightpaths: Iterable[Lightpath]
) -> State:
    """The scenario's network with these lightpaths."""
    grid = scenario.network.spectrum(topology)
    return State(
        grid=grid.kind,
        wavelengths=wavelengths,
        guard=grid.guard,
        modulations=grid.modulations,
        gsnr=grid.gsnr,
        bidirectional=scenario.network.bidirectional,
        sharing_threshold=scenario.provisioning.sharing_threshold,
        disjoint=scenario.provisioning.disjoint,
        node_unavailability=scenario.network.node_unavailability,
        groups=topology.groups,
        links=topology.links,
        lightpaths=tuple(lightpaths),
    )


def reported_state(scenario: Scenario, topology: Topology, reports: Iterable[Report]) -> State:
    """The state that the ingresses report."""
    reports = list(reports)
    wavelengths = max((report.wavelengths for report in reports), default=scenario.network.slots_per_fibre)
    return state_of(scenario, topology, wavelengths, (entry.lightpath for entry in in_order(reports)))
