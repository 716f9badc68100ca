"""Checks of the arguments that the critical-value functions share."""

from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.critical.process import MAX_RATIO
from bwsnooping.errors import InputError


def numbers(name: str, value: Any) -> FloatArray:
    """`value` as an array of floats, of any shape."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a number or an array of numbers; got {value!r:.80}.")


def ratios(value: Any) -> FloatArray:
    """Ratios of the largest bandwidth to the smallest, of any shape."""
    array = numbers("ratio", value)
    # The ends of a range such as (1e-7, 0.1) can divide to just over the limit.
    usable = (array >= 1) & (array <= MAX_RATIO * (1 + 1e-12))
    if not usable.all():
        raise InputError(
            "ratio, the largest bandwidth over the smallest, must be from 1 to "
            f"{MAX_RATIO:,.0f}; got {array[~usable][0]:.15g}."
        )
    return np.minimum(array, MAX_RATIO)


def ratio(value: Any) -> float:
    """One ratio."""
    array = ratios(value)
    if array.ndim:
        raise InputError(f"ratio must be one number here; got shape {array.shape}.")
    return float(array)


def sides(alternative: Any) -> int:
    """2 for a two-sided alternative, else 1."""
    checked = arguments.choice("alternative", alternative, arguments.ALTERNATIVES)
    return 2 if checked == "two-sided" else 1


def alpha(value: Any) -> float:
    """One minus a confidence level."""
    return arguments.number("alpha", value, *arguments.ALPHA_RANGE)


def plain(array: FloatArray) -> Any:
    """A float for a scalar, else the array."""
    return array if np.ndim(array) else float(array)
