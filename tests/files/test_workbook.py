from datetime import datetime, time, timedelta

import pytest

from lambdaplane.errors import InputError
from lambdaplane.files import workbook as module
from lambdaplane.files.workbook import is_workbook, read_workbook
from tests.files.workbooks import edited, workbook, zipped
from tests.scenarios.samples import said, workload

BOOK = workbook(one=[["a", "b"], [1, 2], [3, "=A3+1"]])


def test_rows_keep_their_numbers(save):
    rows = [[], ["Title"], [], ["a,b", None, " two\nlines ", (None, "0.00")]]
    path = save(workbook(empty=[], Links=rows, hidden=[["x"]]))
    [sheet] = read_workbook(path, pytest.fail)
    assert (sheet.name, sheet.rows) == ("Links", [(2, ["Title"]), (4, ["a,b", "", "two lines"])])
    assert sheet.lines() == ["\n", "Title,,\n", "\n", '"a,b",,two lines\n']
    assert is_workbook(path) and not is_workbook(save("a,b", "text.xlsx")) and not is_workbook("absent")


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (7.0, "7"),
        (1.234, "1.2340"),
        ((1234.5678, "#,##0"), "1234.5678"),
        ((0.9999, "0.0%"), "99.99%"),
        ((5, '0"%"'), "5"),
        (True, "true"),
        (datetime(2025, 2, 1, 14, 0, 5), "2025-02-01T14:00:05"),
        (time(0, 10, 30), "00:10:30"),
        (timedelta(hours=49, seconds=1.5), "49:00:01.500"),
        ((1.5, "h:mm:ss"), "36:00:00"),
        ("#DIV/0!", "#DIV/0!"),
    ],
)
def test_a_cell_gives_its_value_in_a_form_with_one_reading(save, cell, text):
    assert read_workbook(save(workbook(one=[[cell]])), pytest.fail)[0].rows == [(1, [text])]


def test_a_formula_gives_its_saved_value_and_never_passes_for_empty(save):
    assert read_workbook(save(edited(BOOK, b"<v/>", b"<v>4</v>")), pytest.fail)[0].rows[2] == (3, ["3", "4"])
    warnings = []
    assert read_workbook(save(BOOK), warnings.append)[0].rows[2] == (3, ["3", "=A3+1"])
    assert "sheet 'one': formulas from B3 on were saved without their values" in warnings[0]


def test_wrong_dimensions_lose_no_row(save):
    assert len(read_workbook(save(edited(BOOK, b"A1:B3", b"A1:A1")), [].append)[0].rows) == 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BOOK[:-200], "damaged or cut short"),
        (edited(BOOK, b"</sheetData>", b""), "damaged or cut short"),
        (edited(BOOK, b"<worksheet", b'<!DOCTYPE x [<!ENTITY e "e">]><worksheet'), "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"old Excel workbook \(.xls\)"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        (zipped({"links.csv": ""}), "zip archive"),
        (workbook(one=[]), "sheets are empty"),
    ],
    ids=["cut", "xml", "entity", "xls", "ods", "zip", "empty"],
)
def test_other_files_are_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=f"input.dat: .*{cause}"):
        read_workbook(save(content), pytest.fail)


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_an_enormous_workbook_is_refused(save, monkeypatch, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match="than the limit of"):
        read_workbook(save(BOOK), pytest.fail)


def test_a_trace_with_dates_and_durations_plays_as_its_csv_does(save):
    rows = [
        ["Monday"],
        ["ID", "Arrival", "From", "To", "Duration", "r", "warmup"],
        [7, datetime(2025, 2, 1, 23, 59), 1, 2.0, timedelta(hours=26), (0.001, "0.0%"), True],
        [8, datetime(2025, 2, 2, 0, 0, 1, 500_000), 3, 4, time(0, 1, 30)],
        [9, datetime(2025, 2, 2, 1), 5, 6, 1.234],
    ]
    text = "id,time,source,target,holding,r,warmup\n"
    text += "7,0,1,2,93600,0.001,true\n8,61.5,3,4,90,,\n9,3660,5,6,1.234,,\n"
    book = workload(topology="nsfnet", trace=save(workbook(notes=[["none"]], day=rows), "t.xlsx"))
    assert [*book.arrivals()] == [*workload(topology="nsfnet", trace=save(text)).arrivals()]
    assert "of 2 sheets, read 'day'" in said(book)


def test_a_fault_in_a_trace_names_the_sheet_and_row(save):
    book = workbook(links=[["a", "b"], [1, 2]], Trace=[[], ["from", "to", "time"], [1, 2, "#REF!"]])
    with pytest.raises(InputError, match=r"sheet 'Trace', line 3: the time '#REF!'"):
        workload(topology="nsfnet", trace=save(book))


def test_no_csv_is_written_under_a_workbook_s_name(command, tmp_path):
    status, _, err = command("trace", "--out", tmp_path / "day.xlsx")
    assert status == 2 and "name a .csv file" in err and not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("form", "text"),
    [("0.0_%", "120"), ("0*%", "120"), ('0"%"', "120"), ("0.0%_)", "12000%"), ("0__%", "12000%")],
)
def test_only_a_real_per_cent_sign_scales_a_cell(save, form, text):
    [sheet] = read_workbook(save(workbook(one=[[(120, form)]])), pytest.fail)
    assert sheet.rows == [(1, [text])]


def test_too_many_cells_are_refused_before_any_is_parsed(save, monkeypatch):
    book = edited(workbook(one=[[1, 2, 3]] * 2), b'<dimension ref="A1:C2"/>', b"")
    monkeypatch.setattr(module, "MAX_CELLS", 6)
    assert len(read_workbook(save(book), pytest.fail)[0].rows) == 2
    monkeypatch.setattr(module, "MAX_CELLS", 5)
    monkeypatch.setattr("openpyxl.load_workbook", None)
    with pytest.raises(InputError, match="more cells than the limit"):
        read_workbook(save(book), pytest.fail)
