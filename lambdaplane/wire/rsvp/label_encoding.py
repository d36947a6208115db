"""From first slots, and sets of them, to labels. A `width` of 0 stands for the fixed grid."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count

from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.label_sets import runs, shortest


def label_bytes(first: int, width: int) -> bytes:
    """A wavelength (RFC 6205 §3.2), or the centre and the width of a block (RFC 7699 §4.1)."""
    if not width:
        return wire.WORD.pack(wire.FIRST_LABEL + first)
    return wire.FLEXI_LABEL.pack(wire.FLEXI_GRID >> 16, wire.BAND_EDGE + 2 * first + width, width)


def label_set_bodies(labels: int, width: int, as_list: bool) -> Iterator[bytes]:
    """The LABEL_SET objects, without their headers: ranges, the labels outside them, and their holes."""
    span = 0 if as_list else shortest(labels, width > 0)[1]
    for start, stop in runs(span):
        yield _head(wire.INCLUSIVE_RANGE) + label_bytes(start, width) + label_bytes(stop - 1, width)
    for action, listed in (wire.INCLUSIVE_LIST, labels & ~span), (wire.EXCLUSIVE_LIST, span & ~labels):
        if listed:
            mask = listed.to_bytes((listed.bit_length() + 7) // 8, "little")
            yield _head(action) + b"".join([_eight_labels(*byte, width) for byte in zip(count(), mask)])


def _head(action: int) -> bytes:
    return wire.LABEL_SET_HEAD.pack(action, wire.GENERALIZED_LABEL)


@lru_cache(1 << 14)
def _eight_labels(place: int, bits: int, width: int) -> bytes:
    """The labels that one byte of a mask stands for."""
    return b"".join([label_bytes(8 * place + bit, width) for bit in range(8) if bits >> bit & 1])
