"""The stream of a network's events, each with its origins, and its form in `events.jsonl`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from lambdaplane.errors import InputError
from lambdaplane.network.plan import Step
from lambdaplane.network.view import View
from lambdaplane.protocols import messages, observations
from lambdaplane.protocols.messages import Envelope, Outcome
from lambdaplane.protocols.observations import Observation, PlanStarted, Sent
from lambdaplane.protocols.origins import Origin
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.ospf import codec as ospf_codec
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.pcep import decoding as pcep_codec
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.rsvp import codec as rsvp_codec
from lambdaplane.wire.rsvp.messages import Datagram

FILE = "events.jsonl"


class _Happening(Struct, frozen=True, tag=True, array_like=True, gc=False):
    pass


class Offered(_Happening, frozen=True):
    """A demand came. A stored stream that has this has all of the demand's events."""

    arrival: Arrival


class Answered(_Happening, frozen=True):
    """A demand was served, or blocked for this true reason."""

    demand: str
    outcome: Outcome


class Found(_Happening, frozen=True):
    """The true spectrum as a demand, plan, fault or repair found it. Bit masks are in hexadecimal."""

    slots: int
    down: str  # By link.
    taken: tuple[str, ...]  # For each fibre, as `Fibres` numbers them: its slots that are lit or reserved.
    reserved: tuple[str, ...]

    @classmethod
    def of(cls, view: View, down: int) -> "Found":
        """What a view holds now."""
        taken, reserved = (tuple([f"{mask:x}" for mask in masks]) for masks in (view.taken, view.reserved))
        return cls(view.slots, f"{down:x}", taken, reserved)


class Planned(_Happening, frozen=True):
    """The controller began these steps. Their `StepTag`s, and `PlanEnded`, have the same id."""

    id: str
    trigger: str
    steps: tuple[Step, ...]
    capacity_before: int
    capacity_after: int


Happening = (
    Sent
    | Offered
    | Found
    | Answered
    | Planned
    | observations.Tried
    | observations.Unserved
    | observations.Changed
    | observations.Switched
    | observations.Connected
    | observations.Disconnected
    | observations.Unwanted
    | observations.Struck
    | observations.LinkChanged
    | observations.LinkDrained
    | observations.NodeChanged
    | observations.PlanEnded
    | observations.Extended
    | observations.Dropped
    | observations.Counted
)


class Event(Struct, frozen=True, array_like=True, gc=False):
    """Something that happened, when, and what set it off."""

    time: float
    origins: tuple[Origin, ...]  # In order.
    what: Happening

    @property
    def lightpaths(self) -> frozenset[str]:
        """Those that a message names, and those whose demand or departure set the event off."""
        named = self.what.lightpaths if isinstance(self.what, Sent) else ()
        return frozenset((*named, *(it.id for it in self.origins if it.kind in ("demand", "departure"))))


class Heading(Struct, frozen=True):
    """The first line of a stored stream."""

    format: Literal[1]
    left_out: dict[str, int]  # How many origins of each kind did not fit.


def happening(observation: Observation) -> Happening | None:
    """An observation as the stream has it. Those that only feed a figure have no place there."""
    if isinstance(observation, PlanStarted):
        plan = observation.plan
        before, after = plan.figures.capacity_before, plan.figures.capacity_after
        return Planned(observation.id, observation.trigger, plan.steps, before, after)
    return observation if isinstance(observation, Happening) else None


def decoded(
    sent: Sent, enterprise: int, space: LabelSpace
) -> Datagram | ospf.Packet | pcep.Message | Envelope | None:
    """A message's objects, given the scenario's enterprise number and labels. Bad bytes raise ValueError.

    A Bundle has none, since each message in it is an event of its own.
    """
    if not sent.payload:
        return None
    match sent.protocol:
        case "rsvp":
            return rsvp_codec.decode(sent.payload, enterprise, space)
        case "ospf":
            return ospf_codec.decode(sent.payload)
        case "pcep":
            return pcep_codec.decode(sent.payload, enterprise)
    return messages.decode(sent.payload)


def read_events(folder: Path) -> tuple[Heading, list[Event]]:
    """A result folder's stream, in order of time."""
    path, number = folder / FILE, 1
    decode = msgspec.json.Decoder(Event).decode

    def events(lines: list[bytes]) -> Iterator[Event]:
        nonlocal number
        for line in lines:
            number += 1
            yield decode(line)

    try:
        first, *lines = path.read_bytes().splitlines() or [b""]
        return msgspec.json.decode(first, type=Heading), list(events(lines))
    except FileNotFoundError:
        raise InputError(f"{folder}: has no {FILE}; run it again with output.events above 0") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}, line {number}: {error}") from None
