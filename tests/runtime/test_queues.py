"""Processors, control channels and the controller's place, against queueing theory and sums of delays."""

from random import Random

import pytest

import lambdaplane
from lambdaplane.errors import InputError, RunError
from lambdaplane.protocols.addresses import client_address
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.results.statistics import mean_interval
from lambdaplane.runtime.sim import Simulation
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Event, Scenario
from lambdaplane.scenarios.timer_warnings import timer_conflicts
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import prepare
from lambdaplane.studies.sweep.metrics import METRICS
from tests.rig import links, rows, write_trace

QUIET = {"consolidation.trigger": "never", "output.report": False, "signalling.hello": 0}
QUEUEING = {"delays.queueing": True, "delays.processing": 0.001}
PCE = {"provisioning.computed_by": "controller", "controller.protocol": "pcep"}
BUSY = {"traffic.model": "poisson", "traffic.holding": 0.2, "traffic.pace": 1, "traffic.demands": 30}


class Fed(Simulation):
    """A silent pair of nodes, where B is fed datagrams of 100 bytes with their IP header."""

    def __init__(self, settings, times):
        workload = prepare(with_values(Scenario(), QUIET | settings), LoadedTopology(links("AB")))
        self.recorder, self.taken = Recorder(workload, Folder(None)), []
        super().__init__(workload.scenario, workload.topology, self.recorder)
        node = self.nodes[1]
        node.receivers["rsvp"] = lambda *_: self.taken.append(self.now())
        for time in times:
            node.schedule(time, node.take_datagram, ("rsvp", 0, bytes(80)))

    def figures(self):
        self.run_until(1000.0)
        return next(it for it in self.recorder.finish(complete=False)[0].queues if it.node == "B")


def poisson(rate, count, seed):
    random, time = Random(seed), 0.0
    return [time := time + random.expovariate(rate) for _ in range(count)]


def run(settings, transport="sim", **options):
    return lambdaplane.run("paper", settings=QUIET | settings, transport=transport, **options)


@pytest.mark.parametrize(("server", "rho"), [(QUEUEING, 0.7), ({"delays.bandwidth": 800e3}, 0.4)])
def test_one_nodes_waiting_time_is_that_of_m_d_1(server, rho):
    samples = [Fed(server, poisson(1000 * rho, 3000, seed)).figures() for seed in range(10)]
    low, high = mean_interval([it.mean_wait for it in samples])
    expected = rho * 0.001 / (2 * (1 - rho))  # Pollaczek and Khinchine; M/M/1 would wait twice as long.
    assert low < expected < high and high - low < 0.3 * expected
    assert mean_interval([it.utilisation for it in samples]) == pytest.approx((rho, rho), rel=0.05)


def test_with_no_buffer_the_drops_are_erlangs():
    figures = Fed(QUEUEING | {"delays.buffer": 0}, poisson(1000, 8000, 1)).figures()
    assert figures.served + figures.dropped == 8000 and figures.max_wait == 0
    assert figures.dropped / 8000 == pytest.approx(1 / (1 + 1), abs=0.02)


def test_a_burst_crosses_the_channel_then_the_processor_and_overflows():
    fed = Fed(QUEUEING | {"delays.bandwidth": 80e3, "delays.buffer": 2}, [0.0] * 5)
    fed.run_until(0.0)
    fed.settle(fed.add_endpoint(client_address("test")))  # No agent is busy.
    assert fed.taken == pytest.approx([0.011, 0.021, 0.031])
    summary = fed.recorder.finish(complete=False)[0]
    assert summary.counters == {"message-dropped": 2} and "dropped 2 messages" in summary.warnings[0]
    assert [METRICS[name].read(summary) for name in ("channel_drops", "node_drops")] == [2, 0]
    assert METRICS["channel_wait_s"].read(summary) == pytest.approx(0.01)


def test_a_crash_empties_the_queue():
    fed = Fed(QUEUEING, [0.0] * 5)
    fed.run_until(0.0025)
    fed.apply_event(Event(time=0.0025, action="restart", node="B"))
    fed.run_until(1.0)
    assert len(fed.taken) == 2


