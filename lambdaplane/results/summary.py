"""The figures of a run, in the shape of `summary.json`. docs/reference/files.md defines each."""

from typing import Literal

from msgspec import Struct, field

from lambdaplane.network.fragmentation import Fragmentation
from lambdaplane.network.plan import Changes
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.state import Capacity
from lambdaplane.scenarios.schema import Transport as Transport


class Tally(Struct, frozen=True):
    """Messages, and their bytes without IP or MQTT framing."""

    count: int = 0
    bytes: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.count + other.count, self.bytes + other.bytes)

    def __sub__(self, other: "Tally") -> "Tally":
        return Tally(self.count - other.count, self.bytes - other.bytes)


class Share(Struct, frozen=True):
    """As a `Tally`, but a message that served several origins counts in part."""

    count: float = 0.0
    bytes: float = 0.0


class Percentiles(Struct, frozen=True):
    """Of a duration in seconds, to four significant figures."""

    samples: int
    mean: float
    p50: float
    p90: float
    p99: float
    max: float


class Demands(Struct, frozen=True, kw_only=True):
    """What became of the demands after the warm-up."""

    offered: int
    accepted: int
    blocked: int
    blocking: float | None
    blocking_interval: tuple[float, float] | None
    reasons: dict[str, int]
    crankbacks: int | None
    retried: int
    lost: int


class Overhead(Struct, frozen=True, kw_only=True):
    """Everything sent in the whole run, the warm-up included, and the means over the window."""

    rsvp: Tally
    ospf: Tally = Tally()
    pcep: Tally = Tally()
    management: Tally
    causes: dict[str, Tally]
    origins: dict[str, Share] = {}
    datagrams: int
    fragments: int = 0
    segments: int = 0
    ip_bytes: int
    mqtt_bytes: int
    publications: int
    deliveries: int
    messages_per_demand: float | None
    bytes_per_demand: float | None = None
    refresh_messages_per_s: float | None = None
    refresh_bytes_per_s: float | None = None
    window_time: float | None = None

    @property
    def protocols(self) -> dict[str, Tally]:
        """Each protocol's share, by its name in text. OSPF and PCEP are left out where they were not used."""
        optional = {name: tally for name, tally in (("OSPF", self.ospf), ("PCEP", self.pcep)) if tally.count}
        return {"RSVP": self.rsvp, **optional, "Management": self.management}

    @property
    def total(self) -> Tally:
        """All protocols together."""
        tallies = self.protocols.values()
        return sum(tallies, Tally())


class Consolidations(Struct, frozen=True, kw_only=True):
    """Sums over the executed plans."""

    count: int
    channels_saved: int
    steps: int
    steps_per_demand: float | None = None  # Over the window.
    failed_steps: int
    changes: Changes
    buffer_channels: int  # The greatest of any plan.
    unprotected_time: float | None
    messages: int | None
    messages_per_channel_saved: float | None


class Spectrum(Struct, frozen=True):
    """W at the end, and how it got there."""

    wavelengths: int
    extensions: int
    first_extension: int | None  # The number of arrivals before it.
    mean_wavelengths: float  # As arrivals found it.
    peak_capacity: int
    mean_capacity: float | None  # As arrivals found it.


class Legs(Struct, frozen=True):
    """How many legs were first given a modulation, a band or a lane."""

    working: int
    backup: int


class AtRate(Struct, frozen=True):
    """The demands of one bit rate."""

    offered: int
    blocked: int


class Use(Struct, frozen=True, kw_only=True):
    """One band over all lanes, or one lane over all bands."""

    legs: Legs  # That demands after the warm-up were first given in it.
    capacity: int  # At the end.
    mean_capacity: float | None  # As arrivals found it.
    utilisation: float | None  # That mean, over the mean number of channels that links had of it.
    links: int  # That have it at the end.
    first_lit: int | None  # The number of arrivals before an extension first lit it on a link.
    first_lit_time: float | None


