"""Holds a plan to rule 7, of which the optimiser and the rest of the planner know nothing."""

from collections.abc import Sequence
from itertools import groupby

from msgspec.structs import replace

from lambdaplane.controller.optimiser.places import Relocation
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.controller.planner.migration import Migration, best_prefix, is_whole
from lambdaplane.network.book import Book, Holding
from lambdaplane.network.plan import Step
from lambdaplane.network.state import Lightpath


def within_budgets(problem: Problem, moves: list[Relocation], *, cheapest: bool) -> list[Relocation]:
    """The moves without those that would break rule 7, and without those that needed them.

    If any is left out, they end at the `cheapest` settled state that they pass through, or else at the last.
    """
    if not problem.catalogue.router.grid.has_budgets:
        return moves
    book, migration = Book.of_state(problem.state, problem.catalogue.router), Migration(problem)
    lacking, settled = set[int](), 0
    for number, _, new in moves:
        moved = Lightpath.serving(problem.state.lightpaths[number], *new.legs())
        possible = new != migration.places[number] and migration.can_move(number, new)
        if possible and not book.overspent(_new_legs(book, moved)):
            migration.move(number, new)
            book.put(moved)
            (lacking.discard if is_whole(problem, number, new) else lacking.add)(number)
            settled = settled if lacking else len(migration.moves)
    if migration.moves == moves:
        return moves
    return best_prefix(problem, migration.moves) if cheapest else migration.moves[:settled]


def in_safe_batches(problem: Problem, steps: Sequence[Step]) -> tuple[Step, ...]:
    """Divide each batch whose old and new legs cannot all be lit together. Its steps can, one by one."""
    book = Book.of_state(problem.state, problem.catalogue.router)
    divided: list[Step] = []
    batch = 0
    for _, together in groupby(steps, lambda step: step.batch):
        under_way: list[tuple[Lightpath, list[Holding]]] = []
        for step in together:
            moved = Lightpath.serving(book.lightpaths[step.lightpath], step.working, step.backup)
            legs = _new_legs(book, moved)
            if under_way and book.overspent(legs):
                _finish(book, under_way)
                batch, under_way = batch + 1, []
            for leg in legs:
                book.take(leg)
            under_way.append((moved, legs))
            divided.append(replace(step, batch=batch))
        _finish(book, under_way)
        batch += 1
    return tuple(divided)


def _finish(book: Book, under_way: list[tuple[Lightpath, list[Holding]]]) -> None:
    for lightpath, legs in under_way:
        for leg in legs:
            book.release(leg)
        book.put(lightpath)


def _new_legs(book: Book, moved: Lightpath) -> list[Holding]:
    old = book.holdings(book.lightpaths[moved.id])
    return [leg for leg in book.holdings(moved) if leg not in old]
