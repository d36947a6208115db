"""A quick lower bound on capacity, which also holds where the routes are not listed.

A fibre needs as many reserved channels as the failure of any one risk activates on it, and so at least any
weighted average over the risks. With such weights as prices, each lightpath picks its cheapest pair of
routes by itself, and the sum is a bound (Lagrangian relaxation of rule 4). Any prices give a valid one.
"""

import numpy as np

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.kernel.arrays import WORK, Graph
from lambdaplane.controller.optimiser.kernel.compiling import Floats
from lambdaplane.controller.optimiser.kernel.responses import Walk, respond_with_any, respond_with_listed
from lambdaplane.controller.optimiser.layout import Layout

_SOFTEST, _SHARPEST = 0.3, 0.03  # In channels: how much dearer a pair can be and still attract some load.
_STEP = 1.5
_MOMENTUM = 0.8
_PAIRS_KEPT = 64
_FEWEST_ITERATIONS = 20  # With fewer, the prices are too rough to add to a count of shortest paths.


def priced_bound(layout: Layout, iterations: int, work: int, deadline: Deadline) -> float:
    """The best bound met while raising the prices of the risks that load each fibre most.

    `work` limits the search for routes that are not listed, which may leave fewer iterations, or none.
    """
    responder = _Responder(layout, work // _FEWEST_ITERATIONS)
    if not responder.prices.size or not responder.affordable:
        return 0.0
    scores, velocity = np.zeros_like(responder.prices), np.zeros_like(responder.prices)
    if not layout.problem.unlisted:  # A price is wasted where no listed pair would pay it.
        scores[responder.respond(np.inf)[1] == 0] = -1e9
    best, widths = 0.0, responder.mean_width
    for iteration in range(iterations):
        progress = max(iteration / iterations, responder.work / work)
        if progress >= 1 or deadline.passed():
            break
        np.exp(scores - scores.max(axis=0), out=responder.prices)
        responder.prices /= responder.prices.sum(axis=0)
        softness = _SOFTEST * (_SHARPEST / _SOFTEST) ** progress
        bound, load = responder.respond(softness * widths)
        best = max(best, bound)
        velocity = _MOMENTUM * velocity + load
        scores += (_STEP / 3 if layout.problem.unlisted else _STEP) * softness / widths * velocity
    return best


class _Responder:
    """Lets every lightpath answer the `prices`, spending at most `work` a time on those that find routes."""

    def __init__(self, layout: Layout, work: int) -> None:
        problem, self._instance = layout.problem, layout.instance
        self._replica = tables, graph, _ = layout.replica(problem.present, 0)
        self.prices = np.zeros(tables.exposed.shape[1:])
        self.mean_width = max(
            1.0, sum(each.pair.backup.width for each in problem.present) / len(problem.present)
        )
        self._listed = np.array(sorted({*range(len(problem.present))} - problem.unlisted), np.int64)
        self._unlisted = np.array(sorted(problem.unlisted), np.int64)
        self._costs = np.zeros(len(self._instance.candidates))
        self._work = work // max(1, len(self._unlisted))
        self._walk = graph and _walk_on(graph)
        self.affordable = not problem.unlisted or bool(graph and self._work > 400 * len(graph.tail))

    @property
    def work(self) -> int:
        """The work that the kernel has counted so far."""
        return int(self._replica.tables.counts[WORK])

    def respond(self, softness: float) -> tuple[float, Floats]:
        """The bound, and the backups that each risk would activate on each fibre."""
        (tables, graph, search), load = self._replica, np.zeros_like(self.prices)
        bound = respond_with_listed(
            self._instance, tables, self._listed, self.prices, softness, load, self._costs
        )
        if graph and search and self._walk:
            arrays, work = (self._instance, tables, graph, search, self._walk), 3 * self._work
            bound += respond_with_any(*arrays, self._unlisted, self.prices, softness, load, work)
        return bound, load


def _walk_on(graph: Graph) -> Walk:
    nodes = len(graph.distance)
    return Walk(
        position=np.zeros(nodes, np.int64),
        trail=np.zeros(nodes, np.int64),
        visited=np.zeros(nodes, np.int64),
        barred=np.zeros(len(graph.link_fibres), np.int64),
        cost=np.zeros(nodes),
        came_by=np.zeros(nodes, np.int64),
        waiting=np.zeros(nodes, np.int64),
        costs=np.zeros(_PAIRS_KEPT),
        pairs=np.zeros((_PAIRS_KEPT, 2 + len(graph.logarithm) + nodes), np.int64),
    )
