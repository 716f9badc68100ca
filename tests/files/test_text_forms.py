"""One table, saved in each way that people and programs save text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import threading
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bwsnooping import InputError, read_table
from bwsnooping.errors import FileReadWarning

CLEAN = (Path(__file__).parents[1] / "inputs" / "clean.csv").read_text().replace('"', "")
HEAD, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NAMED = {"columns": ["score", "wage"], "numeric": ["score", "wage"]}
WAYS = pytest.mark.parametrize("options", [{}, NAMED], ids=["whole", "named"])


def each_line(change, text=CLEAN):
    return "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


def each_number(change):
    return HEAD + "\n" + re.sub(r"[-\d.]+", lambda match: change(match[0]), BODY)


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


SAME = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-8 mark before a quote": ('"score","wage"\n' + BODY).encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "Excel Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 100),
    "DOS end mark": CLEAN + "\x1a",
    "blank rows": each_line(lambda i, line: line + ["", "\n", "\n  ", "\n,"][i % 4]),
    "blank rows first": "\n\n" + CLEAN,
    "rows of separators last": CLEAN + ",\n,\n",
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": each_line(lambda i, line: "{:>9} {:>9}".format(*line.split(","))),
    "space after separator": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": each_number(lambda text: f'"{text.replace(".", ",")}"'),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "sep line": "sep=;\n" + GERMAN,
    "separator after every row": CLEAN.replace("\n", ",\n"),
    "separator after data rows": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "separator after header": HEAD + ",\n" + BODY,
    "title": "Wages, by score, in 2020\n\n" + CLEAN,
    "title padded by Excel": "Wages,\n,\n" + CLEAN,
    "title that is a column's name": "wage\n" + CLEAN,
    "title over semicolons": "Löhne, 2020\nQuelle: Amt\n" + GERMAN,
    "export details": "# Exported: 2024-12-23\n# Source: a, b\n" + CLEAN,
    "key and value lines": "Source,Census\n\n" + CLEAN,
    "group names above": "Values,\n" + CLEAN,
    "numpy header": "# " + CLEAN,
    "rule under header": HEAD + "\n-----,----\n" + BODY,
    "code fence": "```csv\n" + CLEAN + "```\n",
    "spaces in header": " score\xa0, wage \n" + BODY,
    "write.csv row names": each_line(lambda i, line: f'"{i or ""}",{line}'),
    "write.table row names": each_line(
        lambda i, line: f'"{i}" ' * (i > 0) + line.replace(",", " ")
    ),
    "pandas index": each_line(lambda i, line: f"{i - 1 if i else ''},{line}"),
    "exponents": each_number(lambda text: f"{float(text):.18E}"),
    "plus signs": each_number(lambda text: f"{float(text):+}"),
    "no leading zero": each_number(lambda text: re.sub(r"^(-?)0\.", r"\1.", text)),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "negatives in brackets": each_number(lambda text: re.sub("-(.*)", r"(\1)", text)),
    "trailing minus": each_number(lambda text: re.sub("-(.*)", r"\1-", text)),
    "full-width digits": CLEAN.replace("5", "\uff15"),
    "currency": each_number(lambda text: f"${text}".replace("$-", "-$")),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped("data.csv", "__MACOSX/._data.csv"),
    "gzip of utf-16": gzip.compress(GERMAN.encode("utf-16")),
}

SAME_WITH_WARNING = {
    "units": (HEAD + "\n(points),EUR\n" + BODY, "line 2.*units"),
    "labelled total": (CLEAN + "Total,5012.3\n", "line 242.*total"),
    "note": (CLEAN + "\nSource: Census\n", "line 243.*note"),
    "note with commas": (CLEAN + "Note: gross, hourly, real\n", "line 242.*note"),
    "row count": (CLEAN + "(240 rows affected)\n", "line 242.*note"),
    "unquoted row names": (
        each_line(lambda i, line: f"{i}\t" * (i > 0) + line.replace(",", "\t")),
        "row name",
    ),
}

REFUSED = {
    "empty": ("", "is empty"),
    "only separators": (",,\n,,\n", "is empty"),
    "only a header": (HEAD + "\n", "no rows of data"),
    "no header": (BODY, "no column names.*--header-row"),
    "field too many": (CLEAN.replace("6.15,25.83", "6,15,25.83"), "line 3 .* has 3 fields"),
    "field too few": (CLEAN.replace("6.15,25.83", "25.83"), "line 3 .* has 1 field,"),
    "unquoted decimal commas": (CLEAN.replace(".", ","), "line 2 .* has 4 fields"),
    "one unquoted comma in each row": ("score,wage\n1,2,5\n2,3,5\n3,1,5\n", "has 3 fields"),
    "cut within a row": (CLEAN + "1.5", "line 242.*truncated"),
    "open quote": (CLEAN.replace("6.15,", '"6.15,'), "line 3 opens a quotation"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-30], "truncated"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "truncated"),
    "archive of two": (zipped("a.csv", "b.csv"), "archive of 2 files"),
    "web page": ("<!DOCTYPE html><table>", "HTML"),
    "json": ('[{"score": 1}]', "JSON"),
    "spss": (b"$FL2@(#) IBM", "SPSS"),
    "binary": (bytes(range(256)) * 4, "not text"),
    "zeros": (bytes(500), "not text"),
}


@WAYS
@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_table(read, clean, form, options):
    assert_frame_equal(read(SAME[form], **options), clean, check_exact=True)


@WAYS
@pytest.mark.parametrize("form", SAME_WITH_WARNING)
def test_says_what_it_leaves_out(read, clean, form, options):
    content, message = SAME_WITH_WARNING[form]
    with pytest.warns(FileReadWarning, match=message):
        assert_frame_equal(read(content, **options), clean, check_exact=True)


@WAYS
@pytest.mark.parametrize("form", REFUSED)
def test_refuses_with_the_cause(read, form, options):
    content, message = REFUSED[form]
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("name", ["DATA.CSV", "data.xlsx", "données (copy 2) 数据.txt", "data"])
def test_the_name_does_not_decide_the_format(read, clean, name):
    assert_frame_equal(read(CLEAN, name), clean)


@pytest.mark.parametrize("form", ["decimal commas", "gzip", "utf-16"])
def test_standard_input(monkeypatch, clean, form):
    content = SAME[form] if isinstance(SAME[form], bytes) else SAME[form].encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert_frame_equal(read_table("-"), clean)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe(tmp_path, clean):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[CLEAN], daemon=True).start()
    assert_frame_equal(read_table(tmp_path / "pipe"), clean)


def test_paths_that_are_not_files(tmp_path, inputs):
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'clean.csv'"):
        read_table(inputs / "claen.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="path must be"):
        read_table(3)


def test_names_match_without_case_or_spaces_and_come_back_as_asked(read):
    frame = read("Test  Score,other,WAGE\n1,2,3\n", columns=["wage", "testscore"])
    assert frame.to_dict("list") == {"wage": [3], "testscore": [1]}


def test_an_exact_name_wins_over_another_case(read):
    assert read("x,X\n1,2\n", columns=["X"])["X"].tolist() == [2]


def test_absent_column_gets_a_suggestion(read):
    with pytest.raises(InputError, match=r"no column 'wgae'. Did you mean 'wage'\?"):
        read("Wages\n" + CLEAN, columns=["score", "wgae"])


def test_duplicate_names(read):
    text = "x,y,x\n1,2,3\n"
    with pytest.raises(InputError, match=r"several columns named 'x': columns 1 .* and 3"):
        read(text, columns=["x"])
    assert read(text, columns=["y"])["y"].tolist() == [2]
    with pytest.warns(FileReadWarning, match="several columns named 'x'"):
        assert read(text).to_numpy().tolist() == [[1, 2, 3]]


def test_header_row_and_years_as_names(read):
    assert list(read("country,2019,2020\nPeru,1.5,2.5\nChad,3.5,1\n")) == [
        "country",
        "2019",
        "2020",
    ]
    assert read("Title\n\n2019,2020\n1,2\n", header_row=3).to_dict("list") == {
        "2019": [1],
        "2020": [2],
    }
    with pytest.raises(InputError, match="blank or beyond"):
        read("Title\n\nx,y\n1,2\n", header_row=2)


def test_header_below_a_long_preamble(read, clean):
    assert_frame_equal(read("remark\n" * 400 + CLEAN, header_row=401), clean)


def test_data_above_the_header_are_reported(read):
    with pytest.warns(FileReadWarning, match=r"line 1 .* looks like data"):
        read("1.5,2.5\n" + CLEAN, **NAMED)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("my x\n1.5\n2\n", [1.5, 2]),
        ("x\nNew York\n", ["New York"]),
    ],
)
def test_one_column(read, text, values):
    assert read(text).iloc[:, 0].tolist() == values


def test_other_separator(read, clean):
    with pytest.raises(InputError, match="--sep"):
        read(CLEAN.replace(",", ":"), **NAMED)
    assert_frame_equal(read(CLEAN.replace(",", ":"), sep=":"), clean)


def test_quoted_text_keeps_separators_quotes_and_line_breaks(read):
    frame = read('town,x\n"Paris, TX",1\n"the ""Hub""",2\n"two\nlines",3\n5" pipe,4\n')
    assert frame["town"].tolist() == ["Paris, TX", 'the "Hub"', "two\nlines", '5" pipe']


