"""Packs a sequence of moves into batches whose steps are safe together and in any order.

A move must follow an earlier one only if they move the same lightpath, or if its new legs cannot stand beside
the other's old legs. Every other pair of legs that can then meet has already met in the sequence.
"""

import math
from collections import defaultdict

from lambdaplane.controller.optimiser.occupancy import clash
from lambdaplane.controller.optimiser.places import Move, Place
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.controller.planner.migration import is_whole
from lambdaplane.network.channels import Claim
from lambdaplane.network.plan import Step

Channel = tuple[int, int]


def steps_of(problem: Problem, moves: list[Move]) -> tuple[Step, ...]:
    """Each move in the earliest batch it can have; one that gives up a leg, in the latest."""
    follows = _dependencies(problem, moves)
    batches: list[int] = []
    for earlier in follows:
        batches.append(1 + max((batches[position] for position in earlier), default=-1))
    latest = [max(batches, default=0)] * len(moves)
    for position in reversed(range(len(moves))):
        if not is_whole(problem, moves[position].number, moves[position].new):
            batches[position] = latest[position]
        for other in follows[position]:
            latest[other] = min(latest[other], batches[position] - 1)
    last = {move.number: position for position, move in enumerate(moves)}
    steps = [
        Step(batch, problem.state.lightpaths[number].id, *new.legs(), parking=position < last[number])
        for position, (batch, (number, _, new)) in enumerate(zip(batches, moves, strict=True))
    ]
    return tuple(sorted(steps, key=lambda step: step.batch))


def _dependencies(problem: Problem, moves: list[Move]) -> list[set[int]]:
    """For each move, the positions of those that must be over before it starts."""
    crowded = crowded_channels(problem, moves)
    released: dict[Channel, list[tuple[int, Claim | None]]] = defaultdict(list)
    previous: dict[int, int] = {}
    follows = []
    for position, (number, old, new) in enumerate(moves):
        earlier = {previous[number]} if number in previous else set()
        for channel, claim in holdings(number, new):
            earlier.update(
                other for other, held in released[channel] if channel in crowded or clash(claim, held)
            )
        for channel, claim in holdings(number, old):
            released[channel].append((position, claim))
        previous[number] = position
        follows.append(earlier)
    return follows


def crowded_channels(problem: Problem, moves: list[Move]) -> set[Channel]:
    """The channels on which rule 5 would fail if all that ever share them met."""
    if problem.sharing_limit == math.inf:
        return set()
    risks: dict[Channel, dict[int, float]] = defaultdict(dict)
    for number, place in (*enumerate(problem.present), *((move.number, move.new) for move in moves)):
        for channel, claim in holdings(number, place):
            if claim:
                risks[channel][number] = max(claim.working_risk, risks[channel].get(number, 0.0))
    return {channel for channel, by in risks.items() if sum(sorted(by.values())[1:]) > problem.sharing_limit}


def holdings(number: int, place: Place) -> list[tuple[Channel, Claim | None]]:
    """Each channel of a lightpath's place, with its claim where it is not lit."""
    pair, claim = place.pair, place.pair.claim(number)
    lit: list[tuple[Channel, Claim | None]] = [(each, None) for each in pair.working.block(place.working)]
    return lit + [(each, claim) for each in pair.backup.block(place.backup)]
