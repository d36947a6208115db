"""What a message would be on the wire, without encoding it. A property test holds `size` to the codec."""

from collections.abc import Iterable, Iterator

from lambdaplane.wire.ip import MTU
from lambdaplane.wire.ospf import layouts as wire
from lambdaplane.wire.ospf.messages import Ack, Description, Hello, Lsa, Message, Request, Update

_HEADER, _LSA_HEADER = wire.HEADER.size, wire.LSA_HEADER.size
_EMPTY_UPDATE = _HEADER + wire.WORD.size
_EMPTY_HELLO = _HEADER + wire.HELLO.size
_EMPTY_DESCRIPTION = _HEADER + wire.DESCRIPTION.size

#: The most entries with which a message still fits the MTU.
HEADERS_PER_DESCRIPTION = (MTU - _EMPTY_DESCRIPTION) // _LSA_HEADER
HEADERS_PER_ACK = (MTU - _HEADER) // _LSA_HEADER
KEYS_PER_REQUEST = (MTU - _HEADER) // wire.REQUEST.size


def size(message: Message) -> int:
    """Return the bytes of the packet that carries a message, without the IP header."""
    match message:
        case Update():
            return _EMPTY_UPDATE + sum([lsa.header.length for lsa in message.lsas])
        case Ack():
            return _HEADER + _LSA_HEADER * len(message.headers)
        case Hello():
            return _EMPTY_HELLO + wire.WORD.size * len(message.heard)
        case Description():
            return _EMPTY_DESCRIPTION + _LSA_HEADER * len(message.headers)
        case Request():
            return _HEADER + wire.REQUEST.size * len(message.keys)


def updates(lsas: Iterable[Lsa]) -> Iterator[Update]:
    """Pack LSAs into Updates that fit the MTU. An LSA that is too long for any goes alone (§A.1)."""
    packed: list[Lsa] = []
    length = _EMPTY_UPDATE
    for lsa in lsas:
        if packed and length + lsa.header.length > MTU:
            yield Update(tuple(packed))
            packed, length = [], _EMPTY_UPDATE
        packed.append(lsa)
        length += lsa.header.length
    if packed:
        yield Update(tuple(packed))
