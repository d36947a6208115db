"""Reliable requests over a channel that loses, repeats and reorders."""

from collections.abc import Callable
from dataclasses import dataclass

from lambdaplane.protocols.addresses import EVERYONE
from lambdaplane.protocols.memory import ShortMemory
from lambdaplane.protocols.messages import (
    Advert,
    Body,
    Changes,
    Collect,
    Compute,
    Envelope,
    Pending,
    Synchronise,
)
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.origins import Origins, on_behalf
from lambdaplane.protocols.port import Port
from lambdaplane.protocols.timer import Timer

OnReply = Callable[[Body | None], None]

FIRST_WAIT = 0.5
_LONGEST_WAIT = 4.0
_REPLY_MEMORY = 120.0  # Longer than any requester keeps trying.
_PENDING = Pending()


@dataclass(slots=True)
class _Request:
    address: str
    envelope: Envelope
    on_reply: OnReply | None
    patience: int
    due: float
    origins: Origins
    wait: float = FIRST_WAIT
    unanswered: int = 1


class Requests:
    """Repeats each request until it is answered, and hands each incoming one to `handler` only once.

    `life` makes request ids differ from those of the same address before a restart.
    """

    def __init__(self, port: Port, address: str, life: int, handler: Callable[[Envelope], None]) -> None:
        self.address = address
        self.outstanding: dict[str, _Request] = {}
        self._port = port
        self._handler = handler
        self._prefix = f"{life:06x}-"
        self._sent = 0
        self._timer = Timer(port, self._repeat)
        self._in_hand: dict[tuple[str, str], Origins] = {}
        self._relayed: dict[str, Callable[[Body], None]] = {}
        self._answers: ShortMemory[tuple[str, str], Body] = ShortMemory(_REPLY_MEMORY)

    def request(
        self,
        address: str,
        body: Body,
        on_reply: OnReply | None = None,
        *,
        patience: int = 8,
        measuring: bool = False,
    ) -> None:
        """Send a request. `on_reply` gets the answer, or None after `patience` unanswered sendings."""
        self._sent += 1
        envelope = Envelope(1, f"{self._prefix}{self._sent}", self.address, body, False, measuring)
        due = self._port.now + FIRST_WAIT
        self.outstanding[envelope.id] = _Request(
            address, envelope, on_reply, patience, due, self._port.origins
        )
        self._port.post(address, envelope, _cause_of(body))
        self._timer.set_by(due)

    def relay(self, sender: str, body: Body, on_reply: Callable[[Body], None]) -> None:
        """Hand the handler a request that came by another protocol, which is also to carry the answer."""
        self._sent += 1
        name, origins = f"{self._prefix}relayed-{self._sent}", self._port.origins
        self._relayed[name] = lambda answer: on_behalf(self._port, origins, on_reply, answer)
        self._handler(Envelope(1, name, sender, body))

    def reply(self, request: Envelope, body: Body) -> None:
        """Answer a request, now or long after it came."""
        if self._relayed and (on_reply := self._relayed.pop(request.id, None)):
            on_reply(body)
            return
        key = (request.sender, request.id)
        origins = self._in_hand.pop(key, self._port.origins)
        if type(request.body) is not Collect:  # It changes nothing, and its answer is large.
            self._answers.remember(key, body, self._port.now)
        on_behalf(self._port, origins, self._answer, request, body, _cause_of(request.body))

    def advertise(self, advert: Advert) -> None:
        """Send to every agent, once."""
        self._port.post(EVERYONE, Envelope(1, "", self.address, advert), Cause.LINK_STATE)

    def receive(self, envelope: Envelope) -> None:
        """Take in a management message."""
        if envelope.reply:
            self._take_reply(envelope)
            return
        if type(envelope.body) is Advert:
            self._handler(envelope)
            return
        key = (envelope.sender, envelope.id)
        answer = _PENDING if key in self._in_hand else self._answers.recall(key)
        if answer is None:
            self._in_hand[key] = self._port.origins
            self._handler(envelope)
        else:
            self._answer(envelope, answer, Cause.RETRANSMISSION)

    def _answer(self, request: Envelope, body: Body, cause: Cause) -> None:
        self._port.post(
            request.sender, Envelope(1, request.id, self.address, body, True, request.measuring), cause
        )

    def _take_reply(self, envelope: Envelope) -> None:
        request = self.outstanding.get(envelope.id)
        if request is None:
            return
        if type(envelope.body) is Pending:
            request.unanswered = 0
            return
        del self.outstanding[envelope.id]
        if request.on_reply:
            self._port.serve(request.origins)
            request.on_reply(envelope.body)

    def _repeat(self) -> None:
        now = self._port.now
        for request in [request for request in self.outstanding.values() if request.due <= now]:
            self._port.serve(request.origins)
            if request.unanswered < request.patience:
                request.unanswered += 1
                request.wait = min(2 * request.wait, _LONGEST_WAIT)
                request.due = now + request.wait
                self._port.post(request.address, request.envelope, Cause.RETRANSMISSION)
                continue
            del self.outstanding[request.envelope.id]
            self._port.observe(Counted("request-unanswered"))
            if request.on_reply:
                request.on_reply(None)
        if self.outstanding:
            self._timer.set_by(min(request.due for request in self.outstanding.values()))


def _cause_of(request: Body) -> Cause:
    """Routing by the controller counts as it does under PCEP, and not as the cost of consolidating."""
    if type(request) is Changes:
        return request.cause
    if type(request) is Synchronise and request.full:
        return Cause.SYNCHRONISATION
    return Cause.SETUP if type(request) is Compute else Cause.MANAGEMENT
