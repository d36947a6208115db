"""Slides blocks down the band by push-pull, which the descent and a short annealing do not."""

from collections.abc import Iterator

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.places import Place, Relocation, after
from lambdaplane.controller.optimiser.problem import EPSILON, Problem
from lambdaplane.controller.planner.migration import Migration
from lambdaplane.network.blocks import lowest


def compacted(problem: Problem, moves: list[Relocation], deadline: Deadline) -> list[Relocation]:
    """The moves, and then steps down the band for as long as one gains. The lowest blocks go first."""
    if not (problem.push_pull and problem.weights.packing):
        return moves
    start = after(problem.present, moves)
    migration, taken = Migration(problem.offering(start), moves), -1
    while taken < len(migration.moves) and not deadline.passed():
        taken = len(migration.moves)
        for number in sorted(problem.movable(), key=lambda number: migration.places[number].working):
            now = migration.places[number]
            best = min([now, *_lowered(migration, number)], key=lambda place: _cost(problem, number, place))
            if _cost(problem, number, best) < _cost(problem, number, now) - EPSILON:
                migration.move(number, best)
    # A block may have come onto a slot that `wavelength_cost` is paid for.
    return migration.moves if problem.cost(migration.places) < problem.cost(start) else moves


def _lowered(migration: Migration, number: int) -> Iterator[Place]:
    """A lightpath's place with either lit leg, or both, as low on its route as one step can take it."""
    now = migration.places[number]
    own = [it for it in migration.problem.candidates[number] if it.pair == now.pair]
    lit = now.pair.lit and now.pair.backup.fibres
    for pair, workings, backups in migration.booking.narrowed(number, own, now):
        for working in (now.working, lowest(workings)) if migration.steps_left(number) >= 1 else ():
            yield Place(pair, working, now.backup)
            if lit:
                yield Place(pair, working, lowest(backups))


def _cost(problem: Problem, number: int, place: Place) -> float:
    packing = (len(it.fibres) * problem.packing_cost(first, it.width) for it, first in place.blocks())
    return problem.place_cost(number, place) + sum(packing)
