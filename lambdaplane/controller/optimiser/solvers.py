"""Runs a model through PuLP, and says no more about the result than the solver has proven."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.formulation import Model, Term
from lambdaplane.errors import InputError, RunError, suggestion

HIGHS = "HiGHS"
_GRACE = 0.2  # Seconds that HiGHS gets to notice its time limit.
#: Annealing has supplied the incumbent, so a short tree is better spent on the bound.
_FOR_THE_BOUND = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class Outcome(NamedTuple):
    """Whether the model's variables now hold a solution, and the proven bound on its objective."""

    found: bool
    bound: float


def solver_named(name: str) -> str:
    """PuLP's name for a solver that is present. "cbc" will do for PULP_CBC_CMD."""
    if name.casefold() == HIGHS.casefold():
        return HIGHS
    present: list[str] = pulp.listSolvers(onlyAvailable=True)
    for known in present:
        if known.casefold() in (name.casefold(), f"pulp_{name}_cmd".casefold()):
            return known
    raise InputError(
        f"consolidation.milp_solver: PuLP finds no solver {name!r} here; "
        f"those present are {', '.join(present)}{suggestion(name, present)}"
    )


def solve_linear(model: Model, deadline: Deadline) -> float:
    """A bound on the model's objective from its linear relaxation, by HiGHS."""
    options = {"solve_relaxation": True, "solver": "ipm", "run_crossover": "off"}
    return _Highs(deadline, (), options).outcome(model).bound


def solve_integer(
    model: Model, deadline: Deadline, *, nodes: int | None, start: Sequence[Term] = (), solver: str = HIGHS
) -> Outcome:
    """Branch and bound, for at most `nodes` nodes. HiGHS begins from the partial solution `start`."""
    if solver != HIGHS:
        return _solve_with(solver, model, deadline, nodes)
    options = {} if nodes is None else {"mip_max_nodes": nodes, **_FOR_THE_BOUND}
    return _Highs(deadline, start, options).outcome(model)


def _solve_with(name: str, model: Model, deadline: Deadline, nodes: int | None) -> Outcome:
    """PuLP passes on no bound from other solvers, so there is one only where they finish."""
    limits = {"maxNodes": nodes} if nodes is not None and name in ("PULP_CBC_CMD", "COIN_CMD") else {}
    deadline.check()
    try:
        solver = pulp.getSolver(name, msg=False, timeLimit=deadline.remaining(), **limits)
        if "gapRel" in solver.__init__.__code__.co_varnames:
            solver.optionsDict["gapRel"] = 0
        model.lp.solve(solver)
    except pulp.PulpError as error:
        raise RunError(f"the solver {name} failed: {error}") from error
    proven = not deadline.passed() and model.lp.sol_status == pulp.LpSolutionOptimal
    found = model.lp.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
    return Outcome(found, pulp.value(model.lp.objective) or 0.0 if proven else -math.inf)


class _Highs(pulp.LpSolver):  # type: ignore[misc]
    """PuLP's own driver has no warm start, hides the bound, and calls a stop at the time limit optimal."""

    name = HIGHS

    def __init__(self, deadline: Deadline, start: Sequence[Term], options: Mapping[str, Any]) -> None:
        super().__init__(msg=False)
        self._deadline = deadline
        self._start = start
        self._options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, **options}
        self._outcome = Outcome(False, -math.inf)

    def outcome(self, model: Model) -> Outcome:
        model.lp.solve(self)
        return self._outcome

    def actualSolve(self, lp: Any) -> int:
        variables = list(lp.objective)
        columns = {variable.name: column for column, variable in enumerate(variables)}
        highs = highspy.Highs()
        for option, value in self._options.items():
            highs.setOptionValue(option, value)
        self._load(highs, lp, columns)
        if self._start:
            given = np.array([columns[variable.name] for variable, _ in self._start], np.int32)
            highs.setSolution(len(given), given, np.array([value for _, value in self._start]))
        self._deadline.check()
        highs.setOptionValue("time_limit", self._deadline.remaining())
        if self._run(highs):
            self._read(highs, variables)
        return int(pulp.LpStatusNotSolved)

    def _load(self, highs: Any, lp: Any, columns: dict[str, int]) -> None:
        starts, indices, values, lower, upper = [], [], [], [], []  # type: ignore[var-annotated]
        for row in lp.constraints():
            self._deadline.check()
            starts.append(len(indices))
            indices += [columns[variable.name] for variable in row.expr]
            values += row.expr.values()
            lower.append(-row.constant if row.sense == pulp.LpConstraintEQ else -math.inf)
            upper.append(-row.constant)
        count, costs = len(columns), np.array(list(lp.objective.values()), float)
        most = np.array([variable.upBound for variable in lp.objective], float)
        whole = np.array([variable.cat == pulp.LpInteger for variable in lp.objective], np.uint8)
        every = np.arange(count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), most)
        highs.changeColsCost(count, every, costs)
        highs.changeColsIntegrality(count, every, whole)
        highs.addRows(len(starts), lower, upper, len(indices), starts, indices, values)

    def _run(self, highs: Any) -> bool:
        """Solve in a thread, so that Ctrl-C is seen. Returns whether HiGHS ended in time."""
        highs.HandleUserInterrupt = True
        thread = threading.Thread(target=highs.run, name="highs", daemon=True)
        thread.start()
        try:
            thread.join(min(self._deadline.remaining() + _GRACE, threading.TIMEOUT_MAX))
        finally:
            highs.cancelSolve()
        if late := thread.is_alive():
            self._deadline.record_hit()
        return not late

    def _read(self, highs: Any, variables: Sequence[Any]) -> None:
        status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        if status == statuses.kTimeLimit:
            self._deadline.record_hit()
        if found := info.primal_solution_status == highspy.kSolutionStatusFeasible:
            for variable, value in zip(variables, highs.getSolution().col_value, strict=True):
                variable.varValue = value
        bound = -math.inf
        if self._options.get("solve_relaxation"):
            bound = _dual_bound(highs)
        elif status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kSolutionLimit):
            bound = info.mip_dual_bound
        self._outcome = Outcome(found, bound)


def _dual_bound(highs: Any) -> float:
    """The Lagrangian bound of an LP's row prices, which holds however rough they are."""
    lp, prices = highs.getLp(), np.array(highs.getSolution().row_dual)
    if len(prices) != lp.num_row_:
        return -math.inf
    prices = np.where(np.isinf(lp.row_lower_), np.minimum(prices, 0), prices)
    matrix = lp.a_matrix_
    columns = np.repeat(np.arange(lp.num_col_), np.diff(matrix.start_))
    reduced = lp.col_cost_ - np.bincount(columns, prices[matrix.index_] * matrix.value_, lp.num_col_)
    return float(np.sum(prices * lp.row_upper_) + np.sum(np.minimum(reduced, 0) * lp.col_upper_))
