"""Runs the real command in a process of its own."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "lambdaplane"]
QUICK = ["--set", "consolidation.effort=0.02"]


def lambdaplane(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())
