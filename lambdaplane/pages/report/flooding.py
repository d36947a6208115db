"""Ladders of OSPF from signalling.pcap: how one adjacency came up, and how one change was flooded."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from lambdaplane.pages.report.ladder import Arrow, Episode, laid_out
from lambdaplane.pages.report.results import Run
from lambdaplane.protocols.observations import Cause
from lambdaplane.wire.capture import CaptureError, read_pcap
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.ospf.codec import decode

_MOST_PACKETS = 20_000  # That are read.
_MOST_OF_ADJACENCY, _MOST_OF_FLOODING = 16, 160


def ospf_episodes(run: Run) -> list[Episode]:
    """The first packets between two neighbours, and all that carry the first LSA to change."""
    adjacency: list[Arrow] = []
    flooding: list[Arrow] = []
    bodies: dict[ospf.LsaKey, bytes] = {}
    followed: ospf.LsaHeader | None = None
    for time, sender, receiver, message in _packets(run):
        first = adjacency[0] if adjacency else None
        same_link = not first or {sender, receiver} == {first.sender, first.receiver}
        if same_link and len(adjacency) < _MOST_OF_ADJACENCY and not followed:
            adjacency.append(Arrow(time, sender, receiver, _text(message), "synchronisation"))
        for lsa in message.lsas if isinstance(message, ospf.Update) and not followed else ():
            if (
                isinstance(lsa.content, ospf.TeLink)
                and bodies.setdefault(lsa.header.key, lsa.body) != lsa.body
            ):
                followed = lsa.header
                break
        if followed and any(
            (it.key, it.sequence) == (followed.key, followed.sequence) for it in _headers(message)
        ):
            style = "link-state" if isinstance(message, ospf.Update) else "management"
            flooding.append(Arrow(time, sender, receiver, type(message).__name__, style))
    return [
        laid_out(cause.label, arrows, run.topology.names)
        for cause, arrows in (
            (Cause.SYNCHRONISATION, adjacency),
            (Cause.LINK_STATE, flooding[:_MOST_OF_FLOODING]),
        )
        if arrows
    ]


def _packets(run: Run) -> Iterator[tuple[float, int, int, ospf.Message]]:
    """A capture that is damaged gives what comes before the damage. The lightpaths' ladders tell of it."""
    path, nodes = run.folder / "signalling.pcap", len(run.topology.names)
    if run.summary.ospf and path.is_file():
        with path.open("rb") as file, suppress(CaptureError, DecodeError):
            for time, protocol, sender, receiver, payload in islice(read_pcap(file), _MOST_PACKETS):
                if protocol == "ospf" and 0 <= sender < nodes and 0 <= receiver < nodes:
                    yield time, sender, receiver, decode(payload).message


def _headers(message: ospf.Message) -> tuple[ospf.LsaHeader, ...]:
    if isinstance(message, ospf.Update):
        return tuple(lsa.header for lsa in message.lsas)
    return message.headers if isinstance(message, ospf.Ack) else ()


def _text(message: ospf.Message) -> str:
    kind, count = type(message).__name__, len(_headers(message))
    return f"{kind} of {count}" if count else kind
