"""The topics of one network. Users' names are percent-encoded, so that each stays one level.

An address is "node/<quoted name>", "controller", "client/<quoted id>" or "all", and is used as it is.
"""

import secrets
from functools import lru_cache
from urllib.parse import quote, unquote

_CACHED = 8192  # Topics of recent pairs of nodes.


class Topics:
    """Builds and parses the topics under `lambdaplane/<network>/`."""

    def __init__(self, network_name: str) -> None:
        self._root = f"lambdaplane/{_level(network_name)}"

    def rsvp(self, receiver_name: str, sender_name: str) -> str:
        """Return the topic of RSVP messages from one node to another; it stands in for the IP header."""
        return f"{self._root}/rsvp/{_level(receiver_name)}/{_level(sender_name)}"

    def rsvp_inbox(self, receiver_name: str) -> str:
        """Return the filter for a node's RSVP messages, from any sender."""
        return f"{self._root}/rsvp/{_level(receiver_name)}/+"

    def signalling(self) -> str:
        """Return the filter for all RSVP messages."""
        return f"{self._root}/rsvp/#"

    def inbox(self, address: str) -> str:
        """Return the topic of management messages for an address."""
        return f"{self._root}/manage/{address}"

    def measure(self, address: str) -> str:
        """Return the topic of the emulator's own measuring traffic for an address."""
        return f"{self._root}/measure/{address}"

    def echo(self) -> str:
        """Return a new topic, on which a client can try whether the broker passes its messages on."""
        return self.measure(f"live/echo/{secrets.token_hex(4)}")

    def everything(self) -> str:
        """Return the filter for all of this network's messages."""
        return f"{self._root}/#"

    def parse_rsvp(self, topic: str) -> tuple[str, str] | None:
        """Return the receiver's and the sender's names, or None unless `rsvp` could have made the topic."""
        return _ends(self._root, topic)


@lru_cache(_CACHED)
def _level(name: str) -> str:
    return quote(name, safe="")


@lru_cache(_CACHED)
def _ends(root: str, topic: str) -> tuple[str, str] | None:
    prefix = f"{root}/rsvp/"
    levels = topic.removeprefix(prefix).split("/")
    if not topic.startswith(prefix) or len(levels) != 2:
        return None
    receiver, sender = map(unquote, levels)
    return (receiver, sender) if [_level(receiver), _level(sender)] == levels else None


def publish_overhead(topic: str, payload_length: int) -> int:
    """Return the bytes that MQTT 3.1.1 adds to a payload in one PUBLISH at QoS 0 (§2.2, §3.3)."""
    variable_header = 2 + len(topic.encode())
    length_bytes = ((variable_header + payload_length).bit_length() + 6) // 7  # Seven bits in each.
    return 1 + length_bytes + variable_header
