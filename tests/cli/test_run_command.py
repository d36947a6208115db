import json
import random
import signal
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from lambdaplane import load_results, load_topology, run
from lambdaplane.wire.capture import read_pcap
from lambdaplane.wire.rsvp.codec import decode
from lambdaplane.wire.rsvp.messages import Path
from lambdaplane.wire.rsvp.objects import MESSAGE_TYPES
from testbed.mosquitto import Mosquitto, free_port
from tests.cli.commands import COMMAND, QUICK, lambdaplane, summary_of
from tests.live.network import command
from tests.rig import rows, write_trace
from tests.wire.tshark import dissect


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    done = lambdaplane("run", "paper", *QUICK, cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "results" / "paper", done


def check_whole_job(folder):
    summary = summary_of(folder)
    assert summary["transport"] == "mqtt" and summary["complete"]
    assert (summary["demands"]["offered"], summary["demands"]["accepted"]) == (40, 40)
    assert (summary["interruptions"], summary["audit"]["violations"], summary["audit"]["inspections"]) == (
        0,
        0,
        5,
    )
    plans = load_results(folder).plans
    assert [len(plan.before.lightpaths) for plan in plans] == [10, 20, 30, 40]
    assert (
        plans[-1].after.capacity().total == summary["capacity"]["total"] < plans[-1].before.capacity().total
    )
    assert lambdaplane("verify", folder).returncode == 0


@pytest.mark.system
def test_the_paper_scenario_over_the_embedded_broker(paper):
    folder, done = paper
    check_whole_job(folder)
    assert "40 offered, 40 accepted" in done.stdout and "Hellos of idle time" in done.stdout
    assert "idle time" not in done.stderr and "skips idle time" in str(summary_of(folder)["warnings"])
    assert len(set(done.stderr.splitlines())) == len(done.stderr.splitlines())
    assert [row["id"] for row in rows(folder / "demands.csv")] == [f"d{n}" for n in range(1, 41)]
    assert rows(folder / "capacity.csv")[-1]["total"] == str(summary_of(folder)["capacity"]["total"])


@pytest.mark.system
def test_the_same_on_mosquitto_with_the_same_plans(paper, tmp_path):
    with Mosquitto() as broker:
        done = lambdaplane("run", paper[0] / "scenario.toml", "--broker", broker.url, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    check_whole_job(tmp_path)
    for plan in (paper[0] / "plans").iterdir():
        assert plan.read_bytes() == (tmp_path / "plans" / plan.name).read_bytes()


@pytest.mark.system
def test_polska_from_a_trace_and_again_from_its_moved_folder(tmp_path):
    names, draw = load_topology("sndlib/polska").names, random.Random(1)
    trace = write_trace(tmp_path / "demands.csv", "source target", [draw.sample(names, 2) for _ in range(40)])
    options = [
        "--topology",
        "sndlib/polska",
        "--trace",
        trace,
        "--set",
        "network.wavelengths=16",
        "--set",
        "traffic.max_unavailability=1e-3",
    ]
    assert lambdaplane("run", "paper", *options, *QUICK, "--out", tmp_path / "a").returncode == 0
    check_whole_job(tmp_path / "a")
    trace.unlink()
    moved = (tmp_path / "a").rename(tmp_path / "moved")
    assert (
        lambdaplane("run", moved / "scenario.toml", "--transport", "sim", "--out", tmp_path / "b").returncode
        == 0
    )
    assert (moved / "state.json").read_bytes() == (tmp_path / "b/state.json").read_bytes()


@pytest.mark.system
def test_tshark_reads_what_was_sent(paper):
    folder, _ = paper
    frames, summary = dissect(folder / "signalling.pcap"), summary_of(folder)
    assert not [frame.complaints for frame in frames if frame.complaints]
    names = {number: kind.__name__ for kind, number in MESSAGE_TYPES.items()}
    counts, sizes = Counter(), Counter()
    for frame in frames:
        name = names[frame.numbers("rsvp.msg")[0]]
        counts[name] += 1
        sizes[name] += frame.numbers("rsvp.message_length")[0]
    assert {name: {"count": counts[name], "bytes": sizes[name]} for name in counts} == summary["rsvp"]

    with (folder / "signalling.pcap").open("rb") as file:
        messages = [decode(payload).message for *_, payload in read_pcap(file)]
    routes, labels, sessions = set(), set(), {}
    nodes = load_topology("hungary9").names
    for frame, message in zip(frames, messages, strict=True):
        lsp = (*frame["rsvp.sender.ip"], *frame["rsvp.session.tunnel_id"], *frame["rsvp.sender.lsp_id"])
        if isinstance(message, Path) and message.hop == 1:
            *explicit, recorded = (
                nodes[int(ip.split(".")[3]) - 1] for ip in frame["rsvp.ero_rro_subobjects.ipv4_hop"]
            )
            sessions[lsp] = (*frame["rsvp.session_attribute.name"], (recorded, *explicit))
            routes.add(sessions[lsp])
        elif frame.numbers("rsvp.msg") == [2]:
            labels.add((*sessions[lsp], frame.numbers("rsvp.label.generalized_label")[0] & 0xFFFF))
    for lightpath in load_results(folder).state.lightpaths:
        for leg in filter(None, (lightpath.working, lightpath.backup)):
            assert (lightpath.id, leg.path, leg.wavelength) in labels


@pytest.mark.system
def test_verify_notices_a_tampered_table(paper, tmp_path):
    for name in ("state.json", "summary.json", "tables.json"):
        (tmp_path / name).write_bytes((paper[0] / name).read_bytes())
    tables = json.loads((tmp_path / "tables.json").read_text())
    tables["reports"][0]["tables"]["channels"][0]["wavelength"] = 99
    (tmp_path / "tables.json").write_text(json.dumps(tables))
    done = lambdaplane("verify", tmp_path)
    assert done.returncode == 1 and "leak" in done.stdout and "lacks" in done.stdout


def test_results_are_replaced_only_when_asked_and_nothing_else_is(tmp_path, monkeypatch):
    monkeypatch.setattr("lambdaplane.runtime.local._BROKER_PATIENCE", 0.2)
    again = ["run", "paper", "--transport", "sim", "--set", "traffic.demands=3", "--out", tmp_path]
    assert command(*again).status == 0
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "state.json").read_bytes()
    refused = command(*again, "--seed", 2)
    assert refused.status == 2 and "--force" in refused.err
    assert command(*again, "--force", "--trace", tmp_path / "demands.csv").status == 2
    assert command(*again, "--force", "--broker", "mqtt://127.0.0.1:1").status == 2
    unreachable = ["--transport", "mqtt", "--broker", f"mqtt://127.0.0.1:{free_port()}"]
    failed = command(*again, "--force", *unreachable)
    assert failed.status == 1 and "no MQTT broker" in failed.err and "Traceback" not in failed.err
    assert (tmp_path / "state.json").read_bytes() == before
    assert command(*again, "--seed", 2, "--force").status == 0
    assert (tmp_path / "state.json").read_bytes() != before and (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "network.wavelenghts=4"], "wavelengths"),
        (["--topology", "hungary8"], "hungary9"),
        (["--set", "consolidation.milp_solver=nonesuch"], "HiGHS"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = command("run", "paper", *options)
    assert done.status == 2 and words in done.err and "Traceback" not in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("transport", ["sim", "mqtt"])
@pytest.mark.system
def test_ctrl_c_keeps_the_results_so_far(transport, tmp_path):
    endless = ["--set", "traffic.model=poisson", "--set", "traffic.demands=100000000", *QUICK]
    arguments = [*COMMAND, "run", "paper", "--transport", transport, *endless, "--out", tmp_path]
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "demands," in line and not line.startswith("0/"))
        process.send_signal(signal.SIGINT)
        out, errors = process.communicate()
    assert process.returncode == 130 and "results so far" in out and "Traceback" not in errors
    summary = summary_of(tmp_path)
    assert (
        not summary["complete"] and len(rows(tmp_path / "demands.csv")) == summary["demands"]["offered"] > 0
    )
    assert lambdaplane("verify", tmp_path).returncode == 0


def test_two_runs_at_once_on_one_broker_do_not_meet():
    settings = {"consolidation.trigger": "never", "traffic.demands": 15}
    with Mosquitto() as broker, ThreadPoolExecutor() as threads:
        together = list(
            threads.map(lambda seed: run(broker=broker.url, seed=seed, settings=settings), (1, 2))
        )
    for seed, results in enumerate(together, 1):
        assert results.state == run(transport="sim", seed=seed, settings=settings).state
        assert not results.summary.audit.violations
