"""What a result folder's tables say of an origin. They are whole, however little the stream has kept."""

import re
from collections.abc import Collection, Iterator
from functools import cached_property

from lambdaplane.errors import InputError, nearest
from lambdaplane.files.names import counted, quoted, some, tidy
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.network.state import Lightpath
from lambdaplane.pages.explain.explanation import Cost
from lambdaplane.pages.report.results import Run
from lambdaplane.protocols.origins import KINDS, Origin
from lambdaplane.results.events import FILE, read_events
from lambdaplane.results.executed import Consolidation
from lambdaplane.results.origins import COLUMNS
from lambdaplane.results.summary import Share
from lambdaplane.results.wording.lines import Wording
from lambdaplane.results.wording.terms import duration

_NUMBERED = re.compile(r"(plan|fault)[\s:#_-]*0*([0-9]+)", re.IGNORECASE)
_REASONS = {
    "no-route": "no route joins its ends over links that were up",
    "no-disjoint-route": "it needs a backup, and any two routes share a risk",
    "out-of-reach": "no modulation reaches along the routes that it needs",
    "too-unreliable": "no candidate meets its max_unavailability",
    "no-wavelength": "no working candidate had room from end to end",
    "fragmented": "a candidate had enough slots free from end to end, but not side by side",
    "no-backup": "a working leg was to be had, but no backup for it",
    "stale-state": "there was a place, but the decider's view hid that room or invented other room",
    "choice-refused": "there was a place and the view was right, but the policy named none that was free",
    "contention": "legs that were being set up or released held the place",
    "crankback-limit": "signalling.crankback_limit ended the search",
    "declined": "the policy made no choice, though a candidate looked free",
    "timeout": "signalling went unanswered",
    "cancelled": "it was torn down while being set up",
    "ingress-unreachable": "its ingress was down",
}
_FATES = {
    "departed": "left at {} s",
    "lost": "was lost at {} s",
    "up": "was up at the end",
    "down": "was dark at the end",
}
_SAME_TIME = 2e-6  # Tables and the stream each round to a microsecond.


