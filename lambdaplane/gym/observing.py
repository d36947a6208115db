"""A user's own observation, and the space that it lies in."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from lambdaplane.errors import InputError
from lambdaplane.gym.encoding import Observation

Observe = Callable[..., Observation]


def with_space(
    observe: Observe | None, space: Space[Any] | None, usual: Space[Any], example: tuple[Any, ...]
) -> tuple[Observe | None, Space[Any]]:
    """The function to call, and its space. If none is given, that has the shape of `observe(*example)`."""
    if observe is None:
        if space is not None:
            raise InputError("observation_space describes a function of your own, so give observation too")
        return None, usual
    if not callable(observe):
        raise InputError(f"observation is a function, not {observe!r:.80}")
    if space is not None:
        return observe, space
    space = _space_of(observe(*example))
    return partial(_observed, observe, space), space


def _space_of(value: Any) -> Space[Any]:
    if isinstance(value, Mapping):
        return spaces.Dict({key: _space_of(item) for key, item in value.items()})
    return spaces.Box(-np.inf, np.inf, _numbers(value).shape, np.float32)


def _observed(observe: Observe, space: Space[Any], *arguments: Any) -> Observation:
    return _fitted(observe(*arguments), space)


def _fitted(value: Any, space: Space[Any]) -> Observation:
    if isinstance(space, spaces.Dict):
        if not isinstance(value, Mapping) or value.keys() != space.keys():
            raise InputError(f"observation must always return a dict with the keys {', '.join(space)}")
        return {key: _fitted(value[key], part) for key, part in space.items()}
    if (array := _numbers(value)).shape != space.shape:
        raise InputError(
            f"observation returned the shape {space.shape} at first, and {array.shape} now; "
            "pad it, or give an observation_space that allows both"
        )
    return array


def _numbers(value: Any) -> Observation:
    try:
        array = np.array(value, np.float32, ndmin=1)
    except (TypeError, ValueError):
        array = None
    if array is None or np.isnan(array).any():  # None becomes NaN, which would spoil a training unseen.
        raise InputError(f"observation must return an array of numbers, or a dict of them, not {value!r:.80}")
    return array
