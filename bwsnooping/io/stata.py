"""Stata files, through pandas."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping.errors import FileReadWarning, InputError, warn
from bwsnooping.io.cells import RawTable, with_labels
from bwsnooping.io.dates import from_day_counts
from bwsnooping.io.request import Request, Role
from bwsnooping.io.source import Source, reading

# Rows are stored whole, so a wide file is read this many cells at a time.
_CHUNK_CELLS = 500_000
# %d is the old spelling of %td. Years, %ty, stay numbers unless dates are asked for.
_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqhy])|d)")
_OLD_VERSIONS = range(102, 112)
_OLD_INTEGER_RANGES = {"b": (-128, 126), "h": (-(2**15), 2**15 - 2), "l": (-(2**31), 2**31 - 2)}
_MONTHS_IN = {"m": 1, "q": 3, "h": 6, "y": 12}
_MILLISECONDS_A_DAY = 86_400_000
# The months that began just after a leap second, which %tC counts (IERS Bulletin C).
_AFTER_LEAP_SECOND = """1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01
    1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07
    1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"""


def read_stata(source: Source, request: Request) -> RawTable:
    """The columns of a .dta file, with numbers in place of value labels."""
    with (
        reading(request.file, "a Stata file"),
        _in_known_version(source).open_seekable() as stream,
        warnings.catch_warnings(),
    ):
        # That a file converted from an older version still holds Latin-1 text.
        warnings.filterwarnings("ignore", category=UnicodeWarning)
        reader: Any
        with pd.io.stata.StataReader(stream) as reader:
            titles = reader.variable_labels()
            names = list(titles)
            formats, labels = _formats_and_labels(reader, names, request)
        picks = request.pick(names)
        stream.seek(0)
        with pd.read_stata(
            stream,
            columns=list(dict.fromkeys(names[pick.position] for pick in picks)),
            chunksize=1 + _CHUNK_CELLS // len(names),
            convert_dates=False,
            convert_categoricals=False,
        ) as reader:
            if source.head()[0] in _OLD_VERSIONS:
                # pandas 2 would take their largest integers for the missing values of later ones.
                reader.VALID_RANGE |= _OLD_INTEGER_RANGES
            chunks = [chunk.copy() for chunk in reader]  # A view would keep every column alive.
    if not chunks:
        raise InputError(f"{request.file} has no rows of data.")

    columns = []
    for pick in picks:
        column = pd.concat([chunk[names[pick.position]] for chunk in chunks], ignore_index=True)
        dated = _DATE_FORMAT.match(formats[pick.position])
        unit = (dated[1] or "d") if dated else None
        if column.dtype.kind == "O":
            column = column.mask(column == "")
        elif unit and pick.role is not Role.NUMBER and (unit != "y" or pick.role is Role.DATE):
            days = _days(column.to_numpy(dtype=np.float64), unit)
            column = from_day_counts(days, "stata", f"column {pick.name!r} of {request.file}")
        columns.append(with_labels(column, titles[names[pick.position]], labels[pick.position]))
    return RawTable(picks, [*columns])


def _formats_and_labels(
    reader: Any, names: list[str], request: Request
) -> tuple[list[str], list[Any]]:
    """By column. pandas has no public way to a column's format or the name of its labels."""
    label_sets = getattr(reader, "_lbllist", names)
    if (formats := getattr(reader, "_fmtlist", None)) is None:
        formats = [""] * len(names)
        warn(
            f"This version of pandas does not tell which columns of {request.file} are dates, so "
            "they stay Stata's counts since 1960. Give any cutoff as such a count.",
            FileReadWarning,
        )
    return formats, list(map(reader.value_labels().get, label_sets))


def _in_known_version(source: Source) -> Source:
    """pandas 2 lacks version 110, which R's write.dta writes. It is 111 with other type codes."""
    if source.head()[0] != 110:
        return source
    with source.open() as stream:
        content = bytearray(stream.read())
    count = int.from_bytes(content[4:6], "big" if content[1] == 1 else "little")
    numbers = dict(zip(b"bilfd", range(251, 256), strict=True))
    types = slice(109, 109 + count)
    content[0], content[types] = 111, [numbers.get(code, code - 127) for code in content[types]]
    return Source(source.name, bytes(content))


def _days(counts: Any, unit: str) -> Any:
    """Days since 1960, from Stata's count of `unit` since then."""
    start = np.datetime64("1960-01")
    if unit == "C":
        leaps = np.array(_AFTER_LEAP_SECOND.split(), "datetime64[ms]") - start
        passed = np.searchsorted(leaps.astype(float) + 1000 * np.arange(27), counts, "right")
        counts = counts - 1000 * passed
    if unit in "cCd":
        return np.floor(counts) if unit == "d" else counts / _MILLISECONDS_A_DAY
    counts = np.floor(counts.clip(-1e7, 1e7)) - 1960 * (unit == "y")
    # Every Stata year has 52 weeks, from the first of January.
    months = counts // 52 * 12 if unit == "w" else counts * _MONTHS_IN[unit]
    first = (start + months.astype("timedelta64[M]")).astype("datetime64[D]")
    return (first - start) / np.timedelta64(1, "D") + (counts % 52 * 7 if unit == "w" else 0)
