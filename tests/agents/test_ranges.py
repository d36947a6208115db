"""Bands, lanes and reserved slots under signalling, against `ideal`."""

import json
from random import Random

import pytest

import lambdaplane
from lambdaplane.errors import InputError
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
    settings = {"network.bands": ["C", "L", "S"], "network.lanes": 8, "network.grid": "flexible"}
    with pytest.raises(InputError, match="cannot put 7,680 labels"):
        lambdaplane.run(transport="sim", settings=CHURN | settings | {"signalling.label_set": "list"})
