"""What the processes of a network and their clients say to each other, beside the protocol.

A host is one process, with one or more endpoints. All this is the emulator's own traffic, and never counted.
"""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
from msgspec import Raw, Struct

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import PluginError
from lambdaplane.files.names import printable
from lambdaplane.network.optics import Optics
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.topology import Group, Link, Node
from lambdaplane.protocols.inspection import NodeTables
from lambdaplane.protocols.messages import Address
from lambdaplane.runtime.logs import log
from lambdaplane.scenarios.schema import Scenario

HOSTS = "hosts"  # The address of every host.
CLIENTS = "clients"  # And of every client.


class _Message(Struct, frozen=True, tag=True, rename={"endpoints": "seats"}):  # As releases send it.
    sender: Address


class EndpointClaim(_Message, frozen=True, tag="Claim"):
    """To every host, on connecting: these endpoints are mine, in such a network. Each answers alike."""

    endpoints: tuple[str, ...]
    fingerprint: str
    settings: dict[str, Any]
    started: float  # Seconds since 1970.
    serving: bool
    answer: bool = False
    plugins: tuple[PluginRecord, ...] = ()


class Call(_Message, frozen=True):
    """To every host: answer with `Presence`."""

    number: int


class Presence(_Message, frozen=True):
    """A host is serving. If it is not busy, and `activity` is as before, it has been idle ever since."""

    number: int
    endpoints: tuple[str, ...]
    busy: bool
    activity: int


class Describe(_Message, frozen=True):
    """To one host: answer with `NetworkDescription`."""


class NetworkDescription(_Message, frozen=True, tag="Description"):
    """The network, as a host was told it."""

    scenario: Scenario
    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    groups: tuple[Group, ...] = ()
    optics: Optics | None = None


class Inspect(_Message, frozen=True):
    """To every host: if you run this node, answer with `Inspected`."""

    node: str


class Inspected(_Message, frozen=True):
    """A node's tables. A failed node has none."""

    tables: NodeTables | None


class Poll(_Message, frozen=True):
    """To every host: keep a journal for me, and send what follows my cursor in it as a `Page`."""

    number: int
    cursors: dict[str, int]  # By volume.
    when_idle: bool = False
    following: bool = False  # Of observations alone. Any number may follow, but only one may record.
    last_number: int = 0  # The recorder's trace may use the ids d1 to this one.
    listening: bool = False  # Each message is wanted as an observation too.
    commands: bool = False  # A follower wants the commands of clients too.
    counting: bool = False  # And the counts of messages.
    capturing: bool = False  # And each datagram.


class Page(Presence, frozen=True):
    """Entries of a journal. A volume has no gaps, and begins with all that the host's nodes hold."""

    volume: str
    first: int
    entries: list[Raw]
    clock: str  # Hosts that name the same clock read the same time from it.
    now: float
    more: bool  # If not, every entry up to `now` has been sent.
    recovering: bool  # Some lightpaths are not described yet, since their ingress is winning them back.
    lag: float  # The latest that a timer has fired since the volume began, in emulated seconds.
    plugins: tuple[PluginRecord, ...] = ()


class PluginFailed(_Message, frozen=True, tag="Failed"):
    """To every client: a plug-in has failed, and its host ends."""

    reason: str

    def error(self) -> PluginError:
        """What a client ends with. It keeps the lines of a traceback, and nothing else that is not text."""
        return PluginError("\n".join(map(printable, self.reason.split("\n"))))


class Taken(_Message, frozen=True):
    """In place of a `Page`: the journal is kept for another recorder."""


class Detach(_Message, frozen=True):
    """To every host: keep no journal for me any longer."""


class Borrow(_Message, frozen=True):
    """To one host, the same for all clients: answer with `Lent`."""

    number: int
    above: int


class Lent(_Message, frozen=True):
    """No other client gets the id that ends in `value` until `GiveBack`. `number` is that of the `Borrow`."""

    number: int
    value: int


class GiveBack(_Message, frozen=True):
    """To that host: the set-up for which a `Borrow` was made has ended."""

    number: int


class AskLargest(_Message, frozen=True):
    """To every host: answer with `Largest`."""


class Largest(_Message, frozen=True):
    """The most bytes that a host has published at once."""

    endpoints: tuple[str, ...]
    size: int


Message = (
    EndpointClaim
    | Call
    | Presence
    | Describe
    | NetworkDescription
    | Inspect
    | Inspected
    | Poll
    | Page
    | PluginFailed
    | Taken
    | Detach
    | Borrow
    | Lent
    | GiveBack
    | AskLargest
    | Largest
)
_encode = msgspec.msgpack.Encoder().encode
_decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message)


class HostConnection:
    """A connection for these messages. Whatever else arrives on it is dropped."""

    def __init__(
        self,
        broker: BrokerSettings,
        network: str,
        addresses: Sequence[str],
        on_message: Callable[[Message], None],
        on_connect: Callable[[], None] | None = None,
    ) -> None:
        self._topics = Topics(network)
        self._on_message = on_message
        inboxes = [self._topic(address) for address in addresses]
        self.connection = Connection(
            broker, inboxes, self._take, on_connect, log=log, check_access=self._topics
        )

    def send(self, address: str, message: Message) -> None:
        """Publish a message, or drop it while the broker is away."""
        self.connection.publish(self._topic(address), _encode(message))

    def _topic(self, address: str) -> str:
        return self._topics.measure(f"live/{address}")

    def _take(self, topic: str, payload: bytes) -> None:
        try:
            message = _decoder.decode(payload)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return
        self._on_message(message)
