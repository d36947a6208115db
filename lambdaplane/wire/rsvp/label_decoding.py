"""From the objects that hold labels to first slots, and to sets of them as bit masks.

No object says which form of label it holds (RFC 7699 §5.1), so `width` is that of the message's traffic
parameters, or 0 for the fixed grid.
"""

import struct
from functools import lru_cache

from lambdaplane.wire.bitmaps import mask_of, read_bitmap
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.labels import FIXED_LABEL, FLEXI_LABEL, LabelSpace, unpack_label
from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.framing import Objects

_LABEL_TYPE_BITS = 0x3FFF


@lru_cache(4096)
def read_label(body: bytes, width: int, space: LabelSpace) -> int:
    """Return the wavelength, or the first slot, in the body of a label object."""
    label = unpack_label(body, flexible=width > 0)
    if label.m != width:
        raise DecodeError(f"a label is {label.m} slots wide, and the traffic parameters say {width}")
    return space.first_slot(label)


def read_suggested_label(objects: Objects, width: int) -> int | None:
    """Errors in a suggestion are ignored (RFC 3473 §2.5)."""
    try:
        body = objects.get(wire.SUGGESTED_LABEL)
        return None if body is None else read_label(body, width, objects.space)
    except (DecodeError, struct.error):
        return None


def is_unassigned(body: bytes, width: int) -> bool:
    """Whether a label leaves the choice to the node downstream (RFC 8359 §3)."""
    return body == wire.UNASSIGNED * _size(width)


def read_label_set(objects: Objects, width: int) -> int:
    """All that is included, less all that is excluded. Exclusions alone leave the rest (RFC 3473 §2.6)."""
    objects[wire.LABEL_SET]  # Mandatory.
    included, excluded = 0, 0
    for body in objects.take_all(wire.LABEL_SET):
        inclusive, labels = _label_object(body, width, objects.space)
        if inclusive:
            included |= labels
        else:
            excluded |= labels
    labels = (included or objects.space.every_label(width)) & ~excluded
    if not labels:
        raise DecodeError("the LABEL_SET is empty")
    return labels


def _size(width: int) -> int:
    return (FLEXI_LABEL if width else FIXED_LABEL).size


@lru_cache(1024)
def _label_object(body: bytes, width: int, space: LabelSpace) -> tuple[bool, int]:
    """Return whether one LABEL_SET object includes its labels, and those labels."""
    action, label_type = wire.LABEL_SET_HEAD.unpack_from(body)
    if action not in _ACTIONS or label_type & _LABEL_TYPE_BITS != wire.GENERALIZED_LABEL:
        raise DecodeError("the LABEL_SET is not a list or a range of generalized labels")
    inclusive, read = _ACTIONS[action]
    return inclusive, read(body[wire.LABEL_SET_HEAD.size :], width, space)


def _label_list(data: bytes, width: int, space: LabelSpace) -> int:
    if not data:
        raise DecodeError("a list in the LABEL_SET is empty")
    size = _size(width)
    return sum({1 << read_label(data[at : at + size], width, space) for at in range(0, len(data), size)})


def _label_range(data: bytes, width: int, space: LabelSpace) -> int:
    """A zero leaves that end open (RFC 3471 §3.5.1), as far as the band of the other goes."""
    low, high = struct.unpack(f"{_size(width)}s" * 2, data)
    ends = [read_label(end, width, space) for end in (low, high) if any(end)]
    if not ends:
        return space.every_label(width)
    within = space.range_of(ends[0], width > 0)
    if within != space.range_of(ends[-1], width > 0):
        raise DecodeError("a range in the LABEL_SET passes from one band or lane to another")
    first = ends[0] if any(low) else within.first
    last = ends[-1] if any(high) else within.first + within.slots - (width or 1)
    if first > last:
        raise DecodeError("a range in the LABEL_SET runs backwards")
    return (2 << last) - (1 << first)


def _label_bitmap(data: bytes, width: int, space: LabelSpace) -> int:
    first, bits = read_label(data[: _size(width)], width, space), data[_size(width) :]
    labels, within = mask_of(read_bitmap(bits, 8 * len(bits))) << first, space.range_of(first, width > 0)
    if labels.bit_length() + (width or 1) - 1 > within.first + within.slots:
        raise DecodeError("a bitmap in the LABEL_SET passes the end of its band")
    return labels


#: Whether each action includes its labels, and how they are read.
_ACTIONS = {
    wire.INCLUSIVE_LIST: (True, _label_list),
    wire.EXCLUSIVE_LIST: (False, _label_list),
    wire.INCLUSIVE_RANGE: (True, _label_range),
    wire.EXCLUSIVE_RANGE: (False, _label_range),
    wire.BITMAP: (True, _label_bitmap),
}
