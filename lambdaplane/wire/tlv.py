"""TLVs as OSPF-TE and PCEP write them: the length counts the value alone, which is then padded to 4 bytes."""

from collections.abc import Iterator
from struct import Struct

from lambdaplane.wire.ip import DecodeError

_HEADER = Struct("!HH")


def tlv(kind: int, value: bytes) -> bytes:
    """Return one TLV."""
    return _HEADER.pack(kind, len(value)) + value + bytes(-len(value) % 4)


def read_tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and value of each TLV in a run of them."""
    start = 0
    while start < len(data):
        if start + _HEADER.size > len(data):
            raise DecodeError("a TLV's header is cut short")
        kind, length = _HEADER.unpack_from(data, start)
        start += _HEADER.size
        if start + length > len(data):
            raise DecodeError(f"a TLV of type {kind} has the impossible length {length}")
        yield kind, data[start : start + length]
        start += length + -length % 4