def test_ditto_marks_that_join_rows_are_reported(read):
    with pytest.warns(FileReadWarning, match=r"line 3 .* look like rows"):
        read('x,y,town\n1,2,Lyon\n3,4,"\n5,6,"\n7,8,Nice\n', columns=["x", "y"])


def test_a_shifted_row_is_refused_even_if_its_last_field_is_empty(read):
    with pytest.raises(InputError, match=r"line 3 .* has 4 fields"):
        read("x,y,remark\n1,2,\n1,234,5,\n3,4,\n5,6,\n", columns=["x", "y"])


def test_rows_may_leave_out_a_mostly_empty_last_column(read, clean):
    text = HEAD + ",remark\n" + BODY.replace("\n", ",checked\n", 1)
    with pytest.warns(FileReadWarning, match=r"line 3 .* fewer than the header's 3"):
        assert_frame_equal(read(text, **NAMED), clean)


def test_file_cut_within_its_last_value(read):
    text = "x,y\n1.25,2.25\n3.25,4.25"
    assert read(text)["y"].tolist() == [2.25, 4.25]
    for cut in (1, 3, 4):
        with pytest.warns(FileReadWarning, match="truncated"):
            read(text[:-cut])


def test_unlabelled_total(read, clean):
    text = CLEAN + "{:.2f},{:.2f}\n".format(*clean.sum())
    with pytest.warns(FileReadWarning, match=r"line 242.*sum of those above.*--skip-footer"):
        read(text)
    assert_frame_equal(read(text, skip_footer=1), clean)


