"""report.html: one run on one page."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from lambdaplane.files.names import quoted
from lambdaplane.files.text import Warn
from lambdaplane.network.state import State
from lambdaplane.pages.report.capacity import CapacityHistory, capacity_chart
from lambdaplane.pages.report.demands import DemandOutcomes, Restorations, latency_chart
from lambdaplane.pages.report.flexible import blocking_by_rate, fragmentation_chart
from lambdaplane.pages.report.flooding import ospf_episodes
from lambdaplane.pages.report.ladder import ladders
from lambdaplane.pages.report.layout import MapLayout
from lambdaplane.pages.report.migration import migrations
from lambdaplane.pages.report.occupancy import OccupancyChart
from lambdaplane.pages.report.overhead import MessagePlaces, costliest_origins, rates_over_time
from lambdaplane.pages.report.rendering import write_page
from lambdaplane.pages.report.replay.scenes import replay_of
from lambdaplane.pages.report.results import Run, settings_of
from lambdaplane.pages.report.risks import worst_risks
from lambdaplane.pages.report.wording import moment
from lambdaplane.results.documents import read_state
from lambdaplane.results.executed import Consolidation
from lambdaplane.scenarios.schema import Scenario

_MOST_LISTED = 12  # Plans in the table; with more, it lists those that are drawn.


def write_report(
    folder: Path, out: Path | None = None, lightpaths: Sequence[str] = (), warn: Warn = warnings.warn
) -> Path:
    """Write a run's page, by default into its folder, which replays `lightpaths` and draws their ladders."""
    run = Run(folder)
    run.check_tables(warn)
    timeline, restorations, plans = CapacityHistory(run), Restorations(run), run.consolidations()
    demands = DemandOutcomes(run, timeline.at_last_arrival if timeline.drained else ())
    state, when = _under_load(run, timeline, demands, plans)
    examples = demands.examples | {"moved": timeline.first_moved, "restored": restorations.first_restored}
    drawn_plans, layout, places = migrations(run, plans), MapLayout(run.topology), MessagePlaces(run)
    replay = replay_of(run, read_state(folder / "state.json"), layout, lightpaths, warn)
    drawn_ladders, ladder_caveat = ladders(run, examples, lightpaths, replay.lightpaths if replay else ())
    for name in lightpaths:
        if replay and name not in replay.lightpaths:
            warn(f"{folder}: events.jsonl left {quoted(name)} out, so it has no replay; raise output.events")
    latencies = {("setup", "set-up"): demands.latencies, ("recovery", "restoration"): restorations.latencies}
    out = out or folder / "report.html"
    write_page(
        out,
        "run.html",
        summary=run.summary,
        scenario=run.scenario,
        topology=run.topology,
        settings=run.settings(),
        defaults=settings_of(Scenario()),
        layout=layout,
        state=state,
        when=when,
        channel_load=layout.channel_load(state),
        message_load=layout.load(places.by_link, "messages"),
        places=places,
        costliest=costliest_origins(run),
        replay=replay,
        grid=None if any(it.state == state for it in drawn_plans) else OccupancyChart(state, wide=True),
        capacity=capacity_chart(
            run, timeline, plans, demands.warmup_end, restorations.cuts, layout.height + 24
        ),
        plans=plans if len(plans) <= _MOST_LISTED else [it.row for it in drawn_plans],
        migrations=drawn_plans,
        fragmentation=fragmentation_chart(run, demands.warmup_end) if run.summary.flexible else None,
        by_rate=blocking_by_rate(run) if run.summary.flexible else None,
        risks=worst_risks(state, layout),
        rates=rates_over_time(run),
        latency=latency_chart(latencies),
        ladders=drawn_ladders,
        ladder_caveat=ladder_caveat,
        ospf_episodes=ospf_episodes(run),
    )
    return out


def _under_load(
    run: Run, timeline: CapacityHistory, demands: DemandOutcomes, plans: Sequence[Consolidation]
) -> tuple[State, str]:
    """The state to draw, and when it held. A run that ends with its last departure ends empty."""
    final = read_state(run.folder / "state.json")
    if not timeline.drained:
        return final, "at the end of the run"
    when = f"at the last accepted arrival, {moment(timeline.last_arrival)}"
    if not any(timeline.at_last_arrival.values()):
        return final.with_lightpaths(demands.lightpaths.values()), when
    if earlier := [plan for plan in plans if plan.time_s <= timeline.last_arrival]:
        return run.plan(earlier[-1].plan).after, f"after plan {earlier[-1].plan}, the last under load"
    return final.with_lightpaths(demands.lightpaths.values()), f"{when}, on the legs first given"
