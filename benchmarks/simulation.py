"""Speed and blocking of `sim` and `ideal`. NSFNET is the XLRON benchmark's case (DOI 10.1364/JOCN.559990).

python benchmarks/simulation.py speed [--release FOLDER] [--scale FACTOR] [--only WORD]
python benchmarks/simulation.py memory [MILLIONS] | blocking [TRANSPORT] | erlang [TRANSPORT]
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import lambdaplane
from lambdaplane.results.statistics import mean_interval

CASE = {
    "network.topology": "nsfnet",
    "network.wavelengths": 40,
    "network.bidirectional": True,
    "traffic.model": "poisson",
    "traffic.load": 210,
    "traffic.holding": 10,
    "traffic.protection": "none",
    "provisioning.metric": "km",
    "consolidation.trigger": "never",
    "output.capture": False,
    "output.report": False,
}


@lambdaplane.policy("first-free")
def first_free(request):
    for option in request.options:
        if free := request.free(option.working):
            yield lambdaplane.Choice(option, wavelength=free[0])


class Work(NamedTuple):
    """A row of the table. The release is given `requests`, and this version `target` times as many."""

    target: float
    requests: int
    scenario: str
    settings: dict
    how: str = "ideal"  # Or "files", "steps" or "sim".


NO_PLANS = {"consolidation.trigger": "never"}
WORK = {
    "deeprmsa in ideal": Work(40, 60_000, "deeprmsa", {}),
    "  with result files": Work(10, 120_000, "deeprmsa", {}, "files"),
    "  with a plug-in": Work(4, 40_000, "deeprmsa", {"provisioning.policy": "first-free"}),
    "  as Gymnasium steps": Work(4, 20_000, "deeprmsa", {}, "steps"),
    "blocking in ideal, first-fit": Work(
        5, 100_000, "blocking", NO_PLANS | {"provisioning.policy": "first-fit"}
    ),
    "blocking in ideal, least-cost": Work(
        5, 40_000, "blocking", NO_PLANS | {"provisioning.policy": "least-cost"}
    ),
    "NSFNET in ideal": Work(4, 600_000, "paper", CASE),
    "NSFNET in sim": Work(1.2, 6000, "paper", CASE, "sim"),
    "gmpls in sim": Work(1.2, 300, "gmpls", NO_PLANS, "sim"),
}


def rate(work, requests):
    """Requests per CPU-second, from the call to its results."""
    settings = work.settings | {"traffic.demands": requests, "traffic.warmup": 0, "output.report": False}
    if work.how == "steps":
        return step_rate(work.scenario, settings)
    with tempfile.TemporaryDirectory() as folder:
        transport, out = "sim" if work.how == "sim" else "ideal", folder if work.how == "files" else None
        started = time.process_time()
        lambdaplane.run(work.scenario, transport=transport, settings=settings, out=out)
        return requests / (time.process_time() - started)


def step_rate(scenario, settings):
    import gymnasium

    env = gymnasium.make("lambdaplane.gym:lambdaplane/Provisioning-v0", scenario=scenario, settings=settings)
    env.reset(seed=1)
    started = time.process_time()
    for _ in range(steps := settings["traffic.demands"]):
        env.step(env.unwrapped.action_masks().argmax())
    return steps / (time.process_time() - started)


def measure(name, requests):
    """In a process of its own: get ready, wait for the word, and print a rate."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    mean_interval([0, 1])  # Imports and compiling are not part of a rate.
    rate(WORK["NSFNET in ideal"], 200_000)
    rate(WORK[name], 20)
    print(flush=True)
    input()
    print(rate(WORK[name], int(requests)))


def rates_at_once(name, requests):
    """For each source tree and its requests. On one core, a host's changing speed hits all alike."""
    children = [
        subprocess.Popen(
            [sys.executable, __file__, "measure", name, str(max(1, round(count)))],
            env=os.environ | {"PYTHONPATH": str(tree.resolve())},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        for tree, count in requests
    ]
    for child in children:
        child.stdout.readline()
    for child in children:
        os.write(child.stdin.fileno(), b"\n")
    return [float(child.communicate()[0]) for child in children]


def speed(*arguments):
    parser = argparse.ArgumentParser(prog="simulation.py speed")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="the source tree of a release")
    parser.add_argument("--scale", type=float, default=1, help="a factor on each run's length")
    parser.add_argument("--only", default="", metavar="WORD", help="only the rows with this in their name")
    options = parser.parse_args(arguments)
    if options.release and not (options.release / "lambdaplane" / "__init__.py").is_file():
        parser.error(f"{options.release} has no package lambdaplane")
    print(
        f"{'Requests per CPU-second':32}{'Now':>10}"
        + f"{'Release':>10}{'Times':>8}{'Target':>8}" * bool(options.release)
    )
    for name, work in WORK.items():
        if options.only in name:
            count = work.requests * options.scale
            requests = [(Path(lambdaplane.__file__).parents[1], count * work.target)]
            now, *before = rates_at_once(name, requests + [(options.release, count)] * bool(options.release))
            beside = "".join(f"{it:10,.0f}{now / it:8.1f}{work.target:8}" for it in before)
            print(f"{name:32}{now:10,.0f}{beside}", flush=True)


def peak_megabytes(requests):
    """As a sweep runs it, which keeps no tables."""
    from lambdaplane.scenarios.loader import load_scenario
    from lambdaplane.studies.runner import checked_workload, idealise, record_run

    scenario = load_scenario("deeprmsa", [f"traffic.demands={requests}"])
    record_run(checked_workload(scenario, "ideal"), idealise)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory(millions=100):
    for requests in (1_000_000, int(millions) * 1_000_000):
        with ProcessPoolExecutor(1) as fresh:
            print(f"{requests:,} requests in ideal: {fresh.submit(peak_megabytes, requests).result():.0f} MB")


def blocked_percent(transport, settings, topology=None):
    """The mean of ten seeds, with its 95 % interval and their standard deviation."""
    runs = (
        lambdaplane.run(transport=transport, topology=topology, seed=seed, settings=CASE | settings)
        for seed in range(1, 11)
    )
    shares = [100 * run.summary.demands.blocking for run in runs]
    low, high = mean_interval(shares)
    return f"{statistics.mean(shares):.2f} % [{low:.2f}, {high:.2f}], SD {statistics.stdev(shares):.2f}"


def blocking(transport="sim"):
    for pace in ("lockstep", 1) if transport == "sim" else ("lockstep",):
        settings = {"traffic.demands": 10_000, "traffic.warmup": 3000, "traffic.pace": pace}
        print(f"pace {pace}: {blocked_percent(transport, settings)}")


def erlang(transport="sim"):
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link.csv")
        link.write_text("source,target,km\nA,B,10\n")
        for wavelengths, load in ((8, 8), (40, 32)):
            formula = 1.0
            for count in range(1, wavelengths + 1):
                formula = load * formula / (count + load * formula)
            settings = {"network.wavelengths": wavelengths, "traffic.load": load}
            measured = blocked_percent(
                transport, settings | {"traffic.demands": 30_000, "traffic.warmup": 1000}, link
            )
            print(f"W {wavelengths}, {load} Erlang: {measured}; Erlang B {100 * formula:.2f} %")


if __name__ == "__main__":
    commands = speed, measure, memory, blocking, erlang
    {command.__name__: command for command in commands}[sys.argv[1]](*sys.argv[2:])
