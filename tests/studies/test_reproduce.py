"""The paper's experiment: its design, its arithmetic and its verdicts."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.studies.reproduce import annex, offline, results
from lambdaplane.studies.reproduce.conclusions import Conclusion
from lambdaplane.studies.reproduce.design import POINTS, SNAPSHOTS, STRATEGIES, Case, checked_design
from lambdaplane.studies.reproduce.experiment import Experiment
from lambdaplane.studies.reproduce.played import play
from tests.studies import commands
from tests.studies.commands import rows

CHEAP = ["consolidation.effort=0.001", "provisioning.routes=2", "provisioning.backup_routes=1"]


def test_every_order_has_the_same_demands():
    design = checked_design()
    orders = [tuple(arrival.demand for arrival in arrivals) for arrivals in design.orders.values()]
    assert len(set(orders)) == 6
    assert [len(demands) for demands in {frozenset(order) for order in orders}] == [40]
    costs = {case.priced: design.packed(case).scenario.consolidation.change_cost for case in design.cases()}
    assert costs == {False: 0, True: 0.05}
    assert len(list(design.cases())) == 6 * (1 + 2 * 7)


@pytest.mark.parametrize("override", ["traffic.demands=5", "consolidation.every=3", "extension.step=1"])
def test_what_the_paper_fixes_cannot_be_set(override):
    with pytest.raises(InputError, match="the experiment fixes"):
        checked_design([override])


def test_states_read_from_the_plans_are_those_recorded_on_the_way_even_with_blocking(tmp_path):
    design = checked_design([*CHEAP, "network.wavelengths=4"])
    run = play(design.packed(Case("CONS(10)", 2)))
    assert run.summary.demands.blocked
    (tmp_path / "order.csv").write_bytes(design.trace(2))
    settings = dict(text.split("=") for text in CHEAP)
    settings |= {"network.wavelengths": 4, "consolidation.change_cost": 0, "consolidation.time_limit": 60}
    lambdaplane.run(
        "paper", transport="sim", trace=tmp_path / "order.csv", settings=settings, out=tmp_path / "run"
    )
    recorded = rows(tmp_path / "run/capacity.csv")
    for arrivals in range(1, 41):
        totals = [int(row["total"]) for row in recorded if int(row["arrivals"]) == arrivals]
        assert [run.capacity(arrivals, "before"), run.capacity(arrivals, "after")] == [totals[0], totals[-1]]


def test_deviation_is_from_the_optimum_of_the_same_demands():
    design, case = checked_design(CHEAP), Case("CONS(40)", 1)
    run = play(design.packed(case))
    optima = {run.served(n): offline.Optimum(best=2 * n, bound=n) for n in SNAPSHOTS}
    experiment = Experiment(dataclasses.replace(design, orders={1: design.orders[1]}), {case: run}, optima)
    before = [100 - 200 * n / run.capacity(n, "before") for n in SNAPSHOTS]
    after = [*before[:3], 100 - 8000 / run.summary.capacity.total]
    assert experiment.deviation(case.strategy, "maximal", "before") == pytest.approx([max(before)])
    assert experiment.deviation(case.strategy, "average", "after") == pytest.approx([sum(after) / 4])


def test_a_restricted_strategy_proves_nothing_about_the_optimum():
    case = Case("permanent-working", 1)
    run = play(checked_design(CHEAP).packed(case))
    assert run.plans[40].lower_bound > 0
    assert offline.known_optima({case: run})[run.served(40)][0].bound == 0


@pytest.mark.parametrize(
    ("samples", "limit", "verdict"),
    [
        ([3, 4, 5], None, "holds"),
        ([1, 4, 7], None, "not shown"),
        ([-3, -4, -5], None, "does not hold"),
        ([0, 0, 0], None, "does not hold"),
        ([1, 1, 2], 5, "holds"),
        ([3, 4, 5], 5, "not shown"),
        ([8, 8, 9], 5, "does not hold"),
    ],
)
def test_a_verdict_needs_the_whole_interval(samples, limit, verdict):
    assert Conclusion("", "", np.array(samples, dtype=float), limit).verdict == verdict


def test_the_papers_own_tables_give_its_deviations_at_different_moments():
    def average_deviation(curve, moment):
        optimum = annex.CAPACITY["3"]["CONS(10)"]
        return 100 * np.mean([1 - sum(optimum[n, "after"]) / sum(curve[n, moment]) for n in SNAPSHOTS])

    low, high = annex.DEVIATION["CONS(40)"][1]
    assert low < average_deviation(annex.CAPACITY["4"]["CONS(40)"], "before") < high
    for strategy, curve in annex.CAPACITY["6"].items():
        printed = np.mean(annex.DEVIATION[strategy][1])
        assert abs(average_deviation(curve, "after") - printed) < abs(
            average_deviation(curve, "before") - printed
        )


def check_results(folder, orders):
    """Work the comparison out again from the rows of each run."""
    points = [row for row in rows(folder / "capacity.csv") if row["change_cost"] == "0"]
    assert len(points) == len(STRATEGIES) * orders * len(POINTS)
    for row in points:
        assert 0 < int(row["lower_bound"]) <= int(row["optimum"]) <= int(row["after"]) <= int(row["before"])
    runs = [row for row in rows(folder / "runs.csv") if row["change_cost"] == "0"]

    def sample(compared, order):
        strategy, quantity, moment = compared["strategy"], compared["quantity"], compared["moment"]
        mine = {
            int(row["arrivals"]): row
            for row in points
            if (row["strategy"], row["order"]) == (strategy, order)
        }
        if quantity == "capacity":
            return int(mine[int(compared["arrivals"])][moment])
        if quantity.endswith("deviation"):
            deviations = [
                100 - 100 * int(mine[n]["optimum"]) / int(mine[n][moment]) for n in (10, 20, 30, 40)
            ]
            return max(deviations) if quantity.startswith("maximal") else sum(deviations) / 4
        return next(
            int(row[quantity]) for row in runs if (row["strategy"], row["order"]) == (strategy, order)
        )

    for compared in rows(folder / "comparison.csv"):
        samples = [sample(compared, str(order + 1)) for order in range(orders)]
        half = stats.t.ppf(0.975, orders - 1) * stats.sem(samples)
        low, high = np.mean(samples) - half, np.mean(samples) + half
        assert (float(compared["low"]), float(compared["high"])) == pytest.approx((low, high), abs=1e-6)
        apart = high < float(compared["paper_low"]) or low > float(compared["paper_high"])
        assert compared["overlap"] == str(int(not apart))
    assert {row["working_path_changes"] for row in runs if row["strategy"].startswith("permanent")} == {"0"}
    assert rows(folder / "conclusions.csv")[0]["verdict"] != "does not hold"
    assert "stand-ins" in (folder / "report.md").read_text(encoding="utf-8")
    for number in range(3, 8):
        assert (folder / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"figure{number}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_quick(tmp_path):
    assert "## The paper's conclusions" in commands.lambdaplane("reproduce", "--quick", cwd=tmp_path).stdout
    check_results(tmp_path / "reproduce", 3)
    assert {path.name for path in (tmp_path / "reproduce").iterdir()} <= set(results.FILES)
    assert "--force" in commands.lambdaplane("reproduce", "--quick", cwd=tmp_path, status=2).stderr
