"""A fibre's spectrum as an Interface Switching Capability Descriptor (RFC 4203 §1.4), both ways.

The one descriptor has a bitmap for each band on each lane.
"""

from collections.abc import Iterator, Sequence
from struct import Struct

from lambdaplane.wire.bitmaps import bitmap, bitmap_size, digits_of, mask_of, read_bitmap
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.labels import BAND_EDGE, Label, unpack_label
from lambdaplane.wire.ospf import layouts as wire
from lambdaplane.wire.ospf.messages import Availability
from lambdaplane.wire.tlv import read_tlvs, tlv

_COUNT_BITS, _N_BITS, _LANE_BITS = 0xFFF, 0xFFFF, 0x1FF
_FIRST_CENTRE = BAND_EDGE + 1  # That of the slot at offset 0.
_SET_HEAD = 8  # What a label set's length counts beside its bitmap (RFC 7579 §2.6).
_WIDEST = Struct("!H2x")  # The widest block at one priority, in slots (RFC 8363 §4.1.1).


def encode_spectrum(spectrum: Sequence[Availability]) -> bytes:
    """Return the sub-TLVs of a Link TLV that say what the fibre switches, and what is free on it."""
    if not spectrum:
        return _descriptor(wire.LSC, wire.WAVELENGTH_RATE, b"")
    if not spectrum[0].flexible:
        sets = [
            tlv(wire.AVAILABLE_LABELS, _label_set(it, it.available))
            + tlv(wire.SHARED_LABELS, _label_set(it, it.shared))
            for it in spectrum
        ]
        return _descriptor(wire.WSON_LSC, wire.WAVELENGTH_RATE, b"".join(sets))
    descriptor = _descriptor(wire.FLEXI_GRID_LSC, 0.0, b"".join(map(_frequencies, spectrum)))
    if any(it.shared for it in spectrum):
        shared = [bitmap(digits_of(it.shared, it.count)) for it in spectrum]
        return descriptor + tlv(wire.SHARED_SLOTS, b"".join(shared))
    return descriptor


def decode_spectrum(fields: dict[int, bytes]) -> tuple[Availability, ...]:
    """Return the spectrum that a Link TLV's sub-TLVs give, if they give one as bitmaps."""
    if (descriptor := fields.get(wire.SWITCHING)) is None:
        return ()
    capability = wire.SWITCHING_HEAD.unpack_from(descriptor)[0]
    inner = read_tlvs(descriptor[wire.SWITCHING_HEAD.size :])
    if capability == wire.WSON_LSC:
        return tuple(_read_wavelengths(list(inner)))
    if capability == wire.FLEXI_GRID_LSC:
        bitmaps = [value for kind, value in inner if kind == wire.FREQUENCY_BITMAP]
        return tuple(_read_slots(bitmaps, fields.get(wire.SHARED_SLOTS)))
    return ()


def _descriptor(capability: int, largest: float, inner: bytes) -> bytes:
    head = wire.SWITCHING_HEAD.pack(capability, wire.LAMBDA_ENCODING, *[largest] * 8)
    return tlv(wire.SWITCHING, head + inner)


def _label_set(band: Availability, labels: int) -> bytes:
    bits, lowest = bitmap(digits_of(labels, band.count)), Label(band.offset, 0, band.lane).packed()
    form = wire.BITMAP_ACTION << 12 | band.count
    return wire.LABELS_HEAD.pack(wire.EVERY_PRIORITY, form, _SET_HEAD + len(bits), lowest) + bits


def _frequencies(band: Availability) -> bytes:
    """A bit for each centre, 6.25 GHz apart: the middle of a slot, and then its border with the next."""
    slots = digits_of(band.available, band.count)
    borders = digits_of(band.available & band.available >> 1, band.count)
    centres = "".join(map(str.__add__, slots, borders))[:-1]
    place = wire.FINE_SPACING << 28 | (_FIRST_CENTRE + 2 * band.offset & _N_BITS) << 12 | len(centres)
    head = wire.WORD.pack(wire.FIRST_PRIORITY << 24 | band.lane) + _WIDEST.pack(band.count)
    return tlv(wire.FREQUENCY_BITMAP, head + wire.WORD.pack(place) + bitmap(centres))


def _read_wavelengths(inner: list[tuple[int, bytes]]) -> Iterator[Availability]:
    shared = [_read_label_set(value) for kind, value in inner if kind == wire.SHARED_LABELS]
    for lowest, digits in [_read_label_set(value) for kind, value in inner if kind == wire.AVAILABLE_LABELS]:
        reserved = 0
        for other, bits in shared:
            if other.lane == lowest.lane and other.n < lowest.n + len(digits):
                moved = "0" * (other.n - lowest.n) + bits[max(0, lowest.n - other.n) :]
                reserved |= mask_of(moved[: len(digits)])
        yield Availability(len(digits), mask_of(digits), reserved, False, lowest.n, lowest.lane)


def _read_label_set(value: bytes) -> tuple[Label, str]:
    _, form, _, lowest = wire.LABELS_HEAD.unpack_from(value)
    if form >> 12 != wire.BITMAP_ACTION:
        raise DecodeError("a label set is not a bitmap")
    digits = read_bitmap(value[wire.LABELS_HEAD.size :], form & _COUNT_BITS)
    return unpack_label(lowest, flexible=False), digits


def _read_slots(bitmaps: list[bytes], shared: bytes | None) -> Iterator[Availability]:
    for value in bitmaps:
        (head,) = wire.WORD.unpack_from(value)
        start = wire.WORD.size * (1 + ((head >> 24).bit_count() + 1) // 2)  # Past a width for each priority.
        (place,) = wire.WORD.unpack_from(value, start)
        if place >> 28 != wire.FINE_SPACING:
            raise DecodeError(f"unknown channel spacing {place >> 28}")
        first = (place >> 12 & _N_BITS ^ 0x8000) - 0x8000 - _FIRST_CENTRE  # It is odd at a slot's border.
        slots = read_bitmap(value[start + wire.WORD.size :], place & _COUNT_BITS)[first & 1 :: 2]
        reserved = 0
        if shared is not None:
            reserved, shared = mask_of(read_bitmap(shared, len(slots))), shared[bitmap_size(len(slots)) :]
        yield Availability(len(slots), mask_of(slots), reserved, True, (first + 1) // 2, head & _LANE_BITS)
