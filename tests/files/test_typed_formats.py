"""R, Stata and Parquet files."""

import datetime
import decimal
import gzip
import io
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from bwsnooping import InputError, read_table
from bwsnooping.errors import FileReadWarning, MissingDependencyError
from bwsnooping.io import stata as stata_files

SAVED = [
    *("clean.csv", "semicolon_decimal_comma.csv", "stata.dta", "ascii.RData", "workspace.RData"),
    *("labelled_tibble.rds", "latin1_factor.rds", "sequence_id.rds", "xz.rda"),
]
NA_INTEGER = -(2**31)


@pytest.mark.parametrize("name", SAVED)
def test_every_saved_form_equals_the_clean_file(inputs, clean, name):
    named = read_table(inputs / name, columns=["score", "wage"], numeric=["score", "wage"])
    assert_frame_equal(named, clean, check_exact=True)
    assert_frame_equal(read_table(inputs / name)[["score", "wage"]], clean, check_exact=True)


@pytest.mark.parametrize("name", SAVED[2:])
def test_truncated_files_are_refused(read, inputs, name):
    content = (inputs / name).read_bytes()
    with pytest.raises(InputError, match="truncated"):
        read(content[: len(content) * 3 // 4])


def test_reading_text_does_not_load_the_agpl_reader(inputs):
    code = "import sys, bwsnooping; bwsnooping.read_table(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", code, inputs / "clean.csv"]
    assert "pyreadr" not in subprocess.check_output(command, text=True).split()


# R's serialization format, version 2, as "R Internals" describes it.
def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    if text is None:
        return integers(9, -1)
    flag, raw = (0, text) if isinstance(text, bytes) else (8 << 12, text.encode())
    return integers(9 | flag, len(raw)) + raw


def pairs(items):
    tagged = (integers(2 | 1 << 10, 1) + string(name) + item for name, item in items.items())
    return b"".join(tagged) + integers(254)


def vector(kind, values, **attributes):
    code, pack = {
        "int": (13, integers),
        "real": (14, lambda value: struct.pack(">d", value)),
        "int64": (14, lambda value: struct.pack(">q", value)),
        "text": (16, string),
        "list": (19, bytes),
    }[kind]
    items = {
        name.rstrip("_"): value if isinstance(value, bytes) else vector("text", value)
        for name, value in attributes.items()
    }
    flags = code | bool(items) << 9 | ("class" in items) << 8
    body = integers(flags, len(values)) + b"".join(map(pack, values))
    return body + (pairs(items) if items else b"")


def data_frame(names, *columns):
    rows = {"row.names": vector("int", [NA_INTEGER, -2])}
    return vector("list", columns, names=names, class_=["data.frame"], **rows)


def rds(item):
    return gzip.compress(b"X\n" + integers(2, 0x40202, 0x20300) + item)


def workspace(**items):
    return gzip.compress(b"RDX2\nX\n" + integers(2, 0x40202, 0x20300) + pairs(items))


X = vector("real", [1.5, 2.5])
FRAME = data_frame(["x"], X)


def test_several_data_frames(read):
    content = workspace(men=FRAME, women=data_frame(["y"], X), count=X)
    with pytest.raises(InputError, match=r"data frames: 'men', 'women'\. .*--object"):
        read(content)
    assert list(read(content, object="women")) == ["y"]
    with pytest.raises(InputError, match="Did you mean 'women'"):
        read(content, object="wmen")


@pytest.mark.parametrize("other", [X, vector("list", [X, X], names=["a", "b"])])
def test_vectors_and_lists_are_not_data_frames(read, other):
    assert read(workspace(other=other, d=FRAME)).to_dict("list") == {"x": [1.5, 2.5]}


def test_no_data_frame(read):
    with pytest.raises(InputError, match="no data frame"):
        read(rds(X))


def test_data_frames_in_a_list(read):
    content = workspace(waves=vector("list", [FRAME, FRAME], names=["first", "second"]))
    assert list(read(content, object="waves$second")) == ["x"]


@pytest.mark.parametrize("save", [rds, lambda d: workspace(d=d, n=X)], ids=["alone", "with more"])
class TestColumnsOfR:
    def test_missing_values_factors_and_dates(self, read, save):
        frame = data_frame(
            ["n", "f", "t", "day"],
            vector("int", [1, NA_INTEGER]),
            vector("int", [2, NA_INTEGER], levels=["5", "10"], class_=["factor"]),
            vector("text", ["Köln", None]),
            vector("real", [18262, np.nan], class_=["Date"]),
        )
        table = read(save(frame))
        assert table.iloc[0].tolist() == [1, "10", "Köln", pd.Timestamp("2020-01-01")]
        assert table.iloc[1].isna().all()
        assert_array_equal(read(save(frame), numeric=["f"])["f"], [10, np.nan])
        with pytest.raises(InputError, match="row 1 holds 'Köln'"):
            read(save(frame), numeric=["t"])

    def test_dates_of_data_table(self, read, save, monkeypatch):
        monkeypatch.setattr("pyreadr.read_r", lambda _: pytest.fail("it would read out of bounds"))
        days = vector("int", [18262, 18263], class_=["IDate", "Date"])
        table = read(save(data_frame(["day"], days)), dates=["day"])
        assert table["day"][0] == pd.Timestamp("2020-01-01")

    def test_ordered_factors_keep_their_order(self, read, save):
        levels = ["low", "mid", "high"]
        column = vector("int", [3, 1], levels=levels, class_=["ordered", "factor"])
        found = read(save(data_frame(["f"], column)))["f"]
        assert (found.tolist(), found.cat.categories.tolist()) == (["high", "low"], levels)
        assert found.cat.ordered

    def test_long_columns_of_text_beside_a_date(self, read, save):
        texts = ["Köln", None, "", "a"] * 500
        days = vector("real", [2932896] * 2000, class_=["Date"])
        table = read(save(data_frame(["t", "day"], vector("text", texts), days)))
        assert table["t"].astype(object).where(table["t"].notna(), None).tolist() == texts
        assert table["day"][0].year == 9999

    def test_value_labels_of_haven(self, read, save):
        labels = vector("real", [1, 2, 3], names=["N", "S", "W"])
        column = vector("real", [1, 2, 3], labels=labels, class_=["haven_labelled"])
        found = read(save(data_frame(["region"], column))).attrs
        assert found["bwsnooping.value_labelled"] == ["region"]
        assert found["value_labels"] == {"region": [(1, "N"), (2, "S"), (3, "W")]}

    @pytest.mark.parametrize(
        ("zone", "clock"),
        [("UTC+03:00", "21:00"), ("GMT-5:30", "05:30"), ("Etc/GMT+3", "21:00"), ("EST5", "19:00")],
    )
    def test_posix_zones(self, read, save, zone, clock):
        times = vector("real", [0, 0], class_=["POSIXct", "POSIXt"], tzone=[zone])
        assert f"{read(save(data_frame(['t'], times)))['t'][0]:%H:%M}" == clock

    def test_times_keep_their_zone(self, read, save):
        def midnight(**zone):
            times = vector("real", [1577833200, np.nan], class_=["POSIXct", "POSIXt"], **zone)
            return read(save(data_frame(["t"], times)))["t"][0]

        assert midnight(tzone=["Europe/Berlin"]).isoformat() == "2020-01-01T00:00:00+01:00"
        with pytest.warns(FileReadWarning, match="no known time zone"):
            assert midnight().isoformat() == "2019-12-31T23:00:00+00:00"

    @pytest.mark.parametrize("value", [2**53 + 1, 1234567890123456789, -5])
    def test_64_bit_integers(self, read, save, value):
        column = vector("int64", [value, -(2**63)], class_=["integer64"])
        assert read(save(data_frame(["id"], column)))["id"].tolist() == [value, pd.NA]

    def test_missing_values_declared_in_spss(self, read, save):
        classes = ["haven_labelled_spss", "haven_labelled"]
        column = vector("real", [1, 99], na_values=vector("real", [99]), class_=classes)
        assert_array_equal(read(save(data_frame(["x"], column)))["x"], [1, np.nan])

    def test_duplicate_names(self, read, save):
        with pytest.raises(InputError, match="several columns named 'x'"):
            read(save(data_frame(["x", "x"], X, X)), columns=["x"])

    def test_windows_text(self, read, save):
        content = save(data_frame(["t", "x"], vector("text", [b"K\xf6ln", b"\x80"]), X))
        with pytest.warns(FileReadWarning, match="Windows-1252"):
            assert read(content)["t"].tolist() == ["Köln", "€"]
        assert read(content, encoding="cp1251")["t"][0] == "Kцln"
        assert len(read(content, columns=["x"])) == 2

    def test_scaled_and_list_columns(self, read, save):
        scaled = vector("real", [-1, 1], dim=vector("int", [2, 1]))
        content = save(data_frame(["z", "nested"], scaled, vector("list", [X, X])))
        with pytest.warns(FileReadWarning, match=r"'nested'.*left out"):
            assert read(content).to_dict("list") == {"z": [-1, 1]}
        with pytest.raises(InputError, match="list or a matrix"):
            read(content, columns=["nested"])


def stata(columns, **options):
    pd.DataFrame(columns).to_stata(buffer := io.BytesIO(), write_index=False, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_labels_and_extended_missing_values(read, version):
    columns = {"d": np.array([0, 1, 77], np.int8), "x": [1.5, 777.0, 2], "t": ["Köln", "", "b"]}
    content = stata(columns, value_labels={"d": {0: "no", 1: "yes"}}, version=version)
    # .a as a double, and .z as a byte
    content = content.replace(struct.pack("<d", 777), struct.pack("<Q", 0x7FE001 << 40))
    content = content.replace(b"M" + struct.pack("<d", 2), b"\x7f" + struct.pack("<d", 2))
    frame = read(content)
    assert_array_equal(frame[["d", "x"]], [[0, 1.5], [1, np.nan], [np.nan, 2]])
    assert frame["t"].dropna().tolist() == ["Köln", "b"]


def test_without_pandas_private_attributes_a_stata_file_still_opens(read, monkeypatch):
    class Hidden:
        def __init__(self, reader):
            self.value_labels = reader.value_labels

    known = stata_files._formats_and_labels
    monkeypatch.setattr(
        stata_files, "_formats_and_labels", lambda reader, *rest: known(Hidden(reader), *rest)
    )
    content = stata(
        {"day": pd.to_datetime(["1960-01-03"]), "y": [0.5]}, convert_dates={"day": "td"}
    )
    with pytest.warns(FileReadWarning, match="Stata's counts since 1960"):
        assert read(content).to_numpy().tolist() == [[2, 0.5]]


def test_stata_floats_are_the_decimals_that_were_typed(read, clean):
    assert_frame_equal(read(stata(clean.astype(np.float32))), clean, check_exact=True)
    single = np.random.default_rng(0).lognormal(0, 20, 2000).astype(np.float32).clip(0, 1e38)
    assert_array_equal(read(stata({"x": single}))["x"].astype(np.float32), single)


def test_stata_dates(read):
    days = pd.to_datetime(["2020-01-01", None])
    content = stata({"day": days, "year": days}, convert_dates={"day": "td", "year": "ty"})
    frame = read(content)
    assert_array_equal(frame["day"], days)
    assert_array_equal(frame["year"], [2020, np.nan])
    assert read(content, numeric=["day"])["day"][0] == 21915


@pytest.mark.parametrize(
    ("form", "count", "moment"),
    [
        ("%-td", 21915, "2020-01-01"),
        ("%dD_m_Y", -1, "1959-12-31"),
        ("%tc", 21915 * 86_400_000 + 1500, "2020-01-01 00:00:01.5"),
        ("%tC", 21915 * 86_400_000 + 27_000, "2020-01-01"),
        ("%tC", 4565 * 86_400_000 - 1000, "1972-06-30 23:59:59"),
        ("%tC", 4565 * 86_400_000 + 1000, "1972-07-01"),
        ("%tw", 60 * 52 + 51, "2020-12-23"),
        ("%-tm", -1, "1959-12-01"),
        ("%tq", 241, "2020-04-01"),
        ("%th", 121, "2020-07-01"),
    ],
)
def test_stata_date_formats(read, form, count, moment):
    content = stata({"t": [float(count), np.nan]})
    content = content.replace(b"%10.0g\0\0", form.encode().ljust(8, b"\0"))
    assert read(content)["t"].tolist() == [pd.Timestamp(moment), pd.NaT]


def test_stata_7_has_one_missing_value_for_each_type(read):
    # As the format's description has it: header, types, names, sort order, formats, labels, rows.
    header = struct.pack("<4BHI81s18s", 110, 2, 1, 0, 2, 2, b"", b"") + b"b" + bytes([127 + 3])
    about = struct.pack("33s33s6s12s12s233s", b"age", b"town", b"", b"%8.0g", b"%3s", b"")
    frame = read(header + about + bytes([110]) + b"Ulm" + bytes([127]) + b"Aue")
    assert_array_equal(frame["age"], [110, np.nan])
    assert frame["town"].tolist() == ["Ulm", "Aue"]


def test_stata_in_several_chunks(read, clean, monkeypatch):
    monkeypatch.setattr("bwsnooping.io.stata._CHUNK_CELLS", 100)
    frame = read(stata(clean), columns=["wage", "score"])
    assert_frame_equal(frame, clean[["wage", "score"]])


def parquet(frame):
    pytest.importorskip("pyarrow")
    return frame.to_parquet()


def test_parquet(read, clean):
    content = parquet(clean.assign(other="a").set_index("score"))
    assert_frame_equal(read(content, columns=["score", "wage"]), clean, check_exact=True)
    assert_frame_equal(read(gzip.compress(parquet(clean))), clean)
    with pytest.raises(InputError, match="truncated"):
        read(content[:-50])
    with pytest.raises(InputError, match="no rows"):
        read(parquet(clean.head(0)))


def test_parquet_types(read):
    first = {"d": decimal.Decimal("0.70"), "day": datetime.date(2020, 1, 1), "b": True, "t": "1,5"}
    frame = pd.DataFrame({name: [value, None] for name, value in first.items()})
    frame["id"] = pd.array([2**53 + 1, None], dtype="Int64")
    table = read(parquet(frame), numeric=["b", "t"], dates=["day"])
    assert table.astype(object).iloc[0].tolist() == [0.7, pd.Timestamp("2020"), 1, 1.5, 2**53 + 1]
    assert table.iloc[1].isna().all()
    with pytest.raises(InputError, match="give the cutoff as a date"):
        read(parquet(frame), numeric=["day"])


def test_missing_value_codes_in_a_typed_file(read):
    frame = read(stata({"x": [1.0, -99], "t": ["a", "?"]}), na_values=["-99", "?"])
    assert frame.isna().to_numpy().tolist() == [[False, False], [True, True]]


def test_missing_reader_names_its_install_command(read, clean, monkeypatch):
    content = parquet(clean)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(MissingDependencyError, match=r'pip install "bwsnooping\[parquet\]"'):
        read(content)