class Records:
    """Finds origins in a folder, and sums each up."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.scenario, self.topology = run.scenario, run.topology
        self.wording = Wording(run.scenario, run.topology)
        self._has_stream = (run.folder / FILE).exists()
        self._has_origins = (run.folder / "origins.csv").exists()
        heading, events = read_events(run.folder) if self._has_stream else (None, [])
        #: As much of the stream as was kept.
        self.events = events
        self._left_out = heading.left_out if heading else {}

    def find(self, text: str) -> Origin:
        """The origin that a user means, or an error that suggests one."""
        known = self._known()
        kind, _, name = text.partition(":")
        meanings = [Origin(it, name.strip()) for it in KINDS if it == kind.strip().lower()]
        meanings += [Origin("demand", text), Origin("demand", tidy(text))]
        if numbered := _NUMBERED.fullmatch(text.strip()):
            meanings.append(Origin("plan" if numbered[1].lower() == "plan" else "fault", numbered[2]))
        if found := next((it for it in meanings if it in known), None):
            return found
        wanted = meanings[-1] if numbered else meanings[0]
        hint = self._hint(text, wanted, known)
        raise InputError(f"{self._run.folder}: there is no {wanted.kind} {quoted(wanted.id)}{hint}")

    def outline(self, origin: Origin, cut_times: Collection[float], *, told: bool) -> Iterator[str]:
        """What came of an origin, in brief. A plan that the stream has not `told` gets its steps."""
        match origin.kind:
            case "demand":
                yield from self._demand(origin.id)
            case "plan" if origin.id in self._plans:
                yield from self._plan(self._plans[origin.id], with_steps=not told)
            case "plan":
                yield "These rounds of the controller carried out no plan."
            case "fault" if told:
                yield from self._fault(origin, cut_times)
            case _:
                yield f"{origin}"

    def cost(self, origin: Origin) -> Cost | None:
        """All that an origin set off, if the run counted that."""
        if not self._has_origins:
            return None
        figures = " ".join(f"{protocol}_messages {protocol}_bytes" for protocol in COLUMNS)
        with self._run.rows("origins.csv", f"kind id messages bytes duration_s {figures}") as rows:
            for kind, name, *cells in rows:
                if (kind, from_text(name)) == origin:
                    messages, size, lasted, *rest = map(float, cells)
                    shares = map(Share, rest[::2], rest[1::2])
                    return Cost(messages, size, lasted, dict(zip(COLUMNS, shares, strict=True)))
        return None

    def limits(self, origin: Origin, *, told: bool) -> Iterator[str]:
        """What the explanation lacks, and how to get it."""
        again = f"run {self._run.folder / 'scenario.toml'} again"
        if not self._has_stream:
            if self._has_origins or not self.scenario.output.events:
                yield f"The folder has no {FILE}. For the story, {again} with output.events above 0."
            else:
                yield f"An older release wrote this folder, with no events or origins. For those, {again}."
        elif not told:
            yield f"The stream had no room for {origin}. For its story, {again} with a greater output.events."
        elif origin.kind == "demand" and (kinds := self._left_out.keys() & {"plan", "fault", "departure"}):
            lacks = " and ".join(f"{kind}s" for kind in sorted(kinds))
            yield f"The stream had no room for some {lacks}, so the story may lack what they did to it."
        if self._run.summary.transport == "ideal":
            yield "The transport ideal has no agents, so nothing was signalled or counted."

    def lightpaths_before(self, origin: Origin) -> tuple[Lightpath, ...]:
        """The lightpaths as a plan found them. For any other origin there are none."""
        if origin.kind != "plan" or origin.id not in self._plans:
            return ()
        return self._run.plan(int(origin.id)).before.lightpaths

    def was_retried(self, origin: Origin) -> bool:
        """Whether this is a demand that waited for a plan."""
        return origin.kind == "demand" and any(
            it == "1" for (it,) in self._of("demands.csv", origin.id, "retried")
        )

    @cached_property
    def _plans(self) -> dict[str, Consolidation]:
        return {str(it.plan): it for it in self._run.consolidations()}

    def _of(self, table: str, name: str, columns: str) -> list[tuple[str, ...]]:
        with self._run.rows(table, f"id {columns}") as rows:
            return [row[1:] for row in rows if from_text(row[0]) == name]

    def _known(self) -> dict[Origin, None]:
        with self._run.rows("demands.csv", "id") as rows:
            known = [Origin("demand", from_text(name)) for (name,) in rows]
        known += [Origin("plan", number) for number in self._plans]
        if self._has_origins:
            with self._run.rows("origins.csv", "kind id") as rows:
                known += [Origin(it, from_text(name)) for kind, name in rows for it in KINDS if it == kind]
        return dict.fromkeys([*known, *(origin for event in self.events for origin in event.origins)])

    def _hint(self, text: str, wanted: Origin, known: Collection[Origin]) -> str:
        def spelt(origin: Origin) -> str:
            return origin.id if origin.kind == "demand" else str(origin)

        others = [
            it
            for it in known
            if it.kind == wanted.kind or (wanted.kind == "demand" and it.kind != "departure")
        ]
        if meant := nearest(text[:300], map(spelt, others)):
            return f"; did you mean {quoted(meant)}?"
        if (
            wanted.kind == "fault"
            and not self._has_stream
            and (not self._has_origins or self._run.summary.transport == "ideal")
        ):
            return f"; faults are numbered in {FILE}, and the folder has none"
        if (
            wanted.kind in self._left_out
            and self._run.summary.transport == "ideal"
            and wanted.kind != "demand"
        ):
            return f"; {FILE} may have had no room for it, so raise output.events"
        alike = [quoted(spelt(it)) for it in known if it.kind == wanted.kind]
        return f"; the run has {some(alike) or 'none'}"

    def _demand(self, name: str) -> Iterator[str]:
        columns = "source target outcome reason setup_s crankbacks retried working_path backup_path"
        for source, target, outcome, reason, setup, crankbacks, retried, *paths in self._of(
            "demands.csv", name, columns
        ):
            text = f"{name}, from {source} to {target}, was {outcome or 'still being set up at the end'}"
            text += f" in {duration(float(setup))}" if setup and float(setup) and not reason else ""
            text += f" after {counted(int(crankbacks), 'crankback')}" if crankbacks not in ("", "0") else ""
            text += ", on a second try after a consolidation" if retried == "1" else ""
            yield f"{text}: {reason}, as {_REASONS[reason]}." if reason in _REASONS else f"{text}."
            if paths[0]:
                yield f"It first took {', with the backup '.join(filter(None, paths))}."
        for end, fate, steps, cuts, dark in self._of(
            "lightpaths.csv", name, "end_s fate steps cuts downtime_s"
        ):
            life = [f"was moved {_times(steps)}"] if int(steps) else []
            life += [f"was cut {_times(cuts)}"] if int(cuts) else []
            life += [f"was dark for {duration(float(dark))}"] if float(dark) else []
            last = _FATES.get(fate, fate).format(end)
            yield f"Its lightpath {', '.join(life)}{', and ' if life else ''}{last}."

    def _plan(self, row: Consolidation, *, with_steps: bool) -> Iterator[str]:
        plan = self._run.plan(row.plan)
        purpose = f"made room for {plan.room_for.id}" if plan.room_for else f"had the trigger '{row.trigger}'"
        yield f"Plan {row.plan}, at {row.time_s:g} s, {purpose}."
        yield (
            f"It moved {counted(row.moved, 'lightpath')} in {counted(row.steps, 'step')}, "
            f"and took the network from {row.before:,} channels to {row.after:,}."
        )
        if row.failed_steps or row.interruptions:
            failed, dark = (
                counted(row.failed_steps, "failed step"),
                counted(row.interruptions, "interruption"),
            )
            yield f"It had {failed} and {dark}."
        if plan.disturbed:
            yield f"Traffic or a fault disturbed it; its own steps saved {counted(row.saved, 'channel')}."
        for step in plan.steps if with_steps else ():
            legs = self.wording.terms.legs(step.working, step.backup)
            yield f"  batch {step.batch}: {step.lightpath} to {legs}"

    def _fault(self, origin: Origin, cut_times: Collection[float]) -> Iterator[str]:
        first = next(it for it in self.events if origin in it.origins)
        yield f"Fault {origin.id}, at {first.time:g} s: {self.wording.line(first.what)}."
        if not cut_times:
            return
        with self._run.rows("restorations.csv", "id cut_s restored restoration_s") as rows:
            hit = [
                f"  {from_text(name)} was "
                + ("restored" if restored == "1" else "not restored")
                + (took and f" in {duration(float(took))}")
                for name, cut, restored, took in rows
                if any(abs(float(cut) - time) < _SAME_TIME for time in cut_times)
            ]
        yield f"It cut the working leg of {counted(len(hit), 'lightpath')}{':' if hit else '.'}"
        yield from hit


def _times(count: str) -> str:
    return "once" if count == "1" else f"{count} times"
