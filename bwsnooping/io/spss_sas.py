"""SPSS and SAS files, through pyreadstat."""

import functools
import re
from typing import Any

import pandas as pd

from bwsnooping.io.cells import RawTable, with_labels
from bwsnooping.io.dates import from_day_counts
from bwsnooping.io.request import Request, Role, optional_module
from bwsnooping.io.source import Source, reading

_SPSS_DATES = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR")
_SAS_MOMENTS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|NLDATM\w*|DT\w+|[BE]8601D[NTXZ]|IS8601D[NTZ]")
_SAS_DATES = re.compile(
    r"DATE|NLDATE\w*|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR"
    r"|WEEK(DAT[EX]|[UVW])|WORDDAT[EX]|[BE]8601DA|IS8601DA"
)
_SECONDS_A_DAY = 86_400
# From 14 October 1582, where SPSS starts, to 1960, where SAS and Stata do.
_SPSS_TO_1960 = 137_775


def _counts_in(format: str, is_spss: bool) -> tuple[int, int] | None:
    """For a date's format, its units in a day and its days before 1960. Durations stay seconds."""
    name = re.sub(r"\d*(\.\d*)?$", "", format.upper())
    if is_spss:
        return (_SECONDS_A_DAY, _SPSS_TO_1960) if _SPSS_DATES.fullmatch(name) else None
    if _SAS_MOMENTS.fullmatch(name):
        return _SECONDS_A_DAY, 0
    return (1, 0) if _SAS_DATES.fullmatch(name) else None


def _dates(counts: "pd.Series[Any]", in_a_day: int, before: int, place: str) -> "pd.Series[Any]":
    days = (counts.astype(float).to_numpy() - before * in_a_day) / in_a_day
    return from_day_counts(days, "stata", place)


def _read(function: str, kind: str, source: Source, request: Request) -> RawTable:
    """The columns, with numbers in place of value labels and NaN for declared missing values."""
    read = getattr(optional_module("pyreadstat", "SPSS and SAS files", "spss"), function)
    options: dict[str, Any] = {"encoding": request.encoding} if request.encoding else {}
    with source.as_path() as path, reading(request.file, kind):
        names = read(path, metadataonly=True, **options)[1].column_names
        picks = request.pick(names)
        wanted = [names[pick.position] for pick in picks]
        # Its own dates know few formats, wrap durations at 24 hours, and fail on one bad value.
        values, about = read(
            path, usecols=wanted, output_format="dict", disable_datetime_conversion=True, **options
        )
    columns = []
    for pick, name in zip(picks, wanted, strict=True):
        is_text = about.readstat_variable_types[name] == "string"
        column = pd.Series(values[name], dtype=None if is_text else object)
        counted = _counts_in(about.original_variable_types.get(name) or "", "SPSS" in kind)
        if counted and not is_text and pick.role is not Role.NUMBER:
            column = _dates(column, *counted, f"column {name!r} of {request.file}")
        title, texts = about.column_names_to_labels.get(name), about.variable_value_labels.get(name)
        columns.append(with_labels(column.mask(column == "") if is_text else column, title, texts))
    return RawTable(picks, [*columns])


read_sav = functools.partial(_read, "read_sav", "an SPSS file")
read_por = functools.partial(_read, "read_por", "an SPSS portable file")
read_sas = functools.partial(_read, "read_sas7bdat", "a SAS file")
read_xport = functools.partial(_read, "read_xport", "a SAS transport file")
