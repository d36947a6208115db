"""The pages of docs/reference/, which scripts/reference.py writes from the code."""

import pytest

import lambdaplane
from lambdaplane.cli.main import app
from lambdaplane.studies.sweep.metrics import METRICS
from scripts import reference


def test_no_page_is_stale():
    pages = reference.pages()
    assert set(pages) == set(reference.FOLDER.iterdir()) - {reference.FOLDER / "files.md"}  # Written by hand.
    stale = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run: make docs"


def test_every_export_has_a_heading():
    headings = {part.removeprefix("### ") for part in reference.python()}
    assert {*lambdaplane.__all__, *lambdaplane.gym.__all__} <= headings


@pytest.mark.parametrize(
    "subject", [lambdaplane.run, lambdaplane.Leg.fibres, lambdaplane.Request.time.fget, lambdaplane.Network]
)
def test_a_missing_docstring_is_an_error(subject, monkeypatch):
    monkeypatch.setattr(subject, "__doc__", None)
    with pytest.raises(reference.UndocumentedError, match=subject.__qualname__):
        list(reference.python())


class Amplifier:
    """A class with one field that says what it is, and one that does not."""

    gain: float  # In dB.
    tilt: float


def test_a_field_without_a_comment_is_an_error():
    fields = reference._fields(Amplifier)
    assert next(fields) == ("gain", "`float`", "In dB.")
    with pytest.raises(reference.UndocumentedError, match=r"Amplifier\.tilt"):
        next(fields)


def test_an_option_without_help_is_an_error(monkeypatch):
    monkeypatch.setattr(app, "registered_commands", [])

    @app.command()
    def tune(gain: int = 1):
        """Tune."""

    with pytest.raises(reference.UndocumentedError, match="--gain of tune"):
        list(reference.commands())


def test_a_metric_without_a_title_is_an_error(monkeypatch):
    monkeypatch.setitem(METRICS, "lost", METRICS["lost"]._replace(title=""))
    with pytest.raises(reference.UndocumentedError, match="lost"):
        list(reference.metrics())
