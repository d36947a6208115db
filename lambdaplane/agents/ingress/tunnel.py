"""What an ingress keeps for one lightpath."""

from collections.abc import Generator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.books.switch import ClientPort
from lambdaplane.algorithms.recovery import Need
from lambdaplane.network.reliability import needs_backup
from lambdaplane.network.routes import Route
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.protocols.messages import Condition, Envelope, Particulars
from lambdaplane.protocols.observations import Cause

T = TypeVar("T")
#: A procedure that spans several messages. It yields to wait, and is resumed whenever its tunnel has news.
Procedure = Generator[None, None, T]

LAST_ID = 0xFFFF  # Of tunnels and of LSPs.


class Held(NamedTuple):
    """A leg that is up: its state at the ingress, and where it runs."""

    lsp: Lsp
    route: Route
    leg: Leg


class Protecting(Enum):
    """How far a lightpath's backup is in use."""

    STANDBY = auto()
    ACTIVATING = auto()
    REFUSED = auto()  # It is needed, and waits for a shared channel.
    CARRYING = auto()
    REVERTING = auto()


@dataclass(slots=True)
class Shortfall:
    """What failures have left a lightpath without, and when to try for it next."""

    need: Need
    due: float
    #: From the next attempt to the one after.
    pause: float
    #: The links that were believed down at the last attempt.
    tried_around: int | None = None


class Tunnel:
    """A lightpath's RSVP session: its legs, and whatever is being done to them."""

    def __init__(self, demand: Demand, order: int, number: int) -> None:
        self.demand = demand
        self.order = order
        self.particulars: Particulars | None = None
        #: The legs that the controller has made room for, while it is being set up.
        self.place: Lightpath | None = None
        self.number = number
        self.working: Held | None = None
        self.backup: Held | None = None
        self.established = False
        self.moves = 0
        self.last_lsp = 0

        self.procedure: Procedure[None] | None = None
        self.activity: Condition | None = None
        self.cause = Cause.SETUP
        #: LSPs that the procedure has begun. Those still here when it ends are torn down.
        self.building: list[Lsp] = []
        #: Requests to be answered when it ends.
        self.requests: list[Envelope] = []

        self.protecting = Protecting.STANDBY
        #: When the present wait ends: for an answer, to try again, to revert, or for a plan's next step.
        self.deadline: float | None = None
        self.backup_taken = False
        self.channel_released = False
        self.shortfall: Shortfall | None = None
        #: Whether its working leg is cut and is not to be rerouted, so that any search waits for the repair.
        self.awaits_repair = False

    @property
    def version(self) -> int:
        """Differs after every change of legs, so that a stale command can be told from a fresh one."""
        return self.number << 32 | _lsp_id(self.working) << 16 | _lsp_id(self.backup)

    @property
    def degraded(self) -> bool:
        """Whether a leg that the demand needs is absent."""
        if self.working is None:
            return True
        return self.backup is None and needs_backup(self.demand, self.working.route.risk)

    @property
    def seeks_backup(self) -> bool:
        """Whether it is kept without a backup that it needs, until one is to be had."""
        return (
            (self.shortfall is not None or self.awaits_repair) and self.working is not None and self.degraded
        )

    @property
    def on_backup(self) -> bool:
        """Whether the traffic is on the backup."""
        return self.protecting is Protecting.CARRYING

    def waits(self, now: float) -> bool:
        """Whether its deadline is still to come."""
        return self.deadline is not None and now < self.deadline

    def lightpath(self) -> Lightpath:
        """The lightpath as provisioned."""
        return Lightpath.serving(self.demand, _leg(self.working), _leg(self.backup))

    def client_port(self) -> ClientPort:
        """What the switch must keep of this through a restart."""
        working, backup = _lsp_id(self.working), _lsp_id(self.backup)
        modulations = _modulation(self.working), _modulation(self.backup)
        legs = _leg(self.working), _leg(self.backup)
        return ClientPort(
            self.demand,
            self.order,
            self.number,
            working,
            backup,
            self.on_backup,
            self.moves,
            modulations,
            legs,
        )

    def next_lsp_id(self) -> int:
        """An LSP ID that neither leg has."""
        while True:
            self.last_lsp = self.last_lsp % LAST_ID + 1
            if self.last_lsp != _lsp_id(self.working) and self.last_lsp != _lsp_id(self.backup):
                return self.last_lsp


def _lsp_id(held: Held | None) -> int:
    return held.lsp.key.lsp if held else 0


def _leg(held: Held | None) -> Leg | None:
    return held.leg if held else None


def _modulation(held: Held | None) -> str | None:
    return held.leg.modulation if held else None
