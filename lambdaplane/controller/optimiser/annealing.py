"""Drives the kernel: lays a problem out in arrays, cools, and reads the best solution back."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from random import Random

import numpy as np
from msgspec.structs import astuple

from lambdaplane.controller.optimiser import kernel
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.problem import EPSILON, Place, Problem, Solution, Weights

_ROUNDS_PER_CALL = 5000  # The clock and Ctrl-C are seen between calls.
_FEWEST_CALLS = 20
# In units of a channel's cost. Routes settle between hot and warm; the quench then undoes needless changes.
_HOT, _WARM, _COLD, _NOISE = 0.8, 0.2, 0.1, 0.5
_QUENCH_FROM = 0.8


class Annealer:
    """Anneals one problem, as often as asked."""

    def __init__(self, problem: Problem, random: Random) -> None:
        self._problem = problem
        self._random = random
        self._pairs = [choice.pair for choices in problem.choices for choice in choices]
        self._first = [0, *accumulate(map(len, problem.choices))]
        self._instance = self._lay_out()

    def anneal(
        self, start: Solution, rounds: int, deadline: Deadline, *, floor: float = -math.inf, shun: int = -1
    ) -> Solution:
        """The best solution met on the way from `start`. It stops at a cost of `floor`.

        Every leg on the wavelength `shun` is charged as a wavelength in use, which drives them off it.
        """
        instance, network = self._instance._replace(shunned=shun), self._network(start)
        calls = max(_FEWEST_CALLS, math.ceil(rounds / _ROUNDS_PER_CALL))
        each = math.ceil(rounds / calls) if len(instance.movable) else 0
        kernel.run(instance, network, 0, 0.0, 0.0)
        allowed = deadline.remaining()
        for call in range(calls):
            if network.costs[1] <= floor + EPSILON or deadline.passed():
                break
            progress = call / (calls - 1)
            if (spent := 1 - deadline.remaining() / allowed) > max(progress, 0.5):
                deadline.record_hit()  # The rounds will not fit, so cool by the clock rather than end hot.
                progress = spent
            kernel.run(instance, network, each, *_heat(self._problem.weights, progress))
        return tuple(
            Place(self._pairs[choice], *wavelengths) for choice, *wavelengths in network.best.tolist()
        )

    def _lay_out(self) -> kernel.Instance:
        problem, pairs, weights = self._problem, self._pairs, self._problem.weights
        numbers: dict[tuple[int, ...], int] = {(): 0}
        routes = [
            numbers.setdefault(fibres, len(numbers))
            for pair in pairs
            for fibres in (pair.working_fibres, pair.backup_fibres)
        ]
        words = math.ceil(problem.state.wavelengths / kernel.WORD_BITS)
        allowed = b"".join(
            mask.to_bytes(8 * words, "little")
            for choices in problem.choices
            for choice in choices
            for mask in (choice.working, choice.backup)
        )
        route_costs = [
            problem.route_cost(number, choice.pair)
            for number, choices in enumerate(problem.choices)
            for choice in choices
        ]
        movable = problem.movable()
        least = np.full(len(problem.present), math.inf)
        for number in movable:
            least[number] = min(
                route_costs[choice] + weights.capacity * len(pairs[choice].working_fibres)
                for choice in range(self._first[number], self._first[number + 1])
            )
        return kernel.Instance(
            route_start=_integers([0, *accumulate(map(len, numbers))]),
            fibres=_integers(fibre for fibres in numbers for fibre in fibres),
            first_choice=_integers(self._first),
            routes=_integers(routes).reshape(-1, 2),
            allowed=np.frombuffer(allowed, "<u8").astype(np.uint64).reshape(-1, 2, words),
            route_cost=np.array(route_costs, np.float64),
            risk=np.array([pair.claim.working_risk for pair in pairs], np.float64),
            least_cost=least,
            dedicated=_integers(place.pair.claim.dedicated for place in problem.present),
            home=self._places(problem.present),
            movable=_integers(movable),
            wavelengths=problem.state.wavelengths,
            hop_bits=max(map(len, numbers)).bit_length(),
            max_moves=problem.max_moves,
            shunned=-1,
            sharing_limit=problem.sharing_limit
            if problem.risk_of_links(-1) > problem.sharing_limit
            else math.inf,
            capacity_cost=float(weights.capacity),
            wavelength_cost=float(weights.wavelength),
            change_cost=float(weights.change),
        )

    def _network(self, start: Solution) -> kernel.Network:
        fibres, wavelengths = self._problem.fibres, self._problem.state.wavelengths
        words = self._instance.allowed.shape[2]
        return kernel.Network(
            lit=np.zeros((words, fibres), np.uint64),
            reserved=np.zeros((words, fibres), np.uint64),
            exposed=np.zeros((words, fibres, fibres // 2), np.uint64),
            room=np.zeros((fibres, wavelengths)),
            first_hop=np.full((fibres, wavelengths), -1, np.int64),
            next_hop=np.zeros(2 * len(start) << self._instance.hop_bits, np.int64),
            legs_on=np.zeros(wavelengths, np.int64),
            paid_for=np.zeros(words, np.uint64),
            moved=np.zeros(1, np.int64),
            place=self._places(start),
            best=self._places(start),
            ruined=np.zeros((kernel.MOST_RUINED, 4), np.int64),
            costs=np.full(2, math.nan),
            random=np.array([self._random.getrandbits(64)], np.uint64),
        )

    def _places(self, solution: Sequence[Place]) -> kernel.Integers:
        rows = []
        for (first, last), (pair, working, backup) in zip(pairwise(self._first), solution, strict=True):
            choice = next((choice for choice in range(first, last) if self._pairs[choice] == pair), -1)
            rows.append((choice, working, backup))
        return np.array(rows, np.int64).reshape(-1, 3)


def _heat(weights: Weights, progress: float) -> tuple[float, float]:
    """The temperature and the noise, at some point between 0 and 1 of a run."""
    unit = weights.capacity or weights.reliability or weights.wavelength / 10 or weights.change or 1.0
    finest = min(weight for weight in (*astuple(weights), unit) if weight)
    cold = min(_COLD * unit, max(0.01 * unit, 0.5 * finest))
    logarithms = [math.log(_HOT * unit), math.log(_WARM * unit), math.log(cold)]
    return math.exp(np.interp(progress, [0, _QUENCH_FROM, 1], logarithms)), _NOISE * unit


def _integers(values: Iterable[int]) -> kernel.Integers:
    return np.fromiter(values, np.int64)
