"""A view's fibres as users see them: by the names of their ends."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from lambdaplane.network.blocks import listed
from lambdaplane.network.fibres import Fibres
from lambdaplane.network.routes import Route
from lambdaplane.network.view import View

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Occupancy(NamedTuple):
    """The wavelengths of one fibre that carry light, and those that are reserved for backups, both rising."""

    lit: tuple[int, ...]
    reserved: tuple[int, ...]


class Occupancies(dict[tuple[str, str], Occupancy]):
    """Every fibre's occupancy, by the names of the nodes that it leads from and to."""

    def __init__(self, view: View) -> None:
        each = list(map(_occupancy, view.taken, view.reserved, view.closed))
        super().__init__({ends: each[fibre] for ends, fibre in view.fibres.named.items()})


class FibreRows(Mapping[tuple[str, str], int]):
    """The row of `slots` for the fibre from one node to the next. A route gives the list of its rows."""

    def __init__(self, fibres: Fibres) -> None:
        self._named = fibres.named

    def __getitem__(self, key: tuple[str, str] | Route) -> Any:
        return list(key.fibres) if isinstance(key, Route) else self._named[key]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._named)

    def __len__(self) -> int:
        return len(self._named)

    def __repr__(self) -> str:
        return repr(self._named)


def slot_array(view: View) -> "NDArray[Any]":
    """Fibres by slots, where 0 is free, 1 is lit, 2 is reserved for backups and 3 is absent."""
    import numpy as np

    size = (view.slots + 7) // 8

    def unpacked(masks: list[int]) -> "NDArray[np.uint8]":
        band = (1 << view.slots) - 1
        data = np.frombuffer(b"".join([(mask & band).to_bytes(size, "little") for mask in masks]), np.uint8)
        return np.unpackbits(data.reshape(len(masks), size), axis=1, count=view.slots, bitorder="little")

    slots = unpacked(view.taken).view(np.int8)
    for masks, more in (view.reserved, 1), (view.closed, 2):
        if any(masks):
            slots += more * unpacked(masks).view(np.int8)
    return slots


@lru_cache(1 << 12)  # From one demand to the next, most fibres are as they were.
def _occupancy(taken: int, reserved: int, closed: int) -> Occupancy:
    return Occupancy(tuple(listed(taken & ~reserved & ~closed)), tuple(listed(reserved)))
