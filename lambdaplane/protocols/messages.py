"""Management messages: versioned JSON between agents, the controller and their clients."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from lambdaplane.network.plan import Keep, Plan
from lambdaplane.network.ranges import MAX_SLOTS, SlotCount
from lambdaplane.network.risks import Kind
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.network.topology import Lit
from lambdaplane.protocols.observations import Cause
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Positive
from lambdaplane.wire.rsvp.messages import LspKey

BlockingReason = Literal[
    "no-route",  # The ends are not connected, or only by links that are down.
    "no-disjoint-route",  # A backup is needed, and no two routes are free of a common risk.
    "out-of-reach",  # No modulation reaches along any candidate.
    "too-unreliable",  # No candidate meets the demand's max_unavailability.
    "no-wavelength",  # No working candidate has a wavelength free from end to end.
    "fragmented",  # A candidate has enough slots free from end to end, but not side by side.
    "no-backup",  # A working leg was to be had, but no backup for it.
    "stale-state",  # There was a place, but the decider's view hid or invented room.
    "choice-refused",  # There was a place and the view was right, but the policy named none that was free.
    "contention",  # Legs that were being set up or released held the place.
    "crankback-limit",
    "declined",  # The policy made no choice, though a candidate looked free.
    "timeout",  # Signalling went unanswered.
    "cancelled",  # It was torn down while being set up.
    "ingress-unreachable",
    "noise",  # A block was free, but a leg there would break rule 7, for itself or for another.
]
#: What an ingress is doing about a lightpath, or "dark" if it has no power. Only one that is "up" may move.
Condition = Literal["up", "moving", "repairing", "recovering", "degraded", "failed", "on-backup", "dark"]
Refusal = Literal["invalid", "unknown", "overtaken", "busy", "failed"]
#: Hexadecimal; bit n is slot n.
Mask = Annotated[str, Meta(pattern=r"^[0-9a-f]+\Z", max_length=MAX_SLOTS // 4)]


class _Body(Struct, frozen=True, tag_field="type", tag=str.lower, omit_defaults=True):
    pass


class Particulars(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a user's policy may know of a demand beyond its ends and class. Only such a policy is sent it."""

    time: float  # Of its arrival, on the trace's clock.
    holding: float | None = None
    extra: dict[str, str | int | float] | None = None  # Its cells in the trace's other columns.


def particulars_of(arrival: Arrival) -> Particulars:
    """Those of a trace's row."""
    return Particulars(arrival.time, arrival.holding, arrival.extra)


class Setup(_Body, frozen=True):
    """To an ingress: provision a demand. Answered by `Outcome`."""

    demand: Demand
    order: Annotated[int, Meta(ge=0)] = 0  # Sorts lightpaths by arrival; 0 sorts last.
    time: float | None = None  # In lockstep, the trace's own clock.
    particulars: Particulars | None = None


class Outcome(_Body, frozen=True):
    """A lightpath that is up, or the reason why there is none."""

    lightpath: Lightpath | None = None
    reason: BlockingReason | None = None
    crankbacks: int = 0
    latency: float | None = None  # Unknown where the answer is not that of a search.
    retried: bool = False  # It was blocked, and tried again after a consolidation.
    detail: str = ""  # The risks that no pair of routes avoids.


class Teardown(_Body, frozen=True):
    """To an ingress: release a lightpath."""

    lightpath: str


class Migrate(_Body, frozen=True):
    """To an ingress: take one step by make-before-break, if the lightpath is still at `version`."""

    lightpath: str
    version: int
    working: Leg | None
    backup: Leg | None
    keep: Keep = "protection"
    plan: str = ""
    batch: int = 0
    parking: bool = False


class Moved(_Body, frozen=True):
    """The step is taken, and PathTears for the `released` LSPs are on their way."""

    version: int
    released: tuple[LspKey, ...] = ()


class Confirm(_Body, frozen=True):
    """To an egress: answer once these LSPs are gone, and so have freed every hop."""

    lsps: tuple[LspKey, ...]


class Hold(_Body, frozen=True):
    """To an agent: keep others off a place on your fibres until it is taken, or for `seconds` at most.

    The `movers` are exempt, since a plan is about to move them away. Any other that is there has it refused.
    """

    place: Lightpath
    seconds: Positive
    movers: tuple[str, ...] = ()


class Release(_Body, frozen=True):
    """To an agent: hold this lightpath's place no longer."""

    lightpath: str


