"""Which side of the cutoff is treated, and which rows near it count."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray

TREATED = ("at_or_above", "above", "at_or_below", "below")
LEFT_IS_TREATED = ("at_or_below", "below")
CUTOFF_IS_LEFT = ("above", "at_or_below")
# Far below the scale of any column that we accept, and its square is still a normal float.
_LEAST_STEP = 1e-150
_PROBED, _MOST_PLACES, _MOST_DIGITS = 200, 8, 1e12
_EPSILON = float(np.finfo(np.float64).eps)


def just_below(cutoff: float) -> float:
    """Where rows at the cutoff are put when they belong to the left side."""
    return min(math.nextafter(cutoff, -math.inf), cutoff - _LEAST_STEP)


def in_donut(distance: FloatArray, donut: float, cutoff: Any) -> BoolArray:
    """The rows nearer than `donut`. One at that very distance stays, though 0.7 - 0.6 < 0.1."""
    rounding = 2 * _EPSILON * (np.abs(cutoff) + donut)
    inside: BoolArray = np.abs(distance) < np.maximum(donut - rounding, donut / 2)
    return inside


def decimal_places(*columns: FloatArray) -> int | None:
    """How many decimals all these values were typed to; None if many, or if they are whole."""
    probe = np.concatenate([column[:: max(1, len(column) // _PROBED)] for column in columns])
    for places in range(_MOST_PLACES + 1):
        if _is_typed_to(probe, places) and all(_is_typed_to(own, places) for own in columns):
            return places or None
    return None


def _is_typed_to(values: FloatArray, places: int) -> bool:
    """Rows that were moved just below the cutoff still count as on it."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.abs(values) * 10.0**places
        is_off = np.abs(scaled - np.rint(scaled)) > 4 * _EPSILON * scaled + 1e-100
    return not (is_off | (scaled > _MOST_DIGITS)).any()


def as_typed(distance: FloatArray, places: int | None) -> FloatArray:
    """Differences of decimals as a person would work them out: 2.7 - 2.1 is 0.6, and no more."""
    if places is None:
        return distance
    rounded = np.round(distance, places)
    return np.where(rounded == 0, distance.clip(-_LEAST_STEP, _LEAST_STEP), rounded)
