"""The documented commands and code, run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lambdaplane
from tests.rig import rows
from tests.studies import commands

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


@pytest.mark.system
def test_the_tutorial(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = blocks("docs/tutorial.md", "sh")
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    assert len(rows(tmp_path / "overhead/runs.csv")) == 12 and (tmp_path / "comparison.html").exists()
    assert {row["restored"] for row in rows(tmp_path / "cut/restorations.csv")} == {"1"}


def test_the_python_example(capsys):
    exec(blocks("docs/results.md", "python"), {})
    assert len(capsys.readouterr().out.splitlines()) == 2


def test_the_readmes_policy(tmp_path):
    (tmp_path / "mine.py").write_text(blocks("README.md", "python"))
    (command,) = re.findall(r"lambdaplane (run .*mine.py.*)", blocks("README.md", "sh"))
    small = "--set traffic.demands=20 --set traffic.warmup=0 --set output.report=false"
    done = commands.lambdaplane(*command.split(), *small.split(), cwd=tmp_path)
    assert "20 offered, 20 accepted" in done.stdout and "emptiest" in done.stdout


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.system
def test_your_own_algorithm(tmp_path, monkeypatch):
    page = (ROOT / "docs/algorithm.md").read_text().partition("## Requests and choices")[0]
    for name, text in zip(
        ("mine.py", "nsfnet.toml", "compare.py"),
        re.findall(r"```(?:python|toml)\n(.*?)```", page, re.DOTALL),
        strict=True,
    ):
        (tmp_path / name).write_text(text)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = blocks("docs/algorithm.md", "sh")
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    assert (tmp_path / "algorithm.png").stat().st_size > 10_000
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/algorithm.md", "py"), names := {"lambdaplane": lambdaplane})
    assert names["network"].results().summary.recovery.restored == 1
