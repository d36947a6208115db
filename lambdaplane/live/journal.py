"""A host's record of what it sent and observed, kept only while a recorder asks for it."""

import secrets
import socket
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import msgspec
from msgspec import Raw, Struct

from lambdaplane.live.messages import Poll
from lambdaplane.protocols.messages import Envelope
from lambdaplane.protocols.observations import Cause, Observation, PlanEnded, PlanStarted, Sent
from lambdaplane.protocols.origins import NOTHING, START, Origins
from lambdaplane.wire.ip import ProtocolName

_LIMIT = 8_000_000  # Bytes of memory; a journal that outgrows it begins a new volume.
_OVERHEAD = 50  # Bytes that Python adds to each entry.
_PAGE = 200_000  # Bytes.
_LEASE = 60.0  # Seconds without a poll, after which the recorder is taken for gone.
_YIELD = 3.0  # Seconds without a poll, after which another recorder may take over.


class _Entry(Struct, frozen=True, tag=True, array_like=True, gc=False):
    time: float  # On the host's monotonic clock, since each host's emulated time has a start of its own.


class Signalled(_Entry, frozen=True):
    """A call of `Observer.signalled`."""

    arguments: tuple[ProtocolName, int, int, str, Cause, int, int]
    origins: Origins = START


class Captured(_Entry, frozen=True):
    """A call of `Observer.captured`."""

    arguments: tuple[ProtocolName, int, int, bytes]


class Posted(_Entry, frozen=True):
    """A call of `Observer.posted`."""

    arguments: tuple[str, str, str, Cause, int]
    origins: Origins = START


class Observed(_Entry, frozen=True):
    """A call of `Observer.observe`."""

    observation: Observation
    origins: Origins = START


class Commanded(_Entry, frozen=True):
    """A client's command reached an endpoint, or the outcome of its set-up left for it."""

    receiver: str
    envelope: Envelope
    origins: Origins


class Opened(_Entry, frozen=True):
    """What follows describes a node afresh. These lightpaths start there, on a switch that is new or not."""

    node: int
    lightpaths: frozenset[str]
    new_switch: bool


Entry = Signalled | Captured | Posted | Observed | Commanded | Opened
_encode = msgspec.msgpack.Encoder().encode
decode_entry = msgspec.msgpack.Decoder(Entry).decode


