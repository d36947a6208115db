"""The commands of docs/operate.md."""

import json
from itertools import pairwise

PAIRS = ["Gyor Szeged", "Pecs Miskolc", "Budapest Szolnok", "Veszprem Debrecen", "Szeged Budapest"]


def legs(client):
    return {it["id"]: (it["working"], it["backup"]) for it in client("lightpaths", "--json").json}


def on_link(client):
    return {
        name
        for name, both in legs(client).items()
        if any({*hop} == {"Budapest", "Szolnok"} for leg in both for hop in pairwise(leg["path"]))
    }


def test_a_plan_is_read_applied_and_undone_and_a_link_is_drained(services, tmp_path):
    client = services.start_network("default", "consolidation.trigger=never")
    client.ready()
    for pair in PAIRS:
        client("setup", *pair.split(), "--protection", "shared")
    first, file = legs(client), str(tmp_path / "plan.json")
    assert client("consolidate", "--live", "--out", file).status == 2
    assert client("consolidate", "--live", "--dry-run", "--out", file).status == 0
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert plan["steps"] and legs(client) == first

    mover = plan["steps"][0]["lightpath"]
    assert client("pin", mover, "--json").json == {"lightpath": mover, "pinned": True}
    refused = client("apply", file, "--json")
    assert refused.status == 1 and legs(client) == first
    assert json.loads(refused.out)["stale"][0] == {"lightpath": mover, "reason": "it is pinned", "step": 1}
    assert client("apply", file, "--rest").status == 1 and legs(client)[mover] == first[mover]
    client("unpin", mover)
    assert client("apply", file, "--undo").status == 0 and legs(client) == first

    assert client("apply", file, "--json").json["plans"][0]["steps"] == plan["steps"]
    assert legs(client) == {it["id"]: (it["working"], it["backup"]) for it in plan["after"]["lightpaths"]}
    assert "there already" in client("apply", file).out
    [undone] = client("apply", file, "--undo", "--json").json["plans"]
    assert legs(client) == first and undone["figures"]["interruptions"] == 0

    client("pin", "d3")
    drained = client("drain", "szolnok", "Budapest", "--json")
    assert (drained.status, json.loads(drained.out)["stuck"]) == (
        1,
        [{"lightpath": "d3", "reason": "it is pinned"}],
    )
    status = client.ready()
    assert (status["drained"], status["pinned"]) == ([{"link": ["Budapest", "Szolnok"]}], ["d3"])
    client("unpin", "d3")
    assert client("drain", "Budapest", "Szolnok").status == 0
    assert client("setup", "Budapest", "Szolnok", "--protection", "shared").status == 0
    assert not on_link(client)
    client("cut", "Budapest", "Szolnok")
    assert client.ready()["conditions"] == {"up": 6}
    assert client("undrain", "Budapest", "Szolnok", "--json").json["drained"] is False
    for arguments in (
        ["drain", "Gyor"],
        ["drain", "--node", "Rome"],
        ["pin", "nobody"],
        ["apply", "none.json"],
    ):
        assert client(*arguments).status == 2
