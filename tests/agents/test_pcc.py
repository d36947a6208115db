"""What a PCC puts on the wire, as a PCE that knows only RFC 8231 and RFC 8697 would take it."""

import pytest
from msgspec.structs import replace

from lambdaplane.protocols.messages import Migrate
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.pcep.translation import Translation
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep import segments
from lambdaplane.wire.pcep.decoding import decode
from tests.rig import Rig, leg, links


class Tapped(Rig):
    """A rig that shows what node A says to the PCE, and can speak for the PCE."""

    def __init__(self, settings=()):
        self.said = []
        super().__init__(links("AB", "ACB", "ADB"), {"controller.protocol": "pcep", **dict(settings)})
        self.wait(0.1)
        self.said.clear()

    def carry(self, sender, protocol, receiver, payload, delay):
        if protocol == "pcep" and sender.node == 0 and (data := segments.decode(payload, 0, receiver).data):
            self.said.append(decode(data))
        super().carry(sender, protocol, receiver, payload, delay)

    @property
    def controller(self):
        return self.endpoints["controller"]

    @property
    def session(self):
        return self.controller.entity._southbound._peers["A"]._session

    def answers_to(self, message):
        self.said.clear()
        self.controller.schedule(self.now(), lambda it: self.session.send(it, Cause.MIGRATION), message)
        self.wait(1)
        return list(self.said)

    def move(self, name, working, backup):
        self.said.clear()
        self.ask("A", Migrate(name, self.entry(name).version, working, backup, "nothing"))
        return list(self.said)

    def update(self, name, working, **changes):
        entry = self.entry(name)
        step = Migrate(name, entry.version, working, None)
        (lsp,) = Translation(self.topology, self.scenario).update(entry.lightpath, step, 99).lsps
        return pcep.PCUpd((replace(lsp, **changes),))


def test_old_paths_are_removed_in_a_report_of_their_own_that_keeps_the_delegation():
    rig = Tapped()
    rig.setup("d", "A", "B")
    (first,) = rig.said
    new, old = rig.move("d", leg("AB", 1), leg("ADB", 1))
    assert [lsp.key for lsp in old.lsps] == [lsp.key for lsp in first.lsps]
    assert [lsp.removed for lsp in new.lsps + old.lsps] == [False, False, True, True]
    assert all(lsp.delegated and lsp.protection is None for lsp in new.lsps + old.lsps)
    assert rig.controller.entity.picture.entry("A", "d") == rig.entry("d")
    rig.teardown("d")
    assert rig.controller.entity.picture.entry("A", "d") is None


def test_an_association_is_reported_when_it_begins_changes_or_ends():
    def places():
        told = [(it.protection, it.leaves) for report in rig.said for it in report.lsps if it.protection]
        rig.said.clear()
        return told

    rig, place = Tapped(), pcep.ProtectionRole
    rig.setup("d", "A", "B")
    assert places() == [(place.WORKING, False), (place.STANDBY, False)]
    rig.move("d", leg("AB"), None)
    assert places() == [(place.WORKING, True)]
    new, *_ = rig.move("d", leg("AB"), leg("ADB"))
    assert (places(), new.lsps[1].name) == ([(place.WORKING, False), (place.STANDBY, False)], "d/backup")
    rig.happen("cut", link=("A", "B"))
    rig.wait(1)
    assert places() == [(place.ACTIVATED, False)]


def test_no_two_legs_share_a_name_whatever_the_lightpaths_are_called():
    rig, names = Tapped(), ["d", "d/backup", "d/working", "d/backup/working"]
    for name in names:
        rig.setup(name, "A", "B")
    assert len({lsp.name for report in rig.said for lsp in report.lsps} - {""}) == 2 * len(names)
    assert [it.lightpath.id for it in rig.controller.entity.picture.report("A").lightpaths] == names


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("protection", ["shared", "dedicated", "1+1"])
def test_the_protection_type_is_the_one_that_rsvp_signals(protection, bidirectional):
    rig = Tapped({"network.bidirectional": bidirectional})
    rig.setup("d", "A", "B", protection)
    signalled = {sent.message.role.value >> 16 & 0x3F for sent in rig.sent("Path")}
    assert {lsp.protection >> 26 for lsp in rig.said[0].lsps} == signalled - {0}


def test_an_update_without_lsp_identifiers_moves_the_lightpath_as_it_now_is():
    rig = Tapped()
    rig.setup("d", "A", "B", "none")
    new, old = rig.answers_to(rig.update("d", leg("ACB"), key=None))
    assert (new.lsps[0].srp, old.lsps[0].srp, rig.entry("d").lightpath.working) == (99, 0, leg("ACB"))


def test_a_returned_delegation_is_no_error_but_an_update_after_it_is():
    rig = Tapped()
    rig.setup("d", "A", "B", "none")
    (report,) = rig.answers_to(rig.update("d", None, delegated=False, private=b""))
    (lsp,) = report.lsps
    assert (lsp.srp, lsp.delegated, lsp.failure) == (99, False, 0)
    assert rig.answers_to(rig.update("d", leg("ACB"))) == [pcep.PCErr(pcep.NOT_DELEGATED, 99, lsp.plsp)]
    assert rig.entry("d").lightpath.working == leg("AB")


@pytest.mark.parametrize(("working", "failure"), [(None, 0), (leg("ACB"), pcep.UNACCEPTABLE)])
def test_an_update_without_the_vendor_tlv_is_answered_and_changes_nothing(working, failure):
    rig = Tapped()
    rig.setup("d", "A", "B", "none")
    (report,) = rig.answers_to(rig.update("d", working, private=b""))
    assert [(it.srp, it.delegated, it.failure) for it in report.lsps] == [(99, True, failure)]
    assert rig.entry("d").lightpath.working == leg("AB")


@pytest.mark.parametrize(
    ("capability", "markers"), [(pcep.Capability.STATELESS, 0), (pcep.Capability.STATEFUL, 1)]
)
def test_beside_a_pce_without_gmpls_an_ingress_routes_for_itself(monkeypatch, capability, markers):
    rig = Tapped({"provisioning.computed_by": "controller"})
    monkeypatch.setattr(
        type(rig.session), "on_connected", lambda it: it.send(pcep.Open(30, 120, 1, capability), Cause.SETUP)
    )
    rig.happen("restart-controller")
    rig.wait(1)
    assert rig.setup("d", "A", "B").latency < 0.1
    assert rig.session.up
    assert rig.said[1:] == [pcep.Keepalive()] + markers * [pcep.PCRpt((pcep.Lsp(0, None),))]
