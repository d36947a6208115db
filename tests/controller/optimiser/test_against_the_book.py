"""The MILP and the compiled kernel each state rules 2, 4 and 5 anew, and must admit what the book does."""

from collections import Counter
from random import Random

import numpy as np
from msgspec.structs import replace

from lambdaplane.controller.optimiser.booking import Booking, fits
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.candidates import frozen_problem, problem_of
from lambdaplane.controller.optimiser.formulation import FullModel
from lambdaplane.controller.optimiser.kernel.arrays import Schedule
from lambdaplane.controller.optimiser.kernel.rounds import run
from lambdaplane.controller.optimiser.layout import Layout
from lambdaplane.network.book import Book
from tests.controller.optimiser.brute_force import job_for
from tests.network.cases import random_state
from tests.network.mixed import mixed_state


def with_item(items, position, item):
    return (*items[:position], item, *items[position + 1 :])


def other_places(job, random):
    """Some for each lightpath. Most are clear of lit channels, so that the sharing rules decide."""
    problem = problem_of(job, Deadline(600))
    for number, candidates in enumerate(problem.candidates):
        others = [each for each in enumerate(problem.present) if each[0] != number]
        booking = Booking(problem, [(n, place.without_backup()) for n, place in others])
        for among, count in ((candidates, 1), (booking.narrowed(number, candidates), 3)):
            places = [place for each in among for place in each.places() if place != problem.present[number]]
            yield from ((number, place) for place in random.sample(places, min(count, len(places))))


def milp_admits(problem, solution):
    model = FullModel(problem, Deadline(600))
    for variable, value in zip(model.lp.objective, model.assignment(solution), strict=True):
        variable.varValue = value
    return model.lp.valid(1e-9)


def kernel_takes(problem, number):
    """Where one round leaves a lightpath, when no cost is too high, and the channels then in use."""
    layout = Layout(problem)
    replica = layout.replica(problem.present, 1)
    run(layout.instance, *replica, Schedule(False, 1e9, 0.0), np.zeros(0, np.int64), 1)
    tables = replica.tables
    return layout.place(tables, number, tables.place[number].tolist()), tables.load.sum()


def test_the_milp_and_the_kernel_admit_what_the_book_does():
    states = [mixed_state(seed) for seed in range(6)]
    states += [random_state(seed, nodes=7, chords=5, wavelengths=3, demands=10) for seed in range(6)]
    verdicts = Counter()
    for seed, state in enumerate(states):
        frozen, unlimited = (
            frozen_problem(job_for(it)) for it in (state, replace(state, sharing_threshold=1.0))
        )
        for number, place in other_places(job_for(state), Random(seed)):
            solution = with_item(frozen.present, number, place)
            admitted = fits(frozen, solution)
            verdicts[admitted, fits(unlimited, solution)] += 1
            once, twice = (  # The kernel moves only a lightpath that has more than one candidate.
                replace(frozen, candidates=with_item(frozen.candidates, number, (place.only(),) * count))
                for count in (1, 2)
            )
            assert milp_admits(once, solution) == admitted
            end = solution if admitted else frozen.present
            assert kernel_takes(twice, number) == (end[number], Book.of_state(frozen.state_of(end)).capacity)
    admitted, refused, refused_by_rule_5 = verdicts[True, True], verdicts[False, False], verdicts[False, True]
    assert min(admitted, refused, refused_by_rule_5) >= 3
