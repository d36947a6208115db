"""The environment: one step for each demand of a scenario."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from msgspec.structs import replace

from lambdaplane.api.stepping import SteppedTransport, stepped_network, stepped_workload
from lambdaplane.errors import InputError
from lambdaplane.gym.encoding import Actions, Encoding, Mask, Observation
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.sim_steps import SimulatedNetwork
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.workload import prepare


class ProvisioningEnv(gymnasium.Env[Observation, np.int64]):
    """An episode is the scenario's traffic. The reward is 1 for a demand that is served, and −1 otherwise.

    The scenario's own policy serves the warm-up. The seed of `reset` is the scenario's seed for the episode.
    """

    def __init__(
        self,
        scenario: str | Path = "paper",
        settings: Mapping[str, Any] | None = None,
        transport: SteppedTransport = "ideal",
        actions: Actions = "route",
    ) -> None:
        if actions not in ("route", "wavelength"):
            raise InputError(f"actions is 'route' or 'wavelength', not {actions!r}")
        self._workload = workload = stepped_workload(scenario, transport, settings)
        self._transport = transport
        for warning in workload.warnings:
            warnings.warn(warning, stacklevel=2)
        network, extension = workload.scenario.network, workload.scenario.extension
        slots = max(network.slots_per_fibre, extension.max_wavelengths if extension.step else 0)
        routes, per_route = workload.scenario.provisioning.routes, slots if actions == "wavelength" else 1
        self.encoding = Encoding(workload.topology.index, routes, slots, per_route)
        self.action_space = gymnasium.spaces.Discrete(self.encoding.reject + 1)
        self.observation_space = gymnasium.spaces.Box(0.0, 1.0, (self.encoding.size,), np.float32)
        self._arrival: Arrival | None = None
        self._mask: Mask = np.arange(self.encoding.reject + 1) == self.encoding.reject

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin with an empty network, and play up to the first demand after the warm-up."""
        super().reset(seed=seed)
        drawn = int(self.np_random.integers(2**31)) if seed is None else seed
        workload = prepare(replace(self._workload.scenario, seed=drawn), self._workload.loaded)
        recorder = Recorder(workload, Folder(None), self._transport)
        self._network: IdealNetwork | SimulatedNetwork = stepped_network(workload, self._transport, recorder)
        self._own_policy = self._network.decider.policy
        self._arrivals = workload.arrivals()
        self._offered = self._blocked = 0
        if not self._next_demand():
            raise InputError("the scenario has no demand after its warm-up")
        return self._observation, {}

    def step(self, action: np.int64 | int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Try one choice. An action that is masked out blocks the demand."""
        if self._arrival is None:
            raise gymnasium.error.ResetNeeded("call reset() first, and after each episode")
        choice = self.encoding.choice(self._request, int(action))
        self._network.decider.policy = lambda request: () if choice is None else (choice,)
        outcome = self._network.arrive(self._arrival)
        self._network.decider.policy = self._own_policy
        self._offered += 1
        self._blocked += outcome.lightpath is None
        truncated = not self._next_demand()
        info = {"reason": outcome.reason, "blocking": self._blocked / self._offered}
        return self._observation, 1.0 if outcome.lightpath else -1.0, False, truncated, info

    def action_masks(self) -> Mask:
        """The actions whose working leg looks free, and always the last, which rejects."""
        return self._mask.copy()

    def _next_demand(self) -> bool:
        for arrival in self._arrivals:
            self._network.advance(arrival.time)
            if arrival.warmup:
                self._network.arrive(arrival)
                continue
            self._arrival, self._request = arrival, self._network.request(arrival)
            self._observation, self._mask = self.encoding.encode(self._request)
            return True
        if self._arrival:  # A learner values the state in which it was cut off: that of a like demand.
            self._observation, self._mask = self.encoding.encode(self._network.request(self._arrival))
        self._arrival = None
        return False
