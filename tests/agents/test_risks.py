"""Ducts and nodes: admission by risk, and what their failure does."""

from itertools import pairwise

import pytest

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.protocols.messages import Consolidate, Refused, SetLink, SetPower
from tests.agents.ducts import germany, with_ducts
from tests.rig import QUICK, Rig, leg, links, rows

NODES = {"provisioning.disjoint": "node"}


@pytest.mark.parametrize(
    ("ducts", "settings", "shared"),
    [({}, {}, True), ({"duct": ["AN", "NZ", "BN"]}, {}, False), ({}, NODES, False)],
)
def test_backups_share_only_if_their_working_legs_have_no_risk_in_common(ducts, settings, shared):
    rig = Rig(with_ducts(links("ANZ", "BNY", "APQZ", "BP", "QY"), **ducts), settings)
    one, other = rig.setup("a", "A", "Z").lightpath, rig.setup("b", "B", "Y").lightpath
    assert (one.backup.path, other.backup.path) == (tuple("APQZ"), tuple("BPQY"))
    assert (one.backup.wavelength == other.backup.wavelength) == shared
    assert not rig.audit()


@pytest.mark.parametrize(
    ("topology", "settings", "named"),
    [
        (with_ducts(links("ABZ", "ACZ"), bridge=["AB", "AC"]), {}, "group bridge"),
        (links("ABN", "ACN", "NDZ", "NEZ"), NODES, "node N"),
    ],
)
def test_a_blocked_demand_names_the_risk_that_no_pair_avoids(topology, settings, named):
    outcome = Rig(topology, settings).setup("d", "A", "Z")
    assert (outcome.reason, outcome.detail) == ("no-disjoint-route", f"no route avoids {named}")


def test_a_link_is_up_only_when_all_its_risks_are():
    rig = Rig(with_ducts(links("ABZ", "ACZ"), duct=["AB"]))
    rig.setup("d", "A", "Z", "none")
    outages = [
        ("cut", "repair", {"link": ("A", "B")}),
        ("fail-node", "repair-node", {"node": "B"}),
        ("cut", "repair", {"group": "duct"}),
    ]
    for failure, _, where in outages:
        rig.happen(failure, **where)
    for _, repair, where in outages:
        rig.settle()
        assert rig.dark() == ["d"]
        rig.happen(repair, **where)
    rig.settle()
    assert not rig.dark() and not rig.audit() and rig.record.data_plane.interruptions == 0


@pytest.mark.parametrize("hello", [0, 9])
@pytest.mark.parametrize("node", "ABCZ")
def test_legs_outlast_a_node_that_is_down_for_longer_than_any_timer(node, hello):
    rig = Rig(links("ABZ", "ACZ"), NODES | {"signalling.hello": hello})
    for protection in ("shared", "none", "1+1"):
        rig.setup(protection, "A", "Z", protection)
    before = rig.state()
    rig.happen("fail-node", node=node)
    rig.happen("restart", node=node)  # It has no power to start with.
    rig.wait(1000)
    assert rig.dark() == {"B": ["none"], "C": []}.get(node, ["1+1", "none", "shared"])
    assert not rig.audit()
    rig.happen("repair-node", node=node)
    assert not rig.dark()
    rig.wait(300)
    assert rig.state() == before and not rig.audit() and not rig.dark()
    assert {rig.entry(it.id).condition for it in before.lightpaths} == {"up"}
    assert rig.record.data_plane.interruptions == 0


def test_a_teardown_gets_round_a_failed_node():
    rig = Rig(links("ABCDZ"))
    rig.setup("d", "A", "Z", "none")
    rig.happen("fail-node", node="C")
    rig.teardown("d")
    assert not any(report.tables.lsps for report in rig.reports() if not report.failed)
    rig.happen("repair-node", node="C")
    rig.settle()
    assert not rig.holding()


@pytest.mark.parametrize("on_backup", [False, True])
@pytest.mark.parametrize("ends", ["NZ", "ZN"])
def test_a_lightpath_that_ends_at_a_failed_node_leaves_its_shared_channel(ends, on_backup):
    rig = Rig(links("NZ", "NPQZ", "BNY", "BP", "QY"), NODES | {"network.bidirectional": True})
    way = 1 if ends == "NZ" else -1
    rig.place("ending", leg(ends), leg("NPQZ"[::way]))
    rig.place("passing", leg("BNY"), leg("BPQY"))
    if on_backup:
        rig.happen("cut", link=("N", "Z"))
        rig.settle()
        assert rig.entry("ending").condition == "on-backup"
    rig.happen("fail-node", node="N")
    rig.wait(0.1)
    assert rig.dark() == ["ending"]
    rig.settle()
    assert not rig.audit()


