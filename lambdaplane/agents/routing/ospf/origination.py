"""A router's own LSAs: when each gets a new instance (§12.4, §13.4, §14.1)."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from lambdaplane.agents.routing.ospf.database import Database, LsaInstance
from lambdaplane.agents.routing.ospf.host import Intervals, RouterPort
from lambdaplane.protocols.origins import NOTHING, PERIODIC, Origins, joined, on_behalf
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ospf.lsas import key_of, make_lsa
from lambdaplane.wire.ospf.messages import (
    FIRST_SEQUENCE,
    LAST_SEQUENCE,
    MAX_AGE,
    REFRESH_TIME,
    Content,
    Lsa,
    LsaKey,
)


@dataclass
class _Own:
    """What one LSA should say, and its last instance from this life of the router."""

    content: Content | None = None
    lsa: Lsa | None = None
    made_at: float = -inf
    origins: Origins = NOTHING  # Of the changes that its next instance will tell of.


@dataclass(eq=False)
class Origination:
    """Keeps the database's copy of each of the router's LSAs equal to what the router has to say.

    One rule covers a change, a refresh, and an instance that survived a restart: whenever the two differ,
    make the next instance or flush the last, but not within MinLSInterval of the last.
    """

    _router: int
    _host: RouterPort
    _intervals: Intervals
    _database: Database
    _install: Callable[[Lsa], object]
    _end_turn: Callable[[], None]

    def __post_init__(self) -> None:
        #: The LSAs with something new to say, and until when each has to wait.
        self.waiting: dict[LsaKey, float] = {}
        self._own: dict[LsaKey, _Own] = defaultdict(_Own)
        self._unreviewed: dict[LsaKey, None] = {}
        self._timer = Timer(self._host, self._review_all)

    def advertise(self, content: Content) -> None:
        """Say something, in place of what its LSA said before."""
        own = self._touch(key_of(self._router, content))
        if own.content != content:
            own.content, own.origins = content, joined(own.origins, self._host.origins)

    def on_install(self, key: LsaKey) -> None:
        """The database has a new instance of one of this router's LSAs, which may be none of its making."""
        own = self._own.get(key)
        if own is None or own.lsa is not self._database[key].lsa:
            own = self._touch(key)
            own.origins = joined(own.origins, self._host.origins)

    def review(self) -> None:
        """Make the instances that are called for and allowed, and set the timer for the others."""
        keys, self._unreviewed = self._unreviewed, {}
        for key in keys:
            self.waiting.pop(key, None)
            self._timer.set_by(self._review(key, self._own[key], self._database.get(key)))

    def _touch(self, key: LsaKey) -> _Own:
        self._unreviewed[key] = None
        return self._own[key]

    def _review_all(self) -> None:
        self._host.serve(PERIODIC)
        self._unreviewed.update(dict.fromkeys(self._own))
        self._end_turn()

    def _review(self, key: LsaKey, own: _Own, held: LsaInstance | None) -> float:
        """Return when to look at this LSA again."""
        now = self._host.now
        if own.content is None and (held is None or held.flushed):
            return inf
        current = held is not None and held.lsa is own.lsa and held.content == own.content
        if current and now < own.made_at + REFRESH_TIME:
            own.origins = NOTHING
            return own.made_at + REFRESH_TIME
        if now < own.made_at + self._intervals.min_interval:
            return self.waiting.setdefault(key, own.made_at + self._intervals.min_interval)
        if held and (own.content is None or held.lsa.header.sequence == LAST_SEQUENCE):
            if not held.flushed:
                self._make(own, held.lsa.aged(MAX_AGE))
            if own.content is None:
                return inf
            # The numbers begin anew once the flush is acknowledged (§12.1.6).
            return self.waiting.setdefault(key, now + self._intervals.retransmit)
        assert own.content
        last = held.lsa if held else own.lsa
        sequence = (
            last.header.sequence + 1 if last and last.header.sequence < LAST_SEQUENCE else FIRST_SEQUENCE
        )
        self._make(own, make_lsa(self._router, sequence, own.content))
        return now + REFRESH_TIME

    def _make(self, own: _Own, lsa: Lsa) -> None:
        own.lsa, own.made_at = lsa, self._host.now
        origins, own.origins = own.origins or self._host.origins, NOTHING
        on_behalf(self._host, origins, self._install, lsa)
