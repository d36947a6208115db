"""The means of `inject` cover the window."""

import json

import pytest

from tests.rig import write_trace


@pytest.mark.system
def test_messages_per_demand_leave_out_the_warm_up_and_the_departures(services, tmp_path):
    settings = ["signalling.piggyback=false", "signalling.hello=0", "signalling.refresh=1e5"]
    client = services.start_network("default", *settings, "consolidation.trigger=never")
    lines = [(n + 1, "Gyor", "Budapest", 100, "none", n < 2) for n in range(5)]
    trace = write_trace(tmp_path / "t.csv", "time source target holding protection warmup", lines)
    client.ready()
    inject = client.spawn("inject", trace, "--out", tmp_path / "out")
    printed = inject.communicate()
    assert inject.returncode == 0, printed
    overhead = json.loads((tmp_path / "out/summary.json").read_text())["overhead"]
    # A Path, a Resv, their Acks, the command and its answer.
    assert overhead["messages_per_demand"] == 6
