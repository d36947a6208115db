"""Runs HiGHS so that it can always be stopped.

On a large model HiGHS can go many seconds without looking at its clock or at an interrupt, and a thread left
behind aborts Python at exit. So such a model is solved by a child process, which runs this file as a script.
"""

import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

_SMALL = 30_000  # Coefficients.
_LONGEST = 1e6  # Seconds; longer waits overflow on some systems.
_GRACE = 0.25  # Seconds that a child gets beyond its time limit.


class Task(NamedTuple):
    """Minimise costs·x, with 0 ≤ x ≤ most and lower ≤ Ax ≤ upper. A is stored by rows."""

    costs: NDArray[np.float64]
    most: NDArray[np.float64]
    whole: NDArray[np.uint8]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    row_start: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: NDArray[np.float64]
    #: A whole solution, or nothing. HiGHS completes a partial one by solving a restricted model, and
    #: meanwhile reports that model's bound as the real one's.
    start: list[float]
    options: dict[str, Any]


class Answer(NamedTuple):
    """The best solution found, and the proven bound on the objective."""

    solution: list[float] | None
    bound: float
    timed_out: bool


def solve(task: Task, remaining: Callable[[], float]) -> Answer:
    """Solve for the seconds that remain, which may shrink. Raises ChildProcessError if HiGHS dies."""
    return (_solve_here if len(task.values) <= _SMALL else _solve_in_child)(task, remaining)


def _solve_here(
    task: Task, remaining: Callable[[], float], improved: Callable[[Answer], None] | None = None
) -> Answer:
    highs = _loaded(task, min(remaining(), _LONGEST))
    highs.HandleUserInterrupt = True
    if improved:
        highs.cbMipImprovingSolution += lambda event: improved(
            Answer(event.data_out.mip_solution.tolist(), -math.inf, timed_out=True)
        )
    done = threading.Event()

    def run() -> None:
        try:
            highs.run()
        finally:
            done.set()

    thread = threading.Thread(target=run, name="highs")  # This one stays free to see Ctrl-C.
    thread.start()
    try:
        while not done.wait(_GRACE) and remaining():
            pass
    finally:
        highs.cancelSolve()
        thread.join()
    return _answer(highs, task)


def _loaded(task: Task, seconds: float) -> Any:
    highs, count = highspy.Highs(), len(task.costs)
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "time_limit": seconds, **task.options}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    every = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), task.most)
    highs.changeColsCost(count, every, task.costs)
    highs.changeColsIntegrality(count, every, task.whole)
    matrix = len(task.values), task.row_start[:-1], task.columns, task.values
    highs.addRows(len(task.upper), task.lower, task.upper, *matrix)
    if task.start:
        highs.setSolution(count, every, np.array(task.start))
    return highs


def _answer(highs: Any, task: Task) -> Answer:
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    statuses, bound = highspy.HighsModelStatus, -math.inf
    stopped = statuses.kTimeLimit, statuses.kInterrupt
    if not task.whole.any():
        bound = _dual_bound(task, np.array(solution.row_dual))
    elif status in (statuses.kOptimal, statuses.kSolutionLimit, *stopped):
        bound = info.mip_dual_bound
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return Answer(list(solution.col_value) if found else None, bound, status in stopped)


def _dual_bound(task: Task, prices: NDArray[np.float64]) -> float:
    """The Lagrangian bound of an LP's row prices, which holds however rough they are."""
    if len(prices) != len(task.upper):
        return -math.inf
    prices = np.where(np.isinf(task.lower), np.minimum(prices, 0), prices)
    charges = np.repeat(prices, np.diff(task.row_start)) * task.values
    reduced = task.costs - np.bincount(task.columns, charges, len(task.costs))
    return float(np.sum(prices * task.upper) + np.sum(np.minimum(reduced, 0) * task.most))


def _solve_in_child(task: Task, remaining: Callable[[], float]) -> Answer:
    end, code, more = time.time() + min(remaining(), _LONGEST), None, True
    with tempfile.TemporaryFile() as answers:
        command = [sys.executable, "-P", __file__]
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=answers, start_new_session=True)
        assert child.stdin
        try:
            with suppress(BrokenPipeError):
                pickle.dump((tuple(task), end), child.stdin)
                child.stdin.flush()
            while code is None and more:
                more = remaining() > 0
                with suppress(subprocess.TimeoutExpired):
                    code = child.wait(_GRACE)
        finally:
            child.kill()
            child.communicate()
        if code:
            raise ChildProcessError(f"its process ended with status {code}")
        return _last_answer(answers)


def _last_answer(answers: IO[bytes]) -> Answer:
    answer = Answer(None, -math.inf, timed_out=True)
    answers.seek(0)
    with suppress(EOFError, pickle.UnpicklingError):  # A child that was stopped may leave half of one.
        while True:
            answer = Answer(*pickle.load(answers))
    return answer


def _serve() -> None:
    """Be the child: report each better solution, then the answer. End at once if the parent does."""
    fields, end = pickle.load(sys.stdin.buffer)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever HiGHS prints must not land among the answers.

    def report(answer: Answer) -> None:
        pickle.dump(tuple(answer), answers)
        answers.flush()

    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    report(_solve_here(Task(*fields), lambda: max(0.0, end - time.time()), report))


if __name__ == "__main__":
    _serve()
