"""Measures the optimiser against its targets, and prints a Markdown table. Every plan is verified.

    python benchmarks/optimiser.py [--release FOLDER] [--set KEY=VALUE]... [PART OF A NAME]...

The names are those of benchmarks/instances, `gabriel500` and `churn`. Each row is a process of its own.
A KEY is one of `consolidation`, for all but `churn`. FOLDER is a checkout of an earlier release, which then
runs `churn` too. All of it takes a few minutes. It needs Linux.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from random import Random
from statistics import mean

import lambdaplane

HERE = Path(__file__).parent
LIMITS = {
    "hungary9-40-1": 10,
    "hungary9-40-2": 10,
    "hungary9-40-3": 10,
    "nobel-germany-120-1": 30,
    "germany50-400-1": 60,
    "gabriel500": 120,
}
COLUMNS = "State|Limit (s)|Before|After|Bound|Changes|Steps|Solve (s)|CPU (s)|Verify (s)|MB|Limit hit"
CHURN = """
network = {topology = "nsfnet", wavelengths = 16, bidirectional = true}
traffic = {model = "poisson", load = 55, holding = 600, demands = 1000, warmup = 200}
provisioning = {sharing_threshold = 1}
consolidation = {every = 10, effort = 0.05}
signalling = {refresh = 3000, hello = 0}
"""
CHURN_SEEDS = range(1, 6)


def first_fit(name="gabriel/500/0", wavelengths=160, demands=4000):
    """The state after first-fit provisioning of random shared demands, with q_s = 1."""
    from lambdaplane.network.blocks import lowest
    from lambdaplane.network.channels import ChannelTable, Claim
    from lambdaplane.network.routes import Router
    from lambdaplane.network.state import Demand, Leg, Lightpath, State

    with warnings.catch_warnings(action="ignore"):
        topology = lambdaplane.load_topology(name)
    routers = Router(topology, 1, 1, "hops"), Router(topology, 5, 5, "hops")  # The first is quick.
    tables = {
        ends: ChannelTable(float("inf")) for it in topology.links for ends in ((it.a, it.b), (it.b, it.a))
    }

    def leg_on(route, claim):
        leg, free = Leg(route.names, 0), (1 << wavelengths) - 1
        for fibre in leg.fibres(False):
            free = tables[fibre].usable(free, claim)
        return free and Leg(route.names, lowest(free))

    def serve(demand):
        for option in (option for router in routers for option in router.options(demand, 1.0)):
            claim = Claim(demand.id, option.working.risks, option.working.risk, False)
            backups = filter(None, (leg_on(route, claim) for route in option.backups))
            if (working := leg_on(option.working, None)) and (backup := next(backups, None)):
                for leg, held in ((working, None), (backup, claim)):
                    for fibre in leg.fibres(False):
                        tables[fibre].take(leg.wavelength, demand.id, held)
                return Lightpath.serving(demand, working, backup)
        return None

    random = Random(1)
    served = (serve(Demand(f"d{n}", *random.sample(topology.names, 2))) for n in range(demands))
    lightpaths = tuple(filter(None, served))
    return State(wavelengths=wavelengths, sharing_threshold=1.0, links=topology.links, lightpaths=lightpaths)


def solve(name, chosen):
    from lambdaplane.controller.consolidate import warm_up
    from lambdaplane.results.documents import read_state

    state = first_fit() if name == "gabriel500" else read_state(HERE / "instances" / f"{name}.json")
    settings = {"routes": "any", "time_limit": LIMITS[name], **chosen}
    warm_up(settings["routes"])
    started, cpu = time.monotonic(), time.process_time()
    plan = lambdaplane.consolidate(
        state, settings={f"consolidation.{key}": it for key, it in settings.items()}
    )
    solved, cpu = time.monotonic(), time.process_time() - cpu
    if found := lambdaplane.verify(plan):
        sys.exit(f"{name}: {found[0]}")
    figures, seconds = plan.figures, (solved - started, cpu, time.monotonic() - solved)
    return [
        *(name, LIMITS[name], figures.capacity_before, figures.capacity_after, plan.lower_bound),
        *(figures.changes.total, len(plan.steps), *(f"{each:.1f}" for each in seconds)),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "yes" if plan.time_limit_hit else "no",
    ]


def churn():
    """The mean CPU time of a consolidation in ms, its steps, and each seed's blocking in per cent."""
    from lambdaplane.controller import consolidate as optimiser

    optimiser.warm_up()
    untimed, seconds, steps, blocked = optimiser.consolidate, [], [], []

    def timed(*job):
        started = time.process_time()
        plan = untimed(*job)
        seconds.append(time.process_time() - started)
        steps.append(len(plan.steps))
        return plan

    optimiser.consolidate = timed
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder) / "churn.toml").write_text(CHURN)
        for seed in CHURN_SEEDS:
            results = lambdaplane.run(scenario, transport="sim", settings={"seed": seed})
            blocked.append(100 * results.summary.demands.blocking)
            if found := [violation for plan in results.plans for violation in lambdaplane.verify(plan)]:
                sys.exit(f"churn: {found[0]}")
    each = ", ".join(f"{share:.1f}" for share in blocked)
    return [f"{1000 * mean(seconds):.0f}", f"{mean(steps):.0f}", f"{mean(blocked):.2f} ({each})"]


def in_a_process(*arguments, package=None):
    environment = {**os.environ, **({"PYTHONPATH": str(package.resolve())} if package else {})}
    command = [sys.executable, __file__, "--row", json.dumps(arguments)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def print_row(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(columns):
    print_row(columns.split("|"))
    print_row("---" for _ in columns.split("|"))


def setting(text):
    key, _, value = text.partition("=")
    return key, json.loads(value) if value[:1].isdigit() else value


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--set", type=setting, action="append", default=[])
    parser.add_argument("--row", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.row is not None:
        print(json.dumps(solve(*options.row) if options.row else churn()))
        return
    if names := [name for name in LIMITS if any(part in name for part in options.names)]:
        print_head(COLUMNS)
    for name in names:
        print_row(in_a_process(name, dict(options.set)))
    if any(part in "churn" for part in options.names):
        print()
        print_head("churn|CPU for each consolidation (ms)|Steps|Blocked (%), and by seed")
        print_row(["this checkout", *in_a_process()])
        if options.release:
            print_row(["the release", *in_a_process(package=options.release)])


if __name__ == "__main__":
    main()
