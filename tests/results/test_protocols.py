"""One account holds every protocol."""

from lambdaplane.protocols.observations import Cause
from lambdaplane.results.folder import Folder
from lambdaplane.results.overhead import Ledger
from lambdaplane.results.summary import Tally
from lambdaplane.results.window import Window
from lambdaplane.runtime.observer import SEGMENT
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE
from tests.rig import links


def test_a_segment_is_framing_and_synchronisation_is_not_steady_state():
    ledger = Ledger(Scenario(), links("AB"), Folder(None), window := Window())
    window.on_arrival(0.0, warmup=False)
    ledger.signalled(0.0, "rsvp", 0, 1, "Path", Cause.SETUP, 200, 200)
    ledger.signalled(0.0, "ospf", 0, 1, "Update", Cause.SYNCHRONISATION, 1500, 1500)
    ledger.signalled(0.0, "pcep", 0, CONTROLLER_NODE, SEGMENT, Cause.MANAGEMENT, 0, 120)
    ledger.signalled(0.0, "pcep", 0, CONTROLLER_NODE, "PCRpt", Cause.MANAGEMENT, 100, 0)
    ledger.signalled(0.0, "pcep", CONTROLLER_NODE, 0, SEGMENT, Cause.MANAGEMENT, 0, 20)
    window.on_settled(0.0)
    by_type, overhead = ledger.finish(1)
    assert overhead.messages_per_demand == 2
    assert (by_type["ospf"], by_type["pcep"]) == ({"Update": Tally(1, 1500)}, {"PCRpt": Tally(1, 100)})
    assert overhead.total == Tally(3, 1800)
    assert (overhead.datagrams, overhead.fragments, overhead.segments, overhead.publications) == (1, 2, 2, 4)
    assert overhead.ip_bytes == 20 + 2 * 20 + 2 * 40
