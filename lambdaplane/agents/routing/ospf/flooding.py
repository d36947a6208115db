"""Reliable flooding, and the ageing of what it leaves in the database (§13, §14)."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from lambdaplane.agents.routing.ospf.database import Database, LsaInstance
from lambdaplane.agents.routing.ospf.host import Intervals, Purpose, RouterPort
from lambdaplane.agents.routing.ospf.neighbour import Neighbour, NeighbourState
from lambdaplane.protocols.origins import SILENCE
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ospf.messages import (
    LAST_SEQUENCE,
    MAX_AGE,
    MAX_AGE_DIFF,
    REFRESH_TIME,
    Lsa,
    LsaKey,
    TeLink,
    Update,
    compare,
)

_EXCHANGING = (NeighbourState.EXCHANGE, NeighbourState.LOADING)


@dataclass(eq=False)
class Flooding:
    """Installs newer LSAs in the database, of which it is the only writer, and passes them on."""

    _host: RouterPort
    _intervals: Intervals
    _database: Database
    _neighbours: Collection[Neighbour]
    _on_install: Callable[[LsaKey], None]  # Hears the key of each new instance.
    _end_turn: Callable[[], None]

    def __post_init__(self) -> None:
        self._flushed: dict[LsaKey, None] = {}
        self._ageing = Timer(self._host, self._expire)

    def on_update(self, sender: Neighbour, update: Update) -> None:
        """Take in the LSAs of an Update. The numbers are the steps of §13."""
        now, outbox, min_arrival = self._host.now, sender.outbox, self._intervals.min_arrival
        for lsa in update.lsas:
            header, key = lsa.header, lsa.header.key
            held = self._database.get(key)
            unheld_flush = held is None and header.age == MAX_AGE and not self._exchanging()
            if unheld_flush or not sender.in_scope(key):  # 4
                outbox.acknowledge(header, Purpose.CHANGE, at_once=True)
            elif held is None or (newer := compare(header, held.header(now))) > 0:  # 5
                if held and now - held.flooded_at < min_arrival:
                    self._host.count("lsa-too-soon")
                else:
                    outbox.acknowledge(header, self.install(lsa, sender), at_once=False)
            elif key in sender.wanted:  # 6
                sender.restart_exchange()
                return
            elif not newer:  # 7: if the two copies crossed, each stands for the other's acknowledgement.
                if outbox.unacknowledged.pop(key, None) is None:
                    outbox.acknowledge(header, held.purpose, at_once=True)
            elif now - held.returned_at >= min_arrival and not _is_wrapping(held):  # 8
                held.returned_at = now
                outbox.send(held, held.purpose)

    def install(self, lsa: Lsa, sender: Neighbour | None = None) -> Purpose:
        """Put a newer instance in the database and pass it on (§13.2, §13.3). Return why it travels."""
        header, key, now = lsa.header, lsa.header.key, self._host.now
        requested = sender is not None and key in sender.wanted
        purpose = Purpose.SYNCHRONISATION if requested else _purpose(lsa, self._database.get(key), now)
        entry = self._database[key] = LsaInstance(
            lsa, now, purpose, flooded=sender is not None and not requested
        )
        entry.origins = self._host.origins
        for neighbour in self._neighbours:
            neighbour.outbox.unacknowledged.pop(key, None)
            if neighbour.state < NeighbourState.EXCHANGE:
                continue
            if neighbour.wanted and (described := neighbour.wanted.get(key)):
                newer = compare(header, described)
                if newer >= 0:
                    del neighbour.wanted[key]
                if newer <= 0:
                    continue
            if neighbour is not sender and neighbour.takes(key):
                neighbour.outbox.send_reliably(entry, purpose)
        if entry.flushed:
            self._flushed[key] = None
        else:
            self._flushed.pop(key, None)
            self._ageing.set_by(entry.expires_at)
        self._on_install(key)
        return purpose

    def delete_flushed(self) -> None:
        """Delete the LSAs at MaxAge that no neighbour can still need (§14)."""
        if self._flushed and not self._exchanging():
            for key in list(self._flushed):
                if not any(key in neighbour.outbox.unacknowledged for neighbour in self._neighbours):
                    del self._flushed[key], self._database[key]

    def _exchanging(self) -> bool:
        return any(neighbour.state in _EXCHANGING for neighbour in self._neighbours)

    def _expire(self) -> None:
        self._host.serve(SILENCE)
        for entry in [entry for entry in self._database.values() if not entry.flushed]:
            if entry.expires_at <= self._host.now:
                self.install(entry.lsa.aged(MAX_AGE))
            else:
                self._ageing.set_by(entry.expires_at)
        self._end_turn()


def _is_wrapping(entry: LsaInstance) -> bool:
    return entry.flushed and entry.lsa.header.sequence == LAST_SEQUENCE


def _purpose(lsa: Lsa, held: LsaInstance | None, now: float) -> Purpose:
    """Nothing on the wire says why an instance was made, but the one that it replaces does."""
    if held is None:
        return Purpose.SYNCHRONISATION
    if lsa.body != held.lsa.body:
        return Purpose.CHANGE if type(lsa.content) is TeLink else Purpose.SYNCHRONISATION
    if held.age(now) >= REFRESH_TIME - MAX_AGE_DIFF:
        return Purpose.REFRESH
    return Purpose.CHANGE if held.flushed or lsa.header.age == MAX_AGE else Purpose.SYNCHRONISATION
