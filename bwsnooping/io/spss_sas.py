"""SPSS and SAS files, through pyreadstat."""

import functools
from typing import Any

import pandas as pd

from bwsnooping.io.cells import RawTable, with_labels
from bwsnooping.io.request import Request, optional_module
from bwsnooping.io.source import Source, reading


def _read(function: str, kind: str, source: Source, request: Request) -> RawTable:
    """The columns, with numbers in place of value labels and NaN for declared missing values."""
    read = getattr(optional_module("pyreadstat", "SPSS and SAS files", "spss"), function)
    options: dict[str, Any] = {"encoding": request.encoding} if request.encoding else {}
    with source.as_path() as path, reading(request.file, kind):
        names = read(path, metadataonly=True, **options)[1].column_names
        picks = request.pick(names)
        wanted = [names[pick.position] for pick in picks]
        # Its own DataFrame cannot hold the year 9999 on pandas 2.
        values, about = read(path, usecols=wanted, output_format="dict", **options)
    columns = []
    for name in wanted:
        is_text = about.readstat_variable_types[name] == "string"
        column = pd.Series(values[name], dtype=None if is_text else object)
        title, texts = about.column_names_to_labels.get(name), about.variable_value_labels.get(name)
        columns.append(with_labels(column.mask(column == "") if is_text else column, title, texts))
    return RawTable(picks, [*columns])


read_sav = functools.partial(_read, "read_sav", "an SPSS file")
read_por = functools.partial(_read, "read_por", "an SPSS portable file")
read_sas = functools.partial(_read, "read_sas7bdat", "a SAS file")
read_xport = functools.partial(_read, "read_xport", "a SAS transport file")
