"""The environment in which an agent provisions: one step for each demand of a scenario."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from msgspec.structs import replace

from lambdaplane.algorithms.request import Request
from lambdaplane.api.stepping import SteppedTransport, stepped_workload
from lambdaplane.errors import InputError
from lambdaplane.gym.encoding import Actions, Encoding, Mask, Observation
from lambdaplane.gym.episodes import ScenarioEnv, Unrecorded
from lambdaplane.gym.observing import with_space
from lambdaplane.network.state import Lightpath
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.sim_steps import SimulatedNetwork
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.streams import Stream

#: Of a request, and of the lightpath that serves it or None.
Reward = Callable[[Request, Lightpath | None], float]


class ProvisioningEnv(ScenarioEnv):
    """The agent chooses each demand's route. The scenario's own policy serves the warm-up.

    `observation(request)` and `reward(request, lightpath)` take the place of the usual ones.
    """

    def __init__(
        self,
        scenario: str | Path = "paper",
        settings: Mapping[str, Any] | None = None,
        transport: SteppedTransport = "ideal",
        actions: Actions = "route",
        *,
        observation: Callable[[Request], Observation] | None = None,
        observation_space: gymnasium.Space[Any] | None = None,
        reward: Reward | Callable[[Request], float] | None = None,
        render_mode: None = None,
    ) -> None:
        if actions not in ("route", "wavelength"):
            raise InputError(f"actions is 'route' or 'wavelength', not {actions!r}")
        workload = stepped_workload(scenario, transport, settings)
        network, extension = workload.scenario.network, workload.scenario.extension
        slots = max(network.slots_per_fibre, extension.max_wavelengths if extension.step else 0)
        routes, per_route = workload.scenario.provisioning.routes, slots if actions == "wavelength" else 1
        self.encoding = Encoding(workload.topology.index, routes, slots, per_route)
        super().__init__(workload, self.encoding.reject + 1, render_mode)
        if transport == "sim" and workload.scenario.link_state.mode == "off":
            warnings.warn(
                "link_state.mode is 'off', so in 'sim' the agent sees only its ingress's own fibres, and all "
                "others look free; add 'link_state.mode': 'change' to the settings",
                stacklevel=2,
            )
        usual = gymnasium.spaces.Box(0.0, 1.0, (self.encoding.size,), np.float32)
        observe, self.observation_space = with_space(
            observation, observation_space, usual, (self._first_request(),)
        )
        self.encoding = dataclasses.replace(self.encoding, observe=observe)
        self._transport = transport
        self._reward = None if reward is None else _of_both(reward)
        self._arrival: Arrival | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin with an empty network, and play up to the first demand after the warm-up."""
        workload = self._new_episode(seed)
        self._network = (
            IdealNetwork(workload, Unrecorded())
            if self._transport == "ideal"
            else SimulatedNetwork(workload, Recorder(workload, Folder(None), self._transport))
        )
        self._arrivals = Stream(workload.arrivals)
        self._offered = self._blocked = 0
        self._arrival = first = self._next_arrival()
        assert first
        return self._observe(first), {"demand": replace(first.demand), "next_demand": replace(first.demand)}

    def step(self, action: np.int64 | int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Try one choice. An action that is masked out blocks the demand."""
        if (arrival := self._arrival) is None:
            raise gymnasium.error.ResetNeeded("call reset() first, and after each episode")
        network, own_policy = self._network, self._network.decider.policy
        choice = self.encoding.choice(self._request, int(action))
        network.decider.policy = lambda request: () if choice is None else (choice,)
        outcome = network.arrive(arrival)
        network.decider.policy = own_policy
        if self._reward:
            reward = float(self._reward(network.request(arrival), outcome.lightpath))
        else:
            reward = 1.0 if outcome.lightpath else -1.0
        self._offered += 1
        self._blocked += outcome.lightpath is None
        self._arrival = following = self._next_arrival()
        info = {
            "demand": replace(arrival.demand),
            "next_demand": following and replace(following.demand),
            "reason": outcome.reason,
            "blocking": self._blocked / self._offered,
        }
        # A learner values the state in which it was cut off: that of a like demand.
        return self._observe(following or arrival), reward, False, following is None, info

    def example(self) -> tuple[Observation, Mask]:
        """The first demand's observation and mask, in the empty network."""
        return self.encoding.encode(self._first_request())

    def _first_request(self) -> Request:
        return IdealNetwork(self._workload, Unrecorded()).request(next(self._workload.arrivals()))

    def _next_arrival(self) -> Arrival | None:
        for arrival in self._arrivals:
            self._network.advance(arrival.time)
            if not arrival.warmup:
                return arrival
            self._network.arrive(arrival)
        return None

    def _observe(self, arrival: Arrival) -> Observation:
        self._request = self._network.request(arrival)
        observation, self._mask = self.encoding.encode(self._request)
        return observation


def _of_both(reward: Callable[..., float]) -> Reward:
    """A function of the request alone gives the demand's worth, which is won or lost."""
    if not callable(reward):
        raise InputError(f"reward is a function, not {reward!r:.80}")
    try:
        inspect.signature(reward).bind("request")
    except TypeError:
        return reward
    return partial(_won_or_lost, reward)


def _won_or_lost(worth: Callable[[Request], float], request: Request, lightpath: Lightpath | None) -> float:
    return worth(request) if lightpath else -worth(request)
