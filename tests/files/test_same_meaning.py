"""One table in many files: each gives the same fit, or says why it may not."""

import gzip
import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from bwsnooping import InputError, read_table
from bwsnooping.cli import main
from bwsnooping.columns import collect
from bwsnooping.errors import FileReadWarning, LabelsWarning

GRADES = "--y gpa --x score --bandwidths 40"
ALL = "--y y --x x --treatment t --covariates reg --cluster g --bandwidths 0.5"
CLUSTERED = "--y y --x x --cluster g --bandwidths 0.5"
AT_07 = "--y y --x x --cutoff 0.7 --bandwidths 0.1"


@pytest.fixture(scope="module")
def folder(inputs):
    return inputs / "meaning"


@pytest.fixture(scope="module")
def rd(folder):
    """The estimate and its standard error from the command line, and what it said besides."""

    def run(file, flags, status=0):
        line = ["rd", str(folder / file), *shlex.split(flags), "--format", "csv"]
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == status, result.output
        table = None if status else pd.read_csv(io.StringIO(result.stdout))
        return None if status else table[["estimate", "se"]].to_numpy()[0], result.stderr

    return run


@pytest.mark.parametrize(
    ("file", "flags", "twin", "estimate"),
    [
        ("dotted_id.csv", GRADES, "dotted_id_ref.csv", 0.3158),
        ("cluster_savetxt.csv", CLUSTERED, "cluster_blank_ref.csv", 1.0206),
        *(
            (file, ALL, "base.csv", 1.2336)
            for file in ("decimal_id.parquet", "s.sav", "s.feather", "r_escape.txt")
        ),
        ("s.por", "--y y --x x --bandwidths 0.5", "base.csv", None),
        ("spss_null.xlsx", ALL, "base.csv", 1.2336),
    ],
)
def test_a_file_gives_the_fit_of_its_plain_twin(rd, file, flags, twin, estimate):
    (found, said), (expected, twin_said) = rd(file, flags), rd(twin, flags)
    assert_allclose(found, expected, rtol=1e-10)
    assert estimate is None or found[0] == pytest.approx(estimate, abs=5e-5)
    assert said == twin_said


def test_an_export_from_single_precision_names_its_remedy(rd):
    right, said = rd("float_cutoff.dta", AT_07)
    assert right[0] == pytest.approx(0.948, abs=5e-4)
    assert "rounding" not in said
    said = rd("float_cutoff_export.csv", AT_07)[1]
    assert "single precision" in said
    assert "--cutoff 0.69999999." in said
    mended = rd("float_cutoff_export.csv", AT_07.replace("0.7", "0.69999999"))[0]
    assert mended[0] == pytest.approx(right[0], rel=1e-5)


def test_labelled_codes_are_reported_and_a_text_treatment_asks_for_its_level(rd):
    assert "reg holds codes with value labels" in rd("labelled_region.dta", ALL)[1]
    assert "--treatment-level" in rd("factor_t.rds", ALL, status=1)[1]


@pytest.mark.parametrize(
    ("file", "remedy"),
    [("labelled_region.dta", "--categorical reg"), ("factor_t.rds", "--treatment-level treated")],
)
def test_the_remedies_give_the_plain_fit(rd, file, remedy):
    (found, said), (expected, plain_said) = rd(file, f"{ALL} {remedy}"), rd("base.csv", ALL)
    assert_allclose(found, expected, rtol=1e-10)
    assert said == plain_said


def test_rows_chosen_on_the_command_line(rd, folder, tmp_path):
    data = pd.read_csv(folder / "base.csv")
    data.query("g >= 5 and reg != 'N'").to_csv(tmp_path / "part.csv")
    found, said = rd("base.csv", f"{ALL} --where 'g >= 5' --where 'reg != N'")
    assert_allclose(found, rd(tmp_path / "part.csv", ALL)[0], rtol=1e-10)
    assert f"of {len(data)} rows" in said


def test_value_labels_follow_a_frame_until_the_user_decides(folder):
    data = read_table(folder / "labelled_region.dta").dropna().query("x < 0.9")
    with pytest.warns(LabelsWarning, match="categorical='reg'"):
        collect(data, {"y": "y"}, covariates=data[["reg", "t"]])
    for decided, count in (("reg", 3), (False, 1)):
        found = collect(data, {"y": "y"}, covariates="reg", categorical=decided)
        assert len(found.covariates) == count
    json.dumps(data.attrs)  # or to_parquet would fail


def test_a_few_labelled_values_do_not_make_codes(read):
    labels = {"age": {97: "97+", 98: "refused", 99: "unknown"}}
    pd.DataFrame({"age": range(100)}).to_stata(saved := io.BytesIO(), value_labels=labels)
    assert "bwsnooping.value_labelled" not in read(saved.getvalue()).attrs


def test_labelled_codes_of_a_real_file(data_file):
    data = read_table(data_file("polecon.dta"), columns=["Y", "prov_num"])
    with pytest.warns(LabelsWarning, match="prov_num"):
        collect(data, {"y": "Y"}, covariates="prov_num")


def test_an_intact_file_needs_no_final_newline(folder, read):
    assert read_table(folder / "no_final_newline.csv")["y"].iloc[-1] == 1.25
    assert len(read("x,n\n" + "\n".join(f"1,{n}" for n in range(999, 0, -1)))) == 999


@pytest.mark.parametrize("name", ["open_ended_date.rds", "open_ended_date.dta"])
def test_the_year_9999(folder, name):
    (dates,) = (
        column for _, column in read_table(folder / name).items() if column.dtype.kind == "M"
    )
    assert dates.max().isoformat() == "9999-12-31T00:00:00"
    days = collect(None, {"x": dates.dropna()}, cutoff="9999-12-30")["x"]
    assert days.max() == 1