def test_unlabelled_total_that_is_smaller_than_its_terms(read):
    with pytest.warns(FileReadWarning, match="sum of those above"):
        read("x\n5.5\n-4.25\n7\n-8\n1\n1.25\n")
    assert len(read("x\n5\n-4\n7\n-8\n1\n1\n")) == 6


def test_a_first_row_without_numbers_is_not_the_header(read):
    assert list(read("town,x\n\nLyon,NA\nNice,2\nMetz,3\n")) == ["town", "x"]


def test_totals_labelled_in_a_column_that_is_not_loaded(read, clean):
    text = each_line(lambda i, line: f"{'North' if i else 'region'},{line}")
    with pytest.warns(FileReadWarning, match=r"line 242.*left out as a total"):
        assert_frame_equal(read(text + "Grand Total,1,2\n", **NAMED), clean)
    with pytest.warns(FileReadWarning, match=r"line 3 .*may be a total"):
        read(text.replace("North,6.15,", "North Total,6.15,"), **NAMED)


def test_a_category_named_mean_is_not_a_footer(read):
    assert len(read("statistic,x\nmedian,1\nmean,2\nmedian,3\nmean,4\n")) == 4
    assert len(read("town,x\nLyon,1\nSum,2\n", skip_footer=0)) == 2


def test_windows_code_page(read):
    text = "Größe,town,x\n1,Köln €,2\n"
    with pytest.warns(FileReadWarning, match=r"Windows-1252.*--encoding"):
        assert read(text.encode("cp1252")).equals(read(text))
    with pytest.warns(FileReadWarning, match="Größe"):
        read(text.encode("cp1252"), columns=["größe".title()])
    assert read(text.encode("cp1252"), columns=["x"])["x"].tolist() == [2]


def test_one_stray_byte_leaves_the_rest_utf8(read):
    with pytest.warns(FileReadWarning, match="not UTF-8"):
        frame = read(b"town,x\nS\xe3o Jos\xc3\xa9,1\n")
    assert frame["town"].tolist() == ["São José"]


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "балл"), ("shift_jis", "ポ表")])
def test_other_code_pages_need_the_option(read, encoding, name):
    content = f"{name}|x\n1|2\n".encode(encoding)
    assert read(content, columns=[name], encoding=encoding)[name].tolist() == [1]
    with pytest.raises(InputError, match="--encoding"):
        read(content, columns=[name])
    with pytest.raises(InputError, match="not utf-8 text"):
        read(content, encoding="utf-8")


def test_unnamed_first_column_of_text_is_kept(read):
    assert read(",x\nFiat,1\nVolvo,2\n").equals(
        pd.DataFrame({"Unnamed: 0": ["Fiat", "Volvo"], "x": [1, 2]})
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sep": "ab"}, "--sep"),
        ({"decimal": ";"}, "--decimal"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"encoding": "hex"}, "--encoding"),
        ({"header_row": 0}, "--header-row"),
        ({"skip_footer": -1}, "--skip-footer"),
        ({"skip_footer": 240}, "no rows of data"),
        ({"skip_footer": 500}, "too large"),
        ({"date_format": "ydm"}, "--date-format"),
        ({"sheet": "Data"}, "--sheet.* does not apply"),
        ({"columns": []}, "columns is empty"),
        ({"columns": [None]}, "list of strings"),
        ({"numeric": ["score"], "dates": ["score"]}, "both"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)
