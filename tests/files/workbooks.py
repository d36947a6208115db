"""Makes workbooks for tests."""

import io
import zipfile

from openpyxl import Workbook


def workbook(**sheets):
    """An .xlsx file with these rows on each sheet. A cell may be (value, number format)."""
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = "hidden" if name == "hidden" else "visible"
        for number, row in enumerate(rows, 1):
            for column, given in enumerate(row, 1):
                value, form = given if isinstance(given, tuple) else (given, None)
                cell = page.cell(number, column, value)
                cell.number_format = form or cell.number_format
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    """A zip archive of these contents, by name."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(book, old, new):
    """A workbook with some of its first sheet's XML replaced."""
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = members["xl/worksheets/sheet1.xml"].replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
    assert old in sheet
    return zipped(members | {"xl/worksheets/sheet1.xml": sheet.replace(old, new)})