class Flexible(Struct, frozen=True, kw_only=True):
    """What only the flexible grid has, over the demands after the warm-up."""

    offered_gbps: float
    greatest_gbps: float | None = None  # Of any one demand.
    blocked_gbps: float
    bandwidth_blocking: float | None
    fragmentation: Fragmentation | None  # As arrivals found it.
    modulations: dict[str, Legs]
    rates: dict[str, AtRate] = field(default_factory=dict)  # By Gb/s; empty if there are very many.


class Recovery(Struct, frozen=True, omit_defaults=True):
    """Cuts, as the cross-connects show them."""

    affected: int
    restored: int
    cuts: int
    downtime: float
    restoration_time: Percentiles | None
    unavailability: float | None = None  # Of all lightpaths' time, where something failed or might have.


class Queue(Struct, frozen=True, kw_only=True):
    """A node's processor, or the control channels into it. Times are in seconds."""

    node: str | None  # None is the controller.
    kind: Literal["processor", "channels"]
    served: int
    dropped: int
    mean_wait: float
    max_wait: float
    #: Over the whole run. Of several channels, the busiest one's.
    utilisation: float
    #: Over the window, as are those below.
    steady_utilisation: float | None
    steady_served: int | None = None
    steady_wait: float | None = None

    @property
    def place(self) -> str:
        """The node's name, or the controller's as tables give it."""
        return "(controller)" if self.node is None else self.node

    @property
    def load(self) -> float:
        """The steady utilisation or, if the run has no window, that of the whole run."""
        return self.utilisation if self.steady_utilisation is None else self.steady_utilisation

    @property
    def wait(self) -> float:
        """The steady mean wait or, if the run has no window, that of the whole run."""
        return self.mean_wait if self.steady_wait is None else self.steady_wait


class Audit(Struct, frozen=True):
    """What the inspections of the agents' tables found."""

    violations: int
    inspections: int
    details: tuple[str, ...]


class Summary(Struct, frozen=True, kw_only=True):
    """A run in figures. Those of signalling are None in `ideal`, which has none."""

    format: Literal[1] = 1  # The version of its file format.
    transport: Transport  # How the messages travelled.
    complete: bool  # False if the run was cut short.
    demands: Demands  # How many were offered, accepted and blocked.
    capacity: Capacity  # The channels in use at the end.
    spectrum: Spectrum  # The wavelengths, and the mean and peak capacity.
    flexible: Flexible | None = None  # The figures of the flexible grid.
    bands: dict[str, Use] = {}  # The use of each band; empty without ranges.
    lanes: dict[str, Use] = {}  # The use of each lane; empty without ranges.
    rsvp: dict[str, Tally]  # RSVP messages and bytes, by type.
    ospf: dict[str, Tally] = {}  # OSPF packets and bytes, by type.
    pcep: dict[str, Tally] = {}  # PCEP messages and bytes, by type.
    management: dict[str, Tally]  # Management messages and bytes, by type.
    overhead: Overhead | None  # Messages and bytes by protocol, cause and origin.
    setup_time: Percentiles | None  # Seconds from a demand's receipt until its legs are up.
    queues: tuple[Queue, ...] = ()  # The load, wait and drops of each queue.
    consolidations: Consolidations  # Totals over all plans.
    interruptions: int  # Times that a lightpath went dark with no cut to blame.
    recovery: Recovery  # Cuts, restorations and downtime.
    audit: Audit  # The violations that the audit found.
    counters: dict[str, int]  # How often each incident happened.
    duration: float  # The length of the run, in emulated seconds.
    drain_time: float  # The part at its end spent waiting for state to expire.
    wall_time: float  # The length of the run, in wall seconds.
    warnings: tuple[str, ...]  # Whatever limits what these figures mean.
    plugins: tuple[PluginRecord, ...] = ()  # The plug-ins that decided.
    metrics: dict[str, float] = field(default_factory=dict)  # Means of what users' algorithms recorded.
