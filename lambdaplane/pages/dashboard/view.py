"""The parts of the page that change, as HTML by the id of the element that holds each."""

from collections import Counter
from typing import Any, get_args

from lambdaplane.network.state import Protection
from lambdaplane.pages.dashboard.meter import KINDS, WINDOW
from lambdaplane.pages.dashboard.monitor import Monitor, Watch
from lambdaplane.pages.report import wording
from lambdaplane.pages.report.charts import ChartAxis
from lambdaplane.pages.report.occupancy import OccupancyChart
from lambdaplane.pages.report.overhead import stacked
from lambdaplane.pages.report.rendering import environment
from lambdaplane.protocols.messages import LightpathReport
from lambdaplane.protocols.picture import in_order, reported_state
from lambdaplane.results.summary import Tally

PACKAGE = "lambdaplane.pages.dashboard"
_MOST_LISTED = 200
_MEAN_OVER = 10  # Seconds.


def regions(monitor: Monitor, lightpath: str, search: str, plan: str) -> dict[str, str]:
    """Render each block of the template, with a lightpath and a plan chosen, and the list narrowed."""
    values: dict[str, Any] = {"monitor": monitor}
    if monitor.watch:
        values |= _picture(monitor.watch, lightpath, search.strip().casefold())
        values |= {"plan": monitor.watch.plans.get(plan), "plan_name": plan}
    template = environment(PACKAGE).get_template("regions.html" if monitor.watch else "waiting.html")
    context = template.new_context(
        values | {"draw": environment(PACKAGE).get_template("figures.html").module}
    )
    return {name: "".join(render(context)).strip() for name, render in template.blocks.items()}


def _picture(watch: Watch, lightpath: str, search: str) -> dict[str, Any]:
    scenario, topology = watch.network.scenario, watch.network.topology
    state = reported_state(scenario, topology, watch.reports, dark=True)
    entries = in_order(watch.reports, dark=True)
    found = [entry for entry in reversed(entries) if _matches(entry, search)]
    history = watch.meter.history()
    seconds = [(it - len(history), it + 1 - len(history), counts) for it, counts in enumerate(history)]
    kinds = [(kind, wording.cause(kind)) for kind in KINDS]
    recent = [counts.total() for counts in history[-_MEAN_OVER:]]
    return {
        "watch": watch,
        "scenario": scenario,
        "topology": topology,
        "protections": get_args(Protection),
        "state": state,
        "grid": OccupancyChart(state, wide=True),
        "down": {topology.link_between(it.node, other) for it in watch.reports for other in it.links_down},
        "failed": [it.node for it in watch.reports if it.failed],
        "conditions": Counter(map(_condition, entries)),
        "condition": _condition,
        "chosen": next((entry for entry in entries if entry.lightpath.id == lightpath), None),
        "listed": found[:_MOST_LISTED],
        "unlisted": max(0, len(found) - _MOST_LISTED),
        "rates": stacked("Message rates", ChartAxis("wall time (s)", 0, -WINDOW), seconds, kinds, 230),
        "recent": recent,
        "recent_bytes": watch.meter.bytes_in(len(recent)),
        "heard": sum(watch.meter.totals.values(), Tally()),
    }


def _condition(entry: LightpathReport) -> str:
    """One whose backup is taken is not simply up, since the next cut would darken it."""
    return "backup-taken" if entry.condition == "up" and entry.backup_taken else entry.condition


def _matches(entry: LightpathReport, search: str) -> bool:
    lightpath = entry.lightpath
    return any(
        search in it.casefold()
        for it in (lightpath.id, lightpath.source, lightpath.target, _condition(entry))
    )
