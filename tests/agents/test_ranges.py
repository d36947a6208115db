"""Bands, lanes and reserved slots under signalling, against `ideal`."""

import json
from random import Random

import msgspec
import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane.agents.books.switch import Switch, SwitchImage
from lambdaplane.errors import InputError
from lambdaplane.network.topology import Lit, Topology
from lambdaplane.protocols.messages import Extend
from tests.rig import Rig, links
from tests.runtime.test_ideal import CHURN, both, legs

MODULATIONS = [{"name": "near", "bits": 4, "reach": 400}, {"name": "far", "bits": 2, "reach": 1200}]


def drawn(seed, folder):
    """A crowded ring with chords, of which some links lack a lane or a band."""
    draw, links = Random(seed), []
    for a, b in ("AB", "BC", "CD", "DE", "EA", "AC", "BD"):
        own = draw.choice([{}, {}, {}, {"lanes": 1}, {"bands": ["C"]}, {"bands": ["L", "S"]}])
        links.append({"a": a, "b": b, "km": draw.choice([150, 250, 400]), **own})
    (folder / "net.json").write_text(json.dumps({"links": links}))
    flexible = seed % 4 > 0
    bands = [
        {"name": name, "slots": draw.randint(3, 7) if flexible else 1, "reach": draw.choice([0.4, 1, 2])}
        for name in "CLS"
    ]
    grid = {"network.grid": "flexible", "network.modulations": MODULATIONS, "traffic.rate": [20, 100]}
    return (grid if flexible else {}) | {
        "network.topology": str(folder / "net.json"),
        "network.bands": bands,
        "network.lanes": 2,
        "network.reserved": [draw.randrange(6)],
        "network.bidirectional": draw.random() < 0.5,
        "traffic.load": 30,
        "traffic.demands": 50,
        "traffic.mix": {"none": 1, "shared": 2, "dedicated": 0.5, "1+1": 0.5},
        "provisioning.policy": ["first-fit", "least-cost"][seed % 2],
        "provisioning.routes": 2,
        "provisioning.backup_routes": 2,
        "output.capture": True,
    }


WAYS = {
    "blind": {},
    "broadcast": {"link_state.mode": "change"},
    "ospf": {"link_state.mode": "change", "link_state.protocol": "ospf", "link_state.min_interval": 0}
    | {"link_state.min_arrival": 0, "link_state.hello": 60000},
    "pce": {"controller.protocol": "pcep", "provisioning.computed_by": "controller"},
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way", WAYS)
def test_lockstep_sim_gives_the_legs_and_reasons_of_ideal(tmp_path, way, seed):
    ideal, sim = both(drawn(seed, tmp_path) | WAYS[way], seed)
    assert legs(ideal) == legs(sim)
    assert ideal.summary.demands.blocked and not sim.summary.audit.violations
    assert not sim.summary.counters.keys() & {"malformed", "foreign"}


def test_a_list_that_would_overflow_a_path_is_refused():
    settings = {"network.slots": 960, "network.lanes": 8, "network.grid": "flexible"}
    with pytest.raises(InputError, match="cannot put 7,680 labels"):
        lambdaplane.run(transport="sim", settings=CHURN | settings | {"signalling.label_set": "list"})


def line(settings=()):
    """A–B–C–D with one wavelength in each of C and L, where B–C has only C."""
    chain = [replace(it, bands=("C",)) if (it.a, it.b) == ("B", "C") else it for it in links("ABCD").links]
    bands = [{"name": name, "slots": 1} for name in "CL"]
    return Rig(Topology.from_links(chain), {"network.bands": bands, **dict(settings)})


def believed_free(rig, node):
    return rig.nodes[node].agent.ingress.knowledge.view().free(rig.decider.router.workings(0, 3)[0].fibres)


LIGHT_L = Extend(2, (Lit("B", "C", None, ("L",)),))


def test_a_range_serves_only_once_both_ends_of_the_link_have_lit_it():
    rig = line()
    assert rig.setup("first", "A", "D", "none").lightpath.working.wavelength == 0
    for node in "BC":
        assert rig.setup(f"before {node}", "A", "D", "none").reason == "no-wavelength"
        rig.ask(node, LIGHT_L)
    assert rig.setup("second", "A", "D", "none").lightpath.working.wavelength == 1
    assert rig.state().links[1].bands == ("C", "L") and not rig.audit()


@pytest.mark.parametrize("protocol", ["broadcast", "ospf"])
@pytest.mark.parametrize("mode", ["off", "change"])
def test_a_lit_range_is_advertised_and_outlasts_restarts(protocol, mode):
    rig = line({"link_state.protocol": protocol, "link_state.mode": mode})
    rig.settle()
    assert believed_free(rig, 0) == 0b01
    for node in "BC":
        rig.ask(node, LIGHT_L)
    rig.settle()
    assert believed_free(rig, 0) == 0b11
    for node in "BAC":
        rig.happen("restart", node=node)
        rig.wait(60)
    assert [believed_free(rig, node) for node in range(4)] == [0b11] * 4
    assert all(rig.setup(name, "A", "D", "none").lightpath for name in "xy")
    loaded = Switch(1, None)
    loaded.load(msgspec.json.decode(msgspec.json.encode(rig.switches[1].image()), type=SwitchImage))
    assert loaded.lit == {2: Lit("B", "C", None, ("C", "L"))}


@pytest.mark.parametrize("lit", [Lit("C", "D"), Lit("A", "Q"), Lit("B", "C", 2), Lit("B", "C", 1, ("S",))])
def test_a_node_lights_only_its_own_links_with_what_the_network_has(lit):
    rig = line()
    assert rig.ask("B", Extend(2, (*LIGHT_L.lit, lit))).reason == "invalid" and not rig.switches[1].lit


def test_an_advertisement_holds_seven_cores_of_three_bands():
    settings = {"network.grid": "flexible", "network.bands": ["C", "L", "S"], "network.lanes": 7}
    settings |= {"provisioning.assignment": "last", "link_state.mode": "change", "traffic.demands": 3}
    counted = lambdaplane.run(transport="sim", settings=CHURN | settings | {"faults.jitter": 1e-4}).summary
    assert (
        not counted.demands.blocked and not counted.audit.violations and "malformed" not in counted.counters
    )
