"""From the objects that hold labels to wavelengths, and to sets of them as bit masks."""

import struct
from functools import lru_cache

from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.framing import DecodeError, Objects

_LABEL_TYPE_BITS = 0x3FFF
_EVERY_LABEL = (1 << wire.LABELS) - 1
_LABEL_BITS = {wire.FIRST_LABEL + label: 1 << label for label in range(wire.LABELS)}


def read_label(body: bytes) -> int:
    """Return the wavelength in the body of a label object."""
    return _label(wire.WORD.unpack(body)[0])


def _label(word: int) -> int:
    label = (word & ~wire.LASER_BITS) - wire.FIRST_LABEL
    if not 0 <= label < wire.LABELS:
        raise DecodeError(f"label {word:#010x} is not a wavelength of our grid")
    return label


def read_suggested_label(objects: Objects) -> int | None:
    """Errors in a suggestion are ignored (RFC 3473 §2.5)."""
    try:
        return read_label(objects[wire.SUGGESTED_LABEL]) if wire.SUGGESTED_LABEL in objects else None
    except (DecodeError, struct.error):
        return None


def read_label_set(objects: Objects) -> int:
    """All that is included, less all that is excluded. Exclusions alone leave the rest (RFC 3473 §2.6)."""
    objects[wire.LABEL_SET]  # Mandatory.
    included, excluded = 0, 0
    for inclusive, labels in map(_label_object, objects.take_all(wire.LABEL_SET)):
        if inclusive:
            included |= labels
        else:
            excluded |= labels
    labels = (included or _EVERY_LABEL) & ~excluded
    if not labels:
        raise DecodeError("the LABEL_SET is empty")
    return labels


@lru_cache(1024)
def _label_object(body: bytes) -> tuple[bool, int]:
    """Return whether one LABEL_SET object includes its labels, and those labels."""
    action, label_type = wire.LABEL_SET_HEAD.unpack_from(body)
    if action > wire.EXCLUSIVE_RANGE or label_type & _LABEL_TYPE_BITS != wire.GENERALIZED_LABEL:
        raise DecodeError("the LABEL_SET is not a list or a range of generalized labels")
    read = _label_list if action in (wire.INCLUSIVE_LIST, wire.EXCLUSIVE_LIST) else _label_range
    return action in (wire.INCLUSIVE_LIST, wire.INCLUSIVE_RANGE), read(body[wire.LABEL_SET_HEAD.size :])


def _label_list(data: bytes) -> int:
    if not data:
        raise DecodeError("a list in the LABEL_SET is empty")
    return sum({_LABEL_BITS.get(word) or 1 << _label(word) for (word,) in wire.WORD.iter_unpack(data)})


def _label_range(data: bytes) -> int:
    """A zero leaves that end open (RFC 3471 §3.5.1)."""
    low, high = wire.TWO_WORDS.unpack(data)
    first, last = _label(low) if low else 0, _label(high) if high else wire.LABELS - 1
    if first > last:
        raise DecodeError("a range in the LABEL_SET runs backwards")
    return (2 << last) - (1 << first)
