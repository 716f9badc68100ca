"""Columns of labels: clusters, fixed effects, categorical covariates and named treatments."""

from __future__ import annotations

import decimal
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import limits
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.columns.lookup import Given
from bwsnooping.errors import InputError
from bwsnooping.numbering import factorized

VALUE_LABELS = "bwsnooping.value_labelled"
"""The key in a DataFrame's `attrs` under which `read_table` lists the columns of labelled codes."""

# What programs write for a gap. The letters are Stata's extended missing values.
GAP_LABELS = ["", ".", "nan", "NaN", "NaT", "<NA>", "#N/A", "#NULL!", "\\N"]
GAP_LABELS += [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
# Among words these could be real answers: NA is Namibia, and None a kind of insurance.
GAP_WORDS = ["None", "none", "NULL", "null", "NA", "N/A", "n/a", "NAN", "-nan"]
_NUMERAL = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")


@dataclass(frozen=True, eq=False)
class Factor:
    """A column of labels."""

    codes: IntArray
    """For each row, its position in `levels`. In a `Sample`, every level is present."""
    levels: Any
    """An array of the labels: in a categorical's own order, else ascending if they have one."""

    def subset(self, keep: BoolArray | slice) -> Factor:
        """These rows, without the levels that they lack. A gap keeps its code of -1."""
        if isinstance(keep, slice):
            return self
        codes = self.codes[keep]
        present = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        recoded = np.append(np.cumsum(present, dtype=np.int64) - 1, -1)
        return Factor(recoded[codes], self.levels[present])

    def determines(self, values: Any) -> bool:
        """Whether a column varies, but only between levels, some of which have several rows."""
        if len(self.levels) == len(values):
            return False
        # A few rows are nearly always enough to show that it does not.
        for rows in (slice(2000), slice(None)):
            by_level = np.zeros(len(self.levels))
            by_level[self.codes[rows]] = values[rows]
            if not np.array_equal(by_level[self.codes[rows]], values[rows]):
                return False
        return bool(np.ptp(values) > 0)

    def in_order_of_rows(self, keep: BoolArray) -> Factor:
        """The same, with the levels in order of first appearance."""
        codes, found = factorized(self.codes[keep])
        return Factor(codes, self.levels[found])

    def keys(self) -> IntArray:
        """For each level, an integer that depends on its label alone. 7 and 7.0 have one key."""
        if self.levels.dtype.kind in "biu":
            return self.levels.astype(np.int64)
        is_dates = self.levels.dtype.kind == "M"
        labels = (self.levels.astype("datetime64[us]") if is_dates else self.levels).tolist()
        keys = pd.util.hash_array(np.array(list(map(str, labels)), dtype=object)).view(np.int64)
        for i, label in enumerate(labels):
            is_number = isinstance(label, int | float | decimal.Decimal)
            if is_number and abs(float(label)) < 2**63 and not label % 1:
                keys[i] = int(label)
        return keys

    def dummies(self, label: str) -> dict[str, FloatArray]:
        """A column of ones and zeros for each level but the first."""
        count = len(self.levels)
        if count > limits.MAX_COVARIATES:
            raise InputError(
                f"covariates (column {label!r}) is categorical with {count:,} levels, and the "
                f"limit is {limits.MAX_COVARIATES}. Merge levels, convert the column to numbers, "
                "or in an RD design give it as absorb=."
            )
        # A single level stays as a constant, so that the design names it when it drops it.
        return {
            f"{label}[{self.levels[code]}]": (self.codes == code).astype(np.float64)
            for code in range(int(count > 1), count)
        }


def is_categorical(values: Any) -> bool:
    """Whether the column's type says that it holds labels."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "US":
        return True
    if values.dtype.kind != "O":
        return False
    objects = np.asarray(values, dtype=object)
    return pd.api.types.infer_dtype(objects[~pd.isna(objects)]) == "string"


def gap_labels(labels: Any) -> BoolArray:
    """Which of these distinct labels are only a way to write a missing value."""
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    gaps, doubtful = index.isin(GAP_LABELS), index.isin(GAP_WORDS)
    if doubtful.any() and all(_NUMERAL.fullmatch(str(one)) for one in index[~(gaps | doubtful)]):
        return gaps | doubtful
    return gaps


def as_factor(column: Given, sort: bool = True) -> Factor:
    """The column's labels, with code -1 for a missing one. Unsorted is by first appearance."""
    try:
        try:
            codes, levels = factorized(column.values, sort)
        except TypeError:  # Labels of several types have no order.
            codes, levels = factorized(column.values)
    except (TypeError, NotImplementedError):
        raise InputError(f"{column} must hold labels such as numbers or strings.") from None
    if levels.dtype.kind == "f" and (np.abs(levels) < 2**53).all() and not (levels % 1).any():
        levels = levels.astype(np.int64)
    elif levels.dtype.kind in "OU" and (gaps := gap_labels(levels)).any():
        recoded = np.where(gaps, -1, np.cumsum(~gaps) - 1)
        codes, levels = np.append(recoded, -1)[codes], levels[~gaps]
    if sort and column.values.dtype != "category" and (order := _by_value(levels)) is not None:
        codes, levels = np.append(np.argsort(order), -1)[codes], levels[order]
    return Factor(codes.astype(np.int64, copy=False), levels)


def _by_value(levels: Any) -> Any:
    """The order of numerals that were read as text, in which 2 comes before 10."""
    if levels.dtype.kind not in "OU":
        return None
    try:
        return np.argsort(levels.astype(np.float64), kind="stable")
    except (TypeError, ValueError, OverflowError):
        return None


def treatment_indicator(column: Given, level: Any) -> FloatArray:
    """One where the treatment is at `level`, zero at its other level, and NaN in gaps."""
    factor = as_factor(column)
    levels = factor.levels.tolist()
    shown = ", ".join(map(repr, levels[:5])) + (", ..." if len(levels) > 5 else "")
    if len(levels) > 2:
        raise InputError(
            f"treatment_level needs a treatment with two levels, but {column} has "
            f"{len(levels):,}: {shown}. Merge them into two, or set the others to missing."
        )
    if level is None:
        raise InputError(
            f"{column} holds the labels {shown}. Name the treated one, as in "
            f"treatment_level={levels[-1]!r} (--treatment-level {levels[-1]!r})."
        )
    # The command line gives every level as text.
    treated = [one == level or str(one) == str(level) for one in levels] if _plain(level) else []
    if sum(treated) != 1:
        raise InputError(f"treatment_level={level!r} is no level of {column}. Give one of {shown}.")
    return np.array([*treated, np.nan], dtype=np.float64)[factor.codes]


def _plain(level: Any) -> bool:
    return isinstance(level, str | int | float | np.generic)
