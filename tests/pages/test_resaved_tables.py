"""Reports from tables that a spreadsheet saved again."""

import csv
import re
import shutil

import pytest

from lambdaplane.errors import InputError
from lambdaplane.pages.report import write_comparison, write_report
from tests.pages.runs import run

LINKS = "source,target,km\nZürich,007,90\n007,Köln,80\nKöln,Bern,70\nBern,Zürich,60\nBern,007,50\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    (folder / "net.csv").write_text(LINKS, encoding="utf-8")
    settings = {"network.topology": str(folder / "net.csv"), "network.wavelengths": 3, "traffic.demands": 12}
    settings |= {
        "consolidation.trigger": "arrivals",
        "consolidation.every": 4,
        "consolidation.move": "wavelengths",
        "output.report": True,
    }
    run(folder / "run", settings | {"events": [{"time": 20, "action": "cut", "link": ["Bern", "007"]}]})
    return folder / "run"


@pytest.fixture
def resave(original, tmp_path):
    def save(number=str, rows=list, only="*.csv", encoding="utf-8", top="", **dialect):
        folder = shutil.copytree(original, tmp_path / "run")
        for path in folder.glob(only):
            header, *body = csv.reader(path.read_text(encoding="utf-8").splitlines())
            body = [[number(it) if re.fullmatch(r"\d+\.\d+", it) else it for it in row] for row in rows(body)]
            with path.open("w", encoding=encoding, newline="") as file:
                file.write(top)
                csv.writer(file, **dialect).writerows([header, *body, [""] * len(header)])
        return folder

    return save


def general(text):
    return repr(float(text)).removesuffix(".0")


def trimmed(rows):
    return [",".join(row).rstrip(",").split(",") for row in rows]


@pytest.mark.parametrize(
    "form",
    [
        {"number": general, "encoding": "utf-8-sig", "rows": trimmed},
        {"number": lambda it: general(it).replace(".", ","), "delimiter": ";", "top": "sep=;\n"},
        {"number": lambda it: it.replace(".", ","), "quoting": csv.QUOTE_ALL},
        {"number": lambda it: f"{float(it):.10E}", "delimiter": "\t", "encoding": "utf-16"},
    ],
)
def test_the_page_is_the_same(original, resave, form):
    page = write_report(resave(**form), warn=pytest.fail)
    assert page.read_bytes() == (original / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ({"encoding": "cp1252"}, "demands.csv: not UTF-8, so read as cp125"),
        ({"number": lambda it: f"{float(it):.2f}"}, "demands.csv has setup_s rounded"),
        ({"rows": lambda rows: rows[:9], "only": "demands.csv"}, "has 9 demands, but summary.json 12"),
        ({"rows": lambda rows: rows[:2], "only": "capacity.csv"}, "channels at its end"),
        ({"rows": lambda rows: rows[1:], "only": "overhead_time.csv"}, "rows were deleted"),
        ({"rows": lambda rows: [], "only": "consolidations.csv"}, "has 0 plans"),
        (
            {
                "rows": lambda rows: [[it.replace("007", "7") for it in row] for row in rows],
                "only": "overhead.csv",
            },
            "lacks their messages",
        ),
    ],
)
def test_what_was_lost_is_said_on_the_page_too(original, resave, tmp_path, form, words):
    folder, said = resave(**form), []
    for page in (
        write_report(folder, warn=said.append),
        write_comparison([original, folder], tmp_path / "c.html", said.append),
    ):
        assert words in page.read_text(encoding="utf-8")
    assert sum(words in it for it in said) == 2


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (lambda it: f"{int(it.replace('.', '')):,}".replace(",", "."), "has lost its decimal point"),
        (lambda it: "01. Mai", "the time_s '01. Mai'"),
    ],
)
def test_numbers_that_were_misread_are_refused(resave, number, words):
    with pytest.raises(InputError, match=f"capacity.csv, line 2: .*{words}.*spreadsheet"):
        write_report(resave(number, delimiter=";"))
