"""Noticing that a neighbour has fallen silent, come back or restarted (RFC 3209 §5, RFC 3473 §9)."""

from collections import deque
from collections.abc import Callable, Collection
from random import Random
from typing import Protocol

from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.origins import SILENCE
from lambdaplane.protocols.port import Port
from lambdaplane.scenarios import schema
from lambdaplane.scenarios.timers import DEAD_INTERVALS
from lambdaplane.wire.rsvp.messages import Hello, Packet

_RETIRED = 8  # Epochs remembered of each neighbour.
_CHALLENGES = 8  # Answers in a row that prove a retired epoch to be the neighbour's true one.


class NeighbourListener(Protocol):
    """Hears what becomes of the neighbours."""

    def on_restarted(self, neighbour: int) -> None:
        """It has restarted."""

    def on_noticed(self, neighbour: int) -> None:
        """It knows this node's present epoch."""

    def on_back(self, neighbour: int, silence: float) -> None:
        """It was lost for this long, and is heard again."""

    def on_gone(self, neighbour: int) -> None:
        """It has been lost for longer than its Restart Time."""


class Neighbours:
    """Exchanges Hellos. A node's Hello instance is its epoch, so any message of its can reveal a restart."""

    #: Called when `silent` has changed.
    on_change: Callable[[], None] | None = None

    def __init__(
        self,
        listener: NeighbourListener,
        port: Port,
        epoch: int,
        neighbours: Collection[int],
        signalling: schema.Signalling,
        recovery: schema.Recovery,
        random: Random,
    ) -> None:
        self._listener = listener
        self._port = port
        self._epoch = epoch
        self._interval, self._retransmit = signalling.hello, signalling.retransmit
        self._recovery = recovery
        self._random = random
        self.epochs = dict.fromkeys(neighbours, 0)
        #: The neighbours that are lost, and since when.
        self.silent: dict[int, float] = {}
        self._failed: set[int] = set()  # They are silent too, but are waited for without end.
        self._repaired: set[int] = set()  # The next epoch of these is a restart, even if none was known.
        self._retired = {neighbour: deque[int](maxlen=_RETIRED) for neighbour in neighbours}
        self._doubts = dict.fromkeys(neighbours, 0)
        self._heard = dict.fromkeys(neighbours, port.now)
        self._challenged = dict.fromkeys(neighbours, float("-inf"))
        self._asked = dict.fromkeys(neighbours, float("-inf"))
        self._restart_times = dict.fromkeys(neighbours, recovery.restart_time)

    def start(self) -> None:
        """Begin sending Hellos, out of step with other nodes."""
        if self._interval:
            self._port.schedule(self._port.now + self._interval * self._random.random(), self._tick, None)

    def greet(self, neighbour: int, *, request: bool, cause: Cause = Cause.HELLO) -> None:
        """Send one Hello."""
        recovery = self._recovery
        peer = 0 if neighbour in self.silent else self.epochs[neighbour]
        hello = Hello(request, self._epoch, peer, recovery.restart_time, recovery.recovery_time)
        self._port.signal(neighbour, Packet(hello), cause)

    def on_hello(self, sender: int, hello: Hello, packet: Packet) -> None:
        """Note that a neighbour is alive, and answer it."""
        if sender not in self.epochs:
            return
        if hello.instance in self._retired[sender] and not hello.request:
            self._doubts[sender] += 1
            self._challenged[sender] = float("-inf")
        if not self.check_epoch(sender, hello.instance):
            if hello.request:  # The sender may doubt this node's epoch in turn.
                self.greet(sender, request=False, cause=Cause.RECOVERY)
            return
        self._doubts[sender] = 0
        self._heard[sender] = self._port.now
        self._restart_times[sender] = hello.restart_time
        self._come_back(sender)
        if hello.peer_instance == self._epoch:
            self._listener.on_noticed(sender)
        if hello.request:
            self._asked[sender] = self._port.now
            self.greet(sender, request=False)

    def check_epoch(self, sender: int, epoch: int) -> bool:
        """Act on a change of epoch. Return False for a late message from before the sender's restart.

        The change may itself have been a stray message, which must not shut the neighbour out. So a retired
        epoch prompts a Hello, and is taken back if the answers keep bearing it.
        """
        known = self.epochs.get(sender, epoch)
        if known == epoch:
            return True
        if epoch in (retired := self._retired[sender]):
            if self._doubts[sender] < _CHALLENGES:
                if self._port.now >= self._challenged[sender] + self._retransmit:
                    self._challenged[sender] = self._port.now
                    self.greet(sender, request=True, cause=Cause.RECOVERY)
                return False
            retired.remove(epoch)
        self.epochs[sender], self._doubts[sender] = epoch, 0
        if known:
            retired.append(known)
        if known or sender in self._repaired:
            self._heard[sender] = self._port.now
            self._listener.on_restarted(sender)
            self._come_back(sender)
        return True

    def on_power(self, neighbour: int, *, up: bool) -> None:
        """The switch says that a neighbour has lost its power, or has it again."""
        if up:
            self._failed.discard(neighbour)
            self._repaired.add(neighbour)
            self._heard[neighbour] = self._port.now
            self._come_back(neighbour)
        else:
            self._failed.add(neighbour)
            self.silent.setdefault(neighbour, self._port.now)

    def _come_back(self, neighbour: int) -> None:
        if neighbour not in self._failed and (since := self.silent.pop(neighbour, None)) is not None:
            if self.on_change:
                self.on_change()
            self._listener.on_back(neighbour, self._port.now - since)

    def _tick(self, _: None) -> None:
        now = self._port.now
        self._port.schedule(now + self._interval, self._tick, None)
        for neighbour, heard in self._heard.items():
            if now - self._asked[neighbour] >= self._interval:  # Its own request makes ours needless (§5.3).
                self.greet(neighbour, request=True)
            deadline = heard + DEAD_INTERVALS * self._interval
            if neighbour not in self.silent and deadline <= now + self._interval:
                self._port.schedule(max(deadline, now), self._lose, (neighbour, heard))

    def _lose(self, unheard: tuple[int, float]) -> None:
        neighbour, heard = unheard
        if self._heard[neighbour] == heard and neighbour not in self.silent:
            self._port.serve(SILENCE)
            now = self.silent[neighbour] = self._port.now
            self._port.observe(Counted("neighbour-lost"))
            if self.on_change:
                self.on_change()
            self._port.schedule(now + self._restart_times[neighbour], self._give_up, (neighbour, now))

    def _give_up(self, lost: tuple[int, float]) -> None:
        neighbour, since = lost
        if self.silent.get(neighbour) == since and neighbour not in self._failed:
            self._listener.on_gone(neighbour)
