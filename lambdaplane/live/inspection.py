"""Fetches one node's tables from a running network, and holds its beliefs against the truth."""

import asyncio
from contextlib import suppress

from msgspec import Struct

from lambdaplane.errors import RunError
from lambdaplane.files.names import quoted
from lambdaplane.live.client import PATIENCE, LiveNetwork
from lambdaplane.live.messages import HOSTS, HostConnection, Inspect, Inspected, Message
from lambdaplane.live.names import fresh_address, spoken
from lambdaplane.live.sizes import check_sizes
from lambdaplane.network.fibres import Fibres
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.inspection import FibreEntry, NodeTables
from lambdaplane.protocols.messages import Report

_SENDINGS = 4


class Belief(Struct, frozen=True):
    """What a node believes of a fibre. `actual` and `stale` are unknown if neither of its ends answers."""

    source: str
    target: str
    believed: FibreEntry
    actual: FibreEntry | None
    stale: bool | None


async def tables_of(network: LiveNetwork, node: str) -> NodeTables:
    """Ask the process that runs a node. The agent itself gets no message."""
    address, answers = fresh_address(), asyncio.Queue[Inspected]()

    def take(message: Message) -> None:
        if isinstance(message, Inspected):
            answers.put_nowait(message)

    line = HostConnection(network.broker, network.name, [address], take)
    await line.connection.start(PATIENCE)
    try:
        for _ in range(_SENDINGS):
            line.send(HOSTS, Inspect(address, node))
            with suppress(TimeoutError):
                answer = await asyncio.wait_for(answers.get(), PATIENCE / 2)
                if answer.tables is None:
                    raise RunError(f"the node {quoted(node)} has failed, and has no tables until its repair")
                return answer.tables
    finally:
        await line.connection.close()
    await check_sizes(network.broker, network.name, [node_address(node)])
    raise RunError(f"{spoken([node_address(node)])} did not answer")


async def beliefs(network: LiveNetwork, database: list[FibreEntry]) -> list[Belief]:
    """Compare a node's database with what the ends of each fibre hold now."""
    answered, _ = await network.reports(tables=True)
    reports = {report.node: report for report in answered if not report.failed}
    fibres = network.topology.fibres(network.scenario.network.bidirectional)
    ends = {fibre: pair for pair, fibre in sorted(fibres.named.items(), reverse=True)}
    found = []
    for fibre, (source, target) in sorted(ends.items(), key=lambda it: it[1]):
        report = reports.get(source) or reports.get(target)
        actual = _held(report, fibres, source, target) if report else None
        stale = None if actual is None else actual != database[fibre]
        found.append(Belief(source, target, database[fibre], actual, stale))
    return found


def _held(report: Report, fibres: Fibres, source: str, target: str) -> FibreEntry:
    """A fibre as the node at one of its ends has booked it."""
    assert report.tables is not None
    fibre = fibres.named[source, target]
    channels = [it for it in report.tables.channels if fibres.named.get((it.source, it.target)) == fibre]
    return FibreEntry(
        {source, target}.isdisjoint(report.links_down),
        tuple(it.wavelength for it in channels if it.lit),
        tuple(it.wavelength for it in channels if not it.lit),
    )
