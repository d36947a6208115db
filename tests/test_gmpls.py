"""The bundled scenario with all three protocols, as a user runs it."""

from collections import Counter

import pytest

import lambdaplane
from tests.rig import rows
from tests.wire.tshark import dissect

SMALL = {"traffic.demands": 12, "consolidation.effort": 0.02, "consolidation.time_limit": 600}
TYPES = {1: "Open", 2: "Keepalive", 3: "PCReq", 4: "PCRep", 6: "PCErr", 7: "Close", 10: "PCRpt", 11: "PCUpd"}
VARIANTS = {
    "plain": {},
    "flexible": {
        "network.grid": "flexible",
        "network.slots": 96,
        "traffic.rate": 100,
        "network.bidirectional": True,
    },
    "lossy": {"faults.loss": 0.05, "faults.duplicate": 0.05, "faults.corrupt": 0.02},
}


@pytest.fixture(scope="module", params=VARIANTS)
def run(request, tmp_path_factory):
    settings = SMALL | {"link_state.mode": "off"} | VARIANTS[request.param]
    return lambdaplane.run("gmpls", transport="sim", settings=settings, out=tmp_path_factory.mktemp("gmpls"))


def test_the_pce_routes_and_consolidates_without_a_hit(run):
    summary = run.summary
    assert summary.counters["routed-by-controller"] == summary.demands.accepted == 12
    assert summary.pcep["PCUpd"].count == summary.consolidations.steps > 0
    assert (summary.interruptions, summary.audit.violations) == (0, 0)
    assert set(summary.management) <= {"Setup", "Outcome", "Confirm", "Done", "Pending"}


@pytest.fixture(scope="module")
def frames(run):
    return dissect(run.folder / "signalling.pcap", "-o", "tcp.check_checksum:TRUE", "-Y", "tcp")


def test_tshark_sees_each_move_in_two_reports_that_keep_the_delegation(run, frames):
    reports = [it for it in frames if it.numbers("pcep.msg") == [10] and it["pcep.tlv.symbolic-path-name"]]
    removals = [it for it in reports if "1" in it["pcep.obj.lsp.flags.remove"]]
    steps = run.summary.consolidations.steps
    assert (len(reports), len(removals)) == (12 + 2 * steps, steps)
    assert {flag for it in removals for flag in it["pcep.obj.lsp.flags.remove"]} == {"1"}
    assert not any(it["pcep.obj.srp.id-number"] for it in removals)
    assert {flag for it in reports for flag in it["pcep.obj.lsp.flags.delegate"]} == {"1"}
    assert len({name for it in reports for name in it["pcep.tlv.symbolic-path-name"]}) == 2 * 12
    assert sum(len(it["pcep.association.id"]) for it in reports) == 2 * 12


def test_tshark_finds_nothing_malformed_and_counts_what_the_summary_counts(run, frames):
    counts, sizes = Counter(), Counter()
    for frame in frames:
        # tshark does not know RFC 8779's END-POINTS, and remarks on every repeat.
        assert not [it for it in frame.complaints if "Type Object (5)" not in it and "/Sequence" not in it]
        for number, length in zip(frame.numbers("pcep.msg"), frame.numbers("pcep.msg_length"), strict=True):
            counts[TYPES[number]] += 1
            sizes[TYPES[number]] += length
    pcep = run.summary.pcep
    assert {kind: (counts[kind], sizes[kind]) for kind in counts} == {
        k: (v.count, v.bytes) for k, v in pcep.items()
    }
    assert len(frames) == run.summary.overhead.segments
    streams = [row for row in rows(run.folder / "overhead.csv") if row["protocol"] == "pcep"]
    counted = sum(int(row["bytes"]) + int(row["ip_bytes"]) for row in streams)
    assert counted == sum(frame.numbers("ip.len")[0] for frame in frames)


def test_a_ladder_shows_the_controllers_part(run):
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    ladders = page[page.index('id="ladder"') :]
    for word in ("(controller)", ">PCReq<", ">PCRep<", ">PCRpt<", ">PCUpd<"):
        assert word in ladders
    assert "could not be read" not in ladders


@pytest.mark.system
@pytest.mark.parametrize("protocol", ["pcep", "json"])
def test_over_mqtt_it_ends_as_in_sim(protocol):
    settings = SMALL | {"controller.protocol": protocol}
    mqtt, sim = (lambdaplane.run("gmpls", transport=each, settings=settings) for each in ("mqtt", "sim"))
    assert mqtt.state == sim.state
    assert mqtt.summary.counters["routed-by-controller"] == 12
    assert mqtt.summary.consolidations.steps == sim.summary.consolidations.steps > 0
