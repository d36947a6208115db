"""Reads the commands of clients as the events that the player of a trace would have told."""

from collections import OrderedDict
from collections.abc import Callable, Iterator

from lambdaplane.live.journal import Commanded
from lambdaplane.protocols.addresses import name_of
from lambdaplane.protocols.messages import Body, Outcome, SetLink, SetPower, Setup, Teardown, encode
from lambdaplane.protocols.observations import Cause, Sent, Struck, Unwanted
from lambdaplane.protocols.origins import Origins
from lambdaplane.results.events import Answered, Offered
from lambdaplane.runtime.origins import Faults
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event

Told = Offered | Answered | Sent | Struck | Unwanted
_REMEMBERED = 4096  # Commands; far more than are ever being repeated.


class CommandReader:
    """Tells of each command once, though a client may repeat it, and sends a fault to several nodes."""

    def __init__(self) -> None:
        #: By sender and id, the latest commands. A set-up has its demand until it is answered.
        self._seen: OrderedDict[tuple[str, str], str | None] = OrderedDict()
        self._latest: dict[tuple[object, ...], Event] = {}  # By what it struck.

    def read(self, time: float, entry: Commanded) -> Iterator[Told]:
        """The events that a command, or an answer, amounts to."""
        envelope, body = entry.envelope, entry.envelope.body
        if envelope.reply:
            if isinstance(body, Outcome) and (demand := self._seen.get((entry.receiver, envelope.id))):
                self._seen[entry.receiver, envelope.id] = None
                yield Answered(demand, body)
            return
        about = (
            (body.demand.id,)
            if isinstance(body, Setup)
            else (body.lightpath,)
            if isinstance(body, Teardown)
            else ()
        )
        repeated = (envelope.sender, envelope.id) in self._seen
        if not repeated:
            self._seen[envelope.sender, envelope.id] = body.demand.id if isinstance(body, Setup) else None
            if len(self._seen) > _REMEMBERED:
                self._seen.popitem(last=False)
            yield from self._begun(time, body, name_of(entry.receiver))
        if not envelope.measuring:
            cause, payload = Cause.RETRANSMISSION if repeated else Cause.MANAGEMENT, encode(envelope)
            ends = envelope.sender, entry.receiver
            yield Sent("management", type(body).__name__, cause, len(payload), *ends, about, payload)

    def _begun(self, time: float, body: Body, node: str) -> Iterator[Told]:
        match body:
            case Setup():
                yield Offered(Arrival(round(time, 6), body.demand))
            case Teardown():
                yield Unwanted(body.lightpath)
            case SetLink() | SetPower():
                event = _event(body, node)
                if self._latest.get(place := (event.link, event.node, event.group)) != event:
                    self._latest[place] = event
                    yield Struck(event)


class Commands:
    """Passes those events on, and numbers the faults as a run does."""

    def __init__(self, tell: Callable[[float, Told, Origins], None]) -> None:
        self._tell = tell
        self._reader = CommandReader()
        self._faults = Faults()
        self._numbers: dict[object, Origins] = {}  # By the origin that the hosts know a fault as.

    def take(self, time: float, entry: Commanded) -> None:
        """A host has put a command on record."""
        for what in self._reader.read(time, entry):
            if isinstance(what, Struck):
                self._numbers |= dict.fromkeys(entry.origins, self._faults.origin_of(what.event))
            self._tell(time, what, self.named(entry.origins))

    def named(self, origins: Origins) -> Origins:
        """The same origins, with each fault under its number."""
        if self._numbers.keys().isdisjoint(origins):
            return origins
        return frozenset(named for it in origins for named in self._numbers.get(it, (it,)))


def _event(command: SetLink | SetPower, node: str) -> Event:
    """The fault or repair that a command to a node is part of."""
    if isinstance(command, SetPower) or command.risk == "node":
        struck = node if isinstance(command, SetPower) else command.neighbour
        return Event(time=0, action="repair-node" if command.up else "fail-node", node=struck)
    if command.risk == "group":
        return Event(time=0, action="repair" if command.up else "cut", group=command.group)
    a, b = sorted((node, command.neighbour))
    return Event(time=0, action="repair" if command.up else "cut", link=(a, b))
