import datetime
import io
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bwsnooping import InputError, read_table
from bwsnooping.errors import FileReadWarning, MissingDependencyError

openpyxl = pytest.importorskip("openpyxl")

HEADER = ["score", "wage"]
NOTES = [["About"], ["score", "points on the test"], ["wage", "euros an hour"]]
WAYS = pytest.mark.parametrize("options", [{}, {"columns": HEADER}], ids=["whole", "named"])


def workbook(epoch=None, hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def edited(content, pattern, replacement):
    """The workbook with its first sheet's XML changed, as other programs would write it."""
    source, buffer = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if name.endswith("sheet1.xml"):
                part, count = re.subn(pattern, replacement, part)
                assert count
            target.writestr(name, part)
    return buffer.getvalue()


def as_text(rows, mark):
    return [[str(value).replace(".", mark) for value in row] for row in rows]


SAME = {
    "plain": lambda rows: workbook(Data=[HEADER, *rows]),
    "title": lambda rows: workbook(Data=[["Wages"], [], HEADER, *rows]),
    "group names": lambda rows: workbook(Data=[["Values"], HEADER, *rows]),
    "offset": lambda rows: workbook(Data=[[], *([None, *row] for row in [HEADER, *rows])]),
    "blank rows": lambda rows: workbook(Data=[HEADER, *rows[:5], [], [" "], *rows[5:], [""]]),
    "spaces in header": lambda rows: workbook(Data=[["score ", "wage\n"], *rows]),
    "numbers as text": lambda rows: workbook(Data=[HEADER, *as_text(rows, ".")]),
    "decimal commas": lambda rows: workbook(Data=[HEADER, *as_text(rows, ",")]),
    "notes first": lambda rows: workbook(Notes=NOTES, Data=[HEADER, *rows]),
    "notes last": lambda rows: workbook(Data=[HEADER, *rows], Notes=NOTES, Empty=[]),
    "hidden copy": lambda rows: workbook(Data=[HEADER, *rows], Old=[HEADER, *rows], hidden=["Old"]),
    "wrong size": lambda rows: edited(workbook(Data=[HEADER, *rows]), rb'ref="A1:B\d+', b'ref="A1'),
}


@pytest.fixture
def table(clean):
    return clean.head(30)


@pytest.fixture
def rows(table):
    return table.to_numpy().tolist()


@WAYS
@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_table(read, table, rows, form, options):
    assert_frame_equal(read(SAME[form](rows), "a.xlsx", **options), table, check_exact=True)


@pytest.mark.parametrize(
    ("above", "below", "message"),
    [
        ([["(points)", "EUR"]], [], "row 2 .*units"),
        ([], [["Total", 600]], "row 32 .*total"),
        ([], [[], ["Source: Census"]], "row 33 .*note"),
    ],
)
def test_says_what_it_leaves_out(read, table, rows, above, below, message):
    with pytest.warns(FileReadWarning, match=message):
        assert_frame_equal(read(workbook(Data=[HEADER, *above, *rows, *below])), table)


@pytest.mark.parametrize(
    ("row", "message"),
    [([1, 2, "Subtotal"], "row 3 .*may be a total"), ([6, 15, 25.83], "row 3 .*shifted")],
)
def test_doubtful_rows_are_reported(read, rows, row, message):
    with pytest.warns(FileReadWarning, match=message):
        read(workbook(Data=[HEADER, rows[0], row, *rows[1:]]), columns=HEADER)


def test_several_sheets_with_data(read, rows):
    content = workbook(Men=[HEADER, *rows], Women=[HEADER, *rows[:5]])
    with pytest.raises(InputError, match=r"'Men', 'Women'.*--sheet"):
        read(content, columns=HEADER)
    assert [len(read(content, sheet=sheet)) for sheet in ("women", 2, "1")] == [5, 5, 30]
    with pytest.raises(InputError, match="Did you mean 'Women'"):
        read(content, sheet="Wmen")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "row 3 holds '#DIV/0!'"),
        ("n.d.", "row 3 holds 'n.d.'"),
        (datetime.date(2024, 5, 1), "row 3 holds '2024-05-01'"),
        ("=A2*2", "row 3, column 2 holds a formula that was never computed"),
    ],
)
def test_cells_that_are_not_numbers(read, cell, message):
    with pytest.raises(InputError, match=message):
        read(workbook(Data=[HEADER, [1, 2], [3, cell], [5, 6]]), numeric=HEADER)


def test_missing_cells_and_computed_formulas(read):
    content = workbook(Data=[HEADER, [1], [2, "#N/A"], [3, "NA"], [4, "=1+1"], [5, "=T(1)"]])
    content = edited(content, rb"1\+1</f><v ?(/>|></v>)", b"1+1</f><v>2</v>")
    content = edited(content, rb'<c r="B6"', b'<c r="B6" t="str"')
    np.testing.assert_array_equal(read(content)["wage"], [np.nan, np.nan, np.nan, 2, np.nan])


@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
def test_dates_logicals_and_labels(read, epoch):
    rows = [["day", "treated", "id"], [datetime.date(2020, 1, 31), True, 7]]
    rows.append(["2020-02-01", False, "007"])
    frame = read(workbook(epoch, Data=rows), dates=["day"], labels=["id"])
    assert frame.to_dict("list") == {
        "day": [pd.Timestamp("2020-01-31"), pd.Timestamp("2020-02-01")],
        "treated": [True, False],
        "id": ["7", "007"],
    }


def test_dates_that_a_spreadsheet_recognised_only_in_part(read):
    # Under US settings 01/02/2020 becomes 2 January, while 13/02/2020 stays text.
    rows = [["day", "x"], [datetime.date(2020, 1, 2), 1], ["13/02/2020", 2]]
    with pytest.warns(FileReadWarning, match="swapped"):
        read(workbook(Data=rows), dates=["day"])


def test_damaged_or_empty_workbooks(read, rows):
    content = workbook(Data=[HEADER, *rows])
    for damaged in (content[:-200], edited(content, rb'(?s)<row r="20".*', b"")):
        with pytest.raises(InputError, match="truncated or damaged"):
            read(damaged)
    with pytest.raises(InputError, match="is empty"):
        read(workbook(Data=[], More=[]))
    with pytest.raises(InputError, match="password"):
        read(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"))


def test_excel_97(inputs):
    pytest.importorskip("xlrd")
    frame = read_table(inputs / "excel97.xls", columns=["day", "score", "treated", "town"])
    assert frame.iloc[1].tolist() == [pd.Timestamp("2020-01-31"), 6.15, True, "Lyon"]
    assert frame["score"].isna().tolist() == [False, False, True]
    with pytest.raises(InputError, match="row 5 holds '#DIV/0!'"):
        read_table(inputs / "excel97.xls", numeric=["ratio"])


def test_missing_reader_names_its_install_command(read, monkeypatch):
    content = workbook(Data=[HEADER, [1, 2]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MissingDependencyError, match=r'pip install "bwsnooping\[excel\]"'):
        read(content)
