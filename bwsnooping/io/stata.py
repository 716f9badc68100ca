"""Stata files, through pandas."""

import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from bwsnooping.errors import InputError
from bwsnooping.io.cells import RawTable
from bwsnooping.io.request import Request, Role
from bwsnooping.io.source import Source, reading

# Rows are stored whole, so a wide file is read this many cells at a time.
_CHUNK_CELLS = 4_000_000


def read_stata(source: Source, request: Request) -> RawTable:
    """The columns of a .dta file, with numbers in place of value labels."""
    with (
        source.open_seekable() as stream,
        reading(request.file, "a Stata file"),
        warnings.catch_warnings(),
    ):
        # That a file converted from an older version still holds Latin-1 text.
        warnings.filterwarnings("ignore", category=UnicodeWarning)
        with pd.io.stata.StataReader(stream) as reader:
            names = list(reader.variable_labels())
        picks = request.pick(names)
        wanted = list(dict.fromkeys(names[pick.position] for pick in picks))
        rows = _CHUNK_CELLS // len(names)
        chunks = list(_chunks(stream, wanted, rows, dates=False))
        if not chunks:
            raise InputError(f"{request.file} has no rows of data.")
        frame = pd.concat(chunks, ignore_index=True)
        # Only a column that Stata displays as dates is read twice.
        first = next(_chunks(stream, wanted, 1, dates=True))
        dated = {names[pick.position] for pick in picks if pick.role is not Role.NUMBER}
        dated = {name for name in dated if first[name].dtype.kind == "M"}
        chunks = list(_chunks(stream, list(dated), rows, dates=True)) if dated else [pd.DataFrame()]
        dates = pd.concat(chunks, ignore_index=True)

    columns = []
    for pick in picks:
        name = names[pick.position]
        column = frame[name]
        if name in dates and (pick.role is Role.DATE or not _are_years(column, dates[name])):
            column = dates[name].astype("datetime64[us]")
        elif column.dtype.kind == "O":
            column = column.mask(column == "")
        columns.append(column)
    return RawTable(picks, [*columns])


def _chunks(stream: IO[bytes], names: list[str], rows: int, dates: bool) -> Iterator[pd.DataFrame]:
    stream.seek(0)
    with pd.read_stata(
        stream, columns=names, chunksize=rows, convert_dates=dates, convert_categoricals=False
    ) as reader:
        yield from reader


def _are_years(numbers: "pd.Series[Any]", dates: "pd.Series[Any]") -> bool:
    """Whether the column has the format %ty, which people use as a plain number."""
    return bool(np.array_equal(numbers.dropna(), dates.dropna().dt.year))
