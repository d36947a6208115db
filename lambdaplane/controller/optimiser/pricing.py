"""A quick lower bound on capacity, for problems whose linear relaxation would take too long.

A fibre needs as many reserved channels as the worst link failure activates on it, and so at least any
weighted average over the failures. With such weights as prices, each lightpath picks its cheapest pair of
routes by itself, and the sum is a bound (Lagrangian relaxation of rule 4). Any prices give a valid one.
"""

import math
from itertools import accumulate

import numpy as np

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.problem import Problem

_SOFTEST, _SHARPEST = 0.3, 0.03  # In channels: how much dearer a pair can be and still attract some load.
_STEP = 1.5
_MOMENTUM = 0.8


def priced_bound(problem: Problem, iterations: int, deadline: Deadline) -> float:
    """The best bound met while raising the prices of the failures that load each fibre most."""
    pairs = [choice.pair for choices in problem.choices for choice in choices]
    own = np.array([len(pair.exclusive_fibres) for pair in pairs], float)
    counts = [len(choices) for choices in problem.choices]
    first = np.array([0, *accumulate(counts)][:-1])
    # An entry says that a pair's backup is on a fibre when a link fails; that fibre and link are its cell.
    links = problem.fibres // 2
    entries = [
        [f * links + (w >> 1) for f in pair.shared_fibres for w in pair.working_fibres] for pair in pairs
    ]
    pair_of = np.repeat(np.arange(len(pairs)), [len(each) for each in entries])
    cells, cell_of = np.unique(
        np.array([cell for each in entries for cell in each], int), return_inverse=True
    )
    fibre_of = np.unique(cells // links, return_inverse=True)[1]
    fibre_start = np.flatnonzero(np.diff(fibre_of, prepend=-1))
    best, scores, velocity = 0.0, np.zeros(len(cells)), np.zeros(len(cells))
    for iteration in range(iterations if len(cells) else 0):
        if deadline.passed():
            break
        prices = np.exp(scores - np.maximum.reduceat(scores, fibre_start)[fibre_of])
        prices /= np.add.reduceat(prices, fibre_start)[fibre_of]
        costs = own + np.bincount(pair_of, prices[cell_of], len(pairs))
        least = np.minimum.reduceat(costs, first)
        best = max(best, math.fsum(least))
        softness = _SOFTEST * (_SHARPEST / _SOFTEST) ** (iteration / iterations)
        shares = np.exp((np.repeat(least, counts) - costs) / softness)
        shares /= np.repeat(np.add.reduceat(shares, first), counts)
        velocity = _MOMENTUM * velocity + np.bincount(cell_of, shares[pair_of], len(cells))
        scores += _STEP * softness * velocity
    return best
