"""The columns of a trace, and its rows as text whichever format holds them."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from lambdaplane.errors import InputError
from lambdaplane.files.columns import SOURCE, TARGET, Column, Naming
from lambdaplane.files.json_rows import JsonRows
from lambdaplane.files.names import keyword
from lambdaplane.files.numbers import GIGABITS, SECONDS, SHARE
from lambdaplane.files.tables import NoHeaderError, Table, headers
from lambdaplane.files.text import TextStream, Warn, located
from lambdaplane.files.workbook import Sheet, choose_sheet, is_workbook
from lambdaplane.scenarios.demand_rows import json_demands
from lambdaplane.scenarios.topologies.attributes import LENGTH

#: The columns that we write.
FIELDS = ("id", "time", "source", "target", "holding", "protection", "max_unavailability", "warmup", "gbps")
COLUMNS = (
    Column(
        "id demand_id request_id lightpath_id connection_id service_id route_id name",
        doubtful="demand request lightpath",
    ),
    Column("time arrival arrival_time arrives start start_time timestamp datetime date t ts", SECONDS),
    SOURCE,
    TARGET,
    Column("holding holding_time hold hold_time duration lifetime service_time", SECONDS),
    Column("departure departure_time end end_time stop stop_time release_time", SECONDS),
    Column("protection protection_class protection_type class"),
    Column("max_unavailability maximum_unavailability r", SHARE, doubtful="unavailability"),
    Column("warmup"),
)
#: A column only where demands have rates.
RATE = Column(
    "gbps gbs gbit_s mbps mbs tbps tbs rate rates bit_rate bit_rates data_rate data_rates line_rate "
    "bandwidth path_bandwidth",
    GIGABITS,
    doubtful="capacity traffic",
    by_unit=True,
)
_OUR_HEADER = ",".join(FIELDS[:-1])
_SHEET_NAMES = "trace demands requests arrivals service services"


def open_rows(
    path: Path, nodes: Collection[str], warn: Warn, columns: Sequence[Column], naming: Naming
) -> tuple[str, Table | JsonRows]:
    """What messages call the file, and its rows."""
    if is_workbook(path):
        sheet = choose_sheet(path, _SHEET_NAMES, lambda it: _has_demands(it, naming), warn)
        return sheet.origin(path), _table(sheet.lines(), sheet.origin(path), nodes, columns, warn, naming)
    lines = TextStream(path, warn, nodes)
    if naming.numbers and next(iter(lines), "").startswith(_OUR_HEADER):
        warn(f"{path}: lambdaplane wrote this trace, so the numbers in traffic.columns do not apply")
        naming.chosen.clear()
    rows = json_demands(lines, nodes, columns, warn, naming)
    return str(path), rows or _table(lines, str(path), nodes, columns, warn, naming)


def _table(
    lines: Iterable[str],
    origin: str,
    nodes: Collection[str],
    columns: Sequence[Column],
    warn: Warn,
    naming: Naming,
) -> Table:
    with located(origin):
        try:
            table = Table(lines, origin, columns, warn, naming)
        except NoHeaderError:
            if any(headers(lines, lambda cells: not cells[0] and all(it in nodes for it in cells[1:]), 5)):
                raise InputError("this is a demand matrix, not a trace; name it in traffic.matrix") from None
            raise
    table.refuse_lost_rows(nodes)
    return table


def _has_demands(sheet: Sheet, naming: Naming) -> bool:
    """Links have two ends as well, but a name or a length gives them away."""
    return keyword(sheet.name) not in ("links", "edges", "eqpt") and any(
        naming.has_ends(cells) and (any(map(RATE.fits, cells)) or not any(map(LENGTH.fits, cells)))
        for _, cells in sheet.rows[:20]
    )
