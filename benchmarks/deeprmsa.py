"""Blocking on the DeepRMSA benchmark, beside the published figures: python benchmarks/deeprmsa.py

Those are XLRON's (DOI 10.1364/JOCN.559990), for first-fit over 5 routes by km: the mean of 10 runs of 10,000
demands, and the standard deviation between runs. It fails if a mean here is over two of those from theirs.
"""

import argparse
import sys
from statistics import fmean, stdev

from lambdaplane.scenarios.loader import load_scenario
from lambdaplane.scenarios.workload import prepare
from lambdaplane.studies.runner import record_run, runtime

#: The benchmark draws a holding time again while it is twice the mean or more, which leaves this of the load.
TRUNCATED = 0.686965
#: By network and nominal Erlang: % blocked, and its standard deviation.
PUBLISHED = {
    ("nsfnet", 168): (1.11, 0.15),
    ("nsfnet", 196): (2.19, 0.28),
    ("nsfnet", 250): (5.13, 0.32),
    ("cost239", 391): (1.03, 0.24),
    ("cost239", 437): (1.84, 0.34),
    ("cost239", 600): (6.69, 0.35),
}


def blocking(topology: str, erlang: float, seed: int) -> float:
    """The % blocked in one run."""
    settings = [f"network.topology={topology}", f"traffic.load={TRUNCATED * erlang}", f"seed={seed}"]
    finished = record_run(prepare(load_scenario("deeprmsa", settings)), runtime("ideal", None))
    return 100 * finished.summary.demands.blocked / finished.summary.demands.offered


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, choices=range(2, 101), metavar="N")
    seeds = parser.parse_args().seeds
    print("| Network | Nominal Erlang | Published, % | `ideal`, % | Apart, in SD |\n|---|---|---|---|---|")
    worst = 0.0
    for (topology, erlang), (mean, deviation) in PUBLISHED.items():
        runs = [blocking(topology, erlang, seed + 1) for seed in range(seeds)]
        apart = (fmean(runs) - mean) / deviation
        worst = max(worst, abs(apart))
        figures = f"{mean:.2f} ({deviation:.2f}) | {fmean(runs):.2f} ({stdev(runs):.2f}) | {apart:+.1f}"
        print(f"| `{topology}` | {erlang} | {figures} |", flush=True)
    sys.exit(worst > 2)


if __name__ == "__main__":
    main()
