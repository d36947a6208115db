"""The LSAs that a router holds (§12.2)."""

from math import inf

from lambdaplane.agents.routing.ospf.host import Purpose
from lambdaplane.protocols.origins import START
from lambdaplane.wire.ospf.messages import MAX_AGE, Content, Lsa, LsaHeader, LsaKey

_TRANSMISSION_DELAY = 1  # InfTransDelay, in seconds of age.


class LsaInstance:
    """One instance of an LSA, which ages from the moment that it is installed."""

    __slots__ = ("flooded_at", "installed_at", "lsa", "origins", "purpose", "returned_at")

    def __init__(self, lsa: Lsa, now: float, purpose: Purpose, *, flooded: bool) -> None:
        self.lsa = lsa
        self.purpose = purpose
        #: What set its flooding off, which its retransmissions serve too.
        self.origins = START
        self.installed_at = now
        self.flooded_at = now if flooded else -inf
        #: When it last went back to a neighbour that had sent an older one.
        self.returned_at = -inf

    @property
    def flushed(self) -> bool:
        """Whether it was installed at MaxAge, and only waits to be deleted."""
        return self.lsa.header.age == MAX_AGE

    @property
    def content(self) -> Content | None:
        """What it says, unless it is flushed or cannot be read."""
        return None if self.flushed else self.lsa.content

    @property
    def expires_at(self) -> float:
        """When it reaches MaxAge."""
        return self.installed_at + (MAX_AGE - self.lsa.header.age)

    def age(self, now: float) -> int:
        """Its age in whole seconds."""
        return min(self.lsa.header.age + int(now - self.installed_at), MAX_AGE)

    def header(self, now: float) -> LsaHeader:
        """Its header at its present age."""
        return self.lsa.header.aged(self.age(now))

    def outgoing(self, now: float) -> Lsa:
        """The copy to send, which is older by the time that it will travel (§13.3)."""
        return self.lsa.aged(min(self.age(now) + _TRANSMISSION_DELAY, MAX_AGE))


Database = dict[LsaKey, LsaInstance]
