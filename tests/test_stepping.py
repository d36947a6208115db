"""`lambdaplane.Network`, driven by hand."""

import pytest

import lambdaplane
from tests.rig import QUICK

BY_HAND = QUICK | {"consolidation.trigger": "request"}


def drive(transport):
    network = lambdaplane.Network("paper", transport=transport, settings=BY_HAND)
    names = network.topology.names
    for number, source in enumerate(names):
        assert network.setup(source, names[number - 4]).lightpath.id == f"d{number + 1}"
    network.setup("Gyor", "Szeged", id="007", protection="none", holding=30)
    network.teardown("d2")
    before = network.state.capacity().total
    plan = network.consolidate()
    assert network.state == plan.after and plan.figures.capacity_before == before
    link = network.state.lightpaths[0].working.path[:2]
    network.cut(*link)
    network.advance(5)
    network.repair(*link)
    assert "007" in {lightpath.id for lightpath in network.state.lightpaths}
    network.advance(40)
    return network.results()


def test_ideal_and_sim_come_to_the_same_state():
    ideal, sim = drive("ideal"), drive("sim")
    assert ideal.state == sim.state and len(ideal.state.lightpaths) == 8
    assert ideal.summary.recovery.restored == sim.summary.recovery.restored > 0
    assert ideal.summary.overhead is None and sim.summary.overhead.rsvp.count > 0
    for results in (ideal, sim):
        assert not results.summary.audit.violations and results.table("demands").id.iloc[-1] == "007"


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_a_blocked_demand_has_its_reason(transport):
    network = lambdaplane.Network(
        transport=transport, settings={"network.wavelengths": 1, "provisioning.routes": 1}
    )
    outcomes = [network.setup("Gyor", "Budapest", protection="none").reason for _ in range(2)]
    assert outcomes == [None, "no-wavelength"] and network.results().summary.demands.blocking == 0.5


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda it: it.setup("Gyor", "Nowhere"), "Nowhere"),
        (lambda it: it.setup("Gyor", "Gyor"), "both the source and the target"),
        (lambda it: it.setup("Gyor", "Pecs", protection="gold"), "gold"),
        (lambda it: it.setup("Gyor", "Pecs", holding=-1), "holding is a number"),
        (lambda it: it.setup("Gyor", "Pecs", gbps=100), "flexible grid"),
        (lambda it: [it.setup("Gyor", "Pecs", id="a") for _ in "12"], "used once"),
        (lambda it: lambdaplane.Network("deeprmsa").setup("1", "2"), "give gbps"),
        (lambda it: it.teardown("a"), "no lightpath 'a'"),
        (lambda it: it.cut("Gyor", "Szeged"), "no link joins"),
        (lambda it: it.advance(float("nan")), "seconds is a number"),
        (lambda it: (it.results(), it.advance(1)), "has ended"),
        (lambda it: it.results().table("demand"), "demands"),
        (lambda it: lambdaplane.Network(transport="mqtt"), "'ideal' or 'sim'"),
    ],
)
def test_a_wrong_call_names_its_cause(call, cause):
    with pytest.raises(lambdaplane.InputError, match=cause):
        call(lambdaplane.Network())


def test_a_demand_without_a_rate_takes_the_scenarios():
    network = lambdaplane.Network("deeprmsa", settings={"traffic.rate": 40})
    assert network.setup("1", "2").lightpath.gbps == 40


@pytest.mark.parametrize(("mode", "warned"), [("off", True), ("change", False)])
def test_least_loaded_warns_where_it_has_no_link_state(mode, warned):
    settings = {"provisioning.policy": "least-loaded", "link_state.mode": mode, "traffic.demands": 1}
    summary = lambdaplane.run("paper", transport="sim", settings=settings).summary
    assert any("own fibres" in warning for warning in summary.warnings) == warned
