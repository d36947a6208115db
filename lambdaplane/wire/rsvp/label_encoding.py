"""From first slots, and sets of them, to labels. A `width` of 0 stands for the fixed grid."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count

from lambdaplane.wire.bitmaps import bitmap, digits_of
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.label_sets import bitmaps, runs


def label_set_bodies(labels: int, span: int | None, width: int, space: LabelSpace) -> Iterator[bytes]:
    """The LABEL_SET objects, without their headers: ranges, the labels outside them, and their holes.

    Without a `span`, they are bitmaps.
    """
    if span is None:
        for first, mask in bitmaps(labels, width > 0, space):
            bits = bitmap(digits_of(mask, mask.bit_length()))
            yield _head(wire.BITMAP) + space.label(first, width).packed() + bits
        return
    for within in space.ranges(width > 0):
        for start, stop in runs(within.part(span) << within.first):
            ends = space.label(start, width).packed() + space.label(stop - 1, width).packed()
            yield _head(wire.INCLUSIVE_RANGE) + ends
    for action, listed in (wire.INCLUSIVE_LIST, labels & ~span), (wire.EXCLUSIVE_LIST, span & ~labels):
        if listed:
            masks = zip(count(), listed.to_bytes((listed.bit_length() + 7) // 8, "little"))
            yield _head(action) + b"".join([_eight_labels(*byte, width, space) for byte in masks if byte[1]])


def _head(action: int) -> bytes:
    return wire.LABEL_SET_HEAD.pack(action, wire.GENERALIZED_LABEL)


@lru_cache(1 << 14)
def _eight_labels(place: int, bits: int, width: int, space: LabelSpace) -> bytes:
    """The labels that one byte of a mask stands for."""
    return b"".join([space.label(8 * place + bit, width).packed() for bit in range(8) if bits >> bit & 1])
