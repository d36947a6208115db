"""Start-up time and memory of a network of containers, and a trace carried by it.

    python -m benchmarks.containers [--topology T] [--wavelengths W] [--demands N] [--every N] [--pack N]

It builds on the base image of `make test-compose`, and removes all that it made.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from testbed.compose import Project, base_image
from testbed.image import run

_UNITS = {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--topology", default="sndlib/germany50")
    parser.add_argument("--wavelengths", default=80)
    parser.add_argument("--demands", default=400)
    parser.add_argument("--every", default=100, help="arrivals between consolidations")
    parser.add_argument("--pack", default=1, help="agents in a container")
    options = parser.parse_args()
    settings = {
        "network.topology": options.topology,
        "network.wavelengths": options.wavelengths,
        "traffic.demands": options.demands,
        "traffic.max_unavailability": 1e-3,  # The paper's 1e-4 is out of reach across a larger country.
        "consolidation.every": options.every,
    }
    scenario = ["paper", *(f"--set={key}={value}" for key, value in settings.items())]
    with base_image() as base, tempfile.TemporaryDirectory() as scratch:
        folder, file = Path(scratch), Path(scratch, "compose.yml")
        run(
            sys.executable,
            "-m",
            "lambdaplane",
            "compose",
            *scenario,
            "--agents-per-container",
            options.pack,
            "--out",
            file,
        )
        run(sys.executable, "-m", "lambdaplane", "trace", *scenario, "--out", folder / "trace.csv")
        with Project(base, file, folder) as project:
            measure(project)


def measure(project: Project) -> None:
    def timed(name: str, *lines: str) -> str:
        began = time.monotonic()
        printed = [project.shell(line) for line in lines]
        print(f"{name:<12}{time.monotonic() - began:.0f} s", flush=True)
        return printed[-1]

    timed("build", "docker-compose build")
    timed("start-up", "docker-compose up -d", "lambdaplane status --wait 600")
    summary = json.loads(timed("inject", "lambdaplane inject trace.csv --json"))
    for key in ("demands", "consolidations", "interruptions", "audit", "warnings"):
        print(f"  {key}: {summary[key]}")

    ids = [container["Id"] for container in project.healthy_containers().values()]
    peaks = [mb for name, mb in project.peak_memory().items() if name.startswith("agent")]
    usage = run("docker", "stats", "--no-stream", "--format", "{{.MemUsage}}", *ids).splitlines()
    total = sum(float(used[:-3]) * _UNITS[used[-3:]] for used in (line.split()[0] for line in usage))
    print(f"{'agents':<12}{min(peaks):.0f} to {max(peaks):.0f} MB resident at their peak")
    print(f"{'in all':<12}{total / 1e6:.0f} MB in {len(ids)} containers")


if __name__ == "__main__":
    main()
