"""The conversation with one neighbour: Hellos, and the exchange of databases (§10).

    Down ─Hello→ Init ─Hello that lists us→ ExStart ─master agreed→ Exchange ─all described→ Loading → Full

A point-to-point link always becomes an adjacency, so there is no 2-Way. A silent dead interval leads back to
Down, a Hello that does not list us to Init, and any slip in the exchange to ExStart.
"""

from collections import deque
from collections.abc import Callable
from enum import IntEnum
from itertools import islice
from random import Random

from msgspec.structs import replace

from lambdaplane.agents.routing.ospf.database import Database
from lambdaplane.agents.routing.ospf.host import Intervals, Purpose, RouterPort
from lambdaplane.agents.routing.ospf.outbox import Outbox
from lambdaplane.protocols.origins import SILENCE
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ospf.messages import (
    EXTERNAL,
    INIT,
    INTERFACE_MTU,
    LINK_OPAQUE_LSA,
    LS_TYPES,
    MASTER,
    MORE,
    OPAQUE,
    TRAILER,
    Description,
    Hello,
    LsaHeader,
    LsaKey,
    Request,
    compare,
)
from lambdaplane.wire.ospf.sizes import HEADERS_PER_DESCRIPTION, KEYS_PER_REQUEST

_OPENING = INIT | MORE | MASTER
_NUMBERS = 1 << 32


class NeighbourState(IntEnum):
    """How far an adjacency has come (§10.1)."""

    DOWN = 0
    INIT = 1
    EXSTART = 2
    EXCHANGE = 3
    LOADING = 4
    FULL = 5


