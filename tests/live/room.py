"""Making room on a running network, however its processes are run."""

import lambdaplane
from tests.live.network import command

ROOM = [
    "network.wavelengths=4",
    "traffic.model=poisson",
    "traffic.load=25",
    "traffic.demands=60",
    "consolidation.solver=make-room",
    "consolidation.trigger=blocking",
    "consolidation.retry_blocked=true",
]


def check_making_room(client, folder):
    """Play `trace.csv`, and find that each plan has let its demand in."""
    client.ready()
    summary = client("inject", folder / "trace.csv", "--out", folder / "live", "--json").json
    assert command("verify", folder / "live").status == 0
    options = [f"--set={it}" for it in ROOM]
    assert command("run", "paper", "--transport=ideal", *options, "--out", folder / "ideal").status == 0
    live, ideal = (lambdaplane.load_results(folder / name) for name in ("live", "ideal"))
    assert summary["consolidations"]["steps"] > 0 and summary["interruptions"] == 0
    assert [plan.room_for for plan in live.plans] == [plan.room_for for plan in ideal.plans]
    assert client.ready()["audit"]["violations"] == 0
