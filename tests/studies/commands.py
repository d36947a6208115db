"""Runs the command as a user does, and reads what it writes."""

import csv
import subprocess
import sys

COMMAND = (sys.executable, "-m", "lambdaplane")


def lambdaplane(*arguments, status=0, cwd=None):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
