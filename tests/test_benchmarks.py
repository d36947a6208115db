"""The benchmarks reach inside the package, so each runs here on a small case. Nothing is timed."""

import math
import subprocess
import sys

import pytest

import lambdaplane
from benchmarks import deeprmsa, mqtt, optimiser, optimiser_baselines, traces
from testbed.mosquitto import Mosquitto

pytestmark = pytest.mark.system


def measured(*figures):
    return all(0 < figure < math.inf for figure in figures)


async def test_signalling_beside_the_relay():
    with Mosquitto() as broker:
        assert measured(await mqtt.relay(broker.settings, 2, 50), await mqtt.saturated(broker.settings, 10))
        at_ingress, at_client = await mqtt.set_up(broker.settings, 2)
    assert 0 < at_ingress < at_client


def test_the_transports_speeds():
    """This tree stands in for the release."""
    command = [sys.executable, optimiser.HERE / "simulation.py", "speed", "--scale", "0.001"]
    _, *rows = subprocess.check_output([*command, "--release", optimiser.HERE.parent], text=True).splitlines()
    assert len(rows) == 9
    assert measured(*(float(cell.replace(",", "")) for row in rows for cell in row.split()[-4:]))


def test_reading_a_trace(tmp_path):
    traces.write_trace(map(traces.with_scattered_id, traces.model(100).arrivals()), tmp_path / "trace.csv")
    assert measured(*traces.read(tmp_path / "trace.csv"))


def test_deeprmsa():
    published, deviation = deeprmsa.PUBLISHED["nsfnet", 250]
    assert deeprmsa.blocking("nsfnet", 250, 1) == pytest.approx(published, abs=3 * deviation)


def test_the_optimiser():
    state = optimiser.first_fit("nsfnet", 8, 20)
    assert len(state.lightpaths) == 20
    assert not lambdaplane.verify(state)
    _, _, before, after, bound, *_ = optimiser.solve("hungary9-40-1", {"effort": 0.1})
    assert bound <= after < before


def test_the_optimisers_baselines(tmp_path):
    state = optimiser_baselines.HERE / "instances" / "hungary9-40-1.json"
    after, bound, *_ = optimiser_baselines.ours(state, 30, str(tmp_path), "effort=0.1")
    assert bound <= after < 144
