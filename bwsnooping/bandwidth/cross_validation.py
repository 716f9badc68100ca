"""The cross-validation of Ludwig and Miller (2007), in time linear in the rows.

See Section S.3.2.3 in the supplement to Calonico, Cattaneo and Titiunik (2014).
"""

import numpy as np
import pandas as pd

from bwsnooping import limits
from bwsnooping._core import held_out
from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth.choice import Selection
from bwsnooping.errors import InputError, SelectorWarning
from bwsnooping.local import Side, Sides, Specification
from bwsnooping.notes import Note
from bwsnooping.threads import checkpoint, map_threads

# At exactly the least bandwidth, most kernels give the last row that a fit needs no weight.
_ABOVE_LEAST = 1.05
# Prediction errors this small beside the outcome's range are rounding errors.
_EXACT_FIT = 1e-9


def cross_validate(
    sides: Sides,
    spec: Specification,
    share: float,
    grid: FloatArray | None,
    n_grid: int,
    threads: int = 1,
) -> Selection:
    """The bandwidth that best predicts each side's nearest `share` from the rows beyond them."""
    coefficients = spec.kernel.coefficients
    if coefficients is None or len(coefficients) > held_out.MOST_KERNEL_TERMS:
        raise InputError(
            "method='cv' needs a polynomial kernel such as 'triangular', 'uniform' or "
            "'epanechnikov'. For any other, use another method."
        )
    counts = [_n_predicted(side, share) for side in sides]
    least = max(_least_bandwidth(*pair, spec.order) for pair in zip(sides, counts, strict=True))
    if grid is None:
        widest = max(side.distance[-1] for side in sides)
        grid = np.unique(np.geomspace(_ABOVE_LEAST * least, max(widest, 2 * least), n_grid))
    if len(grid) < 2:
        raise InputError("method='cv' needs two or more bandwidths to choose among.")
    if len(grid) * sum(counts) > limits.MAX_HELD_OUT_FITS:
        raise InputError(
            f"Cross-validating {sum(counts):,} rows at {len(grid):,} bandwidths is above the limit "
            f"of {limits.MAX_HELD_OUT_FITS:,} fits. Lower n_grid or share."
        )

    kernel = np.array(coefficients, dtype=np.float64)
    closed = spec.kernel.holds_edge
    total_weight = sum(
        count if side.weights is None else side.weights[:count].sum()
        for side, count in zip(sides, counts, strict=True)
    )

    def mean_squared_error(h: float) -> float:
        if h < least or (h == least and not closed):
            return np.nan
        total = 0.0
        for side, count in zip(sides, counts, strict=True):
            y = side.columns[0]
            total += held_out.squared_error(
                side.distance, y, side.weights, count, kernel, spec.order, h, checkpoint
            )
        return total / total_weight

    errors = np.array(map_threads(mean_squared_error, grid.tolist(), threads))
    best = _best(errors, sides, counts, least)
    criterion = pd.DataFrame({"bandwidth": grid, "mean_squared_error": errors})
    h = float(grid[best])
    return Selection(h, h, tuple(_notes(grid, errors, best)), criterion)


def _n_predicted(side: Side, share: float) -> int:
    """The rows up to that quantile of the distances."""
    last = side.distance[int(share * (len(side.distance) - 1))]
    return int(side.distance.searchsorted(last, "right"))


def _least_bandwidth(side: Side, n_predicted: int, order: int) -> float:
    """The least that gives each predicted row order + 1 distinct values beyond it."""
    is_new = np.append(True, side.distance[1:] != side.distance[:-1])
    values, count = side.distance[is_new], int(is_new[:n_predicted].sum())
    if count + order >= len(values):
        raise InputError(
            f"method='cv' predicts each row from {order + 1} or more distinct values of x further "
            "from the cutoff, and a side has too few. Lower share or order, or use another method."
        )
    return float((values[order + 1 : count + order + 1] - values[:count]).max())


def _best(errors: FloatArray, sides: Sides, counts: list[int], least: float) -> int:
    if np.isnan(errors).all():
        raise InputError(
            f"At every bandwidth tried, some row has too few distinct values of x beyond it to be "
            f"predicted. Give bandwidths well above {least:.4g}, or lower share or order."
        )
    spread = max(np.ptp(side.columns[0, :count]) for side, count in zip(sides, counts, strict=True))
    if np.nanmin(errors) <= (_EXACT_FIT * spread) ** 2:
        raise InputError(
            "y is predicted without error near the cutoff, so cross-validation cannot tell "
            "bandwidths apart. Check the outcome."
        )
    return int(np.nanargmin(errors))


def _notes(grid: FloatArray, errors: FloatArray, best: int) -> list[Note]:
    usable = np.flatnonzero(~np.isnan(errors))
    notes: list[Note] = []
    if len(usable) < len(grid):
        skipped = (
            f"Cross-validation skipped {len(grid) - len(usable):,} of {len(grid):,} bandwidths, at "
            f"which some row cannot be predicted. The smallest usable is {grid[usable[0]]:.6g}."
        )
        notes.append(Note(skipped, SelectorWarning))
    if best in (usable[0], usable[-1]):
        at_edge = (
            f"The cross-validation error is least at the "
            f"{'smallest' if best == usable[0] else 'largest'} bandwidth tried, {grid[best]:.6g}, "
            "so h marks the end of the search and may not be a minimum. The error is often "
            "nearly flat: plot the result's criterion, and try a smaller share or another h_range."
        )
        notes.append(Note(at_edge, SelectorWarning))
    return notes