class Repair(_Body, frozen=True):
    """To an ingress: provision whatever legs an abandoned plan left a lightpath without."""

    lightpath: str


class Extend(_Body, frozen=True):
    """To an agent: its fibres now have at least this many slots, and its links what is `lit`."""

    wavelengths: SlotCount
    lit: tuple[Lit, ...] = ()


class SetLink(_Body, frozen=True):
    """To the agent at each end of a link: the fibre is cut or repaired, alone or with one of its risks."""

    neighbour: str
    up: bool
    risk: Kind = "link"  # A node is the neighbour itself.
    group: str = ""


class SetPower(_Body, frozen=True):
    """To a node: it fails, or is repaired. Its neighbours need a `SetLink` each."""

    up: bool


class Drain(_Body, frozen=True):
    """To every agent: put no new leg on a site or, if it is no longer `drained`, use it again."""

    site: Site
    drained: bool = True


class Pin(_Body, frozen=True):
    """To an ingress: refuse every step for a lightpath or, if it is no longer `pinned`, take them again."""

    lightpath: str
    pinned: bool = True


class Collect(_Body, frozen=True):
    """To an agent: report the lightpaths that start there and, if asked, the channel tables.

    With `since`, the answer is `Changes`: those since the answer of that `number` or, failing that, all.
    """

    tables: bool = False
    since: Annotated[int, Meta(ge=0)] | None = None


class LightpathReport(Struct, frozen=True, omit_defaults=True):
    """A lightpath as its ingress knows it."""

    lightpath: Lightpath
    order: int
    version: int
    moves: int = 0
    condition: Condition = "up"
    backup_taken: bool = False  # Another lightpath has activated a channel that this one shares.
    seeks_backup: bool = False  # It has none, and `recovery.reroute` or `reprotect` keeps it meanwhile.


class LspReport(Struct, frozen=True, omit_defaults=True):
    """One LSP's state at one node."""

    key: LspKey
    lightpath: str
    role: Literal["working", "backup"]
    upstream: str | None
    downstream: str | None
    wavelength: int | None  # The first slot of its block.
    width: int = 1


class ChannelReport(Struct, frozen=True):
    """A channel in use, as the node at one end of its fibre has booked it."""

    source: str
    target: str
    wavelength: int
    lit: bool
    holders: tuple[LspKey, ...]
    active: LspKey | None = None  # The backup that has activated it.


class Tables(Struct, frozen=True):
    """Everything that a node holds for any lightpath."""

    lsps: tuple[LspReport, ...]
    channels: tuple[ChannelReport, ...]
    cross_connects: tuple[LspReport, ...]


class Report(_Body, frozen=True):
    """An agent's answer to `Collect`."""

    node: str
    wavelengths: int
    lightpaths: tuple[LightpathReport, ...] = ()
    links_down: tuple[str, ...] = ()  # The neighbours to which the fibre is cut.
    silent: tuple[str, ...] = ()  # The neighbours whose Hellos have stopped.
    tables: Tables | None = None
    failed: bool = False  # The node has no power, and the emulator answers for it.
    dark: tuple[LightpathReport, ...] = ()  # Those that start at such a node, as its switch has kept them.
    lit: tuple[Lit, ...] = ()  # Each of its links to which an extension has added a band or a lane.
    drained: tuple[Site, ...] = ()  # Anywhere in the network.
    pinned: tuple[str, ...] = ()  # Of the lightpaths that start here.


class Arrived(_Body, frozen=True):
    """To the controller: a demand has come, and was served if it has a working leg.

    With `retry`, the answer is `Done` after the consolidation that this starts, or `Refused` if none does.
    It is `Computed` if a place was made. The ingress then says what came of it: `again`, or by `Departed`.
    """

    lightpath: Lightpath
    time: float | None = None
    blocked: bool = False  # For want of channels, so that a consolidation might help.
    retry: bool = False
    again: bool = False  # The demand has been counted already.
    released: tuple[LspKey, ...] = ()  # Legs that its search gave up, whose PathTears may be on their way.


class Departed(_Body, frozen=True):
    """To the controller: a lightpath is gone."""

    lightpath: str


