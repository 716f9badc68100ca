"""Checks of the R functions' arguments, and the warning about R's undercoverage."""

from typing import Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError, UndercoverageWarning, warn

MAX_LENGTH = 1_000_000
"""T, the normals in one draw."""
MAX_NORMALS = 10**11
"""S times T: some ten minutes."""
MAX_VALUES = 10**10
"""S times the grid points."""
MAX_WEIGHTS = 50_000_000
"""T times the grid points: 400 MB for a kernel function."""
ALPHA_RANGE = (1e-12, 1 - 1e-12)


def flag(name: str, value: Any) -> bool:
    """R's logical: a boolean, 0 or 1."""
    if isinstance(value, (int, float, np.bool_, np.number)) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {value!r}.")


def ratio(name: str, value: Any) -> float:
    """A ratio of bandwidths."""
    checked = arguments.number(name, value)
    if checked < 1:
        raise InputError(
            f"{name} must be at least 1: it is the largest bandwidth over the smallest; "
            f"got {checked!r}."
        )
    return checked


def alpha(value: Any) -> float:
    """A significance level. R takes a wider range than the rest of the package."""
    checked = arguments.number("alpha", value)
    if not ALPHA_RANGE[0] <= checked <= ALPHA_RANGE[1]:
        raise InputError(f"alpha must lie strictly between 0 and 1, like 0.05; got {checked:g}.")
    return checked


def vector(name: str, value: Any) -> list[Any]:
    """R's vector, of which a scalar is one of length 1."""
    try:
        values = np.atleast_1d(value)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 1 or not 1 <= values.size <= limits.MAX_GRID:
        raise InputError(f"{name} must be a number or a flat list of 1 to {limits.MAX_GRID:,}.")
    return values.tolist()


def ratios(name: str, value: Any) -> FloatArray:
    """One or more ratios of bandwidths."""
    return np.array([ratio(name, item) for item in vector(name, value)])


def alphas(value: Any) -> list[float]:
    """One or more significance levels."""
    return [alpha(item) for item in vector("alpha", value)]


def sizes(draws: Any, length: Any, grid: int, repeats: int = 1) -> tuple[int, int]:
    """S and T, for `repeats` simulations on `grid` points."""
    draws = arguments.integer("S", draws, 1, limits.MAX_DRAWS)
    length = arguments.integer("T", length, 1, MAX_LENGTH)
    if draws * length * repeats > MAX_NORMALS:
        _refuse("S times T", draws * length * repeats, MAX_NORMALS)
    if draws * grid * repeats > MAX_VALUES:
        _refuse("S times the number of grid points", draws * grid * repeats, MAX_VALUES)
    return draws, length


def weights_fit(length: int, grid: int) -> None:
    """Refuse a matrix of weights that is too large to hold."""
    if length * grid > MAX_WEIGHTS:
        _refuse("T times the number of grid points", length * grid, MAX_WEIGHTS)


def _refuse(what: str, size: int, limit: int) -> None:
    raise InputError(
        f"The simulation is too large: {what} comes to {size:.3g}, and the limit is {limit:.3g}. "
        "Lower one of them, or use bwsnooping.critical_value, which needs neither."
    )


def warn_of_undercoverage(rough: bool, largest_ratio: float, length: int) -> None:
    """At most one warning. Its text is fixed, so that Python shows it once for a line of code."""
    if rough and largest_ratio > 1:
        cause = "for a kernel that jumps at its edge, like the uniform, a grid misses the supremum"
    elif largest_ratio > length:
        cause = "at ratios above T the smallest bandwidths hold none of the T points"
    else:
        return
    warn(
        f"This is R's simulated value, and it undercovers: {cause}. "
        "bwsnooping.critical_value and bwsnooping.coverage give the right numbers.",
        UndercoverageWarning,
    )
