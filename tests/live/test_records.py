"""Journals, their merging and the switch's file, without a network."""

import pytest
from msgspec.structs import replace

from lambdaplane.agents.books.switch import Switch
from lambdaplane.errors import InputError
from lambdaplane.live.journal import Journal, Observed, Opened, decode_entry
from lambdaplane.live.merging import Offset, Source, in_time_order
from lambdaplane.live.replay import JournalReplay
from lambdaplane.live.store import SwitchFile
from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Plan, Step
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.protocols.observations import (
    Changed,
    Connected,
    Counted,
    CrossConnect,
    Disconnected,
    PlanEnded,
    PlanStarted,
    StepTag,
)
from lambdaplane.results.documents import write_document
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.scenarios.schema import Network, Scenario
from lambdaplane.scenarios.topologies import load_topology
from lambdaplane.scenarios.workload import prepare
from lambdaplane.verifier.replay import check_plan
from lambdaplane.wire.rsvp.messages import LspKey
from tests.live.network import command

WORKLOAD = prepare(Scenario())
TOPOLOGY = WORKLOAD.topology
LIGHTPATH = Lightpath("a", "Budapest", "Gyor", "none", None, Leg(("Budapest", "Gyor"), 0))
ADD, DROP = CrossConnect(0, None, 1, 0, "a", False), CrossConnect(1, 0, None, 0, "a", False)


def test_a_journal_keeps_each_entry_until_it_is_confirmed_and_nothing_unasked():
    journal = Journal(capture=True)
    journal.observe(0, Counted("unheard"))
    assert journal.read(0) == (0, [], False) and not journal.capturing
    journal.open("client/a")
    written = [f"{number:01000}" for number in range(500)]
    for text in written:
        journal.observe(0, Counted(text))

    read, more, pages = [], True, 0
    while more:
        lost = journal.read(len(read))
        first, entries, more = journal.read(len(read))
        assert lost == (first, entries, more) and first == len(read)
        read += [decode_entry(entry).observation.what for entry in entries]
        pages += 1
    assert read == written and pages > 1


def test_a_journal_that_nobody_reads_is_given_up():
    journal = Journal(capture=True)
    journal.open("client/a")
    for _ in range(10):
        journal.captured(0, "rsvp", 0, 1, bytes(1_000_000))
    assert journal.recorder is None and journal.read(0) == (0, [], False)


def test_deeds_of_two_clocks_are_merged_up_to_the_slower_horizon():
    here, there = Source(Offset()), Source(Offset())
    there.offset.sample(10.0, 510.3, 10.4)  # That clock is 500 s ahead.
    there.offset.sample(11.0, 511.1, 11.4)
    assert there.offset.estimate() == pytest.approx((-500, 0.1))
    here.actions += [(1.0, "a"), (3.0, "c"), (5.0, "e")]
    there.actions += [(502.0, "b")]
    here.horizon, there.horizon = 6.0, 503.5
    assert [action for _, action in in_time_order([here, there], [here, there])] == ["a", "b", "c"]
    there.actions += [(504.0, "d")]
    assert [action for _, action in in_time_order([here, there], [here])] == ["d", "e"]


