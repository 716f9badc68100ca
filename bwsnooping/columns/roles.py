"""The columns of one call, each under the part that it plays."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, Frame
from bwsnooping.columns.lookup import Given, are_names, column_names, look_up, split_columns
from bwsnooping.errors import InputError

_OPTIONAL = ("treatment", "weights", "propensity")
# A list this short cannot be a column of labels, so it holds names.
_FEW_NAMES = 3


@dataclass(frozen=True, eq=False)
class Roles:
    """Columns that are found, but not yet converted."""

    numeric: list[Given]
    covariates: list[Given]
    categorical: list[str]
    """The labels of the covariates that the user said hold codes."""
    absorbed: list[Given]
    clusters: list[Given]
    by: list[Given]
    cutoffs: list[Given]

    def all(self) -> list[Given]:
        """Every column, the first numeric one first."""
        labelled = [*self.absorbed, *self.clusters, *self.by]
        return [*self.numeric, *self.covariates, *labelled, *self.cutoffs]

    def without(self, options: Collection[str]) -> Roles:
        """Less the columns of these arguments."""
        n_ways = 0 if "cluster" in options else 1 if "second_cluster" in options else 2
        return replace(
            self,
            numeric=[column for column in self.numeric if column.argument not in options],
            covariates=[] if "covariates" in options else self.covariates,
            categorical=[] if "covariates" in options else self.categorical,
            absorbed=[] if "absorb" in options else self.absorbed,
            clusters=self.clusters[:n_ways],
        )


def numeric_columns(
    data: Frame, numeric: Mapping[str, Column], labels: Mapping[str, str] | None
) -> list[Given]:
    """The columns that were given, by argument, under the names in `labels` if any."""
    found = [
        look_up(name, column, data)
        for name, column in numeric.items()
        if column is not None or name not in _OPTIONAL
    ]
    if not labels:
        return found
    return [replace(one, label=labels.get(one.argument, one.label)) for one in found]


def covariate_columns(
    data: Frame, covariates: Any, categorical: Any
) -> tuple[list[Given], list[str]]:
    """The covariates, with those that only `categorical` names; and which of them hold codes."""
    split = {} if covariates is None else split_columns("covariates", covariates, data)
    if categorical is None or isinstance(categorical, bool | np.bool_):
        coded = list(split) if categorical else []
    else:
        coded = []
        for item in (
            [categorical] if isinstance(categorical, str | int) else _items(categorical, data)
        ):
            if isinstance(item, str | int) and str(item) in split:
                coded.append(str(item))
                continue
            if isinstance(item, str | int) and data is None:
                raise InputError(
                    f"categorical={item!r} is none of the covariates {list(split)[:20]}."
                    f"{arguments.suggestion(item, split)} Name one, or give True for all."
                )
            column = item if isinstance(item, Given) else look_up("categorical", item, data)
            name = column.label
            if name in split and name.startswith("categorical"):
                name = f"categorical[{len(coded)}]"
            split.setdefault(name, column.values)
            coded.append(name)
    if len(split) > limits.MAX_COVARIATES:
        raise InputError(
            f"covariates has {len(split):,} columns, and the limit is {limits.MAX_COVARIATES}. "
            "If it is a list of rows, pass it as an array with one row for each observation."
        )
    return _named_columns("covariates", split), list(dict.fromkeys(coded))


def _items(categorical: Any, data: Frame) -> list[Any]:
    if isinstance(categorical, np.ndarray) and are_names(categorical, data):
        return list(categorical)
    if isinstance(categorical, list | tuple | set | frozenset | pd.Index):
        return sorted(categorical) if isinstance(categorical, set | frozenset) else [*categorical]
    return _named_columns("categorical", split_columns("categorical", categorical, None))


def _named_columns(argument: str, split: Mapping[str, Column]) -> list[Given]:
    return [replace(look_up(argument, values, None), label=name) for name, values in split.items()]


def label_columns(argument: str, given: Any, data: Frame, n_rows: int) -> list[Given]:
    """One column of labels or several: names, a frame, a matrix, or a list of columns."""
    if given is None:
        return []
    if isinstance(given, pd.Index | np.ndarray) and len(given) != n_rows and are_names(given, data):
        given = list(given)
    if isinstance(given, list | tuple):
        several = not given or (len(given) != n_rows and _lists_columns(given, data))
    else:
        shape: Any = getattr(given, "shape", ())
        several = isinstance(given, Mapping) or (len(shape) == 2 and shape[1] > 1)
    if not several:
        return [look_up(argument, given, data)]
    return _named_columns(argument, split_columns(argument, given, data))


def _lists_columns(items: Any, data: Frame) -> bool:
    first = items[0]
    if isinstance(first, str):
        return len(items) <= _FEW_NAMES or first in (column_names(data) or ())
    return hasattr(first, "__len__")


def cluster_columns(data: Frame, cluster: Any, n_rows: int, two_way: bool) -> list[Given]:
    """No column of clusters, one, or two where the design allows it."""
    found = label_columns("cluster", cluster, data, n_rows)
    if len(found) > 1 + two_way:
        takes = "one or two" if two_way else "one here: only the RD estimates take two-way clusters"
        raise InputError(f"cluster has {len(found):,} columns. Give {takes}.")
    return found