@pytest.mark.parametrize("text", ["9999-12-31", "31/12/9999", "9999-12-31T00:00+01:00"])
def test_the_year_9999_in_text(read, text):
    assert read(f"x,end\n1,{text}\n", dates=["end"])["end"][0].year == 9999


def test_stata_years_with_a_gap(folder):
    frame = read_table(folder / "year_with_gap.dta")
    (years,) = (column for _, column in frame.items() if column.isna().any())
    assert years.dropna().between(1900, 2100).all()


def test_a_posix_zone_lies_west(folder):
    frame = read_table(folder / "offset_zone.rds")
    (times,) = (column for _, column in frame.items() if column.dtype.kind == "M")
    assert times[0].hour == 12


@pytest.mark.parametrize("gap", ["nan", "None", ".a", ".z", "null", "#NULL!", "NA"])
def test_gaps_among_identifiers(read, gap):
    assert read(f"x,g\n1,7\n2,{gap}\n3,007\n", labels=["g"])["g"].isna().tolist() == [0, 1, 0]


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
def test_quotes_as_r_escapes_them(read, sep):
    notes = ['say "a, b" twice', '5"', '"', "C:\\data", '" ; "']
    rows = [
        f'"{i}"{sep}"' + note.replace('"', '\\"') + f'"{sep}{i}' for i, note in enumerate(notes, 1)
    ]
    frame = read(f'"note"{sep}"x"\n' + "\n".join(rows) + "\n")
    assert frame.to_dict("list") == {"note": notes, "x": [1, 2, 3, 4, 5]}


def test_a_backslash_may_end_a_quoted_field(read):
    frame = read('path,note,x\n"C:\\data\\","a",1\n"a\\""b","c",2\n')
    assert frame["path"].tolist() == ["C:\\data\\", 'a\\"b']


TABLE = pd.DataFrame(
    {
        "x": [0.7, np.nan, -99.0, 2.5],
        "region": [1.0, 2.0, 3.0, 1.0],
        "town": ["Köln", "", "b", "c"],
        "day": pd.to_datetime(["2020-01-31", None, "1959-01-01", "2020-02-01"]).date,
    }
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", ["sav", "zsav", "xport"])
def test_spss_and_sas(read, tmp_path, form, pack):
    pyreadstat = pytest.importorskip("pyreadstat")
    path, table = tmp_path / "saved", TABLE.copy()
    if form == "xport":
        pyreadstat.write_xport(table.assign(x=table["x"].replace(-99, np.nan)), path)
    else:
        options = {"missing_ranges": {"x": [-99]}, "compress": form == "zsav"}
        labels = {"region": {1: "N", 2: "S", 3: "W"}}
        pyreadstat.write_sav(table, path, variable_value_labels=labels, **options)
    frame = read(pack(path.read_bytes()))
    assert_array_equal(frame["x"], [0.7, np.nan, np.nan, 2.5])
    assert frame["town"].dropna().tolist() == ["Köln", "b", "c"]
    assert_array_equal(frame["day"], pd.to_datetime(table["day"]))
    assert frame.attrs.get("bwsnooping.value_labelled") == (None if form == "xport" else ["region"])
    assert list(read(path.read_bytes(), columns=["TOWN", "x"])) == ["TOWN", "x"]


@pytest.mark.parametrize("name", ["s.sav", "s.por", "s.feather"])
def test_cut_files_are_refused(folder, read, name):
    with pytest.raises(InputError, match="truncated"):
        read((folder / name).read_bytes()[:-3000])


def test_a_folder_of_parquet_files(tmp_path, clean):
    pytest.importorskip("pyarrow")
    for year, part in ((2020, clean[:100].round().astype(int)), (2021, clean[100:])):
        (tmp_path / f"year={year}").mkdir()
        part.to_parquet(tmp_path / f"year={year}" / "part.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    frame = read_table(tmp_path)
    assert_frame_equal(
        frame.query("year == 2021")[["score", "wage"]], clean[100:], check_exact=True
    )


@pytest.mark.parametrize("other", ["35.387.571", "1,234,567", "10.0.0.1"])
@pytest.mark.parametrize("sep", [",", "|"])
def test_an_unused_identifier_settles_nothing(read, sep, other):
    text = f'id{sep}gpa\n"{other}"{sep}2.953\n'
    assert read(text, columns=["gpa"])["gpa"].tolist() == [2.953]


def test_a_column_that_settles_the_mark_is_cited(read):
    with pytest.warns(FileReadWarning, match="since column 1 holds '2.000,5'"):
        assert read("a;x\n2.000,5;1.234\n", columns=["x"])["x"].tolist() == [1234]
    assert read("a;x\n0,5;1,234\n", columns=["a", "x"])["x"].tolist() == [1.234]


def test_periods_and_a_bad_cutoff_on_the_command_line(rd, tmp_path):
    steps = np.repeat(np.arange(-24, 24), 10)
    y = (steps >= 0) + np.random.default_rng(0).normal(size=len(steps))
    months = [str(pd.Period("2014-03") + step) for step in steps]
    pd.DataFrame({"y": y, "month": months, "step": steps}).to_csv(file := tmp_path / "months.csv")
    flags = "--y y --bandwidths 12 --x"
    assert_array_equal(rd(file, f"{flags} month --cutoff 2014-03")[0], rd(file, f"{flags} step")[0])
    assert "'0,5' is no number" in rd(file, f"{flags} step --cutoff 0,5", status=2)[1]


def test_a_sas_data_set(folder):
    pytest.importorskip("pyreadstat")
    frame = read_table(folder / "s.sas7bdat.gz")
    assert_array_equal(frame["x"], [0.7, np.nan, -2.5])
    assert frame["town"].dropna().tolist() == ["Köln", "b"]
