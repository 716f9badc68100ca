"""The complete rows of a call's columns."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments, limits
from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, Column, FloatArray, Frame, IntArray
from bwsnooping.columns.convert import (
    as_codes,
    as_floats,
    dummies,
    find_gaps,
    is_categorical,
    running_variable,
)
from bwsnooping.columns.lookup import Given, check_aligned, look_up, look_up_covariates
from bwsnooping.errors import InputError, MissingValuesWarning, warn
from bwsnooping.threads import map_threads, threads_for


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete rows of a call's columns. Arrays may be the user's own: never write to them."""

    values: Mapping[str, FloatArray]
    """Contiguous and finite, by argument name."""
    labels: Mapping[str, str]
    """Each argument's column name, or the argument's own name if the column has none."""
    checksums: Mapping[str, int]
    """Of each of `values`, to tell later whether rows are the same."""
    n_obs: int
    n_dropped: int = 0
    covariates: Mapping[str, FloatArray] = field(default_factory=dict)
    """By name, with a dummy for each level but the first of a categorical column."""
    covariate_labels: tuple[str, ...] = ()
    """The covariates' names as given, before expansion."""
    cluster: IntArray | None = None
    """Codes from 0, in order of first appearance."""
    cutoff: float = 0.0
    """On the scale of values['x']. Dates become days since the cutoff, which is then 0."""
    cutoff_setting: float | str = 0.0
    """The cutoff as given: a number, or a date in ISO form."""
    notes: tuple[str, ...] = ()
    incomplete: tuple[str, ...] = ()
    """The arguments in `keep_gaps` that hold NaN."""
    kept_checksum: int = 0
    """Of which rows were complete and of positive weight; 0 if all were."""

    @property
    def rows_key(self) -> tuple[float, ...]:
        """Equal for samples that hold the same rows of the same running variable."""
        return self.n_obs, self.cutoff, self.checksums["x"], self.kept_checksum

    def __getitem__(self, argument: str) -> FloatArray:
        return self.values[argument]

    def get(self, argument: str) -> FloatArray | None:
        """The argument's values, or None if it was not given."""
        return self.values.get(argument)


def collect(
    data: Frame,
    numeric: Mapping[str, Column],
    *,
    covariates: Any = None,
    cluster: Column = None,
    cutoff: Any = None,
    cutoff_name: str = "cutoff",
    threads: int | None = 1,
    labels: Mapping[str, str] | None = None,
    keep_gaps: Collection[str] = (),
) -> Sample:
    """Look up, check and convert columns, and drop incomplete rows with a warning.

    `numeric` maps argument names to columns; optional ones ('treatment', 'weights', 'propensity')
    may be None. With `cutoff`, the column 'x' may hold dates. 'weights' must not be negative.
    `labels` names arguments' columns. Missing values of the arguments in `keep_gaps` drop no row.
    """
    optional = ("treatment", "weights", "propensity")
    given = [
        look_up(name, column, data)
        for name, column in numeric.items()
        if column is not None or name not in optional
    ]
    if labels:
        given = [replace(one, label=labels.get(one.argument, one.label)) for one in given]
    controls = look_up_covariates(covariates, data)
    groups = [] if cluster is None else [look_up("cluster", cluster, data)]
    n_rows = check_aligned([*given, *controls, *groups])
    arguments.integer("The number of rows", n_rows, 1, limits.MAX_ROWS)

    origin, setting = 0.0, 0.0
    if cutoff is not None:
        position = [column.argument for column in given].index("x")
        given[position], origin, setting = running_variable(given[position], cutoff, cutoff_name)
    numbers = {column: as_floats(column) for column in given}
    categorical = [column for column in controls if is_categorical(column.values)]
    numbers |= {column: as_floats(column) for column in controls if column not in categorical}
    codes = {column: as_codes(column) for column in [*categorical, *groups]}

    scans = map_threads(ordering.scan, list(numbers.values()), threads_for(n_rows, threads))
    gaps = {
        column: gap
        for (column, values), (largest, _) in zip(numbers.items(), scans, strict=True)
        if (gap := find_gaps(column, values, largest)) is not None
    }
    gaps |= {column: code < 0 for column, (code, _) in codes.items() if code.min() < 0}
    incomplete = tuple(column.argument for column in gaps if column.argument in keep_gaps)
    gaps = {column: gap for column, gap in gaps.items() if column.argument not in incomplete}
    keep, notes = _complete_rows(gaps, n_rows)
    if gaps:
        numbers = {column: values[keep] for column, values in numbers.items()}
        scans = [ordering.scan(numbers[column]) for column in given]

    expanded: dict[str, FloatArray] = {}
    for column in controls:
        if column in numbers:
            expanded[column.label] = numbers[column]
        else:
            expanded |= dummies(column, codes[column][0][keep], codes[column][1])
    arguments.integer("The number of covariates", len(expanded), 0, limits.MAX_COVARIATES)

    n_obs = len(numbers[given[0]])
    values_by_argument = {column.argument: numbers[column] for column in given}
    return Sample(
        values=values_by_argument,
        labels={column.argument: column.label for column in [*given, *groups]},
        checksums={column.argument: scan[1] for column, scan in zip(given, scans, strict=False)},
        n_obs=n_obs,
        n_dropped=n_rows - n_obs,
        covariates=expanded,
        covariate_labels=tuple(column.label for column in controls),
        cluster=_cluster_codes(groups[0], codes[groups[0]][0], keep) if groups else None,
        cutoff=origin,
        cutoff_setting=setting,
        notes=notes,
        incomplete=incomplete,
        kept_checksum=_checksum(keep, _weighted_rows(values_by_argument.get("weights"))),
    )


def _complete_rows(
    gaps: Mapping[Given, BoolArray], n_rows: int
) -> tuple[BoolArray | slice, tuple[str, ...]]:
    if not gaps:
        return slice(None), ()
    keep = ~np.logical_or.reduce(list(gaps.values()))
    counts = ", ".join(f"{column.label}: {gap.sum():,}" for column, gap in gaps.items())
    if not keep.any():
        raise InputError(f"Every row has a missing value ({counts}). Check those columns.")
    note = f"Dropped {n_rows - keep.sum():,} of {n_rows:,} rows with missing values ({counts})."
    warn(note, MissingValuesWarning)
    return keep, (note,)


def _cluster_codes(column: Given, codes: IntArray, keep: BoolArray | slice) -> IntArray:
    if not isinstance(keep, slice):
        codes = pd.factorize(codes[keep])[0].astype(np.int64, copy=False)
    if codes.max() == 0:
        raise InputError(f"{column} has one cluster. Give at least two, or leave cluster out.")
    return codes


def _weighted_rows(weights: FloatArray | None) -> BoolArray | slice:
    if weights is None or (smallest := weights.min()) > 0:
        return slice(None)
    if smallest < 0:
        raise InputError(f"weights must not be negative; the smallest is {smallest:g}.")
    if weights.max() == 0:
        raise InputError("weights are all zero. Give some rows a positive weight.")
    return weights > 0


def _checksum(*selections: BoolArray | slice) -> int:
    masks = [np.packbits(rows).tobytes() for rows in selections if not isinstance(rows, slice)]
    return zlib.crc32(b"".join(masks))
