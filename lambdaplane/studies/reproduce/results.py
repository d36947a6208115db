"""What `lambdaplane reproduce` writes and says."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from msgspec.structs import astuple

from lambdaplane.results.claims import Contents
from lambdaplane.scenarios.loader import dump_scenario
from lambdaplane.studies.reproduce import charts
from lambdaplane.studies.reproduce.annex import Comparison, comparisons
from lambdaplane.studies.reproduce.conclusions import conclusions
from lambdaplane.studies.reproduce.design import DEMANDS, NONE, POINTS, SNAPSHOTS, STRATEGIES, Case
from lambdaplane.studies.reproduce.experiment import CHANGES, Experiment, Samples, estimate
from lambdaplane.studies.reproduce.played import MOMENTS
from lambdaplane.studies.sweep.estimates import Estimate
from lambdaplane.studies.sweep.metrics import METRICS
from lambdaplane.studies.sweep.output import Cell, text_table, write_sheet

#: Only this command leaves such a file, so it marks a folder as one that `--force` may write over.
MARK = "conclusions.csv"
FILES = (
    MARK,
    "comparison.csv",
    "capacity.csv",
    "runs.csv",
    "report.md",
    "scenario.toml",
    *(f"order{order}.csv" for order in range(1, 7)),
    *(f"{name}.{kind}" for name in charts.NAMES for kind in ("png", "pdf")),
)
CONTENTS = Contents(FILES, marks=[MARK])

_OVERHEAD = ("capacity", "changes", "buffer_channels", "consolidation_messages", "messages")


def write_results(experiment: Experiment, folder: Path) -> None:
    """Write `FILES`."""
    write_sheet(
        folder / MARK,
        ["claim", "quantity", "test", "mean", "low", "high", "verdict"],
        ([it.claim, it.quantity, it.test, *it.ours, it.verdict] for it in conclusions(experiment)),
    )
    write_sheet(
        folder / "comparison.csv",
        [*Comparison._fields[:5], "mean", "low", "high", "paper_low", "paper_high", "overlap"],
        ([*it[:5], *it.ours, *it.paper, int(it.overlaps)] for it in comparisons(experiment)),
    )
    case_columns = ["strategy", "change_cost", "order"]
    write_sheet(
        folder / "capacity.csv",
        [*case_columns, "arrivals", "lightpaths", *MOMENTS, "optimum", "lower_bound"],
        _capacity_rows(experiment),
    )
    write_sheet(
        folder / "runs.csv",
        [*case_columns, *(f"{kind}_changes" for kind in CHANGES), "plans_short_of_target", *METRICS],
        _run_rows(experiment),
    )
    design = experiment.design
    for order in design.orders:
        (folder / f"order{order}.csv").write_bytes(design.trace(order))
    (folder / "scenario.toml").write_text(dump_scenario(design.workload.scenario), encoding="utf-8")
    (folder / "report.md").write_text(report(experiment) + "\n", encoding="utf-8")
    charts.draw_all(experiment, folder)


def _case_cells(experiment: Experiment, case: Case) -> list[Cell]:
    return [case.strategy, experiment.design.change_cost(case), case.order]


def _capacity_rows(experiment: Experiment) -> Iterator[list[Cell]]:
    for case, run in experiment.runs.items():
        for arrivals in POINTS:
            served = run.served(arrivals)
            used, optimum = (run.capacity(arrivals, moment) for moment in MOMENTS), experiment.optima[served]
            yield [*_case_cells(experiment, case), arrivals, len(served), *used, optimum.best, optimum.bound]


def _run_rows(experiment: Experiment) -> Iterator[list[Cell]]:
    for case, run in experiment.runs.items():
        changes = astuple(run.summary.consolidations.changes)[: len(CHANGES)]
        short = sum(plan.figures.capacity_after > plan.target_capacity for plan in run.plans.values())
        metrics = (metric.read(run.summary) for metric in METRICS.values())
        yield [*_case_cells(experiment, case), *changes, short, *metrics]


def report(experiment: Experiment) -> str:
    """The whole comparison, as Markdown that also reads well in a terminal."""
    orders = len(experiment.design.orders)
    parts = [
        "# The paper's study, reproduced",
        "The paper's topology, demands and reliability parameters are unpublished. Ours are stand-ins,\n"
        "not tuned to its numbers.\n"
        f"Brackets are 95 % Student-t intervals over {orders} orders of the same {DEMANDS} demands.\n"
        "Deviation is (used − optimum) / used, taken before and after consolidating.",
        *(f"Warning: {caveat}." for caveat in experiment.caveats()),
    ]
    for figure, rows in groupby(comparisons(experiment), lambda row: row.figure):
        headings = ["strategy", "quantity", "here", "the paper", "overlap"]
        parts += [f"## Figure {figure}", text_table([headings, *map(_comparison_cells, rows)])]
    parts += ["## The off-line optimum, in channels", _optima(experiment)]
    parts += ["## What each strategy costs", _overhead(experiment)]
    verdicts = [
        [it.verdict, it.claim, f"{it.quantity} {it.test}", _text(it.ours)] for it in conclusions(experiment)
    ]
    parts += ["## The paper's conclusions", text_table([["verdict", "claim", "test", "here"], *verdicts])]
    return "\n\n".join(parts)


def _comparison_cells(row: Comparison) -> list[str]:
    words = (row.quantity.replace("_", " "), row.arrivals and f"at {row.arrivals}", row.moment)
    paper = "[{:.2f}, {:.2f}]".format(*row.paper)
    return [
        row.strategy,
        " ".join(w for w in words if w),
        _text(row.ours),
        paper,
        "yes" if row.overlaps else "no",
    ]


def _optima(experiment: Experiment) -> str:
    rows = [[str(n), _mean(experiment.optimum(n)), _mean(experiment.bound(n))] for n in SNAPSHOTS]
    return text_table([["demands", "best found", "proven bound"], *rows])


def _overhead(experiment: Experiment) -> str:
    rows = [["strategy", "change cost", *(name.replace("_", " ") for name in _OVERHEAD)]]
    for strategy in STRATEGIES:
        for priced in (False,) if strategy == NONE else (False, True):
            cost = experiment.design.change_cost(Case(strategy, 1, priced))
            cells = (_mean(experiment.metric(strategy, name, priced=priced)) for name in _OVERHEAD)
            rows.append([strategy, f"{cost:g}", *cells])
    return text_table(rows)


def _mean(samples: Samples) -> str:
    return "" if np.isnan(samples).any() else _text(estimate(samples))


def _text(it: Estimate) -> str:
    places = 0 if abs(it.mean) >= 500 else 1
    return f"{it.mean:z.{places}f} [{it.mean - it.margin:z.{places}f}, {it.mean + it.margin:z.{places}f}]"
