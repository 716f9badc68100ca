"""Parquet files, through pyarrow."""

from typing import Any

import pandas as pd

from bwsnooping.io.cells import RawTable
from bwsnooping.io.request import Request, optional_module
from bwsnooping.io.source import Source, reading


def read_parquet(source: Source, request: Request) -> RawTable:
    """The columns of a Parquet file. A stored pandas index is a column like any other."""
    parquet = optional_module("pyarrow.parquet", "Parquet files", "parquet")
    with source.open_seekable() as stream, reading(request.file, "a Parquet file"):
        file = parquet.ParquetFile(stream)
        names = file.schema_arrow.names
        picks = request.pick(names)
        picks = [pick for pick in picks if not pick.name.startswith("__index_level_")]
        if request.all_columns:
            table = file.read()
            columns = [table.column(pick.position) for pick in picks]
        else:
            table = file.read(list(dict.fromkeys(names[pick.position] for pick in picks)))
            columns = [table.column(names[pick.position]) for pick in picks]
        return RawTable(picks, [_to_pandas(column) for column in columns])


def _to_pandas(column: Any) -> "pd.Series[Any]":
    if str(column.type) == "int64" and column.null_count:
        # As floats, long identifiers would merge.
        return column.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    values = column.to_pandas(date_as_object=False)
    return values.dt.as_unit("us") if str(column.type).startswith("date") else values
