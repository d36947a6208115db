"""Reads an agent's tables for an operator, and changes nothing."""

from collections.abc import Iterator

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.delivery.neighbours import Neighbours
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.routing.ospf.router import OspfRouter
from lambdaplane.network.blocks import bits_in
from lambdaplane.protocols.inspection import FibreEntry, LspEntry, NeighbourEntry


def lsp_entries(books: Books) -> Iterator[LspEntry]:
    """Every LSP at a node, in the order of their sessions."""
    names = books.topology.names
    for key, lsp in sorted(books.lsps.items()):
        connected = key in books.switch.cross_connects
        yield LspEntry(
            lsp.path.name,
            "backup" if lsp.path.role.protects else "working",
            names[key.ingress],
            names[key.egress],
            key.tunnel,
            key.lsp,
            None if lsp.upstream is None else names[lsp.upstream],
            None if lsp.downstream is None else names[lsp.downstream],
            lsp.label,
            lsp.width,
            "connected" if connected else "pending" if lsp.label is None else "reserved",
        )


def neighbour_entries(books: Books, rsvp: Neighbours, ospf: OspfRouter | None) -> Iterator[NeighbourEntry]:
    """Every neighbour of a node."""
    for neighbour in sorted(books.links):
        instance = rsvp.epochs[neighbour]
        yield NeighbourEntry(
            books.topology.names[neighbour],
            neighbour not in books.switch.dark,
            "lost" if neighbour in rsvp.silent else "up" if instance else "unheard",
            instance or None,
            ospf.adjacency(neighbour).name.lower() if ospf else None,
        )


def fibre_entries(database: LinkStateDatabase) -> Iterator[FibreEntry]:
    """What a node believes of every fibre of the network."""
    view = database.view()
    for fibre, (taken, reserved) in enumerate(zip(view.taken, view.reserved, strict=True)):
        lit, down = taken & ~reserved & ~view.closed[fibre], database.down >> view.fibres.link(fibre) & 1
        yield FibreEntry(not down, tuple(bits_in(lit)), tuple(bits_in(reserved)))
