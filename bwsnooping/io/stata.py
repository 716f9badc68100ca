"""Stata files, through pandas."""

import warnings
from typing import Any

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
    with source.open_seekable() as stream, reading(request.file, "a Stata file"):
        with pd.io.stata.StataReader(stream) as reader:
            names = list(reader.variable_labels())
        picks = request.pick(names)
        wanted = list(dict.fromkeys(names[pick.position] for pick in picks))
        chunk_rows = _CHUNK_CELLS // max(len(names), 1)
        frame = _read(stream, wanted, chunk_rows, request, dates=False)
        # Only a column that Stata displays as dates is read twice.
        could_be_dates = [names[pick.position] for pick in picks if pick.role is not Role.NUMBER]
        first = _read(stream, wanted, 1, request, dates=True, first_only=True)
        dated = [name for name in could_be_dates if first[name].dtype.kind == "M"]
        dates = _read(stream, [*set(dated)], chunk_rows, request, dates=True) if dated else {}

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


def _read(
    stream: Any,
    names: list[str],
    rows: int,
    request: Request,
    dates: bool,
    first_only: bool = False,
) -> pd.DataFrame:
    stream.seek(0)
    with warnings.catch_warnings():
        # That older files hold Latin-1 text, and that leap seconds stay as numbers.
        warnings.filterwarnings("ignore", category=UnicodeWarning)
        warnings.filterwarnings("ignore", "Encountered %tC")
        options = {"convert_dates": dates, "convert_categoricals": False}
        with pd.read_stata(stream, columns=names, chunksize=rows, **options) as reader:
            chunks = [reader.read(1)] if first_only else list(reader)
    if not chunks:
        raise InputError(f"{request.file} has no rows of data.")
    return pd.concat(chunks, ignore_index=True)


def _are_years(numbers: "pd.Series[Any]", dates: "pd.Series[Any]") -> bool:
    """Whether the column has the format %ty, which people use as a plain number."""
    return bool(np.array_equal(numbers.dropna(), dates.dropna().dt.year))
