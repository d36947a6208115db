"""Every scenario key, with its type, limits, unit and default."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.network.grid import Gbps, Grid, GridKind, Guard
from lambdaplane.network.optics import MODULATIONS, Coupling, Modulation, Noise
from lambdaplane.network.paths import Metric
from lambdaplane.network.plan import Keep
from lambdaplane.network.ranges import MAX_SLOTS, Lanes, Range, ReachFactor, Terahertz, on_lanes
from lambdaplane.network.routes import Router
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Protection
from lambdaplane.network.topology import MAX_PLAIN_SLOTS, MAX_WAVELENGTHS, Disjoint, Topology, Unavailability
from lambdaplane.wire.ip import PROTOCOL_NUMBERS, ProtocolName

Transport = Literal["mqtt", "sim", "ideal"]
Move = Literal["everything", "keep-working-path", "keep-working", "wavelengths"]
Policy = Literal["first-fit", "least-cost", "least-loaded", "lowest-wavelength"]
Solver = Literal["auto", "milp", "make-room"]
Trigger = Literal["never", "arrivals", "interval", "free-capacity", "fragmentation", "blocking", "request"]
Routes = Literal["candidates", "any"]
Assignment = Literal[
    "first", "last", "random", "most-used", "least-used", "exact-fit", "best-fit", "first-last-fit"
]
Strategy = Literal["all", "recent", "permanent-working", "permanent-working-path", "recent-backups"]
NetworkColumn = Literal[
    "source",
    "target",
    "km",
    "unavailability",
    "availability",
    "risks",
    "lanes",
    "bands",
    "id",
    "label",
    "longitude",
    "latitude",
]
TrafficColumn = Literal[
    "source",
    "target",
    "id",
    "time",
    "holding",
    "departure",
    "protection",
    "max_unavailability",
    "gbps",
    "warmup",
    "weight",
]
Action = Literal[
    "cut",
    "repair",
    "fail-node",
    "repair-node",
    "crash",
    "restart",
    "crash-controller",
    "restart-controller",
    "restart-broker",
    "partition",
    "heal",
    "consolidate",
    "drain",
    "undrain",
    "wait",  # Nothing happens, but the run lasts until then.
]

#: What each named strategy sets `scope` and `move` to.
STRATEGIES: dict[Strategy, tuple[Literal["all", "recent"], Move]] = {
    "all": ("all", "everything"),
    "recent": ("recent", "everything"),
    "permanent-working": ("all", "keep-working"),
    "permanent-working-path": ("all", "keep-working-path"),
    "recent-backups": ("recent", "keep-working"),
}

#: Where each named band starts, in THz. GNPy's sample amplifiers cover C and L.
BAND_STARTS = {"C": 191.3, "L": 186.55, "S": 196.5}
#: The width of a band in slots, of which four make a wavelength. That of any other is 320.
BAND_SLOTS = {"L": 280}
SLOT_THZ = {"fixed": 0.05, "flexible": 0.0125}
USUAL_GBPS = 100.0

Heading = Annotated[str, Meta(min_length=1)]
Probability = Annotated[float, Meta(ge=0, le=1)]
Positive = Annotated[float, Meta(gt=0, le=1e12)]
NonNegative = Annotated[float, Meta(ge=0, le=1e12)]
Period = Annotated[float, Meta(ge=0.001, le=4e6)]  # RSVP carries these as 32 bits of milliseconds.
Count = Annotated[int, Meta(ge=0)]
PositiveCount = Annotated[int, Meta(ge=1)]
Wavelengths = Annotated[int, Meta(ge=1, le=MAX_WAVELENGTHS)]
Slots = Annotated[int, Meta(ge=1, le=MAX_PLAIN_SLOTS)]
RouteCount = Annotated[int, Meta(ge=1, le=100)]
WholeGbps = Annotated[int, Meta(ge=1, le=10**6)]
# The range is a tuple of any length, since msgspec 0.23 corrupts memory on this union with a pair in it.
Rate = Gbps | tuple[WholeGbps, ...] | dict[Gbps, NonNegative]


def doc(description: str, unit: str = "") -> Any:
    """Describe a key, for the reference in the docs."""
    return Meta(description=description, extra={"unit": unit})


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a scenario file."""


