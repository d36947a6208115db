"""The progress lines that a log gets in place of a bar."""

import threading
from types import SimpleNamespace

from lambdaplane.cli import run
from lambdaplane.results.recorder import Progress


def test_a_line_is_not_repeated_while_a_solve_holds_the_run(monkeypatch, capsys):
    monkeypatch.setattr(run, "_LINE_EVERY", 0.001)
    readings, read = [Progress(count, 40, 46, 0) for count in (10, 10, 10, 20, 20)], threading.Event()

    def progress():
        if len(readings) > 1:
            return readings.pop(0)
        read.set()
        return readings[0]

    with run._progress(SimpleNamespace(count=40, warnings=())) as watch:
        watch(SimpleNamespace(progress=progress))
        assert read.wait(30)
    assert [line.split()[0] for line in capsys.readouterr().err.splitlines()] == ["10/40", "20/40"]
