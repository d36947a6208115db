"""The two MILPs: the full model, and its relaxation without wavelength continuity (docs/model.md)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import pulp

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.places import (
    ABSENT,
    Candidate,
    FibreSlot,
    FittedRoute,
    Pair,
    Place,
    Solution,
)
from lambdaplane.controller.optimiser.problem import Problem, slots_by_fibre, slots_in_use
from lambdaplane.network.blocks import bits_in

Variable = Any
Term = tuple[Variable, float]


class Sharer(NamedTuple):
    """A backup that, where its variable is 1, needs some of the reserved channels in question."""

    variable: Variable
    lightpath: int
    working: FittedRoute
    channels: int


class Model:
    """A PuLP problem under construction; raises OutOfTimeError if that outlasts the deadline."""

    def __init__(self, name: str, problem: Problem, deadline: Deadline) -> None:
        self.lp = pulp.LpProblem(name, pulp.LpMinimize)
        self.problem = problem
        self._deadline = deadline
        self._costs: dict[Variable, float] = {}

    def variable(self, name: str, cost: float = 0.0, most: float = 1, *, whole: bool = True) -> Variable:
        """A new variable between 0 and `most`."""
        variable = self.lp.add_variable(name, 0, most, pulp.LpInteger if whole else pulp.LpContinuous)
        self._costs[variable] = cost
        return variable

    def at_most(self, name: str, terms: Iterable[Term], limit: float) -> None:
        """Add Σ terms ≤ limit."""
        self._constrain(name, terms, pulp.LpConstraintLE, limit)

    def equal(self, name: str, terms: Iterable[Term], value: float) -> None:
        """Add Σ terms = value."""
        self._constrain(name, terms, pulp.LpConstraintEQ, value)

    def finish(self) -> None:
        """Set the objective, from the costs of the variables."""
        self.lp.setObjective(pulp.LpAffineExpression(self._costs))

    def limit_moves(self, stays: Sequence[Variable]) -> None:
        """At most `max_moves` of these indicators, one for each lightpath, are zero."""
        self.at_most("max_moves", _each(stays, -1), self.problem.max_moves - len(stays))

    def cover(self, name: str, sharers: Sequence[Sharer], reserved: Variable) -> None:
        """Require as many reserved channels as these backups need, by rules 4 and 5."""
        by_risk: dict[int, list[int]] = defaultdict(list)
        for position, sharer in enumerate(sharers):
            for risk in bits_in(sharer.working.risks):
                by_risk[risk].append(position)
        for group, risk in {tuple(group): risk for risk, group in by_risk.items()}.items():
            activated = [(sharers[position].variable, sharers[position].channels) for position in group]
            self.at_most(f"rule4_{name}_{risk}", [*activated, (reserved, -1)], 0)
        if self.may_crowd(sharers):
            # A channel's risks r add up to at most limit + min r, so Σ r / (limit + r) ≤ 1 on it.
            limit = self.problem.sharing_limit
            shares = [
                (variable, channels * working.risk / (limit + working.risk))
                for variable, _, working, channels in sharers
                if working.risk
            ]
            self.at_most(f"rule5_{name}", [*shares, (reserved, -1)], 0)

    def may_crowd(self, sharers: Sequence[Sharer]) -> bool:
        """Whether rule 5 could bind among these backups, whose working legs would have to be disjoint."""
        worst: dict[int, float] = {}
        exposed = 0
        for _, lightpath, working, _ in sharers:
            worst[lightpath] = max(working.risk, worst.get(lightpath, 0.0))
            exposed |= working.risks
        limit, risks = self.problem.sharing_limit, self.problem.catalogue.router.risks
        return sum(sorted(worst.values())[1:]) > limit and risks.total(exposed) > limit

    def _constrain(self, name: str, terms: Iterable[Term], sense: int, limit: float) -> None:
        self._deadline.check()
        self.lp.addConstraint(pulp.LpConstraint(pulp.LpAffineExpression(terms), sense, name, limit))


class Relaxation(Model):
    """Least capacity if every node could convert wavelengths: each lightpath picks only its routes."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        super().__init__("relaxation", problem, deadline)
        exclusive: dict[int, list[Term]] = defaultdict(list)
        shared: dict[int, list[Sharer]] = defaultdict(list)
        stays = []
        for number, candidates in enumerate(problem.candidates):
            picks = []
            for position, (pair, _, _) in enumerate(candidates):
                picks.append(pick := self.variable(f"pair_{number}_{position}", pair.exclusive))
                for fibre in pair.working.fibres:
                    exclusive[fibre].append((pick, pair.working.width))
                for fibre in pair.backup.fibres:
                    if pair.dedicated:
                        exclusive[fibre].append((pick, pair.backup.width))
                    else:
                        shared[fibre].append(Sharer(pick, number, pair.working, pair.backup.width))
                if pair == problem.present[number].pair:
                    stays.append(pick)
            self.equal(f"rule1_{number}", _each(picks), 1)
        for fibre in sorted({*exclusive, *shared}):
            wavelengths = problem.state.wavelengths - problem.catalogue.router.closed[fibre].bit_count()
            reserved = self.variable(f"reserved_{fibre}", 1, wavelengths)
            self.cover(str(fibre), shared[fibre], reserved)
            self.at_most(f"rule2_{fibre}", [*exclusive[fibre], (reserved, 1)], wavelengths)
        if problem.max_moves < len(stays):
            self.limit_moves(stays)
        self.finish()


