"""Runs a model through PuLP, and says no more about the result than the solver has proven."""

import math
from collections.abc import Sequence
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pulp

from lambdaplane.controller.optimiser import highs
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.formulation import Model
from lambdaplane.errors import InputError, RunError, suggestion

HIGHS = "HiGHS"
#: Annealing has supplied the incumbent, so a short tree is better spent on the bound.
_FOR_THE_BOUND = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_WHOLE_SECONDS = ("GLPK_CMD", "CHOCO_CMD", "MIPCL_CMD", "XPRESS")
_LONGEST = 1e6  # Seconds; GLPK counts milliseconds in 32 bits.
_CLEARLY_IN_TIME = 0.95  # Of a solver's time limit, since its clock is not ours.


class SolverResult(NamedTuple):
    """Whether the model's variables now hold a solution, and the proven bound on its objective."""

    found: bool
    bound: float


def solver_named(name: str) -> str:
    """PuLP's name for a solver that is present. "cbc" will do for PULP_CBC_CMD, "glpk" for GLPK_CMD."""
    if name.casefold() == HIGHS.casefold():
        return HIGHS
    present: list[str] = pulp.listSolvers(onlyAvailable=True)
    for known in present:
        if known.casefold() in (form.format(name).casefold() for form in ("{}", "{}_cmd", "pulp_{}_cmd")):
            return known
    raise InputError(
        f"consolidation.milp_solver: PuLP finds no solver {name!r} here; "
        f"those present are {', '.join(present)}{suggestion(name, present)}"
    )


def solve_linear(model: Model, deadline: Deadline) -> float:
    """A bound on the model's objective from its linear relaxation, by HiGHS."""
    options = {"solver": "ipm", "run_crossover": "off"}
    return _Highs(deadline, (), options, mip=False).result(model).bound


def solve_integer(
    model: Model, deadline: Deadline, *, nodes: int | None, start: Sequence[float] = (), solver: str = HIGHS
) -> SolverResult:
    """Branch and bound, for at most `nodes` nodes. HiGHS begins from the solution `start`."""
    if solver != HIGHS:
        return _solve_with(solver, model, deadline, nodes)
    options = {} if nodes is None else {"mip_max_nodes": nodes, **_FOR_THE_BOUND}
    return _Highs(deadline, start, options).result(model)


def _solve_with(name: str, model: Model, deadline: Deadline, nodes: int | None) -> SolverResult:
    """PuLP passes on no bound from other solvers, so there is one only where they finish.

    PuLP calls the incumbent of GLPK, SCIP and others optimal when their time is up. So only a solver that
    ended before its limit is believed.
    """
    limits = {"maxNodes": nodes} if nodes is not None and name in ("PULP_CBC_CMD", "COIN_CMD") else {}
    deadline.check()
    seconds = min(deadline.remaining(), _LONGEST)
    if name in _WHOLE_SECONDS:
        seconds = max(1, math.floor(seconds))
    in_time = Deadline(_CLEARLY_IN_TIME * seconds, deadline)
    try:
        solver = pulp.getSolver(name, msg=False, timeLimit=seconds, **limits)
        if "gapRel" in signature(type(solver)).parameters:
            solver.optionsDict["gapRel"] = 0
        model.lp.solve(solver)
    except pulp.PulpError as error:
        deadline.check()  # Ctrl-C ends the solver's process too.
        raise RunError(f"the solver {name} failed: {error}") from error
    proven = not in_time.passed() and model.lp.sol_status == pulp.LpSolutionOptimal
    found = model.lp.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
    return SolverResult(found, pulp.value(model.lp.objective) or 0.0 if proven else -math.inf)


class _Highs(pulp.LpSolver):  # type: ignore[misc]
    """PuLP's own driver has no warm start, hides the bound, and calls a stop at the time limit optimal."""

    name = HIGHS

    def __init__(
        self, deadline: Deadline, start: Sequence[float], options: dict[str, Any], *, mip: bool = True
    ) -> None:
        super().__init__(mip=mip, msg=False)
        self._deadline = deadline
        self._start = start
        self._options = options
        self._result = SolverResult(False, -math.inf)

    def result(self, model: Model) -> SolverResult:
        model.lp.solve(self)
        return self._result

    def actualSolve(self, lp: Any) -> int:
        task = self._task(lp)
        self._deadline.check()
        try:
            answer = highs.solve(task, self._deadline.remaining)
        except ChildProcessError as error:
            raise RunError(f"the solver {HIGHS} failed: {error}") from error
        if answer.timed_out:
            self._deadline.record_hit()
        for variable, value in zip(lp.objective, answer.solution or (), strict=False):
            variable.varValue = value
        self._result = SolverResult(answer.solution is not None, answer.bound)
        return int(pulp.LpStatusNotSolved)

    def _task(self, lp: Any) -> highs.Task:
        """Every variable is in the objective, if only at no cost."""
        column_of = {variable.name: column for column, variable in enumerate(lp.objective)}
        rows, row_start = lp.constraints(), [0]
        columns: list[int] = []
        values: list[float] = []
        for row in rows:
            self._deadline.check()
            columns += [column_of[variable.name] for variable in row.expr]
            values += row.expr.values()
            row_start.append(len(columns))
        upper = np.array([-row.constant for row in rows], float)
        return highs.Task(
            costs=np.array([*lp.objective.values()], float),
            most=np.array([variable.upBound for variable in lp.objective], float),
            whole=np.array([self.mip and each.cat == pulp.LpInteger for each in lp.objective], np.uint8),
            lower=np.where([row.sense == pulp.LpConstraintEQ for row in rows], upper, -math.inf),
            upper=upper,
            row_start=np.array(row_start, np.int32),
            columns=np.array(columns, np.int32),
            values=np.array(values, float),
            start=list(self._start),
            options=self._options,
        )