class Neighbour:
    """Brings one adjacency to Full, and ends it. `on_state` hears of each change, after it is made."""

    def __init__(
        self,
        router: int,
        node: int,
        host: RouterPort,
        intervals: Intervals,
        database: Database,
        random: Random,
        on_state: Callable[[], None],
    ) -> None:
        self.node = node
        self.state = NeighbourState.DOWN
        self.outbox = Outbox(node, host, intervals, database)
        #: The instances that the neighbour described and this router lacks.
        self.wanted: dict[LsaKey, LsaHeader] = {}
        self._host = host
        self._intervals = intervals
        self._database = database
        self._on_state = on_state
        self._router = router
        self._master = router > node
        self._number = random.randrange(_NUMBERS)
        self._phase = 1 - random.random()  # Keeps the network's Hellos from going all at once.
        self._options = 0
        self._undescribed: deque[LsaKey] = deque()
        self._sent = Description(_OPENING, self._number)
        self._received: tuple[int, int, int] | None = None
        self._asked: set[LsaKey] = set()
        self._hello_timer = Timer(host, self._keep_greeting)
        self._dead_timer = Timer(host, self._on_silence)
        self._description_timer = Timer(host, lambda: self._describe(self._sent, Purpose.RETRANSMISSION))
        self._request_timer = Timer(host, lambda: self._ask(Purpose.RETRANSMISSION))

    def start(self) -> None:
        """Begin to send Hellos."""
        self._greet(Purpose.SYNCHRONISATION)
        self._hello_timer.set(self._host.now + self._phase * self._intervals.hello)

    def takes(self, key: LsaKey) -> bool:
        """Whether an LSA may be sent to this neighbour (RFC 5250 §3.1)."""
        return key.type < LINK_OPAQUE_LSA or (bool(self._options & OPAQUE) and self.in_scope(key))

    def in_scope(self, key: LsaKey) -> bool:
        """Whether an LSA belongs on this link. A link-local one must be the neighbour's (RFC 5250 §3)."""
        return key.type != LINK_OPAQUE_LSA or key.router == self.node

    # Hellos (§10.5)

    def on_hello(self, hello: Hello) -> None:
        """Take in a Hello. One that changes the state is answered at once, to save an interval."""
        intervals = self._intervals
        agreed = hello.interval == intervals.hello and hello.dead_interval == intervals.dead
        if not agreed or not hello.options & EXTERNAL:
            self._host.count("foreign")
            return
        self._dead_timer.set(self._host.now + intervals.dead)
        mutual = self._router in hello.heard
        if self.state is NeighbourState.DOWN or (self.state > NeighbourState.INIT and not mutual):
            self._fall_to(NeighbourState.INIT)
            self._greet(Purpose.SYNCHRONISATION)
        if self.state is NeighbourState.INIT and mutual:
            self.restart_exchange()

    def _on_silence(self) -> None:
        self._host.serve(SILENCE)
        self._fall_to(NeighbourState.DOWN)

    def _keep_greeting(self) -> None:
        self._hello_timer.set(self._host.now + self._intervals.hello)
        self._greet(Purpose.HELLO)

    def _greet(self, purpose: Purpose) -> None:
        heard = () if self.state is NeighbourState.DOWN else (self.node,)
        self._host.send(self.node, Hello(self._intervals.hello, self._intervals.dead, heard), purpose)

    # Database Descriptions (§10.6, §10.8)

    def restart_exchange(self) -> None:
        """Go to ExStart, where each end claims to be master."""
        self._fall_to(NeighbourState.EXSTART)
        self._number = (self._number + 1) % _NUMBERS
        self._describe(Description(_OPENING, self._number))

    def on_description(self, description: Description) -> None:
        """Take in a Database Description."""
        if description.mtu > INTERFACE_MTU:
            self._host.count("foreign")
            return
        description = replace(description, options=description.options & ~TRAILER)  # It is of one packet.
        if self.state is NeighbourState.INIT:
            self.restart_exchange()
        if self.state is NeighbourState.DOWN:
            return
        if self.state is NeighbourState.EXSTART:
            if self._settles_roles(description):
                self._begin_exchange(description.options)
                self._accept(description)
        elif self._received == (description.flags, description.options, description.number):
            if not self._master:
                self._describe(self._sent, Purpose.RETRANSMISSION)
        elif self.state is NeighbourState.EXCHANGE and self._is_next(description):
            self._accept(description)
        else:
            self.restart_exchange()

    def _settles_roles(self, description: Description) -> bool:
        if self._master:
            return not description.flags & (INIT | MASTER) and description.number == self._number
        return description.flags & _OPENING == _OPENING and not description.headers

    def _is_next(self, description: Description) -> bool:
        role, number = (0, self._number) if self._master else (MASTER, (self._number + 1) % _NUMBERS)
        expected = role, self._options, number
        return (description.flags & (INIT | MASTER), description.options, description.number) == expected

    def _begin_exchange(self, options: int) -> None:
        self._options = options
        self._description_timer.stop()
        for key, entry in self._database.items():
            if self.takes(key) and entry.flushed:
                self.outbox.send_reliably(entry, Purpose.SYNCHRONISATION)
            elif self.takes(key):
                self._undescribed.append(key)
        self._enter(NeighbourState.EXCHANGE)

    def _accept(self, description: Description) -> None:
        if any(header.key.type not in LS_TYPES for header in description.headers):
            self.restart_exchange()
            return
        self._received = description.flags, description.options, description.number
        for header in description.headers:
            held = self._database.get(header.key)
            news = held is None or compare(header, held.header(self._host.now)) > 0
            if news and self.in_scope(header.key):
                self.wanted[header.key] = header
        self._number = (description.number + self._master) % _NUMBERS
        if not self._master:
            self._describe_more()
        if not (description.flags | self._sent.flags) & MORE:
            self._description_timer.stop()
            self._enter(NeighbourState.LOADING)
        elif self._master:
            self._describe_more()
        self.keep_loading()

    def _describe_more(self) -> None:
        left, now = self._undescribed, self._host.now
        keys = [left.popleft() for _ in range(min(len(left), HEADERS_PER_DESCRIPTION))]
        headers = tuple([self._database[key].header(now) for key in keys])
        self._describe(Description(MASTER * self._master | MORE * bool(left), self._number, headers))

    def _describe(self, description: Description, purpose: Purpose = Purpose.SYNCHRONISATION) -> None:
        self._sent = description
        self._host.send(self.node, description, purpose)
        if description.flags & MASTER:
            self._description_timer.set(self._host.now + self._intervals.retransmit)

    # Requests (§10.7, §10.9)

    def on_request(self, request: Request) -> None:
        """Answer a Request. The answer is not repeated: the Request is."""
        if not all(key in self._database and self.in_scope(key) for key in request.keys):
            self.restart_exchange()
            return
        for key in dict.fromkeys(request.keys):
            self.outbox.send(self._database[key], Purpose.SYNCHRONISATION)

    def keep_loading(self) -> None:
        """Once the last Request has been met, send the next, or else go to Full if all is described."""
        if not self._asked.isdisjoint(self.wanted):
            return
        if self.wanted:
            self._ask(Purpose.SYNCHRONISATION)
            return
        self._request_timer.stop()
        if self.state is NeighbourState.LOADING:
            self._enter(NeighbourState.FULL)

    def _ask(self, purpose: Purpose) -> None:
        keys = tuple(islice(self.wanted, KEYS_PER_REQUEST))
        self._asked = set(keys)
        self._host.send(self.node, Request(keys), purpose)
        self._request_timer.set(self._host.now + self._intervals.retransmit)

    # States

    def _fall_to(self, state: NeighbourState) -> None:
        if self.state is NeighbourState.FULL:
            self._host.count("adjacency-lost")
        self.outbox.clear()
        self.wanted.clear()
        self._asked.clear()
        self._undescribed.clear()
        self._received = None
        self._description_timer.stop()
        self._request_timer.stop()
        self._enter(state)

    def _enter(self, state: NeighbourState) -> None:
        self.state = state
        self._on_state()