def clock_name() -> str:
    """A name that two processes share if they share a monotonic clock, as containers of one machine do."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        return socket.gethostname()
    offsets = Path("/proc/self/timens_offsets")
    return " ".join((boot + (offsets.read_text() if offsets.exists() else "")).split())


class Journal:
    """An `Observer`. An entry stays until the recorder has confirmed it, so a lost page costs nothing."""

    def __init__(self, *, capture: bool, unwanted: tuple[type, ...] = ()) -> None:
        self.capturing = self.listening = False
        self._unwanted = unwanted if capture else (*unwanted, Captured)
        #: Whether its reader wants each message as `Sent` too.
        self.describes = False
        self.recorder: str | None = None
        self.volume = ""
        #: Whether it holds the start or end of a plan, which is too much to lose with the process.
        self.urgent = False
        self._capture = capture
        self._entries: deque[bytes] = deque()
        self._first = self._size = 0
        self._polled = 0.0

    def open(self, recorder: str, *, describes: bool = False) -> None:
        """Begin a new volume."""
        self.close()
        self.describes = describes
        self.recorder, self.volume, self.capturing = recorder, secrets.token_hex(6), self._capture
        self._polled = monotonic()

    def close(self) -> None:
        """Drop everything, and keep nothing from now on."""
        self.recorder = None
        self.capturing = self.describes = self.urgent = False
        self._entries.clear()
        self._first = self._size = 0

    @property
    def vacant(self) -> bool:
        """Whether another recorder may have it."""
        return self.recorder is None or monotonic() - self._polled > _YIELD

    def read(self, cursor: int) -> tuple[int, list[Raw], bool]:
        """Forget what lies before `cursor`. Return where the page begins, the page, and if more is left."""
        self._polled, self.urgent = monotonic(), False
        while self._first < cursor and self._entries:
            self._size -= len(self._entries.popleft()) + _OVERHEAD
            self._first += 1
        page, size = [], 0
        for entry in self._entries:
            page.append(Raw(entry))
            if (size := size + len(entry)) > _PAGE:
                break
        return self._first, page, len(page) < len(self._entries)

    def add(self, entry: Entry) -> None:
        """Something happened."""
        self.keep(entry)

    def keep(self, entry: Entry) -> None:
        """Keep an entry in this journal, if its reader wants it."""
        if self.recorder is None or type(entry) in self._unwanted:
            return
        if type(entry) is Observed and type(entry.observation) is Sent and not self.describes:
            return
        self._entries.append(encoded := _encode(entry))
        self._size += len(encoded) + _OVERHEAD
        self.urgent |= isinstance(entry, Observed) and isinstance(entry.observation, PlanStarted | PlanEnded)
        if self._size > _LIMIT or entry.time - self._polled > _LEASE:
            self.close()

    def wants(self, origins: Origins) -> bool:
        """Only its reader can tell which messages are worth keeping."""
        return True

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
        """A protocol's message was sent."""
        self.add(Signalled(monotonic(), (protocol, sender, receiver, kind, cause, size, datagram), origins))

    def captured(
        self, time: float, protocol: ProtocolName, sender: int, receiver: int, payload: bytes
    ) -> None:
        """A datagram was sent."""
        self.add(Captured(monotonic(), (protocol, sender, receiver, payload)))

    def posted(
        self, time: float, sender: str, receiver: str, kind: str, cause: Cause, size: int, origins: Origins
    ) -> None:
        """A management message was sent."""
        self.add(Posted(monotonic(), (sender, receiver, kind, cause, size), origins))

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        """Something happened."""
        self.add(Observed(monotonic(), observation, origins or START))


class Journals(Journal):
    """The recorder's journal, which copies its entries to a journal for each follower, and to the log."""

    def __init__(self, *, capture: bool, log: Callable[[Entry], None] | None, verbose: bool) -> None:
        """A `verbose` log gets each message too."""
        super().__init__(capture=capture, unwanted=(Commanded,))  # The recorder sends the commands itself.
        self._log = log
        self.listening = self._verbose = verbose
        self._followers: dict[str, Journal] = {}
        self._alone: Journal | None = None

    def of_follower(self, poll: Poll) -> Journal:
        """A follower's journal, which is not open yet if it is new or has lapsed."""
        self._followers = {key: journal for key, journal in self._followers.items() if journal.recorder}
        wants = {Signalled: poll.counting, Posted: poll.counting, Commanded: poll.commands}
        unwanted = tuple(kind for kind, wanted in wants.items() if not wanted)
        return self._followers.setdefault(poll.sender, Journal(capture=poll.capturing, unwanted=unwanted))

    def review(self) -> None:
        """Have messages described and captured for as long as any reader wants that."""
        followers = self._followers.values()
        self.listening = self._verbose or self.describes or any(it.describes for it in followers)
        self.capturing = (self._capture and bool(self.recorder)) or any(it.capturing for it in followers)

    def close(self) -> None:
        """Drop the recorder's entries. The followers go on."""
        super().close()
        self.review()

    def detach(self, address: str) -> None:
        """Keep nothing more for a recorder or a follower."""
        self._followers.pop(address, None)
        if self.recorder == address:
            self.close()

    @contextmanager
    def only(self, journal: Journal) -> Iterator[None]:
        """Meanwhile, entries go to this journal and no other."""
        self._alone = journal
        try:
            yield
        finally:
            self._alone = None

    def add(self, entry: Entry) -> None:
        """Something happened. All journals give it the same time, so that all readers see one order."""
        for journal in [self._alone] if self._alone else [self, *self._followers.values()]:
            journal.keep(entry)
        if self._log and not self._alone:
            self._log(entry)
