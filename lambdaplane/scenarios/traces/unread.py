"""What a trace's unread columns say about how it was understood."""

from collections.abc import Iterator
from itertools import islice

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Column, Naming
from lambdaplane.files.json_rows import JsonRows
from lambdaplane.files.names import quoted
from lambdaplane.files.tables import Table
from lambdaplane.files.unused import SAMPLE, Unused, are_amounts, are_small_shares
from lambdaplane.scenarios.schema import Traffic
from lambdaplane.scenarios.traces.rows import RATE

_ARRIVAL = Column(
    "arrival arrive arr setup add request connect start allocate establish create provision new"
)
_DEPARTURE = Column(
    "departure depart dep teardown release remove delete disconnect deallocate leave end stop drop free"
)
_EVENT = Column("event event_type action")


def refuse_events(rows: Table | JsonRows) -> None:
    """Refuse a log of arrivals and departures, whose departures would be played as more demands."""
    for heading, first in next(rows.unused(), {}).items():
        if _EVENT.fits(heading) or _ARRIVAL.fits(str(first)):
            for cell in (str(row.get(heading)) for row in rows.unused()):
                if _DEPARTURE.fits(cell):
                    raise InputError(
                        f"the rows are events, as {quoted(heading)} holds {quoted(cell)}; a trace has one "
                        "row for each demand, with its end in a column 'departure' or 'holding'"
                    )


def assumptions(rows: Table | JsonRows, traffic: Traffic, naming: Naming) -> Iterator[str]:
    """A warning for each default that unused numbers might replace."""
    sample = [row for _, row in islice(rows, SAMPLE)]
    given = {column for row in sample for column in row}
    if not all("gbps" in row for row in sample):  # In the other columns, an empty cell has a meaning.
        given.discard("gbps")
    unused = Unused(
        {heading: cell for heading, cell in row.items() if traffic.rate or not RATE.fits(heading)}
        for row in islice(rows.unused(doubted=["id"]), SAMPLE)
    )
    rate = f"{traffic.rate:g} Gb/s" if isinstance(traffic.rate, float | int) else "a rate drawn at random"
    limit = "no limit" if traffic.max_unavailability is None else f"{traffic.max_unavailability:g}"
    stay_matters = "time" in given and "departure" not in given
    for column, matters, what, assumed, fits in (
        ("gbps", traffic.rate is not None, "rate", f"ask for {rate} (traffic.rate)", are_amounts),
        ("time", True, "time", "arrive at 1 s, 2 s and so on", _rise),
        ("holding", stay_matters, "holding time", "never leave", are_amounts),
        ("max_unavailability", True, "limit", f"have {limit} (traffic.max_unavailability)", are_small_shares),
    ):
        if matters and column not in given and (advice := unused.advice(naming, column, what, fits)):
            yield f"demands with no {column} {assumed}, while {advice}"


def _rise(numbers: list[float]) -> bool:
    return len(set(numbers)) > 2 and numbers == sorted(numbers)
