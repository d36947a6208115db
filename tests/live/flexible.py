"""A protected network on the flexible grid, however its processes are run."""

from tests.live.network import command

FLEXIBLE = [
    "network.grid=flexible",
    "network.slots=64",
    "traffic.rate=[50,200]",
    "traffic.demands=16",
    "traffic.protection=shared",
    "consolidation.trigger=request",
    "consolidation.packing_cost=1",
    "consolidation.effort=0.05",
]


def check_defragmentation(client, folder):
    """Play `trace.csv`, release every other lightpath, defragment, and cut a link."""

    def legs():
        return [it[role] for it in client("lightpaths", "--json").json for role in ("working", "backup")]

    def height():
        return sum(leg["wavelength"] * leg["width"] * (len(leg["path"]) - 1) for leg in legs())

    assert client.ready()["grid"] == "flexible"
    summary = client("inject", folder / "trace.csv", "--out", folder / "live", "--json").json
    assert summary["demands"]["accepted"] == 16 and summary["flexible"]["bandwidth_blocking"] == 0
    assert command("verify", folder / "live").status == 0
    assert "give --gbps" in client("setup", "Gyor", "Budapest").err
    served = client("setup", "Gyor", "Budapest", "--gbps", 400, "--id", "wide", "--json").json["lightpath"]
    assert (served["gbps"], served["working"]["width"], served["working"]["modulation"]) == (400, 9, "16QAM")
    for number in range(1, 17, 2):
        assert client("teardown", f"d{number}").status == 0

    capacity, before = client.ready()["capacity"]["total"], height()
    assert client("consolidate", "--live").status == 0
    status = client.ready()
    assert (status["conditions"], status["audit"]["violations"]) == ({"up": 9}, 0)
    assert status["capacity"]["total"] <= capacity and height() < before

    assert client("cut", *client("lightpaths", "wide", "--json").json["working"]["path"][:2]).status == 0
    assert set(client.ready()["conditions"]) <= {"up", "on-backup"}
    hops = client("lightpaths", "wide", "--json").json["hops"]
    assert {hop["channel"] for hop in hops if hop["leg"] == "backup"} == {"activated"}
    assert "400 Gb/s" in client("lightpaths", "wide").out
