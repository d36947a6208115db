"""What agents, switches and the controller tell the emulator about themselves.

Observations are only recorded. No agent or controller ever reads one.
"""

import math
import re
from enum import IntEnum
from typing import Literal, SupportsFloat

from msgspec import Struct

from lambdaplane.network.paths import Nodes
from lambdaplane.network.plan import Plan
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Lit
from lambdaplane.scenarios.schema import Event
from lambdaplane.wire.ip import ProtocolName
from lambdaplane.wire.rsvp.messages import Error

_METRIC_NAME = re.compile(r"[^\W\d][\w.-]{0,63}")


class Cause(IntEnum):
    """Why a message was sent. Those below 8 fit the low bits of a MESSAGE_ID, and so follow it hop by hop."""

    SETUP = 0
    TEARDOWN = 1
    MIGRATION = 2
    RECOVERY = 3
    REFRESH = 4
    HELLO = 5
    RETRANSMISSION = 6
    LINK_STATE = 7
    MANAGEMENT = 8
    SYNCHRONISATION = 9

    @property
    def label(self) -> str:
        """The name used in result files."""
        return self.name.lower().replace("_", "-")


class _Observation(Struct, frozen=True, tag=True, array_like=True, gc=False):
    pass


class CrossConnect(Struct, frozen=True, array_like=True, gc=False):
    """Joins a block of slots of two fibres; or of a fibre and a client port, where a neighbour is absent."""

    node: int
    upstream: int | None
    downstream: int | None
    wavelength: int
    lightpath: str
    backup: bool
    width: int = 1
    bridged: bool = False  # A backup that is lit all the time, and not by activation.

    @property
    def activated(self) -> bool:
        """Whether it is that of a backup which otherwise only reserves its channels."""
        return self.backup and not self.bridged

    @property
    def slots(self) -> range:
        """The block, of which `wavelength` is the first slot."""
        return range(self.wavelength, self.wavelength + self.width)


class Sent(_Observation, frozen=True):
    """A message was sent from one address to another. It is observed only while somebody listens."""

    protocol: Literal[ProtocolName, "management"]
    kind: str  # The message's type.
    cause: Cause
    size: int
    sender: str
    receiver: str
    lightpaths: tuple[str, ...]  # Those that it is about.
    payload: bytes  # Empty for a Bundle, whose messages follow it.


class Struck(_Observation, frozen=True):
    """The emulator is bringing a fault about, or its end."""

    event: Event


class Connected(_Observation, frozen=True):
    """A switch made a cross-connect."""

    cross_connect: CrossConnect


class Disconnected(_Observation, frozen=True):
    """A switch removed a cross-connect."""

    cross_connect: CrossConnect


class LinkDrained(_Observation, frozen=True):
    """A link is closed to new legs, or open to them again. Each of its ends says so."""

    link: int
    drained: bool


class LinkChanged(_Observation, frozen=True):
    """A switch lost or regained the light from a neighbour."""

    link: int
    up: bool


class StepTag(Struct, frozen=True, array_like=True):
    """The step of a plan that caused a change."""

    plan: str
    batch: int
    parking: bool


class Changed(_Observation, frozen=True):
    """An ingress gave a lightpath these legs, or released it."""

    kind: Literal["arrival", "step", "repair", "departure", "lost"]
    lightpath: Lightpath
    order: int
    step: StepTag | None = None
    on_backup: bool = False


class Switched(_Observation, frozen=True):
    """An ingress moved a lightpath's traffic to its backup, or back."""

    lightpath: str
    on_backup: bool


class Counted(_Observation, frozen=True):
    """Something happened that is only counted, such as "malformed" or "activation-refused"."""

    what: str


class Measured(_Observation, frozen=True):
    """A user's algorithm took a sample: a policy for the demand that is named, or else a consolidator."""

    name: str
    value: float
    demand: str = ""


def measured(name: object, number: object, demand: str = "") -> Measured:
    """A user's sample, or a ValueError that says what is wrong with it."""
    if not isinstance(name, str) or not _METRIC_NAME.fullmatch(name):
        raise ValueError(f"a metric's name is up to 64 letters, digits and . _ -, not {name!r:.80}")
    if not isinstance(number, SupportsFloat) or not math.isfinite(number):
        raise ValueError(f"a sample of {name!r} is a finite number, not {number!r:.80}")
    return Measured(name, float(number), demand)


class Tried(_Observation, frozen=True):
    """An ingress chose a route for a leg, and this came of it. Nodes are given by their numbers."""

    lightpath: str
    route: Nodes
    backup: bool
    believed: str  # In hexadecimal, the slots that the ingress believed to be free from end to end.
    asked: int | None  # The first slot, if the choice named one.
    label: int | None = None  # The first slot that the leg got. With no error either, nothing answered.
    error: Error | None = None
    node: int | None = None  # Which refused, and toward which.
    toward: int | None = None


class Unserved(_Observation, frozen=True):
    """What a decider believed and tried for a demand that it found no place for.

    A route is the numbers of its nodes, and a bit mask is in hexadecimal.
    """

    demand: str
    looked: bool  # Whether the policy read the view.
    believed: tuple[tuple[Nodes, str], ...]  # The free blocks of each candidate, where the view had a say.
    down: str  # The links that it believed to be down.
    dead: str  # The links that would not signal.
    named: tuple[Nodes, ...]  # The working routes that the policy chose or probed.
    exhausted: tuple[Nodes, ...]  # Those on which it would have taken any place.
    passed_over: tuple[Nodes, ...]  # Those that were not tried, since the view showed them full.


class PlanStarted(_Observation, frozen=True):
    """The controller began to execute a plan."""

    id: str
    trigger: str
    plan: Plan
    solve_time: float


class PlanEnded(_Observation, frozen=True):
    """The controller stopped executing a plan."""

    id: str
    failed_steps: int
    refusals: tuple[str, ...] = ()  # Why, for each step that was asked for and not taken.


class NodeChanged(_Observation, frozen=True):
    """The emulator crashed a node's agent, or started it again."""

    node: str
    up: bool


class Settled(_Observation, frozen=True):
    """The network has done all that the latest arrival caused, and the trace has not gone on yet."""


class Unwanted(_Observation, frozen=True):
    """A lightpath's time is up, whether or not its ingress can release it."""

    lightpath: str


class Draining(_Observation, frozen=True):
    """The trace is over, and the run only waits for left-over state to expire."""


class Extended(_Observation, frozen=True):
    """Fibres gained wavelengths, or the links in `lit` gained a band or a lane."""

    wavelengths: int
    lit: tuple[Lit, ...] = ()


class Served(_Observation, frozen=True):
    """A message left a node's queue: that of its channel from `sender` or, without one, of its processor."""

    node: int
    sender: int | None
    waited: float
    service: float


class Dropped(_Observation, frozen=True):
    """A message found the buffer of such a queue full."""

    node: int
    sender: int | None


Observation = (
    Sent
    | Struck
    | Tried
    | Connected
    | Disconnected
    | LinkChanged
    | LinkDrained
    | Changed
    | Switched
    | Counted
    | Measured
    | Unserved
    | PlanStarted
    | PlanEnded
    | NodeChanged
    | Settled
    | Unwanted
    | Draining
    | Extended
    | Served
    | Dropped
)