@pytest.fixture
def line(tmp_path):
    """Set-up times of unprotected demands that come at once from A to B, on the line A - B - C."""
    topology = write_trace(tmp_path / "line.csv", "a b km", [("A", "B", 100), ("B", "C", 1000)])

    def set_up_times(settings, demands=1):
        trace = write_trace(tmp_path / "trace.csv", "time source target", [(1, "A", "B")] * demands)
        files = {"network.topology": str(topology), "traffic.trace": str(trace)}
        usual = {"traffic.protection": "none", "traffic.max_unavailability": None, "traffic.pace": 1}
        return run(files | usual | settings).summary.setup_time

    return set_up_times


def test_an_idle_processor_adds_nothing_to_a_set_up(line):
    assert line(QUEUEING).max == line({"delays.processing": 0.001}).max == pytest.approx(0.013)


@pytest.mark.parametrize("protocol", ["json", "pcep"])
def test_the_controllers_distance_and_computation_add_to_a_set_up(line, protocol):
    central = PCE | {"controller.protocol": protocol}
    far = central | {"controller.node": "c", "delays.computation": 0.03}
    assert line(far).max - line(central).max == pytest.approx(2 * 1100 * 5e-6 + 0.03)


def test_only_a_queue_makes_computations_wait_for_each_other(line):
    slow = PCE | {"delays.computation": 0.05, "delays.processing": 0}
    assert line(slow, 3).max == pytest.approx(line(slow).max)
    assert line(slow | {"delays.queueing": True}, 3).max == pytest.approx(line(slow).max + 0.1)


def test_all_protocols_share_the_queues_whether_encoded_or_not(tmp_path):
    settings = BUSY | PCE | QUEUEING | {"link_state.protocol": "ospf", "delays.bandwidth": 1e6}
    direct = run(settings | {"output.capture": False}).summary
    summary = run(settings | {"output.report": True}, out=tmp_path / "out").summary
    assert summary.queues == direct.queues and not summary.audit.violations
    overhead, table = summary.overhead, rows(tmp_path / "out" / "queues.csv")
    sent = overhead.datagrams + overhead.ospf.count + overhead.segments
    assert 0 <= sent - sum(int(row["served"]) for row in table if row["kind"] == "processor") < 10
    assert [row["node"] for row in table].count("(controller)") == 2
    assert "<h2>Processors</h2>" in (tmp_path / "out" / "report.html").read_text()


def test_lockstep_ends_alike_with_and_without_queues_in_every_transport():
    plain = {"traffic.demands": 6, "link_state.mode": "change"}
    queued = plain | QUEUEING | {"delays.bandwidth": 1e6}
    expected, ideal, mqtt = run(plain), run(queued, "ideal"), run(queued, "mqtt")
    assert expected.state == run(queued).state == ideal.state == mqtt.state
    assert expected.summary.queues == ideal.summary.queues == ()
    assert all(it.served for it in mqtt.summary.queues if it.node)


@pytest.mark.parametrize(
    ("transport", "pace"),
    [("sim", "lockstep"), ("mqtt", 200), pytest.param("mqtt", "lockstep", marks=pytest.mark.slow)],
)
def test_queues_that_never_empty_end_the_run(transport, pace):
    settings = {"delays.queueing": True, "delays.processing": 30, "signalling.hello": 9, "traffic.demands": 1}
    with pytest.raises(RunError, match="cannot keep up"):
        run(settings | {"traffic.pace": pace}, transport)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (QUEUEING | {"delays.processing": 4.5}, "Hellos alone"),
        ({"delays.bandwidth": 4000}, "raise signalling.retransmit"),
        (PCE | {"controller.node": "A", "controller.timeout": 0.003}, "raise controller.timeout"),
        (PCE | {"delays.computation": 5}, "raise controller.timeout"),
    ],
)
def test_timers_that_the_new_delays_defeat_are_warned_of(settings, warning):
    assert warning in " ".join(timer_conflicts(with_values(Scenario(), settings), links("ABC")))


def test_the_controller_must_stand_at_a_node():
    with pytest.raises(InputError, match=r"controller\.node: .*Budapest"):
        run({"controller.node": "Budapst"})
