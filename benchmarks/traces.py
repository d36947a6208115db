"""How the time and memory to read a trace grow with its length: python benchmarks/traces.py

Each size is read in a fresh process: checked whole, then played once. Times are CPU times.
"""

import resource
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from msgspec.structs import replace

from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.workload import Workload, prepare, write_trace

SIZES = (100_000, 1_000_000)


def model(rows: int) -> Workload:
    return prepare(with_values(Scenario(), {"traffic.model": "poisson", "traffic.demands": rows}))


def with_scattered_id(arrival: Arrival) -> Arrival:
    """Ids in no order need the slower check for repeats."""
    return replace(arrival, demand=replace(arrival.demand, id=arrival.demand.id[::-1]))


def read(path: Path) -> tuple[float, float]:
    """Seconds to check and play the trace, and the process's peak memory in MB."""
    start = time.process_time()
    deque(prepare(with_values(Scenario(), {"traffic.trace": path})).arrivals(), maxlen=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(path: Path, rows: int, scattered: bool) -> tuple[float, float]:
    arrivals = model(rows).arrivals()
    write_trace(map(with_scattered_id, arrivals) if scattered else arrivals, path)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(read, path).result()


def main() -> None:
    start = time.process_time()
    deque(model(SIZES[1]).arrivals(), maxlen=0)
    print(f"generating: {(time.process_time() - start) / SIZES[1] * 1e6:.1f} µs a demand")
    print(f"{'':20}{SIZES[0]:>15,}{SIZES[1]:>18,}   ratio")
    cases = {"CSV": ("a.csv", False), "CSV, scattered ids": ("b.csv", True), "JSON Lines": ("c.jsonl", False)}
    with tempfile.TemporaryDirectory() as folder:
        for label, (name, scattered) in cases.items():
            small, large = (measure(Path(folder, name), rows, scattered) for rows in SIZES)
            figures = "".join(f"{seconds:7.1f} s {peak:4.0f} MB " for seconds, peak in (small, large))
            print(f"{label:18}{figures} {large[0] / small[0]:6.1f}")


if __name__ == "__main__":
    main()
