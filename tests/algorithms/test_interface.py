"""What a user's policy can see, choose and measure, wherever it runs."""

import inspect
from itertools import pairwise

import pytest

import lambdaplane
from lambdaplane import Choice, RunError
from lambdaplane.algorithms.assignment import Assignment
from lambdaplane.algorithms.builtin import POLICIES
from lambdaplane.scenarios.schema import Provisioning

TRAFFIC = {"traffic.model": "poisson", "traffic.load": 25, "traffic.demands": 40, "traffic.warmup": 10}
TRAFFIC |= {"consolidation.trigger": "never", "network.wavelengths": 4, "provisioning.policy": "mine"}
FLEXIBLE = {"network.grid": "flexible", "network.slots": 40, "provisioning.sharing_threshold": 1}
FLEXIBLE |= {"traffic.max_unavailability": 1, "traffic.protection": "shared"}
PCE = {"provisioning.computed_by": "controller"}
DECIDERS = {
    "ideal": ("ideal", {}),
    "ingress": ("sim", {"link_state.mode": "change"}),
    "json": ("sim", PCE),
    "pcep": ("sim", PCE | {"controller.protocol": "pcep"}),
}
everywhere = pytest.mark.parametrize("decider", DECIDERS)


def run(decider, function, settings=None):
    lambdaplane.policy("mine")(function)
    transport, way = DECIDERS[decider]
    results = lambdaplane.run("paper", transport=transport, settings=TRAFFIC | way | (settings or {}))
    assert not results.summary.audit.violations
    return results


@everywhere
def test_a_request_shows_the_demand_and_what_its_decider_knows(decider):
    seen = {}

    def mine(request):
        request.record("holding", request.holding)
        leaving = {it.id: request.departure(it) for it in request.lightpaths}
        seen[request.demand.id] = request.time, leaving, request.slots, request.fibres, request.occupancy
        return map(Choice, request.options)

    results = run(decider, mine)
    table = results.table("demands").astype({"time": float, "holding": float})
    assert results.summary.metrics == {"holding": pytest.approx(table[table.warmup == 0].holding.mean())}
    for row in table.itertuples():
        time, leaving, slots, fibres, occupancy = seen[row.id]
        up = table[
            (table.outcome == "accepted") & (table.time < row.time) & (table.time + table.holding > row.time)
        ]
        known = up[up.source == row.source] if decider == "ingress" else up
        assert time == pytest.approx(row.time)
        assert leaving == pytest.approx(dict(zip(known.id, known.time + known.holding, strict=True)))
        expected = {}
        for it in up.itertuples():
            for path, slot, use in (
                (it.working_path, it.working_wavelength, 1),
                (it.backup_path, it.backup_wavelength, 2),
            ):
                expected |= {(ends, int(slot)): use for ends in pairwise(path.split(" > "))}
        assert slots.shape == (32, 4)
        assert expected == {
            (ends, n): use for ends in fibres for n, use in enumerate(slots[fibres[ends]]) if use
        }
        assert expected == {
            (ends, n): use for ends in fibres for use in (1, 2) for n in occupancy[ends][use - 1]
        }


@everywhere
def test_any_path_and_modulation_can_be_chosen(decider):
    wanted = {}

    def mine(request):
        first = request.options[0]
        working, backup = first.backups[-1], first.working  # No candidate: its working route is the worse.
        yield Choice(request.option(working.path, backup=working.path))  # Against rule 3, and so refused.
        option = request.option(list(working.path), backup=backup)
        modulations = [request.modulations(route)[-1] for route in (working, backup)]
        wanted[request.demand.id] = [(working.path, "BPSK", 9), (backup.path, "BPSK", 9)]
        assert request.width(working, modulations[0]) == 9 > request.width(working)
        yield Choice(option, modulation=modulations[0], backup_modulation=modulations[1])

    results = run(decider, mine, FLEXIBLE | {"traffic.model": "incremental", "traffic.warmup": 0})
    assert len(results.state.lightpaths) > 10 and results.summary.demands.reasons["choice-refused"]
    for it in results.state.lightpaths:
        assert [(leg.path, leg.modulation, leg.width) for leg in (it.working, it.backup)] == wanted[it.id]


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("decider", ["ideal", "ingress"])
def test_a_copy_of_a_built_in_policy_gives_the_same_legs_and_messages(name, decider):
    source = "from __future__ import annotations\nfrom heapq import *\nfrom lambdaplane import Choice\n"
    exec(source + inspect.getsource(POLICIES[name]), space := {})
    assert "._" not in inspect.getsource(POLICIES[name])
    copy = lambdaplane.policy("mine", cheapest_backup=name == "least-cost")(space[POLICIES[name].__name__])
    mine, ours = run(decider, copy), run(decider, copy, {"provisioning.policy": name})
    assert mine.table("demands").equals(ours.table("demands"))
    assert mine.summary.rsvp == ours.summary.rsvp and mine.summary.demands.blocked


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (
            lambda it: Choice(it.option([it.demand.source, "Atlantis"])),
            "is no loop-free path along links from",
        ),
        (
            lambda it: Choice(it.options[0], modulation="QPSK"),
            "modulation is None, as none reaches or is needed",
        ),
        (lambda it: it.record("my metric", 1), "a metric's name is up to 64"),
        (lambda it: it.record("cost", float("nan")), "a sample of 'cost' is a finite number"),
        (lambda it: [it.backup_costs(it.options[0])], "write `yield from"),
    ],
)
def test_a_mistake_is_named(function, cause):
    with pytest.raises(RunError, match=cause):
        run("ideal", function)


@pytest.mark.parametrize(
    ("rule", "width", "first"),
    [("best-fit", 2, 11), ("best-fit", 4, 6), ("first-last-fit", 3, 0), ("first-last-fit", 4, 6)],
)
def test_assignment_in_gaps_of_five_four_and_three(rule, width, first):
    gaps = (range(5), range(6, 10), range(11, 14))
    usable = sum(1 << slot for gap in gaps for slot in gap if slot + width <= gap.stop)
    assert Assignment(Provisioning(assignment=rule, wide=4), 1).choose(usable, width, None, None) == first
