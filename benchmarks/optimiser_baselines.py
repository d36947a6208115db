"""Compares `solver = "auto"` with two baselines on benchmarks/instances, and prints a Markdown table.

    python benchmarks/optimiser_baselines.py [--auto-only] [PART OF A NAME]...

Each method is a whole process with the same time limit; on hungary9 the baselines also get ten times as
long. All of it takes about 20 minutes. It needs Linux.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from lambdaplane.controller.consolidate import warm_up
from lambdaplane.results.documents import read_plan
from lambdaplane.verifier.replay import check_plan

HERE = Path(__file__).parent
LIMITS = {"hungary9": 10, "nobel-germany": 30, "germany50": 120}
COLUMNS = ["Instance", "Method", "Limit (s)", "Capacity", "Bound", "Changes", "Wall (s)", "CPU (s)", "MB"]


def measured(arguments, limit, folder):
    """Run Python, and end it with its children if it is far over the limit. Returns its output and costs."""
    started = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        start_new_session=True,
        env={**os.environ, "TMPDIR": folder},
    )
    timer = threading.Timer(1.25 * limit + 10, os.killpg, (process.pid, signal.SIGKILL))
    timer.start()
    try:
        output = process.stdout.read().decode().strip()
        _, status, usage = os.wait4(process.pid, 0)
    except KeyboardInterrupt:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    finally:
        timer.cancel()
    wall = f"{time.monotonic() - started:.1f}"
    if os.WIFSIGNALED(status):
        return None, [wall, "", ""]
    if status:
        sys.exit(f"{arguments} failed")
    return output, [wall, f"{usage.ru_utime + usage.ru_stime:.1f}", usage.ru_maxrss // 1024]


def ours(state, limit, folder, *settings):
    out = Path(folder) / "plan.json"
    sets = [f"--set=consolidation.{setting}" for setting in (f"time_limit={limit}", *settings)]
    output, costs = measured(["-m", "lambdaplane", "consolidate", state, "--out", out, *sets], limit, folder)
    if output is None:
        return ["no answer", "", "", *costs]
    plan = read_plan(out)
    if found := check_plan(plan):
        sys.exit(f"{state}: {found[0]}")
    return [plan.figures.capacity_after, plan.lower_bound, plan.figures.changes.total, *costs]


def tight(state, limit, folder):
    return ours(state, limit, folder, "solver=milp", "change_cost=0")


def big_k(state, limit, folder):
    output, costs = measured([HERE / "optimiser_big_k.py", state, limit], limit, folder)
    return ["no answer" if output is None else output or "no solution", "", "", *costs]


def print_row(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--auto-only", action="store_true")
    options = parser.parse_args()
    warm_up()
    print_row(COLUMNS)
    print_row(["---"] * len(COLUMNS))
    for name, reference in json.loads((HERE / "instances" / "reference.json").read_text()).items():
        if not any(part in name for part in options.names):
            continue
        limit = next(seconds for topology, seconds in LIMITS.items() if name.startswith(topology))
        runs = [("`auto`", ours, limit)]
        for seconds in () if options.auto_only else (limit, 10 * limit)[: 2 if "hungary9" in name else 1]:
            runs += [("tight, HiGHS", tight, seconds), ("big-K, CBC", big_k, seconds)]
        title = f"{name.removesuffix('.json')} (from {reference['before']})"
        print_row([title, "reference", "", reference["best_known"], reference["lower_bound"], *[""] * 4])
        for label, method, seconds in runs:
            with tempfile.TemporaryDirectory() as folder:
                print_row(["", label, seconds, *method(HERE / "instances" / name, seconds, folder)])


if __name__ == "__main__":
    main()