class Changes(_Body, frozen=True):
    """To the controller: what has changed at an agent since its last `Changes` or, if `full`, all there is.

    One that does not follow the last by `number` is `Refused`, and the agent then sends a full one.
    """

    report: Report  # It lists the lightpaths that are new or have changed.
    gone: tuple[str, ...] = ()
    full: bool = False
    number: int = 0
    cause: Cause = Cause.SETUP  # Only for the accounts: the answer is counted under it too.


class Synchronise(_Body, frozen=True):
    """To an agent: answer once the controller has all your `Changes`, and begin anew if `full`."""

    full: bool = False


class Compute(_Body, frozen=True):
    """To the controller: find legs for a demand or, given `working`, a backup. Answered by `Computed`."""

    demand: Demand
    working: Leg | None = None
    down: tuple[tuple[str, str], ...] = ()  # Links to keep off.
    refused: tuple[Leg, ...] = ()  # The hops of earlier answers at which signalling was refused.
    particulars: Particulars | None = None


class Computed(_Body, frozen=True):
    """The legs that were asked for, which the controller now holds; or the reason why there are none."""

    working: Leg | None = None
    backup: Leg | None = None
    reason: BlockingReason | None = None


class Consolidate(_Body, frozen=True):
    """To the controller: consolidate now or, in a dry run, only plan. Answered by `Consolidated`."""

    dry_run: bool = False
    tick: float | None = None  # In lockstep, the trace time at which the interval trigger fires.
    time: float | None = None  # In lockstep, the trace's own clock. Only a user's consolidator needs it.


class Vacate(_Body, frozen=True):
    """To the controller: move every lightpath off a drained site. Answered by `Consolidated`."""

    site: Site


class Apply(_Body, frozen=True):
    """To the controller: take a plan's steps, or `undo` them. Answered by `Consolidated`.

    If a step no longer holds, none is taken unless the `rest` are wanted.
    """

    plan: Plan
    undo: bool = False
    rest: bool = False
    dry_run: bool = False


class Hindrance(Struct, frozen=True, omit_defaults=True):
    """Why a lightpath cannot leave a drained site, or cannot take a plan's `step`, counted from 1."""

    lightpath: str
    reason: str
    step: int | None = None


class Consolidated(_Body, frozen=True):
    """The plans made, one and then any replans, and how many of their steps were not taken."""

    plans: tuple[Plan, ...]
    failed_steps: int = 0
    hindrances: tuple[Hindrance, ...] = ()  # Only of a `Vacate` or an `Apply`.


class FibreState(Struct, frozen=True, omit_defaults=True):
    """One outgoing fibre in an `Advert`."""

    neighbour: str
    up: bool = True
    lit: Mask = "0"
    reserved: Mask = "0"
    ranges: Lit | None = None  # All that its link has, if an extension has added to that.


class Advert(_Body, frozen=True):
    """To every agent, unanswered: the state of some of a node's fibres."""

    node: str
    epoch: int
    sequence: int
    fibres: tuple[FibreState, ...] = ()
    query: bool = False  # The node has restarted, and asks the others to advertise.


class Done(_Body, frozen=True):
    """The request is carried out."""


class Pending(_Body, frozen=True):
    """A repeated request is still being worked on."""


class Refused(_Body, frozen=True):
    """The request changed nothing."""

    reason: Refusal
    detail: str = ""


Body = (
    Setup
    | Outcome
    | Teardown
    | Migrate
    | Moved
    | Confirm
    | Hold
    | Release
    | Repair
    | Extend
    | SetLink
    | SetPower
    | Drain
    | Pin
    | Collect
    | Report
    | Arrived
    | Departed
    | Changes
    | Synchronise
    | Compute
    | Computed
    | Consolidate
    | Vacate
    | Apply
    | Consolidated
    | Advert
    | Done
    | Pending
    | Refused
)
# A sender is also where replies go, so it must be safe inside a topic.
Address = Annotated[str, Meta(pattern=r"^(controller|(node|client)/[A-Za-z0-9%_.~-]{1,4000})\Z")]


class Envelope(Struct, frozen=True, omit_defaults=True):
    """A request, or the reply that carries its id. A repeated id gets the first answer again."""

    format: Literal[1]
    id: str
    sender: Address
    body: Body
    reply: bool = False
    measuring: bool = False  # The emulator's own traffic: never counted, delayed or lost.


encode = msgspec.json.Encoder().encode
_decoder = msgspec.json.Decoder(Envelope)


def decode(payload: bytes) -> Envelope:
    """Parse a management message, or raise ValueError."""
    try:
        return _decoder.decode(payload)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None
