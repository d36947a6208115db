"""What a runtime tells whoever records a run. Times are emulated seconds since it began."""

from typing import TYPE_CHECKING, Protocol

from lambdaplane.network.state import State
from lambdaplane.protocols.messages import Outcome, Report
from lambdaplane.protocols.observations import Cause, Observation
from lambdaplane.protocols.origins import NOTHING, Origins
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.wire.ip import ProtocolName

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch

SEGMENT = "Segment"  # The kind of a TCP segment, which is framing and no message.


class Observer(Protocol):
    """Sees every message sent and every observation made."""

    #: Whether it wants the bytes of datagrams. Without them, `sim` need not encode.
    capturing: bool
    #: Whether it may want messages as `Sent` observations too. `wants` then says which.
    listening: bool

    def wants(self, origins: Origins) -> bool:
        """Whether a message of these origins is worth describing."""

    def signalled(
        self,
        time: float,
        protocol: ProtocolName,
        sender: int,
        receiver: int,
        kind: str,
        cause: Cause,
        size: int,
        datagram: int,
        origins: Origins,
    ) -> None:
        """A message of `size` bytes was sent, from one node to another or to or from CONTROLLER_NODE.

        `datagram` is its IP payload's size: the same, the whole for a Bundle's header or a SEGMENT, or 0
        inside one of those.
        """

    def captured(
        self, time: float, protocol: ProtocolName, sender: int, receiver: int, payload: bytes
    ) -> None:
        """A datagram was sent."""

    def posted(
        self, time: float, sender: str, receiver: str, kind: str, cause: Cause, size: int, origins: Origins
    ) -> None:
        """A management message was sent from one address to another."""

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        """Something happened."""


class PlayerObserver(Protocol):
    """Sees what the player of a trace sees."""

    #: Whether a plan has been executed since the last inspection.
    unaudited: bool

    def offered(self, time: float, arrival: Arrival) -> None:
        """A demand is about to be injected."""

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> Outcome:
        """A demand was served or blocked. Return the outcome with its true reason, if that is known yet."""

    def inspected(self, time: float, reports: list[Report], missing: list[str]) -> None:
        """The agents have shown their tables, but for `missing` ones that should have."""

    def warn(self, message: str) -> None:
        """Something limits what the results mean."""


class IdealObserver(PlayerObserver, Protocol):
    """Sees what happens in a network with no agents."""

    def observe(self, time: float, observation: Observation) -> None:
        """Something happened."""

    def audited(self, time: float, state: State, seeking_backup: frozenset[str]) -> None:
        """This is the state, which must obey the rules."""


class StretchObserver(IdealObserver, Protocol):
    """Can be told of many arrivals and departures at once."""

    @property
    def takes_stretches(self) -> bool:
        """Whether it can be now."""

    @property
    def wants_spectra(self) -> bool:
        """Whether a stretch must have the spectrum that each blocked demand found."""

    def played(self, stretch: "Stretch") -> None:
        """These came next."""


class RunObserver(Observer, PlayerObserver, Protocol):
    """Both at once, as the recorder of a run is."""
