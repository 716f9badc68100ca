"""SPSS's and SAS's times, and Excel's tabs and escapes."""

import pandas as pd
import pytest

import bwsnooping as bws


def saved(folder, kind, values, format):
    pyreadstat, path = pytest.importorskip("pyreadstat"), str(folder / f"a.{kind}")
    write = pyreadstat.write_sav if kind == "sav" else pyreadstat.write_xport
    write(pd.DataFrame({"v": values}), path, variable_format={"v": format})
    return path


@pytest.mark.parametrize("kind", ["sav", "xpt"])
def test_a_duration_stays_its_seconds(tmp_path, kind):
    assert list(bws.read_table(saved(tmp_path, kind, [10800.0, 97200.0], "TIME8")).v) == [
        10800,
        97200,
    ]


@pytest.mark.parametrize(
    ("kind", "count", "format"),
    [
        *(("sav", 13797216000.0, f) for f in ("MOYR8", "QYR8", "WKYR10")),
        *(("xpt", 21915.0, f) for f in ("MONYY7", "YYQ6")),
    ],
)
def test_months_quarters_and_weeks_are_dates(tmp_path, kind, count, format):
    assert bws.read_table(saved(tmp_path, kind, [count], format)).v[0] == pd.Timestamp("2020-01-01")


def test_an_impossible_date_names_its_column_and_can_be_read_as_a_number(tmp_path):
    path = saved(tmp_path, "sav", [587500560000.0], "DATETIME20")
    with pytest.raises(bws.InputError, match="column 'v'"):
        bws.read_table(path)
    assert bws.read_table(path, numeric=["v"]).v[0] == 587500560000


def test_a_chart_counts_among_the_tabs_and_escapes_are_decoded(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    book.create_chartsheet("Chart").add_chart(pytest.importorskip("openpyxl.chart").BarChart())
    for year in (2019, 2020):
        sheet = book.create_sheet(str(year))
        for row in [("year", "town"), (year, "Ash_x000D_"), (year, "Ash")]:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert bws.read_table(path, sheet=2).to_numpy().tolist() == [[2019, "Ash"]] * 2
    with pytest.raises(bws.InputError, match="or a chart"):
        bws.read_table(path, sheet=1)