class FullModel(Model):
    """Annex A of the paper, with its constraints per channel. Rules 3 and 6 have shaped the candidates."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        super().__init__("consolidation", problem, deadline)
        self._workings: list[dict[tuple[FittedRoute, int], Variable]] = []
        self._backups: list[dict[tuple[Pair, int], Variable]] = []
        self._exclusive: dict[FibreSlot, list[Variable]] = defaultdict(list)
        self._shared: dict[FibreSlot, list[Sharer]] = defaultdict(list)
        self._reserved: dict[FibreSlot, Variable] = {}
        self._least_risk: dict[FibreSlot, tuple[Variable, float]] = {}  # And the risk that is its unit.
        self._in_use: dict[int, Variable] = {}
        self._stays: list[Variable] = []
        self._loads: dict[int, list[Variable]] = {}
        for number in range(len(problem.candidates)):
            self._add_lightpath(number)
        self._add_channels()
        if problem.max_moves < len(problem.present):
            self._stays = [self._stay(number, place) for number, place in enumerate(problem.present)]
            self.limit_moves(self._stays)
        self.finish()

    def assignment(self, solution: Solution) -> list[float]:
        """The value of every variable in a solution, in the order of the objective."""
        values = dict.fromkeys(self.lp.objective, 0.0)
        risks: dict[FibreSlot, list[float]] = defaultdict(list)
        for number, place in enumerate(solution):
            values[self._workings[number][place.pair.working, place.working]] = 1.0
            values[self._backups[number][place.pair, place.backup]] = 1.0
            for channel in () if place.pair.dedicated else place.pair.backup.block(place.backup):
                risks[channel].append(place.pair.working.risk)
        for fibre, slots in slots_by_fibre(solution).items():
            values.update(dict.fromkeys(self._loads.get(fibre, [])[: slots.bit_count()], 1.0))
        for channel, sharers in risks.items():
            values[self._reserved[channel]] = 1.0
            if channel in self._least_risk:
                least, greatest = self._least_risk[channel]
                values[least] = min(sharers) / greatest
        for wavelength in self._in_use.keys() & bits_in(slots_in_use(solution)):
            values[self._in_use[wavelength]] = 1.0
        for stay, place, present in zip(self._stays, solution, self.problem.present, strict=False):
            values[stay] = float(place == present)
        return list(values.values())

    def solution(self) -> Solution:
        """The places that the solver chose."""
        places = []
        for workings, backups in zip(self._workings, self._backups, strict=True):
            _, working = max(workings, key=lambda key: workings[key].varValue or 0)
            pair, backup = max(backups, key=lambda key: backups[key].varValue or 0)
            places.append(Place(pair, working, backup))
        return tuple(places)

    def _add_lightpath(self, number: int) -> None:
        self._workings.append({})
        self._backups.append({})
        by_route = groupby(enumerate(self.problem.candidates[number]), key=lambda item: item[1].pair.working)
        for route, (_, group) in enumerate(by_route):
            candidates = list(group)
            workings = list(self._add_workings(number, route, candidates[0][1]))
            backups = [
                each
                for position, candidate in candidates
                for each in self._add_backups(number, position, candidate)
            ]
            self.equal(f"rule3_{number}_{route}", [*_each(workings), *_each(backups, -1)], 0)
        self.equal(f"rule1_{number}", _each(self._workings[number].values()), 1)

    def _add_workings(self, number: int, route: int, candidate: Candidate) -> Iterator[Variable]:
        problem, working, old = self.problem, candidate.pair.working, self.problem.present[number]
        for wavelength in _wavelengths(candidate.working):
            cost = self._block_cost(working, wavelength)
            cost += problem.retuning_cost(old.pair.working, old.working, working, wavelength)
            variable = self.variable(f"working_{number}_{route}_{_label(wavelength)}", cost)
            self._workings[number][working, wavelength] = variable
            for channel in working.block(wavelength):
                self._exclusive[channel].append(variable)
            yield variable

    def _add_backups(self, number: int, position: int, candidate: Candidate) -> Iterator[Variable]:
        """A pair with no backup route has one variable, which holds no channel."""
        problem, pair, old = self.problem, candidate.pair, self.problem.present[number]
        routes = problem.route_cost(number, pair)
        for wavelength in _wavelengths(candidate.backup):
            cost = routes + problem.retuning_cost(old.pair.backup, old.backup, pair.backup, wavelength)
            cost += self._block_cost(pair.backup, wavelength) if pair.dedicated else 0.0
            variable = self.variable(f"backup_{number}_{position}_{_label(wavelength)}", cost)
            self._backups[number][pair, wavelength] = variable
            for channel in pair.backup.block(wavelength):
                if pair.dedicated:
                    self._exclusive[channel].append(variable)
                else:
                    self._shared[channel].append(Sharer(variable, number, pair.working, 1))
            yield variable

    def _block_cost(self, route: FittedRoute, first: int) -> float:
        packing = len(route.fibres) * self.problem.packing_cost(first, route.width)
        return self.problem.weights.capacity * route.channels + packing

    def _add_channels(self) -> None:
        weights, in_use = self.problem.weights, self._in_use
        held: dict[int, list[Variable]] = defaultdict(list)
        for fibre, wavelength in sorted({*self._exclusive, *self._shared}):
            name, holders = f"{fibre}_{wavelength}", list(self._exclusive[fibre, wavelength])
            if sharers := self._shared[fibre, wavelength]:
                reserved = self._reserved[fibre, wavelength] = self.variable(
                    f"reserved_{name}", weights.capacity + self.problem.packing_cost(wavelength, 1)
                )
                holders.append(reserved)
                self.cover(name, sharers, reserved)
                if self.may_crowd(sharers):
                    self._least_risk[fibre, wavelength] = self._limit_risk(name, sharers)
            held[fibre] += holders
            if not weights.wavelength:
                self.at_most(f"rule2_{name}", _each(holders), 1)
                continue
            if wavelength not in in_use:
                in_use[wavelength] = self.variable(f"in_use_{wavelength}", weights.wavelength)
            self.at_most(f"rule2_{name}", [*_each(holders), (in_use[wavelength], -1)], 0)
        for fibre, holders in held.items() if weights.congestion else ():
            self._price_load(fibre, holders)

    def _price_load(self, fibre: int, holders: list[Variable]) -> None:
        """Each further channel costs more than the last, so the solver fills these variables in order."""
        prices = self.problem.channel_prices()[:-1]
        self._loads[fibre] = [
            self.variable(f"load_{fibre}_{n}", price - prices[0], whole=False)
            for n, price in enumerate(prices)
        ]
        self.at_most(f"load_{fibre}", [*Counter(holders).items(), *_each(self._loads[fibre], -1)], 0)

    def _limit_risk(self, name: str, sharers: Sequence[Sharer]) -> tuple[Variable, float]:
        """Rule 5, exactly: the risks less the least of them. All are scaled by the greatest."""
        greatest = max(sharer.working.risk for sharer in sharers)
        least = self.variable(f"least_risk_{name}", whole=False)
        risks = [(sharer.variable, sharer.working.risk / greatest) for sharer in sharers]
        self.at_most(f"rule5_sum_{name}", [*risks, (least, -1)], self.problem.sharing_limit / greatest)
        for number, own in groupby(zip(sharers, risks, strict=True), key=lambda item: item[0].lightpath):
            shortfalls = [(variable, 1 - risk) for _, (variable, risk) in own]
            self.at_most(f"rule5_least_{name}_{number}", [*shortfalls, (least, 1)], 1)
        return least, greatest

    def _stay(self, number: int, place: Place) -> Variable:
        stay = self.variable(f"stays_{number}")
        working = self._workings[number][place.pair.working, place.working]
        self.at_most(f"stays_working_{number}", [(stay, 1), (working, -1)], 0)
        self.at_most(
            f"stays_backup_{number}", [(stay, 1), (self._backups[number][place.pair, place.backup], -1)], 0
        )
        return stay


def relaxation_size(problem: Problem) -> int:
    """About how many coefficients the relaxation has."""
    return sum(map(_size, problem.candidates))


@lru_cache(maxsize=1 << 12)
def _size(candidates: tuple[Candidate, ...]) -> int:
    return sum(candidate.pair.size for candidate in candidates)


def full_size(problem: Problem) -> int:
    """About how many coefficients the full model has, leaving out lightpaths that cannot move."""
    return sum(
        pair.size * pair.working.width * max(backup.bit_count(), math.ceil(working.bit_count() / 4))
        for number in problem.movable()
        for pair, working, backup in problem.candidates[number]
    )


def _each(variables: Iterable[Variable], coefficient: float = 1) -> list[Term]:
    return [(variable, coefficient) for variable in variables]


def _wavelengths(mask: int) -> list[int]:
    return list(bits_in(mask)) or [ABSENT]


def _label(wavelength: int) -> str:
    return "none" if wavelength == ABSENT else str(wavelength)
