"""A running network, as a few lines of text."""

from lambdaplane.cli.columns import facts, table
from lambdaplane.files.names import some
from lambdaplane.live.impact import Hit
from lambdaplane.live.status import Detail, Listed, Status
from lambdaplane.network.plan import Plan
from lambdaplane.network.state import Leg
from lambdaplane.network.wording import ascii_block, unit_of
from lambdaplane.protocols.messages import Hindrance, Outcome

_VIOLATIONS_SHOWN = 5


def describe_status(status: Status) -> str:
    """Who is there, what is held, and whether the audit passes."""
    capacity = status.capacity
    agents = f"{status.agents} of {status.agents + len(status.missing)}"
    conditions = ", ".join(f"{count} {condition}" for condition, count in status.conditions.items())
    rows = [
        ("network", f"{status.network} at {status.broker}"),
        ("topology", f"{status.topology}, {status.wavelengths} {unit_of(status.grid)}s"),
        ("agents", agents + (f"; missing: {some(status.missing, 8)}" if status.missing else "")),
        ("controller", "up" if status.controller else "missing"),
        ("lightpaths", f"{status.lightpaths}" + (f": {conditions}" if conditions else "")),
        (
            "capacity",
            f"{capacity.total} of {status.channels} channels: "
            f"{capacity.working} working, {capacity.backup} backup",
        ),
        ("links down", ", ".join(f"{a} - {b}" for a, b in status.links_down) or "none"),
    ]
    if status.nodes_down:
        rows.append(("nodes down", ", ".join(status.nodes_down)))
    if status.drained:
        rows.append(("drained", ", ".join(map(str, status.drained))))
    if status.pinned:
        rows.append(("pinned", some(status.pinned, 20)))
    if status.audit is None:
        rows.append(
            ("audit", f"not made: {'an agent is missing' if status.missing else 'the network is busy'}")
        )
    elif status.audit.violations:
        rows.append(("audit", f"FAILED with {status.audit.violations} violation(s)"))
        rows += [("", detail) for detail in status.audit.details[:_VIOLATIONS_SHOWN]]
    else:
        rows.append(("audit", "clean"))
    return facts(rows)


def describe_lightpaths(entries: list[Listed]) -> str:
    """One line for each."""
    rows = [(e.id, e.condition, e.protection, _leg(e.working), _leg(e.backup)) for e in entries]
    return table(("id", "condition", "protection", "working", "backup"), rows) or "no lightpaths"


def describe_detail(detail: Detail) -> str:
    """One lightpath, and a line for each hop of its legs."""
    requirement = "" if detail.max_unavailability is None else f", r = {detail.max_unavailability:g}"
    about = [
        ("lightpath", f"{detail.id}, from {detail.source} to {detail.target}"),
        ("protection", detail.protection + requirement),
        ("condition", detail.condition),
        ("moves", str(detail.moves)),
    ]
    if detail.gbps:
        about += [
            ("rate", f"{detail.gbps:g} Gb/s"),
            ("working", _leg(detail.working)),
            ("backup", _leg(detail.backup)),
        ]
    rows = [
        (
            hop.leg,
            hop.source,
            hop.target,
            f"{hop.km:g}",
            str(hop.wavelength),
            "up" if hop.link_up else "CUT",
            hop.channel,
            ", ".join(hop.shared_with),
        )
        for hop in detail.hops
    ]
    headings = (
        "leg",
        "from",
        "to",
        "km",
        "first slot" if detail.gbps else "wavelength",
        "link",
        "channel",
        "shared with",
    )
    return f"{facts(about)}\n\n{table(headings, rows)}"


def describe_outcome(outcome: Outcome) -> str:
    """The legs that a demand was given, or why it was blocked."""
    took = "" if outcome.latency is None else f"{1000 * outcome.latency:.1f} ms, "
    signalling = ("signalling", f"{took}{outcome.crankbacks} crankback(s)")
    if (lightpath := outcome.lightpath) is None:
        reason = f"{outcome.reason}: {outcome.detail}" if outcome.detail else str(outcome.reason)
        return facts([("blocked", reason), signalling])
    legs = [("working", _leg(lightpath.working)), ("backup", _leg(lightpath.backup))]
    return facts([("lightpath", lightpath.id), *legs, signalling])


def describe_steps(plan: Plan) -> str:
    """The new legs of each step."""
    rows = [
        (str(step.batch), step.lightpath + " (parking)" * step.parking, _leg(step.working), _leg(step.backup))
        for step in plan.steps
    ]
    return table(("batch", "lightpath", "working", "backup"), rows)


def describe_hindrances(hindrances: tuple[Hindrance, ...]) -> str:
    """The steps that no longer hold, or the lightpaths that stay on a drained site, and why."""
    if any(it.step for it in hindrances):
        rows = [(str(it.step), it.lightpath, it.reason) for it in hindrances]
        return table(("step", "lightpath", "cannot be taken because"), rows)
    return table(("lightpath", "stays because"), [(it.lightpath, it.reason) for it in hindrances])


def describe_hit(hit: list[Hit]) -> str:
    """Whom a failure hit, and how fast each recovered."""
    rows = [
        (it.lightpath, it.leg, it.fate + ("" if it.outage is None else f" after {1000 * it.outage:.1f} ms"))
        for it in hit
    ]
    return table(("lightpath", "leg hit", "traffic"), rows) or "no lightpath was hit"


def _leg(leg: Leg | None) -> str:
    return f"{' > '.join(leg.path)} {ascii_block(leg)}" if leg else "none"
