"""A bitmap begins with the lowest label, and a mask ends with it. Binary digits go between the two."""

from lambdaplane.wire.ip import DecodeError


def digits_of(mask: int, count: int) -> str:
    """Return a mask's first `count` bits, the lowest first."""
    return f"{mask:0{count}b}"[::-1]


def mask_of(digits: str) -> int:
    """Return the mask whose lowest bit is the first digit."""
    return int(digits[::-1] or "0", 2)


def bitmap_size(count: int) -> int:
    """Return the bytes of a bitmap of so many bits, which is padded to whole words."""
    return (count + 31) // 32 * 4


def bitmap(digits: str) -> bytes:
    """Return the bitmap of some digits."""
    return (int(digits, 2) << -len(digits) % 32).to_bytes(bitmap_size(len(digits)))


def read_bitmap(data: bytes, count: int) -> str:
    """Return the first `count` digits of a bitmap."""
    if not 0 < count <= 8 * len(data):
        raise DecodeError(f"a bitmap of {len(data)} bytes is said to hold {count} bits")
    return f"{int.from_bytes(data):0{8 * len(data)}b}"[:count]
