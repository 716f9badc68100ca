"""A band's limits and its table, on the grid or refitted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import (
    InputError,
    OffGridWarning,
    SmallSampleWarning,
    SparseWindowWarning,
    warn,
)
from bwsnooping.local.ratio import Limits
from bwsnooping.local.windows import nearest_places
from bwsnooping.results.limits import confidence_limits
from bwsnooping.results.path import Calibrated, EstimatePath

LIMITS = ("pointwise_lower", "pointwise_upper", "uniform_lower", "uniform_upper")
GAPS = ("pointwise_gap_lower", "pointwise_gap_upper", "uniform_gap_lower", "uniform_gap_upper")
LEADING_COLUMNS = ("bandwidth", "estimate", "se", *LIMITS)
_OPTIONAL = ("corrected_se", "df", "se_at_zero", "df_at_zero", "max_bias")
# Bandwidths this close, relatively, are the same but for rounding.
_SAME = 1e-12


def band_limits(band: Calibrated, path: EstimatePath) -> tuple[Limits, Limits]:
    """The pointwise sets and the uniform ones."""
    return (
        confidence_limits(path, band.pointwise_critical_value, band.alternative),
        confidence_limits(path, band.critical_value, band.alternative),
    )


def table(band: Calibrated, path: EstimatePath) -> pd.DataFrame:
    """The band's table for a path. It shares no values with either."""
    return pd.DataFrame(columns(band, path))


def columns(band: Calibrated, path: EstimatePath) -> dict[str, Any]:
    """The same as arrays."""
    pointwise, uniform = band_limits(band, path)
    found = {"bandwidth": path.bandwidth, "estimate": path.estimate, "se": path.se}
    found |= dict(zip(LIMITS, (*pointwise[:2], *uniform[:2]), strict=True))
    found |= path.columns
    found |= {name: own for name in _OPTIONAL if (own := getattr(path, name)) is not None}
    if path.ratio is not None:
        found |= dict(zip(GAPS, (*pointwise[2:], *uniform[2:]), strict=True))
    return found


def at(band: Calibrated, h: Any) -> pd.Series[float] | pd.DataFrame:
    """The refitted row for one bandwidth, or rows for several."""
    rows = table(band, refit(band, h))
    return rows.iloc[0].rename(None) if np.ndim(h) == 0 else rows


def refit(band: Calibrated, h: Any) -> EstimatePath:
    """The path at bandwidths that a user asked for, in their order."""
    asked = _inside_range(band, h)
    name, grid = band.description.parameter, band.path.bandwidth
    if band.grid_only:
        nearest = grid[nearest_places(grid, asked)]
        off_grid = np.abs(asked - nearest) > _SAME * np.abs(nearest)
        if off_grid.any():
            warn(
                f"The {name} {asked[off_grid][0]:g} is not on the grid, and this band's critical "
                f"value holds for its grid alone. The nearest is {float(nearest[off_grid][0])!r}; "
                "or refit with your value among bandwidths=.",
                OffGridWarning,
            )
    distinct, places = np.unique(asked, return_inverse=True)
    path = band.estimator.path(distinct).take(places)
    if np.isnan(path.estimate).any():
        first = asked[np.isnan(path.estimate)][0]
        warn(f"The {name} {first:g} leaves too little data for an estimate.", SparseWindowWarning)
    return path


def _inside_range(band: Calibrated, h: Any) -> FloatArray:
    try:
        asked = np.atleast_1d(h)
    except ValueError:
        asked = np.empty(0)
    if asked.dtype.kind not in "fiu" or asked.ndim != 1 or not 1 <= asked.size <= limits.MAX_GRID:
        raise InputError(
            f"h must be a number or a list of 1 to {limits.MAX_GRID:,} numbers; got {h!r:.60}."
        )
    asked = asked.astype(np.float64)
    start, high = band.h_range
    low = start if band.lowest is None else band.lowest
    outside = ~((asked >= low - _SAME * abs(low)) & (asked <= high + _SAME * abs(high)))
    if outside.any():
        raise InputError(
            f"h={asked[outside][0]:.12g} is outside the band's range, {start:.12g} to {high:.12g}, "
            "so the critical value does not cover it. Refit with an h_range that holds it."
        )
    if asked.min() < start - _SAME * abs(start):
        warn(
            f"h={asked.min():.6g} is below the band's range, which starts at {start:.6g} because "
            "smaller windows hold too little. The critical value does not cover it.",
            SmallSampleWarning,
        )
    return asked.clip(low, high)
