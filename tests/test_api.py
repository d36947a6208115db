import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lambdaplane

ROOT = Path(__file__).parents[1]
SMALL = {"traffic.demands": 10, "consolidation.effort": 0.02}


def test_the_public_names_are_the_promised_ones():
    promised = "Allocation Choice Demand InputError LambdaplaneError Leg Lightpath Link Network Plan Request"
    promised += " Results RunError State Summary SweepResults Topology Violation consolidate"
    promised += " consolidator failures load_results load_topology policy run sweep verify"
    assert lambdaplane.__all__ == promised.split()
    assert all(getattr(lambdaplane, name).__doc__ for name in lambdaplane.__all__)


async def test_it_works_inside_a_running_event_loop(tmp_path):
    results = lambdaplane.run("paper", settings=SMALL, out=tmp_path)
    assert results.summary.transport == "mqtt" and len(results.plans) == 1
    assert lambdaplane.load_results(tmp_path) == results
    plan = lambdaplane.consolidate(results.plans[0].before, settings={"consolidation.effort": 0.02})
    assert plan == results.plans[0] and lambdaplane.verify(plan) == lambdaplane.verify(tmp_path) == []


def test_consolidate_takes_its_seed_from_the_argument_or_else_the_settings():
    state, quick = ROOT / "benchmarks/instances/hungary9-40-1.json", {"consolidation.effort": 0.02}
    second = lambdaplane.consolidate(state, seed=2, settings=quick | {"seed": 3})
    assert second == lambdaplane.consolidate(state, settings=quick | {"seed": 2})
    assert second != lambdaplane.consolidate(state, settings=quick)


@pytest.mark.parametrize(
    "options", [{"transport": "udp"}, {"settings": {"network.colour": 1}}, {"scenario": "papr"}]
)
def test_bad_input_raises_input_error(options):
    with pytest.raises(lambdaplane.InputError):
        lambdaplane.run(**options)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(source, tmp_path):
    def call(*command):
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path).stdout

    call(sys.executable, "-m", "venv", "env")
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)  # By way of the source distribution.
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    call(tmp_path / "env/bin/pip", "install", requirement)
    assert "40 offered, 40 accepted" in call(tmp_path / "env/bin/lambdaplane", "run", "paper")
    assert (tmp_path / "results/paper/report.html").exists()
    shutil.rmtree(tmp_path / "env")
