"""Finds the columns that a call names or passes, and checks that their rows match."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import foreign
from bwsnooping.columns.lazy import LazyTable, is_lazy
from bwsnooping.errors import InputError


@dataclass(frozen=True, eq=False)
class Given:
    argument: str
    label: str
    values: Any

    def __str__(self) -> str:
        named = self.label != self.argument and repr(self.label) not in self.argument
        return f"{self.argument} (column {self.label!r})" if named else self.argument


def look_up(argument: str, column: Column, data: Frame) -> Given:
    if isinstance(column, str) or (isinstance(column, int) and data is not None):
        return Given(argument, str(column), _flat(argument, _named(argument, column, data)))
    names = listed_names(column) if argument == "y" and data is not None else None
    if names and set(names) <= set(column_names(data) or ()):
        raise InputError(
            f"y must be one column; got the names {column!r:.60}. Fit each in turn, or use "
            "RdStudy.table or rd_bands."
        )
    name = getattr(column, "name", None)
    label = name if isinstance(name, str) and name else argument
    return Given(argument, label, _flat(argument, column))


def column_names(frame: Frame) -> list[Any] | None:
    if isinstance(frame, Mapping):
        return list(frame)
    if isinstance(frame, np.ndarray):
        return list(frame.dtype.names) if frame.dtype.names else None
    if hasattr(frame, "column_names") and foreign.is_foreign(frame):  # Arrow
        return list(frame.column_names)
    return list(frame.columns) if hasattr(frame, "columns") else None


def _named(argument: str, name: Any, data: Frame) -> Any:
    if data is None:
        raise InputError(f"{argument}={name!r} is a column name, so pass the table as data=.")
    names = column_names(data)
    if names is None or type(data).__name__ == "LazyFrame":
        raise InputError(f"data must be a DataFrame or a dict; got {type(data).__name__}.")
    if names.count(name) > 1:
        raise InputError(f"{argument}: data has several columns named {name!r}. Rename them.")
    if name not in names:
        shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
        raise InputError(
            f"{argument}: data has no column {name!r}.{arguments.suggestion(name, names)} "
            f"Its columns are {shown}."
        )
    return data[name]


def _flat(argument: str, column: Any) -> Any:
    """A pandas Series, or a one-dimensional array with NaN for masked values."""
    if foreign.is_foreign(column):
        column = foreign.as_array(column)
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        return column.iloc[:, 0]
    if isinstance(column, pd.Series):
        return column
    if isinstance(column, pd.Index):
        column = column.to_flat_index().array
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    if isinstance(column, np.ma.MaskedArray):
        stored = column.data if column.dtype.kind == "f" else column.data.astype(object)
        column = np.where(np.ma.getmaskarray(column), np.nan, stored)
    try:
        array = np.asarray(column)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be one column of values, one for each row.") from None
    if isinstance(column, list | tuple) and _may_have_changed(array):
        array = np.asarray(column, dtype=object)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        got = f"shape {array.shape}" if array.ndim else repr(column)[:60]
        raise InputError(f"{argument} must be one column of values, or its name; got {got}.")
    return array


def _may_have_changed(array: Any) -> bool:
    """numpy turns a NaN among strings into 'nan', and long integers beside a NaN into floats."""
    kind = array.dtype.kind
    return kind in "US" or (kind == "f" and bool((np.abs(array) >= 2.0**53).any()))


def listed_names(given: Any) -> list[str] | None:
    """The column names that an argument consists of; None if it holds a column's values."""
    if given is None or isinstance(given, bool):
        return []
    if isinstance(given, str):
        return [given]
    is_list = (
        isinstance(given, list | tuple | set | pd.Index) and len(given) <= limits.MAX_COVARIATES
    )
    return list(given) if is_list and all(isinstance(name, str) for name in given) else None


def split_columns(argument: str, columns: Any, data: Frame) -> dict[str, Column]:
    """Single columns by name, from names, a frame, a matrix, a list of columns or one column.

    The columns of a lazy table stay names, for `collect` to load.
    """
    if is_lazy(data) and (listed := listed_names(columns)):
        return {name: look_up(argument, name, LazyTable(data).empty).label for name in listed}
    names = column_names(columns)
    if names is not None:
        pairs = [(str(name), _named(argument, name, columns)) for name in names]
    else:
        if isinstance(columns, str):
            columns = [columns]
        elif isinstance(columns, pd.Index | np.ndarray) and are_names(columns, data):
            columns = list(columns)
        elif isinstance(columns, np.ndarray) and columns.ndim == 2:
            columns = list(columns.T)
        elif not isinstance(columns, list | tuple) or not all(map(_is_column, columns)):
            columns = [columns]
        found = [look_up(argument, column, data) for column in columns]
        pairs = [
            (f"{argument}[{i}]" if column.label == argument else column.label, column.values)
            for i, column in enumerate(found)
        ]
    split: dict[str, Column] = {}
    for position, (name, values) in enumerate(pairs):
        split[f"{name}[{position}]" if name in split else name] = values
    return split


def are_names(values: Any, data: Frame) -> bool:
    """Whether an array or an index holds nothing but names of columns of `data`."""
    names = None if data is None or values.ndim != 1 else column_names(data)
    return names is not None and all(isinstance(name, str) and name in names for name in values)


def _is_column(item: Any) -> bool:
    return hasattr(item, "__len__")


def check_aligned(columns: list[Given]) -> int:
    first = columns[0]
    for column in columns[1:]:
        if len(column.values) != len(first.values):
            raise InputError(
                f"{first} has {len(first.values):,} rows but {column} has "
                f"{len(column.values):,}. Give columns of equal length."
            )
    indexed = [column for column in columns if isinstance(column.values, pd.Series)]
    for column in indexed[1:]:
        if not column.values.index.equals(indexed[0].values.index):
            raise InputError(
                f"{indexed[0]} and {column} are Series with different indexes, so their rows may "
                "not match. Align them, or pass .to_numpy() to match rows by position."
            )
    if len(first.values) == 0:
        raise InputError(f"{first} is empty. Give at least a few rows of data.")
    return len(first.values)