def test_a_backup_that_a_failed_node_parts_is_stood_down_beyond_it():
    rig = Rig(links("AZ", "ANPQZ", "BY", "BP", "QY"), NODES)
    rig.place("first", leg("AZ"), leg("ANPQZ"))
    rig.place("second", leg("BY"), leg("BPQY"))
    for link in (("A", "Z"), ("B", "Y")):
        rig.happen("cut", link=link)
        rig.settle()
    assert rig.dark() == ["second"]
    rig.happen("fail-node", node="N")
    rig.settle()
    assert rig.dark() == ["first"] and not rig.audit()


def test_a_node_without_power_is_worked_by_messages_too():
    rig = Rig(with_ducts(links("ABZ", "ACZ"), duct=["AB"]))
    rig.ask("B", SetPower(False))
    assert [report.node for report in rig.reports() if report.failed] == ["B"]
    assert isinstance(rig.ask("B", SetLink("Z", False, "group", "duct")), Refused)
    rig.ask("B", SetLink("A", False, "group", "duct"))
    rig.ask("B", SetPower(True))
    assert [(report.failed, report.links_down) for report in rig.reports() if report.node == "B"] == [
        (False, ("A",))
    ]


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ({"action": "cut", "group": "duct"}, "no group 'duct'; it has none"),
        ({"action": "cut"}, "needs the key 'link' or 'group'"),
        ({"action": "cut", "group": "duct", "link": ["Gyor", "Budapest"]}, "and not both"),
        ({"action": "fail-node", "node": "Gyor", "group": "duct"}, "takes no key 'group'"),
        ({"action": "repair-node"}, "needs the key 'node'"),
    ],
)
def test_events_are_checked(event, complaint):
    with pytest.raises(InputError, match=complaint):
        lambdaplane.run(transport="sim", settings={"events": [{"time": 1, **event}]})


@pytest.mark.parametrize("transport", ["sim", "mqtt"])
def test_a_run_may_end_with_a_node_down(transport, tmp_path):
    events = [{"time": 100, "action": "fail-node", "node": "Budapest"}]
    settings = QUICK | NODES | {"events": events, "traffic.demands": 12, "consolidation.trigger": "never"}
    results = lambdaplane.run(transport=transport, settings=settings, out=tmp_path)
    summary, lightpaths = results.summary, results.state.lightpaths
    assert (summary.audit.violations, summary.interruptions, summary.demands.lost) == (0, 0, 0)
    assert len(lightpaths) == summary.demands.accepted
    ending = {it.id for it in lightpaths if "Budapest" in (it.source, it.target)}
    assert (
        {row["id"] for row in rows(tmp_path / "lightpaths.csv") if row["fate"] == "down"} == ending != set()
    )
    assert summary.recovery.restored == sum("Budapest" in it.working.path[1:-1] for it in lightpaths) > 0


def single_failures(topology):
    """Each duct and node: its two actions, their keys, and the links that it takes down."""
    for group in topology.groups:
        cut = [{link.a, link.b} for link in topology.links if group.name in link.risks]
        yield "cut", "repair", {"group": group.name}, cut
    for name in topology.names:
        cut = [{link.a, link.b} for link in topology.links if name in (link.a, link.b)]
        yield "fail-node", "repair-node", {"node": name}, cut


