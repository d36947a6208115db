"""An agent's account of itself."""

from collections.abc import Iterable, Iterator

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import Fibre
from lambdaplane.agents.ingress.ingress import Ingress
from lambdaplane.management.messages import ChannelReport, LightpathReport, LspReport, Report, Tables
from lambdaplane.network.channels import wavelengths_in
from lambdaplane.wire.rsvp.messages import LspKey


def report(books: Books, silent: Iterable[int], ingress: Ingress, *, tables: bool) -> Report:
    """The lightpaths that start at a node, its links' health and, if asked, everything it holds."""
    names = books.topology.names
    lightpaths = tuple(
        LightpathReport(t.lightpath(), t.order, t.version, t.moves, ingress.condition(t), t.backup_taken)
        for t in ingress.tunnels.named.values()
        if t.established
    )
    return Report(
        names[books.node],
        books.switch.wavelengths,
        lightpaths,
        tuple(names[neighbour] for neighbour in sorted(books.switch.dark)),
        tuple(names[neighbour] for neighbour in sorted(silent)),
        _tables(books) if tables else None,
    )


def _tables(books: Books) -> Tables:
    names = books.topology.names

    def entry(
        key: LspKey,
        name: str,
        backup: bool,
        ends: tuple[int | None, int | None],
        label: int | None,
        width: int,
    ) -> LspReport:
        upstream, downstream = (None if end is None else names[end] for end in ends)
        return LspReport(key, name, "backup" if backup else "working", upstream, downstream, label, width)

    lsps = (
        entry(key, lsp.path.name, lsp.claim is not None, (lsp.upstream, lsp.downstream), lsp.label, lsp.width)
        for key, lsp in books.lsps.items()
    )
    cross_connects = (
        entry(key, made.lightpath, made.backup, (made.upstream, made.downstream), made.wavelength, made.width)
        for key, made in books.switch.cross_connects.items()
    )
    channels: list[ChannelReport] = []
    for neighbour, outgoing in books.outgoing.items():
        ends = (names[books.node], names[neighbour])
        if books.incoming is books.outgoing:
            channels += _channels(outgoing, min(ends), max(ends))
        else:
            channels += [*_channels(outgoing, *ends), *_channels(books.incoming[neighbour], *reversed(ends))]
    return Tables(tuple(lsps), tuple(channels), tuple(cross_connects))


def _channels(fibre: Fibre, source: str, target: str) -> Iterator[ChannelReport]:
    for n in wavelengths_in(fibre.lit | fibre.reserved):
        yield ChannelReport(
            source, target, n, n in fibre.workings, tuple(fibre.holders(n)), fibre.active.get(n)
        )
