"""One column as float64 values, days or codes; and where it has gaps."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments, limits
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.columns.lookup import Given
from bwsnooping.errors import InputError

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_LARGEST = 1e100


def _holds_dates(values: Any) -> bool:
    if values.dtype.kind == "O":
        return pd.api.types.infer_dtype(values) in ("date", "datetime", "datetime64")
    return values.dtype.kind == "M"


def running_variable(x: Given, cutoff: Any, name: str) -> tuple[Given, float, Any]:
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


def as_floats(column: Given) -> FloatArray:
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


def _refuse_text(column: Given, objects: Any, present: BoolArray) -> None:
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


def is_categorical(values: Any) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "US":
        return True
    if values.dtype.kind != "O":
        return False
    objects = np.asarray(values, dtype=object)
    return pd.api.types.infer_dtype(objects[~pd.isna(objects)]) == "string"


def as_codes(column: Given) -> tuple[IntArray, Any]:
    try:
        codes, levels = pd.factorize(column.values, sort=column.argument == "covariates")
    except TypeError:
        raise InputError(f"{column} must hold labels such as numbers or strings.") from None
    return codes.astype(np.int64, copy=False), levels


def find_gaps(column: Given, values: FloatArray, largest: float) -> BoolArray | None:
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


def dummies(column: Given, codes: IntArray, levels: Any) -> dict[str, FloatArray]:
    present = np.unique(codes)
    if len(present) > limits.MAX_COVARIATES:
        raise InputError(
            f"{column} is categorical with {len(present):,} levels, and the limit is "
            f"{limits.MAX_COVARIATES}. Merge levels, or convert the column to numbers."
        )
    # A single level stays as a constant, so that the design names it when it drops it.
    kept = present[1:] if len(present) > 1 else present
    return {f"{column.label}[{levels[code]}]": (codes == code).astype(np.float64) for code in kept}
