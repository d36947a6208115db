"""An agent's account of itself."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from zlib import crc32

from msgspec.structs import replace

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import FibreBook, Lsp
from lambdaplane.agents.delivery.neighbours import Neighbours
from lambdaplane.agents.ingress.ingress import Ingress
from lambdaplane.agents.ingress.tunnel import Tunnel
from lambdaplane.network.blocks import bits_in
from lambdaplane.protocols.messages import (
    Changes,
    ChannelReport,
    LightpathReport,
    LspReport,
    Report,
    Tables,
    encode,
)
from lambdaplane.protocols.observations import CrossConnect
from lambdaplane.wire.rsvp.messages import LspKey


@dataclass(eq=False)
class Reporter:
    """Describes a node's lightpaths, links and tables in the terms of the management messages."""

    _books: Books
    neighbours: Neighbours
    ingress: Ingress
    #: The lightpaths as `changes` last found them, and the number that it gave them.
    _collected: dict[str, LightpathReport] = field(default_factory=dict)
    _number: int | None = None

    def report(self, *, tables: bool) -> Report:
        """The lightpaths that start here, the links' health and, if asked, everything that the node holds."""
        lightpaths = tuple(self._entry(it) for it in self.ingress.tunnels.named.values() if it.established)
        return replace(self.links(), lightpaths=lightpaths, tables=_tables(self._books) if tables else None)

    def changes(self, since: int, *, tables: bool) -> Changes:
        """The report, with only the lightpaths that have changed if the last such answer is `since`.

        Its number is a checksum of all the lightpaths, so it means the same after either end has restarted.
        """
        report, full = self.report(tables=tables), since != self._number
        known = {} if full else self._collected
        self._collected = {entry.lightpath.id: entry for entry in report.lightpaths}
        self._number = crc32(encode(report.lightpaths))
        changed = tuple(entry for name, entry in self._collected.items() if known.get(name) != entry)
        gone = tuple(name for name in known if name not in self._collected)
        return Changes(replace(report, lightpaths=changed), gone, full, self._number)

    def links(self) -> Report:
        """The report without lightpaths."""
        books, names = self._books, self._books.topology.names
        return Report(
            names[books.node],
            books.switch.wavelengths,
            links_down=tuple(names[neighbour] for neighbour in sorted(books.switch.dark)),
            lit=tuple(books.switch.lit.values()),
            silent=tuple(names[neighbour] for neighbour in sorted(self.neighbours.silent)),
            drained=books.switch.drained,
            pinned=tuple(sorted(books.switch.pinned)),
        )

    def lightpaths(self) -> Collection[str]:
        """The names of those that start here, and of those that are being set up."""
        return self.ingress.tunnels.named

    def name_of(self, number: int) -> str | None:
        """The lightpath that has a tunnel."""
        tunnel = self.ingress.tunnels.numbered.get(number)
        return tunnel.demand.id if tunnel else None

    def entry(self, name: str) -> LightpathReport | None:
        """What the controller's picture needs of a lightpath. A step is news only once it is taken."""
        tunnel = self.ingress.tunnels.named.get(name)
        if tunnel is None or not tunnel.established:
            return None
        entry = replace(self._entry(tunnel), backup_taken=False, seeks_backup=False)
        if entry.condition == "moving":
            return replace(entry, condition="degraded" if tunnel.degraded else "up")
        return entry

    def _entry(self, tunnel: Tunnel) -> LightpathReport:
        condition = self.ingress.condition(tunnel)
        return LightpathReport(
            tunnel.lightpath(),
            tunnel.order,
            tunnel.version,
            tunnel.moves,
            condition,
            tunnel.backup_taken,
            tunnel.seeks_backup,
        )


def _tables(books: Books) -> Tables:
    names = books.topology.names

    def entry(key: LspKey, name: str, backup: bool, at: Lsp | CrossConnect, label: int | None) -> LspReport:
        upstream, downstream = (None if end is None else names[end] for end in (at.upstream, at.downstream))
        return LspReport(key, name, "backup" if backup else "working", upstream, downstream, label, at.width)

    lsps = (entry(key, it.path.name, it.path.role.protects, it, it.label) for key, it in books.lsps.items())
    made = books.switch.cross_connects.items()
    cross_connects = (entry(key, it.lightpath, it.backup, it, it.wavelength) for key, it in made)
    channels: list[ChannelReport] = []
    for neighbour, outgoing in books.outgoing.items():
        ends = (names[books.node], names[neighbour])
        if books.bidirectional:
            channels += _channels(outgoing, min(ends), max(ends))
        else:
            channels += [*_channels(outgoing, *ends), *_channels(books.incoming[neighbour], *reversed(ends))]
    return Tables(tuple(lsps), tuple(channels), tuple(cross_connects))


def _channels(fibre: FibreBook, source: str, target: str) -> Iterator[ChannelReport]:
    for n in bits_in(fibre.lit | fibre.reserved):
        yield ChannelReport(
            source, target, n, bool(fibre.lit >> n & 1), tuple(fibre.holders(n)), fibre.active.get(n)
        )
