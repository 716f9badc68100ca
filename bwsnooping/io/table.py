"""`read_table`: one entry for every kind of data file."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping.columns.factors import VALUE_LABELS
from bwsnooping.columns.labels import CODE_LABELS, VARIABLE_LABELS
from bwsnooping.errors import FileReadWarning, InputError, warn
from bwsnooping.io import request as checks
from bwsnooping.io.cells import RawTable
from bwsnooping.io.convert import convert
from bwsnooping.io.dates import checked_date_format
from bwsnooping.io.request import Request, Role, listed, option
from bwsnooping.io.source import open_source

_SHEET_OPTIONS = ("sheet", "header_row", "skip_footer")
# Each format's module, its name in messages, and the options that not every format takes.
_FORMATS = {
    "text": ("text", "a text file", ("sep", "encoding", "header_row", "skip_footer")),
    "xlsx": ("excel", "a workbook", _SHEET_OPTIONS),
    "xls": ("excel", "a workbook", _SHEET_OPTIONS),
    "r": ("r_files", "an R file", ("object", "encoding")),
    "stata": ("stata", "a Stata file", ()),
    "sav": ("spss_sas", "an SPSS file", ("encoding",)),
    "por": ("spss_sas", "an SPSS portable file", ()),
    "sas": ("spss_sas", "a SAS file", ("encoding",)),
    "xport": ("spss_sas", "a SAS transport file", ("encoding",)),
    "parquet": ("arrow", "a Parquet file", ()),
    "feather": ("arrow", "a Feather file", ()),
    "folder": ("arrow", "a folder of Parquet files", ()),
}
_MAX_HEADER_ROW = 100_000


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    numeric: Sequence[str] | None = None,
    dates: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    object: str | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    skip_footer: int | None = None,
    na_values: Sequence[str] | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read a table from a text, Excel, R, Stata, SPSS, SAS, Parquet or Feather file.

    The format, compression, encoding, separator, decimal mark and header are told from the
    content. Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file, "-" for standard input, or a folder of Parquet files. A file may be compressed by
        gzip, bzip2, xz or zip.
    columns : list of str, optional
        Load only these columns, and those in `numeric`, `dates` and `labels`. Names are matched
        without regard to letter case and spaces, and returned as given here.
    numeric : list of str, optional
        Columns that must hold numbers. They become float64, and stray text is an error.
    dates : list of str, optional
        Columns that must hold dates.
    labels : list of str, optional
        Columns of identifiers, such as clusters, in which 007 differs from 7.
    object : str, optional
        The data frame to read from an R file that holds several.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 1.
    sep : str, optional
        The character between fields, or "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'"}, optional
        The mark between groups of digits.
    encoding : str, optional
        The encoding of text, such as "cp1251". A byte-order mark overrides it.
    header_row : int, optional
        The line or sheet row that holds the column names, counted from 1.
    skip_footer : int, optional
        The number of rows to leave out at the end, not counting blank ones. By default, labelled
        totals and notes there are left out with a warning.
    na_values : list of str, optional
        More values that mean missing, such as "-99" or "refused".
    date_format : str, optional
        The order in dates such as 01/02/2024: "dmy", "mdy" or "ymd"; or whose count of days a
        number is: "excel", "stata" or "r"; or strptime codes such as "%Y-%m".

    Returns
    -------
    pandas.DataFrame
        The rows in the file's order, with missing values kept.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or lacks a column.
    MissingDependencyError
        If the format needs a package that is not installed.

    Warns
    -----
    FileReadWarning
        If a row is left out or the reading rests on an assumption.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bwsnooping as bws
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "wages.csv")
    ...     _ = file.write_text("Wages in 2020\\n\\nScore;Wage\\n-0,5;1.234,5\\n2,25;NA\\n")
    ...     bws.read_table(file, columns=["score", "wage"])
       score    wage
    0  -0.50  1234.5
    1   2.25     NaN
    """
    roles = {Role.ANY: columns, Role.NUMBER: numeric, Role.DATE: dates, Role.LABEL: labels}
    if header_row is not None:
        header_row = arguments.integer(option("header_row"), header_row, 1, _MAX_HEADER_ROW)
    if skip_footer is not None:
        skip_footer = arguments.integer(option("skip_footer"), skip_footer, 0, checks.MAX_FOOTER)
    request = Request(
        file="",
        roles=checks.checked_roles(roles),
        all_columns=columns is None,
        object=checks.checked_text("object", object),
        sheet=sheet,
        sep=checks.checked_sep(sep),
        decimal=checks.checked_decimal(decimal, thousands),
        encoding=checks.checked_encoding(encoding),
        header_row=header_row,
        skip_footer=skip_footer,
        na_values=checks.checked_na_values(na_values),
        date_format=checked_date_format(date_format),
    )
    source, file_format = open_source(path)
    request = replace(request, file=source.name)
    module, description, takes = _FORMATS[file_format]
    for name in ("object", "sep", "encoding", *_SHEET_OPTIONS):
        if getattr(request, name) and name not in takes:
            raise InputError(f"{option(name)} does not apply to {source.name}, {description}.")
    reader = getattr(import_module(f"bwsnooping.io.{module}"), f"read_{file_format}")
    return _assemble(reader(source, request), request)


