"""The command `show`, which prints one node's own tables."""

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from lambdaplane.cli import live
from lambdaplane.cli.columns import table
from lambdaplane.cli.common import JsonOption
from lambdaplane.cli.services import BrokerOption

if TYPE_CHECKING:
    from lambdaplane.live.client import LiveNetwork
    from lambdaplane.live.inspection import Belief
    from lambdaplane.protocols.inspection import FibreEntry, LspEntry, NeighbourEntry, SessionEntry


class Table(StrEnum):
    """The tables of a node."""

    LSPS = "lsps"
    NEIGHBOURS = "neighbours"
    DATABASE = "database"
    SESSIONS = "sessions"


def show(
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node's name.")],
    which: Annotated[Table, typer.Argument(metavar="TABLE", help="lsps, neighbours, database or sessions.")],
    broker: BrokerOption = None,
    network: live.NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Print one table of a node of a running network, as a router would."""
    from lambdaplane.files.names import NodeNames
    from lambdaplane.live.inspection import beliefs, tables_of

    async def fetch(running: "LiveNetwork") -> tuple[object, str]:
        tables = await tables_of(running, NodeNames(running.topology.names).find(node))
        match which:
            case Table.LSPS:
                return tables.lsps, _lsps(tables.lsps)
            case Table.NEIGHBOURS:
                return tables.neighbours, _neighbours(tables.neighbours)
            case Table.SESSIONS:
                return tables.sessions, _sessions(tables.sessions)
        found = await beliefs(running, tables.database)
        return found, _database(found, advertised=running.scenario.link_state.mode != "off")

    live.show(*live.on_network(broker, network, fetch), as_json=as_json)


def _lsps(entries: list["LspEntry"]) -> str:
    rows = [
        (
            it.lightpath,
            it.role,
            f"{it.ingress} > {it.egress}",
            f"{it.tunnel}/{it.lsp}",
            it.upstream or "(add)",
            it.downstream or "(drop)",
            _slots(() if it.wavelength is None else range(it.wavelength, it.wavelength + it.width)),
            it.state,
        )
        for it in entries
    ]
    return (
        table(("lightpath", "role", "ends", "tunnel/LSP", "in", "out", "label", "state"), rows) or "no LSPs"
    )


def _neighbours(entries: list["NeighbourEntry"]) -> str:
    rows = [
        (it.neighbour, "up" if it.link_up else "CUT", it.rsvp, str(it.instance or "-"), it.ospf or "-")
        for it in entries
    ]
    return table(("neighbour", "link", "RSVP", "instance", "OSPF"), rows) or "no neighbours"


def _sessions(entries: list["SessionEntry"]) -> str:
    rows = [(it.peer, it.protocol, it.state, str(it.lightpaths)) for it in entries]
    return (
        table(("peer", "protocol", "state", "lightpaths reported"), rows)
        or "no sessions: the controller asks for a report when it needs one"
    )


def _database(found: list["Belief"], *, advertised: bool) -> str:
    rows = [(it.source, it.target, *_fibre(it.believed), _verdict(it)) for it in found]
    summary = f"stale: {sum(bool(it.stale) for it in found)} of {len(found)}"
    why = "" if advertised else "; link_state.mode is off, so other nodes' channels count as free"
    return f"{table(('from', 'to', 'link', 'lit', 'reserved', ''), rows)}\n\n{summary}{why}"


def _verdict(belief: "Belief") -> str:
    if belief.actual is None:
        return "unchecked: neither end answers"
    cells = zip(("link", "lit", "reserved"), _fibre(belief.believed), _fibre(belief.actual), strict=True)
    wrong = [f"{name} {actual}" for name, believed, actual in cells if believed != actual]
    return f"STALE, really {'; '.join(wrong)}" if wrong else ""


def _fibre(entry: "FibreEntry") -> tuple[str, str, str]:
    return "up" if entry.up else "CUT", _slots(entry.lit), _slots(entry.reserved)


def _slots(slots: Sequence[int]) -> str:
    from lambdaplane.network.blocks import runs

    found = runs(sum(1 << slot for slot in slots))
    return ",".join(f"{first}-{first + n - 1}" if n > 1 else str(first) for first, n in found) or "none"
