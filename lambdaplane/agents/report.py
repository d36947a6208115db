"""An agent's account of itself."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from lambdaplane.agents.lsp import Fibre
from lambdaplane.management.messages import ChannelReport, LightpathReport, LspReport, Report, Tables
from lambdaplane.network.channels import wavelengths_in
from lambdaplane.wire.rsvp.messages import LspKey

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent


def report(agent: Agent, *, tables: bool) -> Report:
    """The lightpaths that start at a node, its links' health and, if asked, everything it holds."""
    names = agent.topology.names
    lightpaths = tuple(
        LightpathReport(
            t.lightpath(), t.order, t.version, t.moves, agent.ingress.condition(t), t.backup_taken
        )
        for t in agent.ingress.tunnels.values()
        if t.established
    )
    return Report(
        agent.name,
        agent.switch.wavelengths,
        lightpaths,
        tuple(names[neighbour] for neighbour in sorted(agent.switch.dark)),
        tuple(names[neighbour] for neighbour in sorted(agent.neighbours.silent)),
        _tables(agent) if tables else None,
    )


def _tables(agent: Agent) -> Tables:
    names = agent.topology.names

    def entry(
        key: LspKey, name: str, backup: bool, ends: tuple[int | None, int | None], label: int | None
    ) -> LspReport:
        upstream, downstream = (None if end is None else names[end] for end in ends)
        return LspReport(key, name, "backup" if backup else "working", upstream, downstream, label)

    lsps = (
        entry(key, lsp.path.name, lsp.claim is not None, (lsp.upstream, lsp.downstream), lsp.label)
        for key, lsp in agent.signalling.lsps.items()
    )
    cross_connects = (
        entry(key, made.lightpath, made.backup, (made.upstream, made.downstream), made.wavelength)
        for key, made in agent.switch.cross_connects.items()
    )
    channels: list[ChannelReport] = []
    for neighbour, outgoing in agent.outgoing.items():
        ends = (agent.name, names[neighbour])
        if agent.scenario.network.bidirectional:
            channels += _channels(outgoing, min(ends), max(ends))
        else:
            channels += [*_channels(outgoing, *ends), *_channels(agent.incoming[neighbour], *reversed(ends))]
    return Tables(tuple(lsps), tuple(channels), tuple(cross_connects))


def _channels(fibre: Fibre, source: str, target: str) -> Iterator[ChannelReport]:
    for n in wavelengths_in(fibre.lit | fibre.reserved):
        yield ChannelReport(
            source, target, n, n in fibre.workings, tuple(fibre.holders(n)), fibre.active.get(n)
        )
