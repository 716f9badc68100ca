"""Users' columns become aligned float64 arrays here, once, where they enter."""

from __future__ import annotations

import datetime
import math
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments, limits
from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, Column, FloatArray, Frame, IntArray
from bwsnooping.errors import InputError, MissingValuesWarning, warn
from bwsnooping.threads import map_threads, threads_for

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_LARGEST = 1e100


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


@dataclass(frozen=True, eq=False)
class _Given:
    argument: str
    label: str
    values: Any

    def __str__(self) -> str:
        named = self.label != self.argument and repr(self.label) not in self.argument
        return f"{self.argument} (column {self.label!r})" if named else self.argument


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
        _look_up(name, column, data)
        for name, column in numeric.items()
        if column is not None or name not in optional
    ]
    if labels:
        given = [replace(one, label=labels.get(one.argument, one.label)) for one in given]
    controls = _look_up_covariates(covariates, data)
    groups = [] if cluster is None else [_look_up("cluster", cluster, data)]
    n_rows = _check_aligned([*given, *controls, *groups])

    origin, setting = 0.0, 0.0
    if cutoff is not None:
        position = [column.argument for column in given].index("x")
        given[position], origin, setting = _running_variable(given[position], cutoff, cutoff_name)
    numbers = {column: _as_floats(column) for column in given}
    categorical = [column for column in controls if _is_categorical(column.values)]
    numbers |= {column: _as_floats(column) for column in controls if column not in categorical}
    codes = {column: _as_codes(column) for column in [*categorical, *groups]}

    scans = map_threads(ordering.scan, list(numbers.values()), threads_for(n_rows, threads))
    gaps = {
        column: gap
        for (column, values), (largest, _) in zip(numbers.items(), scans, strict=True)
        if (gap := _gaps(column, values, largest)) is not None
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
            expanded |= _dummies(column, codes[column][0][keep], codes[column][1])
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


def _look_up(argument: str, column: Column, data: Frame) -> _Given:
    if isinstance(column, str) or (isinstance(column, int) and data is not None):
        return _Given(argument, str(column), _flat(argument, _named(argument, column, data)))
    name = getattr(column, "name", None)
    label = name if isinstance(name, str) and name else argument
    return _Given(argument, label, _flat(argument, column))


def _column_names(frame: Frame) -> list[Any] | None:
    if isinstance(frame, Mapping):
        return list(frame)
    if isinstance(frame, np.ndarray):
        return list(frame.dtype.names) if frame.dtype.names else None
    return list(frame.columns) if hasattr(frame, "columns") else None


def _named(argument: str, name: Any, data: Frame) -> Any:
    if data is None:
        raise InputError(f"{argument}={name!r} is a column name, so pass the table as data=.")
    names = _column_names(data)
    if names is None:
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
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        return column.iloc[:, 0]
    if isinstance(column, pd.Series):
        return column
    if isinstance(column, pd.Index):
        column = column.array
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    if isinstance(column, np.ma.MaskedArray):
        column = np.where(np.ma.getmaskarray(column), np.nan, column.data.astype(object))
    try:
        array = np.asarray(column)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be one column of values, one for each row.") from None
    if array.dtype.kind in "US" and not isinstance(column, np.ndarray):
        # numpy would turn a NaN among strings into the text 'nan'.
        array = np.asarray(column, dtype=object)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        got = f"shape {array.shape}" if array.ndim else repr(column)[:60]
        raise InputError(f"{argument} must be one column of values, or its name; got {got}.")
    return array


def split_columns(argument: str, columns: Any, data: Frame) -> dict[str, Column]:
    """Single columns by name, from names, a frame, a matrix, a list of columns or one column."""
    names = _column_names(columns)
    if names is not None:
        pairs = [(str(name), _named(argument, name, columns)) for name in names]
    else:
        if isinstance(columns, str):
            columns = [columns]
        elif isinstance(columns, pd.Index | np.ndarray) and _are_names(columns, data):
            columns = list(columns)
        elif isinstance(columns, np.ndarray) and columns.ndim == 2:
            columns = list(columns.T)
        elif not isinstance(columns, list | tuple) or not all(map(_is_column, columns)):
            columns = [columns]
        found = [_look_up(argument, column, data) for column in columns]
        pairs = [
            (f"{argument}[{i}]" if column.label == argument else column.label, column.values)
            for i, column in enumerate(found)
        ]
    split: dict[str, Column] = {}
    for position, (name, values) in enumerate(pairs):
        split[f"{name}[{position}]" if name in split else name] = values
    return split


def _are_names(values: Any, data: Frame) -> bool:
    names = None if data is None or values.ndim != 1 else _column_names(data)
    return names is not None and all(isinstance(name, str) and name in names for name in values)


def _is_column(item: Any) -> bool:
    return hasattr(item, "__len__")


def _look_up_covariates(covariates: Any, data: Frame) -> list[_Given]:
    if covariates is None:
        return []
    split = split_columns("covariates", covariates, data)
    if len(split) > limits.MAX_COVARIATES:
        raise InputError(
            f"covariates has {len(split):,} columns, and the limit is {limits.MAX_COVARIATES}. "
            "If it is a list of rows, pass it as an array with one row for each observation."
        )
    return [_Given("covariates", name, _flat("covariates", v)) for name, v in split.items()]


def _check_aligned(columns: list[_Given]) -> int:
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


def _holds_dates(values: Any) -> bool:
    if values.dtype.kind == "O":
        return pd.api.types.infer_dtype(values) in ("date", "datetime", "datetime64")
    return values.dtype.kind == "M"


def _running_variable(x: _Given, cutoff: Any, name: str) -> tuple[_Given, float, Any]:
    is_date = isinstance(cutoff, str | datetime.date | np.datetime64)
    if not _holds_dates(x.values):
        if is_date:
            raise InputError(f"{name}={cutoff!r} must be a number, since {x} does not hold dates.")
        origin = arguments.number(name, cutoff, -_LARGEST, _LARGEST)
        return x, origin, origin
    wanted = f"{x} holds dates, so {name} must be a date such as '2020-01-31'; got {cutoff!r}."
    if not is_date:
        raise InputError(wanted)
    try:
        # Only ISO text: 01/02/2020 means different days in different countries.
        moment = pd.Timestamp(
            datetime.datetime.fromisoformat(cutoff) if isinstance(cutoff, str) else cutoff
        )
        dates = pd.DatetimeIndex(pd.to_datetime(x.values))
        if dates.tz is not None and moment.tz is None:
            # Wall-clock days, so that a change to summer time moves no row.
            dates = dates.tz_localize(None)
        days = np.asarray((dates - moment) / pd.Timedelta(days=1), dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{wanted} ({error})") from None
    return replace(x, values=days), 0.0, moment.isoformat().removesuffix("T00:00:00")


def _as_floats(column: _Given) -> FloatArray:
    values = column.values
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.ascontiguousarray(getattr(values, "values", values), dtype=np.float64)
    if values.dtype.kind in "biuf":
        return np.ascontiguousarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if values.dtype.kind in "mMc":
        raise InputError(f"{column} has type {values.dtype}. Convert it to real numbers.")
    objects = np.asarray(values, dtype=object)
    present = ~pd.isna(objects)
    if pd.api.types.infer_dtype(objects[present]) not in _NUMERIC_OBJECTS:
        _refuse_text(column, objects, present)
    floats = np.full(len(objects), np.nan)
    try:
        floats[present] = objects[present]
    except OverflowError:
        raise InputError(f"{column} holds a number too large for float64. Rescale it.") from None
    return floats


def _refuse_text(column: _Given, objects: Any, present: BoolArray) -> None:
    real = int | float | np.integer | np.floating | np.bool_
    others = [row for row in np.flatnonzero(present) if not isinstance(objects[row], real)]
    if not others:
        return
    unreadable = pd.to_numeric(pd.Series(objects[others]).astype(str), errors="coerce").isna()
    row = others[int(unreadable.argmax())]
    raise InputError(
        f"{column} must be numeric, but row {row + 1:,} holds {objects[row]!r}. "
        "Correct the value, or convert the column to numbers."
    )


def _is_categorical(values: Any) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "US":
        return True
    if values.dtype.kind != "O":
        return False
    objects = np.asarray(values, dtype=object)
    return pd.api.types.infer_dtype(objects[~pd.isna(objects)]) == "string"


def _as_codes(column: _Given) -> tuple[IntArray, Any]:
    try:
        codes, levels = pd.factorize(column.values, sort=column.argument == "covariates")
    except TypeError:
        raise InputError(f"{column} must hold labels such as numbers or strings.") from None
    return codes.astype(np.int64, copy=False), levels


def _gaps(column: _Given, values: FloatArray, largest: float) -> BoolArray | None:
    """Where values are missing; None if nowhere. `largest` is NaN if any is."""
    missing = None
    if math.isnan(largest):
        missing = np.isnan(values)
        largest = np.abs(values).max(where=~missing, initial=0)
    if largest > _LARGEST:
        row = int((np.abs(values) > _LARGEST).argmax())
        if math.isinf(values[row]):
            raise InputError(
                f"{column} is infinite in row {row + 1:,}. Remove such rows or set them to NaN."
            )
        raise InputError(
            f"{column} holds {values[row]:g} in row {row + 1:,}, too large to square. Rescale it."
        )
    if 0 < largest < 1 / _LARGEST:
        raise InputError(f"{column} is at most {largest:g}, too small to square. Rescale it.")
    return missing


def _complete_rows(
    gaps: Mapping[_Given, BoolArray], n_rows: int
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


def _dummies(column: _Given, codes: IntArray, levels: Any) -> dict[str, FloatArray]:
    present = np.unique(codes)
    if len(present) > limits.MAX_COVARIATES:
        raise InputError(
            f"{column} is categorical with {len(present):,} levels, and the limit is "
            f"{limits.MAX_COVARIATES}. Merge levels, or convert the column to numbers."
        )
    # A single level stays as a constant, so that the design names it when it drops it.
    kept = present[1:] if len(present) > 1 else present
    return {f"{column.label}[{levels[code]}]": (codes == code).astype(np.float64) for code in kept}


def _cluster_codes(column: _Given, codes: IntArray, keep: BoolArray | slice) -> IntArray:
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
