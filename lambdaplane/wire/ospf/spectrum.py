"""A fibre's spectrum as an Interface Switching Capability Descriptor (RFC 4203 §1.4), both ways."""

from struct import Struct

from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.ospf import layouts as wire
from lambdaplane.wire.ospf.messages import Availability
from lambdaplane.wire.rsvp.objects import BAND_EDGE, FIRST_LABEL, LASER_BITS
from lambdaplane.wire.tlv import read_tlvs, tlv

_COUNT_BITS, _N_BITS = 0xFFF, 0xFFFF
_FIRST_CENTRE = BAND_EDGE + 1  # That of slot 0.
_SET_HEAD = 8  # What a label set's length counts beside its bitmap (RFC 7579 §2.6).
_WIDEST = Struct("!H2x")  # The widest block at one priority, in slots (RFC 8363 §4.1.1).


def encode_spectrum(spectrum: Availability | None) -> bytes:
    """Return the sub-TLVs of a Link TLV that say what the fibre switches, and what is free on it."""
    if spectrum is None:
        return _descriptor(wire.LSC, wire.WAVELENGTH_RATE, b"")
    count = spectrum.count
    if not spectrum.flexible:
        available = tlv(wire.AVAILABLE_LABELS, _label_set(spectrum.available, count))
        shared = tlv(wire.SHARED_LABELS, _label_set(spectrum.shared, count))
        return _descriptor(wire.WSON_LSC, wire.WAVELENGTH_RATE, available + shared)
    # There is a bit for each centre, 6.25 GHz apart: the middle of a slot, and then the border with the next.
    slots = _digits(spectrum.available, count)
    borders = _digits(spectrum.available & spectrum.available >> 1, count)
    centres = "".join(map(str.__add__, slots, borders))[:-1]
    place = wire.FINE_SPACING << 28 | (_FIRST_CENTRE & _N_BITS) << 12 | len(centres)
    head = wire.WORD.pack(wire.FIRST_PRIORITY << 24) + _WIDEST.pack(count) + wire.WORD.pack(place)
    descriptor = _descriptor(wire.FLEXI_GRID_LSC, 0.0, tlv(wire.FREQUENCY_BITMAP, head + _bitmap(centres)))
    if spectrum.shared:
        return descriptor + tlv(wire.SHARED_SLOTS, _bitmap(_digits(spectrum.shared, count)))
    return descriptor


def decode_spectrum(fields: dict[int, bytes]) -> Availability | None:
    """Return the spectrum that a Link TLV's sub-TLVs give, if they give one as bitmaps.

    A bitmap may begin anywhere. What it leaves out is not available, and what lies below our band is dropped.
    """
    if (descriptor := fields.get(wire.SWITCHING)) is None:
        return None
    capability = wire.SWITCHING_HEAD.unpack_from(descriptor)[0]
    if capability not in (wire.WSON_LSC, wire.FLEXI_GRID_LSC):
        return None
    inner = dict(read_tlvs(descriptor[wire.SWITCHING_HEAD.size :]))
    if capability == wire.WSON_LSC and wire.AVAILABLE_LABELS in inner:
        count, available = _read_label_set(inner[wire.AVAILABLE_LABELS])
        shared = _read_label_set(inner[wire.SHARED_LABELS])[1] if wire.SHARED_LABELS in inner else 0
        return Availability(count, available, shared & (1 << count) - 1)
    if capability == wire.FLEXI_GRID_LSC and wire.FREQUENCY_BITMAP in inner:
        return _read_slots(inner[wire.FREQUENCY_BITMAP], fields.get(wire.SHARED_SLOTS))
    return None


def _descriptor(capability: int, largest: float, inner: bytes) -> bytes:
    head = wire.SWITCHING_HEAD.pack(capability, wire.LAMBDA_ENCODING, *[largest] * 8)
    return tlv(wire.SWITCHING, head + inner)


def _label_set(labels: int, count: int) -> bytes:
    bitmap = _bitmap(_digits(labels, count))
    form = wire.BITMAP_ACTION << 12 | count
    return wire.LABELS_HEAD.pack(wire.EVERY_PRIORITY, form, _SET_HEAD + len(bitmap), FIRST_LABEL) + bitmap


def _read_label_set(value: bytes) -> tuple[int, int]:
    _, form, _, lowest = wire.LABELS_HEAD.unpack_from(value)
    if form >> 12 != wire.BITMAP_ACTION or lowest & ~LASER_BITS & ~_N_BITS != FIRST_LABEL:
        raise DecodeError("a label set is not a bitmap of our grid")
    labels = _from_zero(_read_bitmap(value[wire.LABELS_HEAD.size :], form & _COUNT_BITS), _signed(lowest))
    return len(labels), _mask(labels)


def _read_slots(value: bytes, shared: bytes | None) -> Availability:
    priorities = wire.WORD.unpack_from(value)[0] >> 24
    start = wire.WORD.size * (1 + (priorities.bit_count() + 1) // 2)  # Past a width for each priority.
    (place,) = wire.WORD.unpack_from(value, start)
    if place >> 28 != wire.FINE_SPACING:
        raise DecodeError(f"unknown channel spacing {place >> 28}")
    centres = _read_bitmap(value[start + wire.WORD.size :], place & _COUNT_BITS)
    slots = _from_zero(centres, _signed(place >> 12) - _FIRST_CENTRE)[::2]
    reserved = 0 if shared is None else _mask(_read_bitmap(shared, len(slots)))
    return Availability(len(slots), _mask(slots), reserved, flexible=True)


def _signed(word: int) -> int:
    """The frequency number n in a word's low 16 bits."""
    return (word & _N_BITS ^ 0x8000) - 0x8000


# A bitmap begins with the lowest label, and a mask ends with it. Binary digits go between the two.


def _digits(mask: int, count: int) -> str:
    return f"{mask:0{count}b}"[::-1]


def _from_zero(digits: str, first: int) -> str:
    """Pad or cut digits that begin at place `first`, so that they begin at place 0."""
    return "0" * first + digits[max(0, -first) :]


def _mask(digits: str) -> int:
    return int(digits[::-1] or "0", 2)


def _bitmap(digits: str) -> bytes:
    padding = -len(digits) % 32
    return (int(digits, 2) << padding).to_bytes((len(digits) + padding) // 8)


def _read_bitmap(bitmap: bytes, count: int) -> str:
    if not 0 < count <= 8 * len(bitmap):
        raise DecodeError(f"a bitmap of {len(bitmap)} bytes is said to hold {count} bits")
    return f"{int.from_bytes(bitmap):0{8 * len(bitmap)}b}"[:count]
