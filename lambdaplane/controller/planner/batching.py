"""Packs a sequence of moves into batches whose steps are safe together and in any order.

A move must follow an earlier one only if they move the same lightpath, or if its new legs cannot stand beside
the other's old legs. Every other pair of legs that can then meet has already met in the sequence.
"""

import math
from collections import defaultdict

from lambdaplane.controller.optimiser.places import FibreSlot, Relocation
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.controller.planner.migration import is_whole
from lambdaplane.network.channels import Claim, clash, too_risky
from lambdaplane.network.plan import Step


def steps_of(problem: Problem, moves: list[Relocation], *, in_order: bool = False) -> tuple[Step, ...]:
    """Make each move a step, in the earliest batch that it can have, or the latest if it drops a leg.

    With `in_order`, no step comes before that of an earlier move.
    """
    follows = _dependencies(problem, moves)
    batches: list[int] = []
    for earlier in follows:
        first = batches[-1] if in_order and batches else 0
        batches.append(max([first, *(batches[position] + 1 for position in earlier)]))
    latest = [max(batches, default=0)] * len(moves)
    for position in () if in_order else reversed(range(len(moves))):
        if not is_whole(problem, moves[position].number, moves[position].new):
            batches[position] = latest[position]
        for other in follows[position]:
            latest[other] = min(latest[other], batches[position] - 1)
    last = {move.number: position for position, move in enumerate(moves)}
    steps = [
        Step(
            batch,
            problem.state.lightpaths[number].id,
            *new.legs(),
            parking=position < last[number],
            push_pull=problem.push_pull and any(new.slides_from(old)),
        )
        for position, (batch, (number, old, new)) in enumerate(zip(batches, moves, strict=True))
    ]
    return tuple(sorted(steps, key=lambda step: step.batch))


def _dependencies(problem: Problem, moves: list[Relocation]) -> list[set[int]]:
    """For each move, the positions of those that must be over before it starts."""
    crowded = crowded_channels(problem, moves)
    released: dict[FibreSlot, list[tuple[int, Claim | None]]] = defaultdict(list)
    previous: dict[int, int] = {}
    follows = []
    for position, (number, old, new) in enumerate(moves):
        earlier = {previous[number]} if number in previous else set()
        for channel, claim in new.claims(number):
            earlier.update(
                other for other, held in released[channel] if channel in crowded or clash(claim, held)
            )
        for channel, claim in old.claims(number):
            released[channel].append((position, claim))
        previous[number] = position
        follows.append(earlier)
    return follows


def crowded_channels(problem: Problem, moves: list[Relocation]) -> set[FibreSlot]:
    """The channels on which rule 5 would fail if all the backups that ever reserve them did so at once."""
    if problem.sharing_limit == math.inf:
        return set()
    sharers: dict[FibreSlot, list[Claim]] = defaultdict(list)
    for number, place in (*enumerate(problem.present), *((move.number, move.new) for move in moves)):
        for channel, claim in place.claims(number):
            if claim:
                sharers[channel].append(claim)
    return {channel for channel, claims in sharers.items() if too_risky(claims, problem.sharing_limit)}
