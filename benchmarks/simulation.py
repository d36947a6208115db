"""Speed and blocking of `sim` on the NSFNET case of the XLRON benchmark (DOI 10.1364/JOCN.559990).

python benchmarks/simulation.py speed | blocking | erlang
"""

import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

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


def timed(requests, pace, files):
    mean_interval([0, 1])  # Imports are not part of the rate.
    lambdaplane.run(transport="sim", settings=CASE | {"traffic.demands": 1})
    with tempfile.TemporaryDirectory() as folder:
        settings = CASE | {"traffic.demands": requests, "traffic.pace": pace}
        started = time.process_time()
        summary = lambdaplane.run(transport="sim", settings=settings, out=folder if files else None).summary
        seconds = time.process_time() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return seconds, summary.overhead.messages_per_demand, megabytes


def speed():
    print("requests  pace      files  CPU s  per CPU s  messages each  peak MB")
    for case in [
        (20_000, "lockstep", True),
        (200_000, "lockstep", True),
        (20_000, 1, True),
        (20_000, 1, False),
    ]:
        with ProcessPoolExecutor(1) as fresh:
            seconds, messages, megabytes = fresh.submit(timed, *case).result()
        requests, pace, files = case
        print(f"{requests:8}  {pace!s:8}  {files!s:5}  {seconds:5.1f}  {requests / seconds:9.0f}", end="")
        print(f"  {messages:13.1f}  {megabytes:7.0f}")


def blocked_percent(settings, topology=None):
    """The mean of ten seeds, with its 95 % interval and their standard deviation."""
    runs = (
        lambdaplane.run(transport="sim", topology=topology, seed=seed, settings=CASE | settings)
        for seed in range(1, 11)
    )
    shares = [100 * run.summary.demands.blocking for run in runs]
    low, high = mean_interval(shares)
    return f"{statistics.mean(shares):.2f} % [{low:.2f}, {high:.2f}], SD {statistics.stdev(shares):.2f}"


def blocking():
    for pace in ("lockstep", 1):
        settings = {"traffic.demands": 10_000, "traffic.warmup": 3000, "traffic.pace": pace}
        print(f"pace {pace}: {blocked_percent(settings)}")


def erlang():
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link.csv")
        link.write_text("source,target,km\nA,B,10\n")
        for wavelengths, load in ((8, 8), (40, 32)):
            formula = 1.0
            for count in range(1, wavelengths + 1):
                formula = load * formula / (count + load * formula)
            settings = {"network.wavelengths": wavelengths, "traffic.load": load}
            measured = blocked_percent(settings | {"traffic.demands": 30_000, "traffic.warmup": 1000}, link)
            print(f"W {wavelengths}, {load} Erlang: {measured}; Erlang B {100 * formula:.2f} %")


if __name__ == "__main__":
    {"speed": speed, "blocking": blocking, "erlang": erlang}[sys.argv[1]]()
