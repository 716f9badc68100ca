"""Checks of the R functions' arguments, and the warning about R's undercoverage."""

from typing import Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError, UndercoverageWarning, warn

ALPHA_RANGE = (1e-12, 1 - 1e-12)
# The grid is built from reciprocals, which must not underflow.
LARGEST_RATIO = 1e300


def flag(name: str, value: Any) -> bool:
    """R's logical: a boolean, 0 or 1."""
    if isinstance(value, (int, float, np.bool_, np.number)) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {value!r}.")


def ratio(name: str, value: Any) -> float:
    """A ratio of bandwidths."""
    checked = arguments.number(name, value)
    if not 1 <= checked <= LARGEST_RATIO:
        bound = "at least 1" if checked < 1 else f"at most {LARGEST_RATIO:g}"
        raise InputError(
            f"{name} must be {bound}: it is the largest bandwidth over the smallest; "
            f"got {checked!r}."
        )
    return checked


def alpha(value: Any) -> float:
    """A significance level. R takes a wider range than the rest of the package."""
    checked = arguments.number("alpha", value)
    if not ALPHA_RANGE[0] <= checked <= ALPHA_RANGE[1]:
        raise InputError(f"alpha must lie strictly between 0 and 1, like 0.05; got {checked:g}.")
    return checked


def vector(name: str, value: Any, longest: int = limits.MAX_GRID) -> list[Any]:
    """R's vector, of which a scalar is one of length 1."""
    try:
        values = np.atleast_1d(value)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 1 or not 1 <= values.size <= longest:
        raise InputError(f"{name} must be a number or a flat list of 1 to {longest:,} numbers.")
    return values.tolist()


def ratios(name: str, value: Any) -> FloatArray:
    """One or more ratios of bandwidths."""
    return np.array([ratio(name, item) for item in vector(name, value)])


def alphas(value: Any) -> list[float]:
    """One or more significance levels."""
    return [alpha(item) for item in vector("alpha", value, limits.MAX_R_LEVELS)]


def sizes(draws: Any, length: Any, grid: int, cells: int = 1) -> tuple[int, int]:
    """S and T, for `cells` simulations on `grid` points each."""
    draws = arguments.integer("S", draws, 1, limits.MAX_DRAWS)
    length = arguments.integer("T", length, 1, limits.MAX_R_LENGTH)
    for what, size, limit in (
        ("the number of grid points", grid * cells, limits.MAX_GRID),
        ("S times T", draws * length * cells, limits.MAX_R_NORMALS),
        ("S times the grid points", draws * grid * cells, limits.MAX_R_VALUES),
        ("T times the grid points", length * grid * cells, limits.MAX_R_WEIGHTS),
    ):
        if size > limit:
            scope = f" over the table's {cells:,} cells" if cells > 1 else ""
            raise InputError(
                f"The simulation is too large: {what}{scope} comes to {size:,}, and the limit is "
                f"{limit:,}. Ask for less, or use bwsnooping.critical_value, which needs no S or T."
            )
    return draws, length


def warn_of_undercoverage(rough: bool, largest_ratio: float, length: int) -> None:
    """At most one warning. Its text is fixed, so that Python shows it once for a line of code."""
    if rough and largest_ratio > 1:
        cause = "for a kernel that jumps at its edge, like the uniform, a grid misses the supremum"
    elif largest_ratio > length:
        cause = "at ratios above T the smallest bandwidths hold none of the T points"
    else:
        return
    warn(
        f"R's simulated critical value undercovers, and its coverage is overstated: {cause}. "
        "bwsnooping.critical_value and bwsnooping.coverage give the right numbers.",
        UndercoverageWarning,
    )
