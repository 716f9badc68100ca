"""The compiled splitter and number parser, against Python's csv and float."""

import contextlib
import csv
import decimal
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bwsnooping import InputError
from bwsnooping._core import delimited
from bwsnooping.errors import FileReadWarning
from bwsnooping.io.cells import TEXT


def split(block, sep, width):
    slots = np.arange(width, dtype=np.int32)
    return delimited.split(block, ord(sep), True, slots, len(block))


def parse(texts):
    block = "".join(f"{text};\n" for text in texts).encode()
    values, kinds = np.empty(len(texts)), np.empty(len(texts), np.uint8)
    delimited.numbers(block, split(block, ";", 1)[1][0], values, kinds)
    return values, kinds


def assert_same_bits(values, texts):
    assert_array_equal(np.array(values).view("u8"), np.array([*map(float, texts)]).view("u8"))


@pytest.mark.parametrize("form", ["{!r}", "{:.4f}", "{:.9f}", "{:.17f}", "{:.18e}", "{:.30f}"])
def test_numbers_are_correctly_rounded(read, form):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=20_000) * 10.0 ** rng.integers(-8, 12, 20_000)
    texts = [form.format(number) for number in [0.0, -0.0, *numbers.tolist()]]
    assert_same_bits(read("x\n" + "\n".join(texts) + "\n", numeric=["x"])["x"], texts)
    assert (parse(texts)[1] == TEXT).mean() < 0.02


@pytest.mark.parametrize("digits", [17, 18, 19, 60])
def test_numbers_next_to_a_tie(read, digits):
    rng = np.random.default_rng(digits)
    exact, rounded = decimal.Context(prec=200), decimal.Context(prec=digits)
    texts = ["9007199254740993", "2.2250738585072011e-308", "4.9e-324", "1.7976931348623157e308"]
    for number in rng.random(3000) * 10.0 ** rng.integers(-1, 17, 3000):
        tie = exact.fma(
            decimal.Decimal(np.spacing(number)), decimal.Decimal("0.5"), decimal.Decimal(number)
        )
        texts.append(f"{rounded.plus(tie):f}")
    assert_same_bits(read("x\n" + "\n".join(texts) + "\n", numeric=["x"])["x"], texts)


@settings(max_examples=150)
@given(st.lists(st.text("0123456789" * 3 + ".,-+eE/:é", min_size=1, max_size=24), max_size=30))
def test_whatever_is_parsed_has_pythons_value(texts):
    texts = ["0" * 30, *texts, "0" * 30]
    values, kinds = parse(texts)
    parsed = [text.replace(",", ".") for text in np.array(texts)[kinds != TEXT]]
    assert_same_bits(values[kinds != TEXT], parsed)


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.text('ab1!é ,;"\n', max_size=9), min_size=3, max_size=3), min_size=15),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_fields_are_those_that_the_csv_module_wrote(rows, sep, ending, quoting):
    rows = [[cell.strip() for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=sep, lineterminator=ending, quoting=quoting).writerows(rows)
    block, seen = text.getvalue().encode(), {}
    codes = [delimited.encode(block, bounds, seen) for bounds in split(block, sep, 3)[1]]
    fields = [field.decode() for field in seen]
    found = [[fields[code] for code in row] for row in zip(*codes, strict=True)]
    assert found == [row for row in rows if any(row)]


def test_quick_and_general_splitters_agree():
    # A record that stands alone is too short for the quick one.
    rng = np.random.default_rng(1)
    cells = ["", " ", "1.5", " a b ", '"a,b"', '""', ' "a" ', '"a""b"', 'a"', '"a"b', "\0", "Total"]
    lines = [",".join(rng.choice(cells, rng.integers(1, 5))) for _ in range(3000)]
    lines = [(line + rng.choice(["\n", "\r\n"])).encode() for line in lines]

    def described(block):
        table, bounds, *_ = split(block, ",", 2)
        return [
            (block[start:end], *rest[1:], [block[a:b] for a, b in bounds[:, i]])
            for i, (start, end, *rest) in enumerate(table.T.tolist())
        ]

    assert described(b"".join(lines)) == [record for line in lines for record in described(line)]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block_bytes", [257, 1000])
def test_records_that_straddle_blocks(read, monkeypatch, block_bytes, encoding, threads):
    rows = "".join(f'{i / 8},"é\r\n{i % 7}"\r\n' + "\r\n" * (i % 50 == 0) for i in range(900))
    text = "Title\r\nx,t\r\n" + rows
    whole = read(text)
    monkeypatch.setattr("bwsnooping.io.records.BLOCK_BYTES", block_bytes)
    monkeypatch.setattr("bwsnooping.io.text._THREADED_BYTES", 0)
    monkeypatch.setattr("bwsnooping.io.text.thread_count", lambda: threads)
    assert_array_equal(whole["x"], np.arange(900) / 8)
    assert read(text.encode(encoding)).equals(whole)
    with pytest.raises(InputError, match=r"row 801 \(line 1,619\) holds 'abc'"):
        read(text.replace("100.0,", "abc,").encode(encoding), numeric=["x"])
    with pytest.raises(InputError, match=r"line 1,619 .* 3 fields"):
        read(text.replace("100.0,", "100,0,").encode(encoding), columns=["x"])


def test_bounds_outside_the_block_are_refused():
    for bounds in ([[-1, 1]], [[2, 1]], [[0, 4]]):
        with pytest.raises(ValueError, match="outside"):
            delimited.numbers(b"123", np.array(bounds, np.int32), np.empty(1), np.empty(1, "u1"))


PIECES = [*b'x y 1 2.5 1,234 - NA Total # 31/01/2024 2020-01-01 sep= " , ; \xff \0 %'.split()]
PIECES += [b"\n", b"\n", b"\r", b"\t", b" ", b"x,y\n", b"1,2\n"]


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map(b"".join),
    st.sampled_from([{}, {"numeric": ["x"]}, {"dates": ["x"]}, {"labels": ["y"]}, {"sep": " "}]),
)
def test_any_text_gives_a_table_or_our_error(read, content, options):
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", FileReadWarning)
        assert len(read(content, **options)) > 0
