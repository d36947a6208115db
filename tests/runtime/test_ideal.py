"""`ideal` against lockstep `sim`, Erlang B and its own promises."""

import pickle
from random import Random

import pytest
from msgspec.structs import replace

import lambdaplane
from tests.rig import QUICK, rows

LEGS = [
    "id",
    "outcome",
    "reason",
    "retried",
    "working_path",
    "working_wavelength",
    "backup_path",
    "backup_wavelength",
]
CHURN = {"traffic.model": "poisson", "traffic.holding": 100, "signalling.hello": 0, "signalling.refresh": 1e5}
CHURN |= QUICK | {"consolidation.trigger": "never", "output.capture": False}


def both(settings, seed=1):
    return [lambdaplane.run(transport=it, seed=seed, settings=CHURN | settings) for it in ("ideal", "sim")]


def legs(results):
    return results.table("demands")[LEGS].fillna("").values.tolist()


def drawn(seed):
    draw = Random(seed)
    return {
        "network.topology": draw.choice(["hungary9", "nsfnet"]),
        "network.wavelengths": draw.randint(2, 5),
        "network.bidirectional": draw.random() < 0.5,
        "traffic.load": draw.uniform(25, 60),
        "traffic.demands": 70,
        "traffic.mix": {kind: draw.random() for kind in ("none", "shared", "dedicated", "auto")},
        "traffic.max_unavailability": draw.choice([None, 0.002, 0.02]),
        "provisioning.metric": draw.choice(["hops", "km"]),
        "provisioning.sharing_threshold": draw.choice([0.002, 0.02, 1]),
        "provisioning.routes": 3,
        "provisioning.backup_routes": 2,
    }


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("policy", ["first-fit", "least-cost"])
def test_each_demand_gets_the_legs_that_lockstep_sim_gives_it(policy, seed):
    ideal, sim = both(drawn(seed) | {"provisioning.policy": policy}, seed)
    assert legs(ideal) == legs(sim) and ideal.summary.spectrum == sim.summary.spectrum
    assert ideal.summary.demands.blocked and not ideal.summary.audit.violations


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("policy", it) for it in ("least-loaded", "lowest-wavelength")),
        *(("assignment", it) for it in ("last", "random", "most-used", "least-used")),
    ],
)
def test_so_do_the_baselines_where_link_state_is_fresh(key, value):
    ideal, sim = both(drawn(7) | {f"provisioning.{key}": value, "link_state.mode": "change"})
    usual = lambdaplane.run(transport="ideal", settings=CHURN | drawn(7))
    assert legs(ideal) == legs(sim) != legs(usual)


@pytest.mark.parametrize(
    "settings",
    [
        {"consolidation.trigger": "arrivals", "consolidation.every": 15, "consolidation.scope": "recent"},
        {"consolidation.trigger": "interval", "consolidation.interval": 150, "consolidation.move_limit": 1},
        {
            "consolidation.trigger": "blocking",
            "consolidation.retry_blocked": True,
            "consolidation.hold_off": 40,
        },
        {
            "consolidation.trigger": "free-capacity",
            "consolidation.free_below": 0.5,
            "consolidation.hold_off": 40,
        },
        {"extension.step": 1, "extension.free_below": 0.5},
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_triggers_plans_and_extension_are_those_of_sim(settings):
    ideal, sim = both({"network.wavelengths": 3, "traffic.load": 30, "traffic.demands": 45} | settings)
    assert ideal.plans or ideal.summary.spectrum.extensions
    assert (legs(ideal), ideal.plans) == (legs(sim), sim.plans)
    assert ideal.summary.spectrum.extensions == sim.summary.spectrum.extensions


def test_a_cut_moves_the_same_lightpaths_to_their_backups_and_back():
    link = ["Budapest", "Szolnok"]
    events = [{"time": 30.5, "action": "cut", "link": link}, {"time": 45.5, "action": "repair", "link": link}]
    values = {"traffic.model": "incremental", "traffic.demands": 60, "events": events}
    ideal, sim = both(values | {"traffic.mix": {"none": 1, "shared": 2}})
    ours, theirs = ideal.summary.recovery, sim.summary.recovery
    assert legs(ideal) == legs(sim) and (ours.affected, ours.restored) == (theirs.affected, theirs.restored)
    assert ours.downtime == 15 * (ours.affected - ours.restored) > 0 < ours.restored
    assert ours.restoration_time is None and ideal.summary.interruptions == 0


def test_one_link_blocks_as_erlang_b_says(tmp_path):
    (link := tmp_path / "link.csv").write_text("source,target,km\nA,B,10\n")
    values = {"network.wavelengths": 2, "network.bidirectional": True, "traffic.protection": "none"}
    values |= {"traffic.load": 2, "traffic.demands": 40_000}
    low, high = lambdaplane.run(
        transport="ideal", topology=link, settings=CHURN | values
    ).summary.demands.blocking_interval
    assert low < (4 / 2) / (1 + 2 + 4 / 2) < high < low + 0.02


def test_the_folder_has_no_figure_of_signalling_and_verifies(tmp_path):
    summary = lambdaplane.run(
        transport="ideal", settings=QUICK | {"output.report": True}, out=tmp_path
    ).summary
    assert (summary.overhead, summary.setup_time, summary.demands.crankbacks) == (None, None, None)
    assert (summary.consolidations.count, summary.consolidations.messages) == (4, None)
    assert {row["setup_s"] + row["crankbacks"] for row in rows(tmp_path / "demands.csv")} == {""}
    assert {row["migration_s"] + row["messages"] for row in rows(tmp_path / "consolidations.csv")} == {""}
    assert not lambdaplane.verify(tmp_path) and lambdaplane.load_results(tmp_path).summary == summary
    assert "no signalling" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("seed", range(4))
def test_a_run_without_files_has_the_summary_and_tables_of_one_with(seed, tmp_path):
    values = CHURN | drawn(seed) | {"traffic.warmup": 20, "traffic.demands": 220}
    values |= {"traffic.model": "incremental"} if seed == 3 else {}
    kept, bare = (lambdaplane.run(transport="ideal", settings=values, out=out) for out in (tmp_path, None))
    summaries = [replace(it.summary, wall_time=0) for it in (kept, bare)]
    assert summaries[0] == summaries[1] and kept.state == bare.state
    copy = pickle.loads(pickle.dumps(bare))
    assert all(kept.table(name).equals(copy.table(name)) for name in ("demands", "capacity", "lightpaths"))


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"faults.loss": 0.1}, "faults.loss"),
        ({"signalling.crankback_limit": 1}, "signalling.crankback_limit"),
        ({"events": [{"time": 1, "action": "crash", "node": "Pecs"}]}, "the event 'crash'"),
    ],
)
def test_what_needs_a_control_plane_is_refused_by_name(settings, name):
    with pytest.raises(lambdaplane.InputError, match=name):
        lambdaplane.run(transport="ideal", settings=settings)
