"""The environment in which an agent defragments: one step for each move, and one to stop."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, cast

import gymnasium
import numpy as np

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.algorithms.settings import Settings
from lambdaplane.api.stepping import stepped_workload
from lambdaplane.controller.job import Job
from lambdaplane.controller.targets import settings_of
from lambdaplane.errors import InputError
from lambdaplane.gym.encoding import Mask, Observation
from lambdaplane.gym.episodes import ScenarioEnv, Unrecorded
from lambdaplane.gym.observing import with_space
from lambdaplane.gym.rounds import Round, RoundEncoding
from lambdaplane.network.state import Demand, Lightpath
from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.ideal.steered import SteeredController
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.streams import Stream
from lambdaplane.scenarios.workload import Workload


class DefragmentationEnv(ScenarioEnv):
    """The agent takes the solver's place whenever a trigger fires. Nothing moves during the warm-up.

    `observation(allocation, settings, offers)` and `reward(move, served, blocked)` replace the usual ones.
    """

    def __init__(
        self,
        scenario: str | Path = "defragmentation",
        settings: Mapping[str, Any] | None = None,
        transport: Literal["ideal"] = "ideal",
        *,
        candidates: int = 10,
        observation: Callable[[Allocation, Settings, list[Lightpath]], Observation] | None = None,
        observation_space: gymnasium.Space[Any] | None = None,
        reward: Callable[[Lightpath | None, list[Demand], list[Demand]], float] | None = None,
        render_mode: None = None,
    ) -> None:
        if transport != "ideal":
            raise InputError(
                f"Defragmentation-v0 trains in the transport 'ideal', not {transport!r}; "
                "as_consolidator then runs the agent in any"
            )
        if not isinstance(candidates, int | np.integer) or candidates < 1:
            raise InputError(f"candidates is a whole number from 1, not {candidates!r}")
        if reward is not None and not callable(reward):
            raise InputError(f"reward is a function, not {reward!r:.80}")
        workload = stepped_workload(scenario, transport, {**(settings or {}), "consolidation.solver": "auto"})
        if workload.scenario.consolidation.triggers <= {"never", "request"} and not any(
            event.action == "consolidate" for event in workload.scenario.events
        ):
            raise InputError("no consolidation would ever start; set consolidation.trigger, as to 'arrivals'")
        super().__init__(workload, candidates + 1, render_mode)
        self.encoding = RoundEncoding(candidates)
        empty = self._round_now(_Traffic(workload))
        usual = gymnasium.spaces.Box(-1.0, 1.0, (self.encoding.size,), np.float32)
        observe, self.observation_space = with_space(
            observation, observation_space, usual, (empty.allocation, empty.settings, [])
        )
        self.encoding = RoundEncoding(candidates, observe)
        self._reward = reward
        self._round: Round | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin with an empty network, and play up to the first consolidation in which something can move."""
        self._traffic = _Traffic(self._new_episode(seed))
        self._round = self._next_round() or self._round_now(self._traffic)
        self._traffic.take_demands()
        observation, self._mask = self._round.encode()
        return observation, self._info(self._round)

    def step(self, action: np.int64 | int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Move a lightpath, or stop. After a stop or the last move on offer, the traffic goes on."""
        if (present := self._round) is None:
            raise gymnasium.error.ResetNeeded("call reset() first, and after each episode")
        move = present.take(int(action))
        if move is None or not present.offers:
            if self._traffic.controller.waiting:
                self._traffic.controller.answer(present.allocation.moves)
            self._round = self._next_round()
        served, blocked = self._traffic.take_demands()
        if self._reward:
            reward = float(self._reward(move, served, blocked))
        else:
            reward = 0.0 - len(blocked) - (present.settings.change_cost if move else 0)
        shown = self._round or self._round_now(self._traffic)
        observation, self._mask = shown.encode()
        return observation, reward, False, self._round is None, self._info(shown)

    def example(self) -> tuple[Observation, Mask]:
        """The observation and mask of the empty network."""
        return self._round_now(_Traffic(self._workload)).encode()

    def _next_round(self) -> Round | None:
        while job := self._traffic.next_job():
            if (found := self._round_of(job)).offers:
                return found
            self._traffic.controller.answer(())
        return None

    def _round_now(self, traffic: "_Traffic") -> Round:
        """What the agent is shown where no consolidation is left. It can only stop."""
        shown = self._round_of(traffic.controller.job(traffic.network.now, "request"))
        shown.offers = []
        return shown

    def _round_of(self, job: Job) -> Round:
        return Round(job.state, settings_of(job, _unrecorded), self.encoding)

    def _info(self, shown: Round) -> dict[str, Any]:
        return {
            "offers": [place.id for place in shown.offers],
            "demand": shown.settings.blocked,
            "blocking": self._traffic.blocking,
        }


class _Traffic:
    """Plays a workload from one consolidation to the next."""

    def __init__(self, workload: Workload) -> None:
        self.network = IdealNetwork(workload, Unrecorded(), SteeredController)
        self.controller = cast(SteeredController, self.network.controller)
        self._arrivals = Stream(workload.arrivals)
        self._next: Arrival | None = next(self._arrivals)
        self._warming_up = self._next.warmup
        self._retrying = False
        self._offered = self._lost = 0
        self._served: list[Demand] = []
        self._blocked: list[Demand] = []

    @property
    def blocking(self) -> float:
        """The share of the demands after the warm-up that have been blocked."""
        return self._lost / max(1, self._offered)

    def take_demands(self) -> tuple[list[Demand], list[Demand]]:
        """Those that were served, and those that were blocked, since the last call."""
        demands, self._served, self._blocked = (self._served, self._blocked), [], []
        return demands

    def next_job(self) -> Job | None:
        """Play until a consolidation starts after the warm-up, or the last demand has its answer."""
        while self._next:
            if self._retrying or not self.network.advance_once(self._next.time):
                self._offer(self._next)
            if self.controller.waiting and self._warming_up:
                self.controller.answer(())
            elif self.controller.waiting:
                return self.controller.waiting
        return None

    def _offer(self, arrival: Arrival) -> None:
        self._warming_up = arrival.warmup
        if self._retrying:
            outcome = self.network.retry(arrival)
        else:
            self.network.advance(arrival.time)
            if (first := self.network.offer(arrival)) is None:
                self._retrying = True
                return
            outcome = first
        self._next, self._retrying = next(self._arrivals, None), False
        if not arrival.warmup:
            self._offered += 1
            self._lost += outcome.lightpath is None
            (self._served if outcome.lightpath else self._blocked).append(arrival.demand)


def _unrecorded(name: str, number: float) -> None:
    """An episode has no results to put a sample in."""
