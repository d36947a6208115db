"""Rule 7 in whole runs: who admits by it, and who is refused."""

import json
import math
from collections import Counter

import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane import Choice, InputError
from lambdaplane.network.routes import Router
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.topologies import LoadedTopology, dump_topology
from lambdaplane.scenarios.topologies.reach import lit_bands
from lambdaplane.studies.chaos.noise import plain_optics
from lambdaplane.verifier.rules import violations

LINKS = [
    Link(*ends, km, 1e-4)
    for ends, km in zip(["AB", "BC", "CD", "DA", "AC"], [300, 400, 350, 500, 650], strict=True)
]
TABLE = [
    {"name": "near", "bits": 4, "reach": 900, "gsnr": 23.8, "crosstalk": -42},
    {"name": "far", "bits": 2, "reach": 4000, "gsnr": 20.7, "crosstalk": -38},
]
USUAL = {
    "network.grid": "flexible",
    "network.modulations": TABLE,
    "network.guard": 0,
    "traffic.rate": [50, 150],
}
USUAL |= {
    "traffic.model": "poisson",
    "traffic.load": 40,
    "traffic.demands": 60,
    "consolidation.trigger": "never",
}
USUAL |= {"traffic.mix": {"none": 2, "shared": 2, "1+1": 1}, "traffic.max_unavailability": 1}
KINDS = {
    "actual": {"network.reach": "gnpy", "network.noise": "actual", "network.slots": 48},
    "cores": {"network.coupling": 1e-10, "network.lanes": 7, "network.slots": 8},
}
PCE = {"provisioning.computed_by": "controller"}
both_kinds = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def run(tmp_path):
    optics = plain_optics(ring := Topology.from_links(LINKS), lit_bands(Network(noise="actual", slots=48)))
    (file := tmp_path / "ring.json").write_text(
        dump_topology(LoadedTopology(Topology(ring.nodes, LINKS, optics=optics)))
    )

    def play(kind, transport="ideal", settings=None, **more):
        settings = USUAL | KINDS[kind] | (settings or {})
        return lambdaplane.run("paper", transport=transport, topology=file, settings=settings, **more)

    return play


def at_full_load(state):
    """The legs whose modulation would not serve if every slot were lit."""
    full = state.spectrum.at_full_load
    router = Router.of_state(state, 1, 1, "km")
    legs = [(it, leg) for it in state.lightpaths for leg in (it.working, it.backup) if leg]
    fits = [(leg, full.fits(router.named_route(leg.path), it.gbps).get(leg.modulation)) for it, leg in legs]
    return [leg for leg, fit in fits if not (fit and fit.slots >> leg.wavelength & 1)]


STAYING = {"traffic.model": "incremental"}


@both_kinds
@pytest.mark.parametrize("protocol", ["json", pytest.param("pcep", marks=pytest.mark.system)])
def test_the_pce_gives_the_legs_of_ideal_and_blocks_the_same_for_noise(run, kind, protocol, tmp_path):
    ideal = run(kind, settings=STAYING | {"output.report": False}, out=tmp_path / "out")
    signalled = run(kind, "sim", STAYING | PCE | {"controller.protocol": protocol})
    assert ideal.state == signalled.state
    assert ideal.summary.demands.reasons["noise"] == signalled.summary.demands.reasons["noise"] > 0
    assert at_full_load(ideal.state)
    assert not lambdaplane.verify(tmp_path / "out")
    assert json.loads((tmp_path / "out/state.json").read_text())["format"] == 3
    strict = tuple(
        replace(it, gsnr=it.gsnr + 1, crosstalk=it.crosstalk - 3) for it in ideal.state.modulations
    )
    assert {it.rule for it in violations(replace(ideal.state, modulations=strict))} == {"7"}


@pytest.mark.parametrize("kind", ["cores", pytest.param("actual", marks=pytest.mark.system)])
@pytest.mark.parametrize("transport", ["ideal", pytest.param("sim", marks=pytest.mark.system)])
@pytest.mark.parametrize("solver", ["auto", "make-room"])
def test_every_step_of_a_plan_keeps_rule_7(run, kind, transport, solver):
    settings = {"consolidation.solver": solver, "consolidation.effort": 0.01, "consolidation.packing_cost": 1}
    settings |= {"consolidation.trigger": "arrivals", "consolidation.every": 20}
    if solver == "make-room":
        settings |= {"consolidation.trigger": "blocking", "consolidation.retry_blocked": True}
        settings |= {"consolidation.max_moves": 1}
        settings |= {"traffic.mix": {"none": 8, "shared": 1}, "traffic.load": 60, "traffic.demands": 80}
        settings |= {"network.lanes": 3, "network.slots": 10} if kind == "cores" else {}
    elif kind == "cores":
        settings |= {"network.coupling": 5e-11, "network.slots": 16, "network.lanes": 3}
    results = run(kind, transport, settings | PCE)
    assert sum(len(plan.steps) for plan in results.plans) > 0
    assert not [fault for plan in results.plans for fault in lambdaplane.verify(plan)]
    assert not results.summary.audit.violations


@both_kinds
def test_an_ingress_that_has_lost_its_controller_admits_only_what_is_safe_at_full_load(run, kind):
    results = run(kind, "sim", STAYING | PCE | {"events": [{"time": 0, "action": "crash-controller"}]})
    assert results.summary.counters["routed-by-ingress"] == 60
    assert results.state.lightpaths
    assert not at_full_load(results.state)
    assert not violations(results.state)


def test_a_policy_can_ask_for_a_margin(run):
    asked = Counter()

    @lambdaplane.policy("roomy")
    def roomy(request):
        for option in request.options:
            route = option.working
            assert request.margin(route, -1) == request.margin(route, 10**6) == -math.inf
            for first in request.free(route, "far"):
                asked[enough := request.margin(route, first, "far") >= 3] += 1
                if enough:
                    yield Choice(option, first, modulation="far")

    settings = STAYING | {"provisioning.policy": "roomy", "traffic.mix": {"none": 1}, "traffic.demands": 30}
    results = run("cores", settings=settings)
    assert asked[True]
    assert asked[False]
    last = results.state.lightpaths[-1]
    table = tuple(replace(it, crosstalk=it.crosstalk - 3) for it in results.state.modulations)
    assert f"of {last.id} " not in str(violations(replace(results.state, modulations=table)))


@pytest.mark.parametrize(
    ("kind", "transport", "settings", "fault"),
    [
        ("actual", "sim", {}, "network.noise = 'actual' needs provisioning.computed_by"),
        ("cores", "mqtt", {}, "network.coupling needs provisioning.computed_by"),
        ("actual", "ideal", {"network.reach": "km"}, "needs network.reach = 'gnpy'"),
        ("actual", "ideal", {"network.slots": 50}, "delete `optics`"),
        ("actual", "ideal", {"extension.step": 4}, "extension.step"),
        ("cores", "ideal", {"network.lanes": 1}, "network.lanes of 2 or more"),
        ("cores", "ideal", {"network.modulations": [{"bits": 2}]}, "each with the `crosstalk`"),
        ("cores", "ideal", {"consolidation.routes": "any"}, "consolidation.routes"),
    ],
)
def test_what_cannot_keep_rule_7_is_refused_by_name(run, kind, transport, settings, fault):
    with pytest.raises(InputError, match=fault):
        run(kind, transport, settings)