def loaded(demands):
    quick = {"signalling.hello": 0, "recovery.recovery_time": 2, "recovery.wait_to_revert": 1}
    rig = Rig(germany(), NODES | quick | {"network.wavelengths": 24, "provisioning.sharing_threshold": 0.02})
    rig.fill(demands // 4, "1+1", "p")
    rig.fill(demands)
    return rig


def assert_only_the_ends_are_dark(rig, lightpaths, where):
    rig.settle()
    assert rig.dark() == sorted(it.id for it in lightpaths if where.get("node") in (it.source, it.target))
    assert not rig.audit() and rig.record.data_plane.interruptions == 0


@pytest.mark.parametrize(
    ("consolidated", "demands"),
    [(True, 4), *(pytest.param(it, 32, marks=pytest.mark.slow) for it in (False, True))],
)
def test_each_duct_cut_and_node_failure_is_restored(consolidated, demands):
    rig = loaded(demands)
    if consolidated:
        assert not rig.ask(None, Consolidate()).failed_steps
    lightpaths, passing = rig.state().lightpaths, 0
    assert len(lightpaths) == demands + demands // 4
    for failure, repair, where, cut in single_failures(rig.topology):
        rig.happen(failure, **where)
        assert_only_the_ends_are_dark(rig, lightpaths, where)
        passing += sum(
            where.get("node") not in (it.source, it.target)
            and any(set(hop) in cut for hop in pairwise(it.working.path))
            for it in lightpaths
        )
        rig.happen(repair, **where)
        rig.wait(4)
    assert rig.record.data_plane.finish(rig.now()).restored == passing > demands


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.2, 0.7])
def test_each_duct_cut_and_node_failure_in_the_middle_of_a_migration_is_restored(share):
    rig = loaded(16)
    lightpaths, began = rig.state().lightpaths, rig.now()
    rig.wire.clear()
    assert len(rig.ask(None, Consolidate()).plans[0].steps) > 5
    times = [sent.time for sent in rig.sent("Path") + rig.sent("Resv") if sent.packet.ack_desired]
    moment = sorted(times)[int(share * len(times))]
    for failure, _, where, _ in single_failures(rig.topology):
        trial = loaded(16)
        assert trial.now() == began
        answer = trial.send(None, Consolidate())
        trial.run_until(moment)
        assert not answer
        trial.happen(failure, **where)
        assert_only_the_ends_are_dark(trial, lightpaths, where)


def test_a_node_that_restarts_beyond_a_failed_one_takes_the_leg_from_its_switch():
    rig = Rig(links("ABZ", "ACDZ"), {"recovery.recovery_time": 2, "recovery.restart_time": 5})
    before = rig.setup("d", "A", "Z").lightpath
    rig.wait(10)
    rig.happen("fail-node", node="C")
    rig.happen("restart", node="D")
    rig.wait(200)
    assert "D" in rig.holding() and not rig.audit()
    rig.happen("repair-node", node="C")
    rig.wait(20)
    assert "D" in rig.holding() and not rig.audit() and rig.entry("d").lightpath == before


@pytest.mark.parametrize("protection", ["shared", "1+1"])
@pytest.mark.parametrize("other", "BC")
@pytest.mark.parametrize(
    ("first", "repair"), [("A", "repair-node"), ("other", "repair-node"), ("A", "restart")]
)
def test_an_ingress_and_a_next_node_that_are_down_together_keep_the_legs(first, repair, other, protection):
    """No other pair of routes is to be had, and none at all over the link that is cut further on."""
    rig = Rig(links("ABZ", "ACDZ"), NODES | {"signalling.hello": 0, "signalling.refresh": 1e4})
    rig.setup("d", "A", "Z", protection)
    before, beyond = rig.state(), ({"B": "B", "C": "D"}[other], "Z")
    rig.happen("cut", link=beyond)
    rig.happen("fail-node", node=other)
    rig.happen("crash" if repair == "restart" else "fail-node", node="A")
    rig.wait(10)
    ends = [(repair, "A"), ("repair-node", other)]
    for action, node in ends if first == "A" else ends[::-1]:
        rig.happen(action, node=node)
        rig.wait(300)
        assert rig.dark() == (["d"] if (first, node) == ("other", other) else [])
    rig.happen("repair", link=beyond)
    rig.wait(300)
    assert rig.state() == before and rig.entry("d").condition == "up" and not rig.audit()
    rig.happen("cut", link=("A", "B"))
    rig.settle()
    assert not rig.dark()


def test_an_ingress_keeps_a_leg_whose_next_node_fails_before_it_has_handed_it_back():
    rig = Rig(links("ABZ"))
    for name in "de":
        rig.setup(name, "A", "Z", "none")
    before = rig.state()
    rig.happen("restart", node="A")
    rig.wait(0.1)
    rig.happen("fail-node", node="B")
    rig.wait(1000)
    rig.happen("repair-node", node="B")
    rig.wait(100)
    assert rig.state() == before and not rig.audit() and not rig.dark()
