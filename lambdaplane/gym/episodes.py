"""What the environments have in common: an episode is a scenario's traffic."""

import warnings
from typing import Any, Self

import gymnasium
import numpy as np
from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.gym.copying import copied
from lambdaplane.gym.encoding import Mask, Observation
from lambdaplane.network.state import State
from lambdaplane.protocols import observations
from lambdaplane.protocols.messages import Outcome, Report
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.workload import Workload, prepare


class ScenarioEnv(gymnasium.Env[Observation, np.int64]):
    """An environment with masked, numbered actions, of which the last is always allowed."""

    def __init__(self, workload: Workload, actions: int, render_mode: None) -> None:
        if render_mode is not None:  # On a TypeError, Stable-Baselines3 tries again without a mode.
            raise TypeError(f"nothing is rendered, so render_mode is None, not {render_mode!r}")
        if workload.count == workload.warmups:
            raise InputError("the scenario has no demand after its warm-up")
        for warning in workload.warnings:
            warnings.warn(warning, stacklevel=3)
        self._workload = workload
        self._mask: Mask = np.arange(actions) == actions - 1
        self.action_space = gymnasium.spaces.Discrete(actions)

    def action_masks(self) -> Mask:
        """Which actions are allowed now."""
        return self._mask.copy()

    def example(self) -> tuple[Observation, Mask]:
        """An observation of the empty network, and its mask. It leaves the episode as it is."""
        raise NotImplementedError

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copied(self, memo)

    def _new_episode(self, seed: int | None) -> Workload:
        super().reset(seed=seed)
        drawn = int(self.np_random.integers(2**31)) if seed is None else seed
        return prepare(replace(self._workload.scenario, seed=drawn), self._workload.loaded)


class Unrecorded:
    """An observer of `ideal` that keeps nothing, since an episode has no results."""

    unaudited = False

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> Outcome:
        return outcome

    def offered(self, time: float, arrival: Arrival) -> None: ...
    def observe(self, time: float, observation: observations.Observation) -> None: ...
    def audited(self, time: float, state: State, seeking_backup: frozenset[str]) -> None: ...
    def inspected(self, time: float, reports: list[Report], missing: list[str]) -> None: ...
    def warn(self, message: str) -> None: ...
