"""Speed and blocking of `sim` and `ideal` on the XLRON benchmark's NSFNET case (DOI 10.1364/JOCN.559990).

python benchmarks/simulation.py speed | memory | blocking [TRANSPORT] | erlang [TRANSPORT]
"""

import os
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


@lambdaplane.policy("emptiest")
def emptiest(request):
    for option in sorted(request.options, key=lambda option: -len(request.free(option.working))):
        for wavelength in request.free(option.working):
            yield lambdaplane.Choice(option, wavelength=wavelength)


def rate(transport, requests, files=False, policy="first-fit"):
    """Requests per CPU-second."""
    with tempfile.TemporaryDirectory() as folder:
        settings = CASE | {"traffic.demands": requests, "provisioning.policy": policy}
        started = time.process_time()
        lambdaplane.run(transport=transport, settings=settings, out=folder if files else None)
        return requests / (time.process_time() - started)


def step_rate(steps):
    import gymnasium

    env = gymnasium.make(
        "lambdaplane.gym:lambdaplane/Provisioning-v0", settings=CASE | {"traffic.demands": steps}
    )
    env.reset(seed=1)
    started = time.process_time()
    for _ in range(steps):
        env.step(env.unwrapped.action_masks().argmax())
    return steps / (time.process_time() - started)


def on_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    mean_interval([0, 1])  # Imports are not part of a rate.
    rate("ideal", 1)


def speed():
    """All cases at once on one core, for about as long, so that a host's changing speed hits all alike."""
    cases = {
        "sim": (rate, "sim", 6000),
        "sim, result files": (rate, "sim", 6000, True),
        "ideal": (rate, "ideal", 300_000),
        "ideal, result files": (rate, "ideal", 160_000, True),
        "ideal, a plug-in": (rate, "ideal", 65_000, False, "emptiest"),
        "Gymnasium steps": (step_rate, 45_000),
    }
    with ProcessPoolExecutor(len(cases), initializer=on_one_core) as pool:
        running = {name: pool.submit(*case) for name, case in cases.items()}
    rates = {name: future.result() for name, future in running.items()}
    sim = max(rates["sim"], rates["sim, result files"])
    for name, value in rates.items():
        print(f"{name:22}{value:8.0f} per CPU-second, {value / sim:5.1f} × sim")


def peak_megabytes(requests):
    rate("ideal", requests)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory():
    for requests in (100_000, 10_000_000):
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
    {"speed": speed, "memory": memory, "blocking": blocking, "erlang": erlang}[sys.argv[1]](*sys.argv[2:])
