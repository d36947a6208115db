"""Small runs to draw."""

import csv
import json

from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.studies.runner import checked_workload, record_run

#: Names that are markup, a formula, a template, or hold the arrow of a path in demands.csv.
NAMES = ("<b>", "</script>", "=1+1", "Győr", "{{ 7*7 }}", "\"a\" > 'b' & c")
POISSON = {"traffic.model": "poisson", "traffic.pace": 1.0}


def scenario(settings):
    return with_values(
        Scenario(), {"consolidation.trigger": "never", "consolidation.effort": 0.02} | settings
    )


def run(folder, settings):
    """Simulate into a folder, and return the summary."""
    return record_run(checked_workload(scenario(settings)), out=folder).summary


def ring(folder, names=NAMES, chords=()):
    """A topology file without coordinates."""
    pairs = [*zip(names, [*names[1:], names[0]], strict=True), *chords]
    links = [{"a": a, "b": b, "km": 100} for a, b in pairs]
    path = folder / "ring.json"
    path.write_text(json.dumps({"format": 1, "name": "</title><i>ring", "links": links}))
    return str(path)


def trace(folder, rows):
    """A trace file from rows of id, time, holding, source, target and protection."""
    path = folder / "demands.jsonl"
    keys = ("id", "time", "holding", "source", "target", "protection")
    path.write_text("".join(json.dumps(dict(zip(keys, row, strict=True))) + "\n" for row in rows))
    return str(path)


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
