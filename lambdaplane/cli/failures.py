"""The command `failures`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lambdaplane.cli.columns import table
from lambdaplane.cli.common import JsonOption, print_json, warn

if TYPE_CHECKING:
    from lambdaplane.network.failures import Exposure, Failures, Outage

_PAIRS_SHOWN = 20


def failures(
    state: Annotated[Path, typer.Argument(metavar="STATE.json", help="A state, or a run's folder.")],
    depth: Annotated[int, typer.Option(min=1, max=2, help="How many risks fail at once, at most.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Show which lightpaths go dark when each risk fails, and each lightpath's unavailability."""
    from lambdaplane.network.failures import analyse
    from lambdaplane.results.documents import read_settled_state

    found = analyse(read_settled_state(state / "state.json" if state.is_dir() else state), depth)
    if not found.lightpaths:
        warn(f"{state}: the state has no lightpaths, as at the end of a run whose traffic has all left")
    if as_json:
        print_json(found)
    else:
        typer.echo("\n".join(_lines(found)))


def _lines(found: "Failures") -> Iterator[str]:
    worst_first = sorted(found.outages, key=lambda it: (-it.lost, -it.probability))
    for size, what in enumerate(("single risks", "pairs of risks")[: found.depth], 1):
        outages = [outage for outage in worst_first if len(outage.risks) == size]
        harmful = [outage for outage in outages if outage.lost]
        yield f"{len(harmful):,} of {len(outages):,} {what} leave a lightpath dark."
        rows = [
            (" + ".join(it.risks), f"{it.probability:.2e}", str(it.restored), _dark(it))
            for it in (outages if size == 1 else harmful[:_PAIRS_SHOWN])
        ]
        yield from table(("failed", "probability", "restored", "dark"), rows).splitlines()
        if size > 1 and len(harmful) > _PAIRS_SHOWN:
            yield f"(the worst {_PAIRS_SHOWN} of {len(harmful):,}; --json has them all)"
        yield ""
    ends_fail = any(it.with_ends != it.unavailability for it in found.lightpaths)
    header = "lightpath", "unavailability", "error", "rule 6", "required", "with ends" * ends_fail, ""
    yield from table(header, [_exposure(it, ends_fail) for it in found.lightpaths]).splitlines()
    yield "The true unavailability is greater by no more than the error." + (
        " Only `with ends` counts failures of a lightpath's own end nodes." * ends_fail
    )


def _dark(outage: "Outage") -> str:
    passing = ", ".join(name for name in outage.dark if name not in outage.ending)
    notes = {
        "": passing,
        "ending there: ": ", ".join(outage.ending),
        "in one order: ": ", ".join(outage.contended),
    }
    return "; ".join(note + names for note, names in notes.items() if names) or "-"


def _exposure(it: "Exposure", ends_fail: bool) -> tuple[str, ...]:
    from lambdaplane.verifier.rules import exceeds

    limits = {"its requirement": it.requirement, "rule 6": it.bound}
    missed = [
        name for name, limit in limits.items() if limit is not None and exceeds(it.unavailability, limit)
    ]
    return (
        it.id,
        f"{it.unavailability:.3e}",
        f"{it.error:.1e}" if it.error else "0",
        f"{it.bound:.3e}",
        "-" if it.requirement is None else f"{it.requirement:.3e}",
        f"{it.with_ends:.3e}" * ends_fail,
        f"over {' and '.join(missed)}: nodes fail, and the rules count only links" if missed else "",
    )
