"""From the objects that hold labels to first slots, and to sets of them as bit masks.

No object says which form of label it holds (RFC 7699 §5.1), so `width` is that of the message's traffic
parameters, or 0 for the fixed grid.
"""

import struct
from functools import lru_cache

from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.framing import Objects

_LABEL_TYPE_BITS = 0x3FFF


@lru_cache(4096)
def read_label(body: bytes, width: int) -> int:
    """Return the wavelength, or the first slot, in the body of a label object."""
    if width:
        grid, centre, slots = wire.FLEXI_LABEL.unpack(body)
        if slots != width:
            raise DecodeError(f"a label is {slots} slots wide, and the traffic parameters say {width}")
        first, between = divmod(centre - width - wire.BAND_EDGE, 2)
        ours = grid << 16 & ~wire.LASER_BITS == wire.FLEXI_GRID and not between
    else:
        first, ours = (wire.WORD.unpack(body)[0] & ~wire.LASER_BITS) - wire.FIRST_LABEL, True
    if not ours or not 0 <= first < _count(width):
        raise DecodeError(f"label 0x{body.hex()} is not a {'block' if width else 'wavelength'} of our grid")
    return int(first)


def read_suggested_label(objects: Objects, width: int) -> int | None:
    """Errors in a suggestion are ignored (RFC 3473 §2.5)."""
    try:
        return read_label(objects[wire.SUGGESTED_LABEL], width) if wire.SUGGESTED_LABEL in objects else None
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
        inclusive, labels = _label_object(body, width)
        if inclusive:
            included |= labels
        else:
            excluded |= labels
    labels = (included or (1 << _count(width)) - 1) & ~excluded
    if not labels:
        raise DecodeError("the LABEL_SET is empty")
    return labels


def _count(width: int) -> int:
    """How many labels the grid has."""
    return wire.SLOTS - width + 1 if width else wire.LABELS


def _size(width: int) -> int:
    return wire.FLEXI_LABEL.size if width else wire.WORD.size


@lru_cache(1024)
def _label_object(body: bytes, width: int) -> tuple[bool, int]:
    """Return whether one LABEL_SET object includes its labels, and those labels."""
    action, label_type = wire.LABEL_SET_HEAD.unpack_from(body)
    if action > wire.EXCLUSIVE_RANGE or label_type & _LABEL_TYPE_BITS != wire.GENERALIZED_LABEL:
        raise DecodeError("the LABEL_SET is not a list or a range of generalized labels")
    read = _label_list if action in (wire.INCLUSIVE_LIST, wire.EXCLUSIVE_LIST) else _label_range
    labels = read(body[wire.LABEL_SET_HEAD.size :], width)
    return action in (wire.INCLUSIVE_LIST, wire.INCLUSIVE_RANGE), labels


def _label_list(data: bytes, width: int) -> int:
    if not data:
        raise DecodeError("a list in the LABEL_SET is empty")
    size = _size(width)
    return sum({1 << read_label(data[at : at + size], width) for at in range(0, len(data), size)})


def _label_range(data: bytes, width: int) -> int:
    """A zero leaves that end open (RFC 3471 §3.5.1)."""
    low, high = struct.unpack(f"{_size(width)}s" * 2, data)
    first = read_label(low, width) if any(low) else 0
    last = read_label(high, width) if any(high) else _count(width) - 1
    if first > last:
        raise DecodeError("a range in the LABEL_SET runs backwards")
    return (2 << last) - (1 << first)
