"""Signs that a column does not mean what its values say. Each check gives a sentence or None."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.columns.convert import single_precision
from bwsnooping.columns.factors import GAP_WORDS, VALUE_LABELS, Factor
from bwsnooping.columns.labels import value_labels
from bwsnooping.columns.lookup import Given

_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# In a longer column, a heap large enough to matter shows in a sample of this many rows.
_PROBED = 20_000


@functools.cache
def _probe_shares() -> FloatArray:
    # Not evenly spaced, since a panel repeats x with a period.
    return np.sort(np.arange(_PROBED) * (5**0.5 - 1) / 2 % 1)


def rounded_across_cutoff(label: str, x: FloatArray, cutoff: float, is_left: bool) -> str | None:
    """Whether a rounding error has put rows that lay at the cutoff on the wrong side of it.

    `is_left` says that rows at the cutoff belong to the left.
    """
    if not abs(cutoff) < 1e30 or float(np.float32(cutoff)) == cutoff:
        return None  # Single precision holds this cutoff exactly, as it does 0 or 70.
    error = _SINGLE_EPSILON * abs(cutoff)
    rows: IntArray | slice = slice(None)
    if len(x) > 5 * _PROBED:
        rows = (_probe_shares() * len(x)).astype(np.int64)
    probe = x[rows]
    near = probe[(probe > cutoff - 100 * error) & (probe < cutoff + 100 * error)]
    near = np.unique(near[near != cutoff])
    # Where x is so dense that it has other values nearby, one next to the cutoff is no surprise.
    if not len(near) or len(near) > 4 or (np.abs(near - cutoff) > error).any():
        return None
    # A round value such as 70 is meant, and a cutoff of 70.000001 is then meant too.
    wrong = [v for v in near.tolist() if (v > cutoff) == is_left and float(f"{v:.6g}") != v]
    if not wrong:
        return None
    count = int(np.isin(x, wrong).sum())
    rows_have = "1 row has" if count == 1 else f"{count:,} rows have"
    return (
        f"{rows_have} {label} = {wrong[0]!r}, which counts as "
        f"{'above' if is_left else 'below'} the cutoff of {cutoff!r} but differs from it only by a "
        "rounding error, such as an export from single precision (float32) leaves. If that value "
        f"means {cutoff!r}, round {label}, or give cutoff={wrong[0]!r}."
    )


def codes_as_numbers(column: Given) -> str | None:
    """Whether a numeric covariate had value labels in the file that it came from."""
    if column.label not in getattr(column.values, "attrs", {}).get(VALUE_LABELS, ()):
        return None
    if column.values.nunique() <= 2:
        return None
    return (
        f"The covariate {column.label} holds codes with value labels, but enters as one number. "
        f"For a dummy for each level, give categorical={column.label!r}."
    )


def code_among_measurements(column: Given, values: FloatArray) -> str | None:
    """Whether a column of numbers holds a few labelled codes, such as -99 for "Refused"."""
    if not (texts := value_labels(column.values, column.label)):
        return None
    present = np.unique(values[~np.isnan(values)])
    is_labelled = np.isin(present, list(texts))
    if not is_labelled.any() or len(measured := present[~is_labelled]) < 2:
        return None
    # Labels on the ends of a scale, or on most of its points, name ordinary values.
    step = np.diff(measured).max()
    is_apart = (present < measured[0] - step) | (present > measured[-1] + step)
    is_apart |= (present < 0) & (measured[0] >= 0) & (present % 1 == 0)
    if not len(codes := present[is_labelled & is_apart]):
        return None
    listed = ", ".join(f"{code:g} ({texts[code]!r})" for code in codes[:5].tolist())
    return (
        f"{column} holds the labelled code {listed} in {np.isin(values, codes).sum():,} rows, "
        "which counts as a measurement. If it means missing, set it to missing, or leave those "
        f"rows out (--where '{column.label} != {codes[0]:g}')."
    )


def treatment_as_codes(column: Given, values: FloatArray) -> str | None:
    """Whether a treatment has two labelled codes, of which the larger need not mean treated."""
    if not (texts := value_labels(column.values, column.label)):
        return None
    present = np.unique(values[~np.isnan(values)]).tolist()
    if len(present) != 2 or not all(code in texts for code in present):
        return None
    low, high = (texts[code] for code in present)
    if present == [0, 1] and low.strip().lower() != "yes":
        return None
    return (
        f"{column} is coded {present[0]:g} = {low!r} and {present[1]:g} = {high!r}, so the effect "
        f"is that of {high!r}, for each unit of the code. Name the treated one, as in "
        f"treatment_level={low!r}."
    )


def merged_identifiers(column: Given, factor: Factor) -> str | None:
    """Whether labels are floats too large for their type to tell neighbours apart."""
    if column.values.dtype.kind != "f" or not len(factor.levels):
        return None
    is_single = single_precision(column.values) is not None
    largest = float(np.abs(factor.levels).max())
    if largest < (2**24 if is_single else 2**53):
        return None
    return (
        f"{column} holds identifiers up to {largest:.3g} as {'float32' if is_single else 'float64'}"
        ", which rounds them, so that different ones may have merged. Store them as text or as "
        "integers from the start."
    )


def spelt_twice(column: Given, factor: Factor) -> str | None:
    """Whether labels differ only in case or spacing, and so split what may be one group."""
    if factor.levels.dtype.kind not in "OU":
        return None
    spellings: dict[str, list[str]] = {}
    for level in map(str, factor.levels.tolist()):
        spellings.setdefault("".join(level.split()).casefold(), []).append(level)
    if not (alike := [own for own in spellings.values() if len(own) > 1]):
        return None
    shown = "; ".join(" and ".join(map(repr, own[:3])) for own in alike[:3])
    return (
        f"{column} has labels that differ only in case or spacing ({shown}"
        f"{'; ...' * (len(alike) > 3)}), and each is a group of its own. If they mean the same, "
        "spell them alike."
    )


def gap_as_label(column: Given, factor: Factor) -> str | None:
    """Whether one cluster is named as missing values often are."""
    levels: Any = factor.levels
    if levels.dtype.kind not in "OU":
        return None
    for code in np.flatnonzero(pd.Index(levels, dtype=object, tupleize_cols=False).isin(GAP_WORDS)):
        count = np.count_nonzero(factor.codes == code)
        return (
            f"{column} is {str(levels[code])!r} in {count:,} row{'s' * int(count > 1)}, which "
            "makes one group. If that means a missing value, set it to missing."
        )
    return None
