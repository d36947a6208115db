"""One consolidation as a series of choices. It is the same in training and in a run."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.algorithms.settings import Settings
from lambdaplane.gym.encoding import Mask, Observation
from lambdaplane.network.state import Leg, Lightpath, State

_PLACES = 100  # Looked at for each lightpath. A protected one may have many thousands.
_ROUND_FEATURES, _MOVE_FEATURES = 5, 10


@dataclass(frozen=True)
class RoundEncoding:
    """How many moves an agent chooses from, and what it sees."""

    candidates: int
    #: The user's observation, in place of ours.
    observe: Callable[[Allocation, Settings, list[Lightpath]], Observation] | None = None

    @property
    def size(self) -> int:
        """The length of our own observation."""
        return _ROUND_FEATURES + _MOVE_FEATURES * self.candidates


class Round:
    """Offers a move for each of the oldest lightpaths that have a better place, until none has."""

    def __init__(self, state: State, settings: Settings, encoding: RoundEncoding) -> None:
        self.allocation = Allocation(state, settings)
        self.settings = settings
        self._encoding = encoding
        topology = state.topology()
        self._nodes, self._slots = len(topology.names), state.wavelengths
        self._channels = max(1, topology.fibres(state.bidirectional).count * self._slots)
        #: The places that are on offer, in the order of the actions.
        self.offers = self._better_places()

    def take(self, action: int) -> Lightpath | None:
        """Make a move, and return its place. None means that the action stops, or is masked out."""
        if not 0 <= action <= self._encoding.candidates:
            raise ValueError(f"an action is from 0 to {self._encoding.candidates}, not {action}")
        if action >= len(self.offers):
            return None
        self.allocation.move(place := self.offers[action])
        self.offers = self._better_places()
        return place

    def encode(self) -> tuple[Observation, Mask]:
        """Every number is from −1 to 1. An action that has no move is all zeros."""
        encoding, allocation = self._encoding, self.allocation
        mask = np.arange(encoding.candidates + 1) < len(self.offers)
        mask[-1] = True
        if encoding.observe:
            return encoding.observe(allocation, self.settings, list(self.offers)), mask
        moves = len(allocation.moves)
        values = [
            float(self.settings.blocked is not None),
            self._has_room(),
            allocation.capacity / self._channels,
            allocation.fragmentation().external,
            moves / (moves + encoding.candidates),
        ]
        values += [value for place in self.offers for value in self._features(place)]
        return np.array(values + [0.0] * (encoding.size - len(values)), np.float32), mask

    def _features(self, place: Lightpath) -> list[float]:
        allocation, old = self.allocation, self.allocation.lightpaths[place.id]
        assert old.working and place.working
        capacity, fragmentation = allocation.capacity, allocation.fragmentation().external
        allocation.move(place)
        features = [
            1.0,
            float(old.backup is not None),
            old.working.width / self._slots,
            *self._position(old.working),
            *self._position(place.working),
            (allocation.capacity - capacity) / max(_cost(old)[0], _cost(place)[0]),
            allocation.fragmentation().external - fragmentation,
            self._has_room(),
        ]
        allocation.undo()
        return features

    def _position(self, leg: Leg) -> tuple[float, float]:
        return (len(leg.path) - 1) / self._nodes, leg.wavelength / self._slots

    def _has_room(self) -> float:
        waiting = self.settings.blocked
        return float(waiting is not None and next(self.allocation.places(waiting), None) is not None)

    def _better_places(self) -> list[Lightpath]:
        better = map(self._better_place, self.allocation.lightpaths.values())
        return list(islice(filter(None, better), self._encoding.candidates))

    def _better_place(self, old: Lightpath) -> Lightpath | None:
        present = _cost(old)
        for place in islice(self.allocation.places(old.id), _PLACES):
            if (cost := _cost(place)) < present:
                return place
            if cost[0] > present[0] and old.protection == "none":
                break  # Its places come in order of channels.
        return None


def _cost(lightpath: Lightpath) -> tuple[int, int]:
    """The channels that its legs cover, and then how high they lie. Each move lowers it, so a round ends."""
    legs = [leg for leg in (lightpath.working, lightpath.backup) if leg]
    return sum([(len(leg.path) - 1) * leg.width for leg in legs]), sum([leg.wavelength for leg in legs])
