"""Budgets of noise, laid over a seed's mix."""

from collections.abc import Mapping
from dataclasses import replace as with_fields
from math import expm1, log10
from random import Random

from msgspec.structs import replace

from lambdaplane.network.optics import FibreGsnr, FibreType, Gsnr, LitBand, Modulation, Optics, Spans
from lambdaplane.network.topology import Topology
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.scenarios.schema import Faults, Scenario
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.topologies.reach import lit_bands
from lambdaplane.scenarios.workload import Workload

# For each km of standard fibre with an amplifier every 80 km, at 1 mW a channel.
_ASE, _POWER, _FULL_LOAD = 1.2e-5, 5.6e-6, 2.3e-5
_HARMLESS = {"cut", "repair", "consolidate", "wait"}


def with_noise(random: Random, workload: Workload) -> Workload:
    """Give half of the flexible networks with a PCE actual noise, coupled cores or both."""
    scenario, topology = workload.scenario, workload.topology
    network = scenario.network
    if network.grid == "fixed" or scenario.provisioning.computed_by == "ingress" or random.random() < 0.5:
        return workload
    actual, coupled = random.choice([(True, False), (False, True), (True, True)])
    near = Modulation("near", bits=4, reach=300, gsnr=random.uniform(26.5, 28.5), crosstalk=-45)
    network = replace(
        network, modulations=(near, Modulation("far", bits=2, reach=4100, gsnr=15, crosstalk=-34))
    )
    if coupled:
        network = replace(network, coupling=1e-10, lanes=max(network.lanes, random.choice([2, 3, 7])))
    if actual:
        network = replace(network, reach="gnpy", noise="actual")
        optics = plain_optics(topology, lit_bands(network))
        topology = Topology(topology.nodes, topology.links, groups=topology.groups, optics=optics)
    scenario = replace(scenario, network=network, extension=replace(scenario.extension, step=0))
    if random.random() < 0.6:
        scenario = _in_touch(scenario)
    return with_fields(workload, scenario=scenario, loaded=LoadedTopology(topology))


def _in_touch(scenario: Scenario) -> Scenario:
    """The mix without whatever parts the controller from an ingress, so that rule 7 must hold."""
    return replace(
        scenario,
        events=tuple(it for it in scenario.events if it.action in _HARMLESS),
        faults=Faults(),
        controller=replace(scenario.controller, timeout=5.0, promise=30.0),
    )


def plain_optics(topology: Topology, bands: tuple[LitBand, ...] = ()) -> Optics:
    """Figures of the size that GNPy gives, in proportion to each link's length and the same in all bands."""
    fibres = []
    for link in topology.links:
        full = round(-10 * log10(expm1(_FULL_LOAD * link.km) * 12.5 / 32), 3)
        line = (full,) * len(bands), (_ASE * link.km,), (Spans(0, (_POWER * link.km,)),)
        fibres += [FibreGsnr(a, b, full, full, *line) for a, b in ((link.a, link.b), (link.b, link.a))]
    standard = FibreType((0.046,), (21.3,), (1.27,))
    return Optics(Gsnr(32, 35.876, tuple(fibres), bands, 50, (193.1,), (standard,)), ())


def keeps_rule_7(scenario: Scenario, counters: Mapping[str, int]) -> bool:
    """Whether the controller must have known of every leg when it admitted another."""
    return not (
        {"routed-by-ingress", "promise-expired"} & counters.keys()
        or {event.action for event in scenario.events} - _HARMLESS
        or Impairments.any_in(scenario.faults)
    )