def _assemble(table: RawTable, request: Request) -> pd.DataFrame:
    named: list[tuple[str, pd.Series[Any]]] = []
    for pick, raw in zip(table.picks, table.columns, strict=True):
        column = pd.Series(convert(pick, raw, table, request), copy=False)
        column.attrs = {}
        if pick.name in request.roles or not _is_clutter(pick.name, column, first=not named):
            named.append((pick.name, column))
    if not named or not len(named[0][1]):
        raise InputError(f"{request.file} has no rows of data.")
    frame = pd.DataFrame(dict(enumerate(column for _, column in named)), copy=False)
    frame.columns = pd.Index([name for name, _ in named])
    pairs = zip(table.picks, table.columns, strict=True)
    if coded := [pick.name for pick, raw in pairs if VALUE_LABELS in getattr(raw, "attrs", ())]:
        frame.attrs[VALUE_LABELS] = coded
    for key in (VARIABLE_LABELS, CODE_LABELS):
        pairs = zip(table.picks, table.columns, strict=True)
        if found := {
            pick.name: own for pick, raw in pairs if (own := getattr(raw, "attrs", {}).get(key))
        }:
            frame.attrs[key] = found
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        warn(
            f"{request.file} has several columns named {listed(repeated)}. All are kept; rename "
            "them before using one.",
            FileReadWarning,
        )
    if table.typed_by_hand and request.skip_footer is None:
        _report_unlabelled_total(named, table, request)
    return frame


def _is_clutter(name: str, column: "pd.Series[Any]", first: bool) -> bool:
    """Whether a column has no name, and holds nothing or the row numbers of R or pandas."""
    if not name.startswith("Unnamed: "):
        return False
    return bool(column.isna().all()) or (first and column.dtype.kind == "i" and column.is_unique)


def _report_unlabelled_total(
    named: list[tuple[str, "pd.Series[Any]"]], table: RawTable, request: Request
) -> None:
    sums = {name: _ends_in_its_sum(column) for name, column in named}
    if sum(sums.values()) >= 2:
        warn(
            f"In {request.file}, the last value of {max(sums, key=sums.__getitem__)!r}, in "
            f"{table.place(len(named[0][1]) - 1)}, is the sum of those above it, but it is read as "
            f"data. If that row is a total, leave it out with {option('skip_footer')}.",
            FileReadWarning,
        )


def _ends_in_its_sum(column: "pd.Series[Any]") -> int:
    """2 if the last value is the sum of the others, 1 if it may be so by chance, else 0."""
    if column.dtype.kind not in "if" or len(column) < 6 or not 0 < abs(column.iloc[-1]) < 1e300:
        return 0
    others, last = column.to_numpy()[:-1], float(column.iloc[-1])
    with np.errstate(all="ignore"):
        total = others.sum(dtype=np.float64)
        error = abs((np.nansum(others) if np.isnan(total) else total) / last - 1)
    # The tolerance allows for terms that were rounded after the total was taken.
    if not error <= 1e-4:
        return 0
    is_largest = not (np.abs(others) >= abs(last)).any()
    return 2 if is_largest or (error < 1e-9 and not last.is_integer()) else 1
