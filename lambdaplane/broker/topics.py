"""The topics of one network. Users' names are percent-encoded, so that each stays one level.

An address is "node/<quoted name>", "controller", "client/<quoted id>" or "all", and is used as it is. The end
of a datagram is a node's name, or None for the controller.
"""

import secrets
from functools import lru_cache
from urllib.parse import quote, unquote

from lambdaplane.wire.ip import PROTOCOL_NUMBERS, ProtocolName

_CONTROLLER = "@controller"  # No name is encoded so.
_CACHED = 8192  # Topics of recent pairs of nodes.


class Topics:
    """Builds and parses the topics under `lambdaplane/<network>/`."""

    def __init__(self, network_name: str) -> None:
        self._root = f"lambdaplane/{_level(network_name)}"

    def datagram(self, protocol: ProtocolName, receiver_name: str | None, sender_name: str | None) -> str:
        """Return the topic of a protocol from one end to another; it stands in for the IP header."""
        return f"{self._root}/{protocol}/{_level(receiver_name)}/{_level(sender_name)}"

    def datagram_inbox(self, protocol: ProtocolName, receiver_name: str | None) -> str:
        """Return the filter for what one end receives in a protocol, from any sender."""
        return f"{self._root}/{protocol}/{_level(receiver_name)}/+"

    def datagrams(self, protocol: ProtocolName) -> str:
        """Return the filter for all of a protocol."""
        return f"{self._root}/{protocol}/#"

    def inbox(self, address: str) -> str:
        """Return the topic of management messages for an address."""
        return f"{self._root}/manage/{address}"

    def measure(self, address: str) -> str:
        """Return the topic of the emulator's own measuring traffic for an address."""
        return f"{self._root}/measure/{address}"

    def notes(self, address: str) -> str:
        """Return the topic on which an address is told the origins of the messages that it gets."""
        return self.measure(f"origins/{address}")

    def echo(self) -> str:
        """Return a new topic, on which a client can try whether the broker passes its messages on."""
        return self.measure(f"live/echo/{secrets.token_hex(4)}")

    def everything(self) -> str:
        """Return the filter for all of this network's messages."""
        return f"{self._root}/#"

    def parse_datagram(self, topic: str) -> tuple[ProtocolName, str | None, str | None] | None:
        """Return what `datagram` made a topic of, or None unless it could have."""
        return _parsed(self._root, topic)


@lru_cache(_CACHED)
def _level(name: str | None) -> str:
    return _CONTROLLER if name is None else quote(name, safe="")


@lru_cache(_CACHED)
def _parsed(root: str, topic: str) -> tuple[ProtocolName, str | None, str | None] | None:
    first, *levels = topic.removeprefix(f"{root}/").split("/")
    protocol = next((name for name in PROTOCOL_NUMBERS if name == first), None)
    if not topic.startswith(f"{root}/") or protocol is None or len(levels) != 2:
        return None
    receiver, sender = (None if level == _CONTROLLER else unquote(level) for level in levels)
    return (protocol, receiver, sender) if [_level(receiver), _level(sender)] == levels else None


def publish_overhead(topic: str, payload_length: int) -> int:
    """Return the bytes that MQTT 3.1.1 adds to a payload in one PUBLISH at QoS 0 (§2.2, §3.3)."""
    variable_header = 2 + len(topic.encode())
    length_bytes = ((variable_header + payload_length).bit_length() + 6) // 7  # Seven bits in each.
    return 1 + length_bytes + variable_header