@pytest.mark.parametrize(
    ("node", "meanwhile", "opened", "described", "interruptions", "left"),
    [
        # The egress made its cross-connect, and died before it could say so.
        (
            1,
            [Connected(ADD), Changed("arrival", LIGHTPATH, 1)],
            Opened(0, 1, frozenset(), False),
            [DROP],
            0,
            1,
        ),
        # The same, but its switch died with it.
        (1, [Connected(ADD), Changed("arrival", LIGHTPATH, 1)], Opened(0, 1, frozenset(), True), [], 1, 1),
        # The ingress released the lightpath, and died before it could say so.
        (0, [Disconnected(DROP)], Opened(0, 0, frozenset(), False), [], 0, 0),
        # The ingress lost it, with its switch.
        (0, [Disconnected(DROP)], Opened(0, 0, frozenset(), True), [], 1, 0),
    ],
)
def test_a_gap_in_the_records_is_no_interruption_and_hides_no_lasting_one(
    node, meanwhile, opened, described, interruptions, left
):
    recorder = Recorder(WORKLOAD, Folder(None))
    journals = JournalReplay(recorder, TOPOLOGY)
    for earlier in [Connected(DROP), Connected(ADD), Changed("arrival", LIGHTPATH, 1)] if node == 0 else []:
        journals.feed(1.0, Observed(0, earlier))
    journals.begin_gap(2.0, {"dead"})
    for entry in [
        *(Observed(0, it) for it in meanwhile),
        opened,
        *(Observed(0, Connected(it)) for it in described),
    ]:
        journals.feed(3.0, entry)
    journals.end_gap(4.0, {"dead"})

    summary, state = recorder.finish(complete=False)
    assert (summary.interruptions, len(state.lightpaths)) == (interruptions, left)
    assert "records are missing from 2.000 to 4.000 s" in summary.warnings[0]


@pytest.mark.parametrize("gap", ["before the plan", "during it", "over by then", None])
def test_a_step_lost_in_a_gap_does_not_make_the_next_look_like_a_clash(gap, tmp_path):
    recorder = Recorder(WORKLOAD, Folder(None))
    journals, plans = JournalReplay(recorder, TOPOLOGY), []
    recorder.history.on_plan = plans.append
    other = replace(LIGHTPATH, id="b", working=replace(LIGHTPATH.working, wavelength=1))
    for order, lightpath in enumerate((LIGHTPATH, other)):
        journals.feed(1.0, Observed(0, Changed("arrival", lightpath, order)))
    state = recorder.history.state()
    steps = (Step(0, "a", replace(other.working, wavelength=2), None), Step(1, "b", LIGHTPATH.working, None))
    claims = {"keep": "protection", "target_capacity": 2, "lower_bound": 2, "status": "optimal"}
    intended = Plan(**claims, before=state, after=carried_out(state, steps)[0], steps=steps)

    if gap in ("before the plan", "over by then"):
        journals.begin_gap(2.0, {"dead"})
    if gap == "over by then":
        journals.end_gap(2.5, {"dead"})
    journals.feed(3.0, Observed(0, PlanStarted("p", "request", intended, 0.0)))
    if gap == "during it":
        journals.begin_gap(3.5, {"dead"})
    moved = replace(other, working=LIGHTPATH.working)  # The step that freed this channel is not on record.
    journals.feed(4.0, Observed(0, Changed("step", moved, 1, StepTag("p", 1, False))))
    journals.end_gap(5.0, {"dead"})
    journals.feed(6.0, Observed(0, PlanEnded("p", 0)))

    [plan] = plans
    write_document(tmp_path / "plan.json", plan)
    done = command("verify", tmp_path / "plan.json")
    excused = gap in ("before the plan", "during it")
    assert (done.status, "records were missing" in done.err) == (0 if excused else 1, excused)
    dark = replace(plan, steps=(replace(plan.steps[0], working=None),))
    assert check_plan(dark)


def test_a_switchs_file_serves_only_the_network_that_wrote_it(tmp_path):
    def opened(network, topology=TOPOLOGY):
        switch = Switch(network.wavelengths, lambda _: None)
        return switch, SwitchFile(tmp_path, network, topology, "Budapest", switch)

    network = Network(name="../up")
    switch, file = opened(network)
    assert not file.load()
    switch.connect(LspKey(*range(len(LspKey._fields))), ADD)
    file.save()
    again, file = opened(network)
    assert file.load() and again.image() == switch.image()

    assert not opened(Network(name="other"))[1].load()
    with pytest.raises(InputError, match=r"another topology.*--fresh"):
        opened(network, load_topology("nsfnet").topology)[1].load()
    with pytest.raises(InputError, match=r"another network\.wavelengths"):
        opened(replace(network, wavelengths=4))[1].load()
    [path] = tmp_path.rglob("*.json")
    path.write_text(path.read_text()[:-9])
    with pytest.raises(InputError, match="is not a switch's file"):
        file.load()
