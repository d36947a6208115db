"""Kills an agent, the controller in mid-plan, and the broker, while a trace is played and recorded.

`parts` is anything that can `kill` and `start` "agent-budapest", "controller" and "broker".
"""

import csv
import json
import threading

import paho.mqtt.client as paho

from tests.live.network import PATIENCE, command

DEMANDS = 16
#: State that a killed agent leaves half made must expire soon, but not while a process restarts.
OVERRIDES = [
    "consolidation.every=12",
    "consolidation.effort=0.1",
    "output.report=false",
    "signalling.hello=0.5",
    "signalling.refresh=3",
]


class Eavesdropper:
    """Counts the management messages on a broker, by type."""

    def __init__(self, port):
        self._seen = {}
        self._news = threading.Condition()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.on_message = self._on_message
        self._client.on_subscribe = lambda *_: self._note("subscribed", None)
        self._client.connect("127.0.0.1", port)
        self._client.subscribe("lambdaplane/default/manage/#")

    def __enter__(self):
        self._client.loop_start()
        self.wait_for("subscribed", 1)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def count(self, kind):
        return len(self._seen.get(kind, ()))

    def wait_for(self, kind, count):
        with self._news:
            assert self._news.wait_for(lambda: self.count(kind) >= count, PATIENCE), (
                f"no {kind} number {count}"
            )

    def _on_message(self, _client, _data, message):
        envelope = json.loads(message.payload)
        self._note(envelope["body"]["type"], (envelope["sender"], envelope["id"]))

    def _note(self, kind, identity):
        with self._news:
            self._seen.setdefault(kind, set()).add(identity)
            self._news.notify_all()


def check_survival(parts, client, port, folder):
    trace, out = folder / "trace.csv", folder / "results"
    assert command("trace", "paper", "--set", f"traffic.demands={DEMANDS}", "--out", trace).status == 0
    client.ready()

    with Eavesdropper(port) as broker, client.spawn("inject", trace, "--out", out, "--json") as inject:
        try:
            for name, kind, count in (
                ("agent-budapest", "outcome", 4),
                ("controller", "moved", 1),
                ("broker", "outcome", 13),
            ):
                broker.wait_for(kind, count)
                parts.kill(name)
                parts.start(name)
            printed, warnings = inject.communicate(timeout=3 * PATIENCE)
        finally:
            inject.kill()

    assert inject.returncode == 0, printed + warnings
    summary = json.loads(printed)
    demands = summary["demands"]
    assert (summary["interruptions"], summary["audit"]["violations"], demands["lost"]) == (0, 0, 0)
    # Only a demand that was being set up through the dying agent may fail.
    assert demands["offered"] == DEMANDS and demands["accepted"] >= DEMANDS - 1
    assert summary["counters"]["agent-crashed"] == summary["counters"]["controller-crashed"] == 1
    assert summary["counters"]["neighbour-restarted"] > 0
    assert "'Budapest' restarted" in warnings and "controller restarted" in warnings
    assert len(client("lightpaths", "--json").json) == client.ready()["lightpaths"] == demands["accepted"]
    assert command("verify", out).status == 0

    # The plan was cut short, and the new controller takes the network the rest of the way.
    [plan] = csv.DictReader((out / "consolidations.csv").read_text().splitlines())
    assert int(plan["steps"]) > 0 and int(plan["failed_steps"]) > 0
    listing = client("lightpaths").out
    assert "nothing has moved" in client("consolidate", "--live", "--dry-run").out
    assert client("lightpaths").out == listing
    before = client.ready()["capacity"]["total"]
    plan = client("consolidate", "--live", "--json").json
    after = client.ready()
    assert plan["failed_steps"] == 0 and after["audit"]["violations"] == 0
    assert after["capacity"]["total"] == plan["plans"][0]["figures"]["capacity_after"] < before