class Band(Section, frozen=True):
    name: Annotated[str, Meta(min_length=1, max_length=32), doc("C, L and S have defaults for the rest")]
    slots: Annotated[Slots | None, doc("Wavelengths, on the fixed grid")] = None
    start: Annotated[Terahertz | None, doc("Its lower edge; on the fixed grid, its first centre", "THz")] = (
        None
    )
    reach: Annotated[ReachFactor, doc("A factor on each modulation's reach")] = 1.0


class Network(Section, frozen=True):
    topology: Annotated[str, doc("A file, a bundled name or a topohub name")] = "hungary9"
    name: Annotated[str, Meta(min_length=1), doc("Parts networks that share a broker")] = "default"
    wavelengths: Annotated[Wavelengths, doc("W, on each fibre")] = 9
    bidirectional: Annotated[bool, doc("Lightpaths hold both fibres of a link")] = False
    unavailability_per_km: Annotated[Probability, doc("For links that give none", "1/km")] = 4e-6
    default_km: Annotated[Positive, doc("For links with no length and no coordinates", "km")] = 100.0
    node_unavailability: Annotated[Unavailability, doc("Of each node")] = 0.0
    group_unavailability: Annotated[
        dict[str, Unavailability], doc("Of shared-risk groups, by name, in place of the topology's")
    ] = field(default_factory=dict)
    grid: Annotated[GridKind, doc("`flexible` gives each leg the slots that its rate needs")] = "fixed"
    slots: Annotated[Slots, doc("`flexible`: on each fibre, in place of `wavelengths`", "12.5 GHz")] = 320
    guard: Annotated[Guard, doc("`flexible`: guard slots in each block")] = 1
    modulations: Annotated[
        tuple[Modulation, ...] | None, doc("`flexible`: formats or transceiver modes, or a file of them")
    ] = None
    reach: Annotated[Literal["km", "gnpy"], doc("`flexible`: what decides a route's modulation")] = "km"
    equipment: Annotated[str | None, doc("`gnpy`: an equipment file, in place of GNPy's sample")] = None
    columns: Annotated[
        dict[NetworkColumn, Heading],
        doc('Which column or key of the topology is which, as in `{km = "size"}`'),
    ] = field(default_factory=dict)
    bands: Annotated[
        tuple[str | Band, ...], doc("Names or tables, in place of `slots` or `wavelengths`")
    ] = ()
    lanes: Annotated[Lanes, doc("Fibres or cores of each link that names no number of its own")] = 1
    parallel: Annotated[
        Literal["merge", "lanes"], doc("Whether a file's parallel links become one, or the lanes of one")
    ] = "merge"
    reserved: Annotated[
        tuple[Annotated[int, Meta(ge=0, lt=MAX_SLOTS)], ...], doc("Slots that are set aside on every link")
    ] = ()
    noise: Annotated[Noise, doc("`gnpy`: `actual` takes GSNR from the legs that are there")] = "full"
    coupling: Annotated[
        Coupling, doc("`flexible`: h between adjacent lanes, which makes them cores", "1/m")
    ] = 0.0

    @property
    def has_budgets(self) -> bool:
        """Whether rule 7 applies."""
        return self.noise == "actual" or self.coupling > 0

    @property
    def ranges(self) -> tuple[Range, ...]:
        """Each band on each lane. There are none while all slots are one range."""
        if not self.bands and self.lanes == 1:
            return ()
        size = 1 if self.grid == "flexible" else 4
        bands = [Band(name=it) if isinstance(it, str) else it for it in self.bands]
        bands = bands or [Band(name="C", slots=self.slots if self.grid == "flexible" else self.wavelengths)]
        slots = {it.name: it.slots or BAND_SLOTS.get(it.name, 320) // size for it in bands}
        of_c, step = BAND_STARTS["C"], SLOT_THZ[self.grid]
        starts = {  # L and S move away from C as far as their widths require.
            "C": of_c,
            "L": min(BAND_STARTS["L"], round(of_c - slots.get("L", 0) * step, 6)),
            "S": max(BAND_STARTS["S"], round(of_c + slots.get("C", 0) * step, 6)),
        }
        one_lane = [
            Range(it.name, 0, 0, slots[it.name], it.start or starts[it.name], it.reach) for it in bands
        ]
        return on_lanes(one_lane, self.lanes)

    def spectrum(self, topology: Topology) -> Grid:
        """The grid, with its guard and modulations, and the topology's GSNR if reach comes from GNPy."""
        layout = self.ranges, tuple(sorted(set(self.reserved))), self.noise, self.coupling
        if self.grid == "fixed":
            return Grid("fixed", 1, MODULATIONS, None, *layout)
        if self.reach == "km":
            return Grid(self.grid, self.guard, self.modulations or MODULATIONS, None, *layout)
        assert topology.optics, "the topology was not loaded for this scenario"
        gsnr = topology.optics.gsnr.both_ways() if self.bidirectional else topology.optics.gsnr
        return Grid(self.grid, self.guard, self.modulations or topology.optics.modes, gsnr, *layout)

    @property
    def most_slots(self) -> int:
        """The W that no extension can pass."""
        return MAX_PLAIN_SLOTS if self.grid == "flexible" else MAX_WAVELENGTHS

    @property
    def slots_per_fibre(self) -> int:
        """W on either grid, over all ranges."""
        if ranges := self.ranges:
            return ranges[-1].first + ranges[-1].slots
        return self.slots if self.grid == "flexible" else self.wavelengths


class Traffic(Section, frozen=True):
    model: Annotated[Literal["incremental", "poisson"], doc("How demands arrive")] = "incremental"
    trace: Annotated[str | None, doc("A trace to play in place of the model")] = None
    demands: Annotated[Count, doc("Arrivals after the warm-up")] = 40
    warmup: Annotated[Count, doc("A model's first arrivals, left out of the statistics")] = 0
    load: Annotated[Positive, doc("`poisson`: over the whole network", "Erlang")] = 20.0
    holding: Annotated[Positive, doc("`poisson`: mean holding time", "s")] = 60.0
    arrival_rate: Annotated[
        Annotated[float, Meta(ge=1e-9, le=1e9)] | None,
        doc("`poisson`: sets `holding` to `load` over this, so that the load stays", "1/s"),
    ] = None
    start: Annotated[NonNegative, doc("Delays a model's arrivals, as to let databases synchronise", "s")] = (
        0.0
    )
    growth: Annotated[
        NonNegative, doc("The arrival rate at time t is its first value × (1 + growth × t)", "1/s")
    ] = 0.0
    pairs: Annotated[Literal["uniform", "gravity", "matrix"], doc("How the ends are drawn")] = "uniform"
    matrix: Annotated[str | None, doc("A file with a demand matrix, in place of the topology's")] = None
    symmetric: Annotated[bool, doc("`matrix`: draw each pair in either direction alike")] = False
    protection: Annotated[Protection, doc("For demands that name no class")] = "shared"
    mix: Annotated[dict[Protection, NonNegative], doc("Weights of classes, in place of `protection`")] = (
        field(default_factory=dict)
    )
    max_unavailability: Annotated[Probability | None, doc("r, for demands that give none")] = None
    rate: Annotated[
        Rate | None,
        doc(
            "`flexible`: one (100 if unset), `[low, high]` drawn alike, or weights by rate",
            "Gb/s",
        ),
    ] = None
    pace: Annotated[
        Literal["lockstep"] | Positive, doc("`lockstep`, or emulated seconds per wall second")
    ] = "lockstep"
    columns: Annotated[
        dict[TrafficColumn, Heading], doc("Which column or key of the trace or the matrix is which")
    ] = field(default_factory=dict)


class Provisioning(Section, frozen=True):
    policy: Annotated[Policy | str, doc("How the ingress chooses; or a plug-in's name")] = "first-fit"
    assignment: Annotated[Assignment, doc("Which usable wavelength a leg takes")] = "first"
    wide: Annotated[Slots, doc("`first-last-fit`: a block of this many slots or more takes the last")] = 5
    computed_by: Annotated[Literal["ingress", "controller"], doc("Who runs the policy")] = "ingress"
    routes: Annotated[RouteCount, doc("Working candidates")] = 5
    backup_routes: Annotated[RouteCount, doc("Backup candidates for each working one")] = 5
    metric: Annotated[Metric, doc("Ranks the candidates")] = "hops"
    sharing_threshold: Annotated[Probability, doc("q_s; `consolidate` takes it from the state")] = 0.005
    disjoint: Annotated[Disjoint, doc("`node` makes a risk of each node that a leg passes through")] = "link"


class Consolidation(Section, frozen=True):
    trigger: Annotated[Trigger | tuple[Trigger, ...], doc("What starts one; a list means any of them")] = (
        "arrivals"
    )
    every: Annotated[PositiveCount, doc("`arrivals`: how many, blocked ones included")] = 10
    interval: Annotated[Positive, doc("`interval`: the period", "s")] = 60.0
    free_below: Annotated[Probability, doc("`free-capacity`: the share of channels that are free")] = 0.3
    fragmentation_above: Annotated[
        Probability, doc("`fragmentation`: the mean external one of the fibres")
    ] = 0.5
    retry_blocked: Annotated[bool, doc("`blocking`: try the blocked demand again afterwards")] = False
    hold_off: Annotated[NonNegative, doc("Least time between automatic starts", "s")] = 0.0
    strategy: Annotated[Strategy | None, doc("A named pair of `scope` and `move`, in their place")] = None
    scope: Annotated[Literal["all", "recent"], doc("Which lightpaths may move")] = "all"
    move: Annotated[Move, doc("What may change about them")] = "everything"
    keep: Annotated[Keep, doc("What holds after every step")] = "protection"
    push_pull: Annotated[bool, doc("A lit block may slide to slots that overlap its own, in one step")] = (
        False
    )
    pinned: Annotated[tuple[str, ...], doc("Ids of lightpaths that never move")] = ()
    move_limit: Annotated[Count | None, doc("Most steps that one lightpath takes in its life")] = None
    max_moves: Annotated[Count | None, doc("Most lightpaths that one plan touches")] = None
    capacity_cost: Annotated[NonNegative, doc("Weight of a lit or reserved channel")] = 1.0
    packing_cost: Annotated[NonNegative, doc("Weight of a channel, times how high in the band it lies")] = 0.0
    congestion_cost: Annotated[NonNegative, doc("Weight of a channel, by how full its fibre is")] = 0.0
    wavelength_cost: Annotated[NonNegative, doc("Weight of a wavelength in use anywhere")] = 0.0
    reliability_cost: Annotated[
        NonNegative, doc("Weight of each factor of ten by which a lightpath beats r")
    ] = 0.0
    change_cost: Annotated[NonNegative, doc("Weight of a changed path or wavelength")] = 0.05
    solver: Annotated[
        Solver | str,
        doc("`milp` is the full model alone; `make-room` serves a blocked demand; or a plug-in's name"),
    ] = "auto"
    routes: Annotated[Routes, doc("`any` lets the search find its own")] = "candidates"
    milp_solver: Annotated[str, doc("Any solver that PuLP finds")] = "HiGHS"
    time_limit: Annotated[Positive, doc("Cap on one solve, in wall time", "s")] = 10.0
    effort: Annotated[Positive, doc("Scales the work that `auto` budgets")] = 1.0
    workers: Annotated[
        int, Meta(ge=1, le=256), doc("Threads that anneal; a seed repeats for each number")
    ] = 1
    replans: Annotated[Count, doc("New plans after a step fails or is overtaken")] = 1
    window: Annotated[PositiveCount | None, doc("Most steps under way at once; without it, a batch")] = None

    @property
    def triggers(self) -> frozenset[Trigger]:
        """The triggers in force."""
        return frozenset([self.trigger] if isinstance(self.trigger, str) else self.trigger)

    def check(self) -> None:
        """Refuse keys that cannot work together."""
        if self.solver == "make-room" and not (self.retry_blocked and "blocking" in self.triggers):
            raise InputError(
                'consolidation.solver = "make-room" needs a demand that waits: '
                'put "blocking" in consolidation.trigger, and set consolidation.retry_blocked = true'
            )

    def check_push_pull(self, noise: Noise, coupling: float) -> None:
        """Refuse push-pull where its sweep would have to be judged by rule 7."""
        if self.push_pull and (noise == "actual" or coupling):
            key = 'network.noise = "actual"' if noise == "actual" else "network.coupling"
            raise InputError(
                f"consolidation.push_pull cannot be used with {key}: rule 7 is not checked during a sweep"
            )

    def makes_room(self, trigger: str) -> bool:
        """Whether this trigger only makes room for a demand, and so leaves the others' counts as they are."""
        return self.solver == "make-room" and trigger == "blocking"

    @property
    def optimises(self) -> bool:
        """Whether a trigger in force calls the optimiser."""
        others = self.triggers - {"never", "blocking"}
        return self.solver in ("auto", "milp") or (self.solver == "make-room" and bool(others))

    @property
    def watches_usage(self) -> bool:
        """Whether a trigger needs to know which channels are in use."""
        return bool(self.triggers & {"free-capacity", "fragmentation"})

    @property
    def measures(self) -> tuple[Literal["all", "recent"], Move]:
        """The `scope` and `move` in force."""
        return STRATEGIES[self.strategy] if self.strategy else (self.scope, self.move)


class Extension(Section, frozen=True):
    step: Annotated[Count, doc("How many are added at a time; 0 adds no slots, but one band or lane")] = 0
    free_below: Annotated[Probability, doc("Extend when a smaller share of channels stays free")] = 0.3
    max_wavelengths: Annotated[Slots, doc("`slots`: W never grows past this")] = 80
    by: Annotated[
        Literal["slots", "band", "lane"],
        doc("Slots on all links, or the next band or lane on each full link"),
    ] = "slots"

    @property
    def active(self) -> bool:
        """Whether the network may be extended."""
        return self.step > 0 or self.by != "slots"


class Signalling(Section, frozen=True):
    refresh: Annotated[Period, doc("R; state expires after 5.25 R at the earliest", "s")] = 30.0
    summary_refresh: Annotated[bool, doc("Refresh by Srefresh messages")] = False
    bundle: Annotated[bool, doc("Send messages to one neighbour as a Bundle")] = False
    bundle_window: Annotated[NonNegative, doc("How long a Bundle waits to fill", "s")] = 0.002
    piggyback: Annotated[bool, doc("Acknowledgements ride on other messages")] = True
    ack_delay: Annotated[NonNegative, doc("How long an acknowledgement waits for a ride", "s")] = 0.01
    retransmit: Annotated[Period, doc("First wait for an acknowledgement; it doubles", "s")] = 0.5
    transmissions: Annotated[int, Meta(ge=1, le=16), doc("Of one message, in all")] = 3
    graceful_deletion: Annotated[bool, doc("Warn a leg's nodes before its PathTear")] = False
    hello: Annotated[NonNegative, doc("Hello interval; 0 sends none", "s")] = 9.0
    crankback_limit: Annotated[Count | None, doc("Retries for one demand; without it, every candidate")] = (
        None
    )
    setup_timeout: Annotated[Positive, doc("How long an ingress waits for one leg", "s")] = 10.0
    label_set: Annotated[
        Literal["shortest", "list"], doc("LABEL_SET as the shortest mix of ranges and lists, or as one list")
    ] = "shortest"
    enterprise: Annotated[
        int, Meta(ge=0, lt=2**32), doc("Number in the private object; RFC 5612's placeholder")
    ] = 32473


class LinkState(Section, frozen=True):
    protocol: Annotated[
        Literal["broadcast", "ospf"], doc("One JSON message to all nodes, or OSPF-TE flooding")
    ] = "broadcast"
    mode: Annotated[
        Literal["off", "periodic", "threshold", "change"], doc("When free wavelengths are advertised")
    ] = "off"
    period: Annotated[Positive, doc("`periodic`: time between advertisements", "s")] = 30.0
    threshold: Annotated[PositiveCount, doc("`threshold`: wavelengths changed on one fibre")] = 3
    hold: Annotated[NonNegative, doc("Wait before advertising that a link went down or up", "s")] = 0.1
    min_interval: Annotated[
        float, Meta(ge=0, le=1800), doc("`ospf`: MinLSInterval, between two instances of one LSA", "s")
    ] = 5.0
    min_arrival: Annotated[
        float, Meta(ge=0, le=1800), doc("`ospf`: MinLSArrival; an instance that comes sooner is dropped", "s")
    ] = 1.0
    hello: Annotated[
        int, Meta(ge=1, le=65535), doc("`ospf`: HelloInterval; a neighbour is dead after four", "s")
    ] = 10
    retransmit: Annotated[float, Meta(ge=0.001, le=1800), doc("`ospf`: RxmtInterval", "s")] = 5.0
    ack_delay: Annotated[
        float, Meta(ge=0, le=1800), doc("`ospf`: how long an Ack waits for others to join it", "s")
    ] = 0.01


class Controller(Section, frozen=True):
    protocol: Annotated[Literal["json", "pcep"], doc("What the controller and the ingresses speak")] = "json"
    keepalive: Annotated[
        int, Meta(ge=0, le=63), doc("`pcep`: a session ends after four silent intervals; 0 never", "s")
    ] = 30
    reconnect: Annotated[
        Period, doc("How long an ingress that has lost the controller waits to try again", "s")
    ] = 5.0
    timeout: Annotated[
        Positive, doc("How long an ingress waits for a route, before it finds its own", "s")
    ] = 5.0
    promise: Annotated[
        Positive, doc("Longest that the controller holds a route that is not reported", "s")
    ] = 30.0

    node: Annotated[str | None, doc("Where it stands, so that its messages' delay follows the distance")] = (
        None
    )


class Delays(Section, frozen=True):
    propagation: Annotated[NonNegative, doc("Along a fibre", "s/km")] = 5e-6
    processing: Annotated[
        NonNegative, doc("At a node, for each RSVP or OSPF message; with `queueing`, for any", "s")
    ] = 0.0002
    switching: Annotated[NonNegative, doc("To make a cross-connect", "s")] = 0.005
    sweep: Annotated[NonNegative, doc("For push-pull to retune a laser", "s/GHz")] = 0.004
    management: Annotated[NonNegative, doc("For a management or link-state message", "s")] = 0.001
    solve: Annotated[NonNegative, doc("`sim` only: the emulated time that a solve takes", "s")] = 0.0
    computation: Annotated[NonNegative, doc("For the controller to compute one demand's route", "s")] = 0.0
    queueing: Annotated[bool, doc("Each node, and the controller, processes one message at a time")] = False
    bandwidth: Annotated[
        Annotated[float, Meta(ge=1, le=1e15)] | None, doc("Of each control channel, each way", "bit/s")
    ] = None
    buffer: Annotated[Count, doc("Messages that can wait in one queue; more are dropped")] = 1000

    @property
    def queued(self) -> bool:
        """Whether a message can have to wait for others."""
        return self.queueing or self.bandwidth is not None


class Recovery(Section, frozen=True):
    wait_to_revert: Annotated[NonNegative, doc("After a repair, before traffic goes back", "s")] = 10.0
    reroute: Annotated[bool, doc("Signal a dark lightpath anew, around the failure")] = False
    reprotect: Annotated[bool, doc("Find another backup for one that has lost its own, or runs on it")] = (
        False
    )
    hold_off: Annotated[NonNegative, doc("Before a new backup is sought", "s")] = 1.0
    restart_time: Annotated[Period, doc("How long a lost neighbour's state is kept", "s")] = 120.0
    recovery_time: Annotated[
        Period, doc("How long a restarted agent keeps unclaimed cross-connects", "s")
    ] = 30.0


class Faults(Section, frozen=True):
    loss: Annotated[Probability, doc("Probability per message")] = 0.0
    duplicate: Annotated[Probability, doc("Probability per message")] = 0.0
    reorder: Annotated[Probability, doc("Probability per message of being held back")] = 0.0
    corrupt: Annotated[Probability, doc("Probability per message of a flipped bit")] = 0.0
    jitter: Annotated[NonNegative, doc("Greatest extra delay of any message", "s")] = 0.0
    reorder_delay: Annotated[NonNegative, doc("Longest that a message is held back", "s")] = 0.05
    until: Annotated[NonNegative | None, doc("Messages sent after this time are left alone", "s")] = None
    broker_outage: Annotated[NonNegative, doc("How long `restart-broker` keeps it down", "s")] = 1.0
    random_cuts: Annotated[
        NonNegative, doc("Links, groups and nodes fail at random until this time", "s")
    ] = 0.0
    repair_time: Annotated[Positive, doc("Mean time to repair a random failure", "s")] = 60.0


class Event(Section, frozen=True):
    time: Annotated[NonNegative, doc("When", "s")]
    action: Annotated[Action, doc("What happens")]
    link: Annotated[tuple[str, str] | None, doc("The ends, for `cut`, `repair`, `drain` and `undrain`")] = (
        None
    )
    node: Annotated[
        str | None, doc("For `fail-node`, `repair-node`, `crash`, `restart`, `drain` and `undrain`")
    ] = None
    nodes: Annotated[tuple[str, ...], doc("`partition`: those cut off from all else until `heal`")] = ()
    group: Annotated[str | None, doc("A shared-risk group, in place of `link`")] = None

    @property
    def site(self) -> Site:
        """Its link, group or node."""
        return Site(self.link, self.group, self.node)


class Output(Section, frozen=True):
    capture: Annotated[bool, doc("Write signalling.pcap")] = True
    report: Annotated[bool, doc("Write report.html")] = True
    events: Annotated[NonNegative, doc("Greatest size of events.jsonl; 0 writes none", "MB")] = 10.0
    interval: Annotated[Positive, doc("Width of the time bins in overhead_time.csv", "s")] = 1.0


class Scenario(Section, frozen=True):
    """Everything that defines a run."""

    format: Annotated[Literal[1], doc("Version of this format")] = 1
    seed: Annotated[Count, doc("Seeds traffic, faults, timers and the optimiser")] = 1
    network: Network = Network()
    traffic: Traffic = field(default_factory=Traffic)
    provisioning: Provisioning = Provisioning()
    consolidation: Consolidation = Consolidation()
    extension: Extension = Extension()
    signalling: Signalling = Signalling()
    link_state: LinkState = LinkState()
    controller: Controller = Controller()
    delays: Delays = Delays()
    recovery: Recovery = Recovery()
    faults: Faults = Faults()
    events: tuple[Event, ...] = ()
    output: Output = Output()

    @property
    def reports_changes(self) -> bool:
        """Whether agents report each change. Otherwise the controller collects reports for each round."""
        return self.controller.protocol == "pcep" or self.provisioning.computed_by == "controller"

    @property
    def protocols(self) -> tuple[ProtocolName, ...]:
        """The binary protocols that the network speaks."""
        chosen = "rsvp", self.link_state.protocol, self.controller.protocol
        return tuple(name for name in PROTOCOL_NUMBERS if name in chosen)

    @property
    def usual_gbps(self) -> float | None:
        """The rate of a demand that gives none. The fixed grid has none, nor have rates that are drawn."""
        rate = USUAL_GBPS if self.traffic.rate is None else self.traffic.rate
        return float(rate) if self.network.grid == "flexible" and isinstance(rate, float | int) else None

    def at_start(self, topology: Topology) -> Topology:
        """The topology before any extension: a link that names no bands or lanes of its own has the first."""
        if self.extension.by == "slots" or not (ranges := self.network.ranges):
            return topology
        if self.extension.by == "lane":
            return topology.with_links(replace(it, lanes=it.lanes or 1) for it in topology.links)
        return topology.with_links(replace(it, bands=it.bands or (ranges[0].band,)) for it in topology.links)

    def router(self, topology: Topology) -> Router:
        """What computes this scenario's candidates."""
        provisioning = self.provisioning
        return Router(
            self.at_start(topology),
            provisioning.routes,
            provisioning.backup_routes,
            provisioning.metric,
            grid=self.network.spectrum(topology),
            disjoint=provisioning.disjoint,
            node_unavailability=self.network.node_unavailability,
            bidirectional=self.network.bidirectional,
        )
