"""Whether rows that are near in x share their noise, and how far that reaches.

Both work on cells, each the mean of the rows at one value of x, in order. So a lag is the next
value that has rows, however many it has and however far it lies.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import FloatArray, IntArray

Series: TypeAlias = tuple[FloatArray, FloatArray]
"""One side's ascending distances, and an outcome."""

# Blocks of length L lose the share (mean lag) / L of the variance. They are so long at least,
# and longer where the rows are many: the loss then falls as the number of blocks rises.
_LENGTH_PER_LAG, _BLOCKS_PER_LENGTH = 14.0, 5.0
_MOST_CELLS, _MOST_LAGS, _CELLS_PER_LAG = 4000, 30, 25
_TREND_ORDER = 4
_MOST_LOSS = 0.2
FEWEST_BLOCKS = 10
"""On the longer side."""

_NEAREST_CELLS, _MOST_TIED_ROWS = 1024, 100_000
_FAR_GROUPS, _FEWEST_CONTRASTS = 256, 16
# A variance this many times too small takes a 95% interval to 89%.
_MATERIAL = 1.5
# In standard errors. Several scales are tried, and a check makes many fits.
_SIGNIFICANT = 3.8
# Third differences overlap, which multiplies the variance of their squares' mean by this.
_OVERLAP = 2.31
_SMOOTHER = 4.0
# Somewhat below that of a squared standard normal, 0.45.
_MEDIAN_OF_SQUARE = 0.35
# So large a ratio means that the finer variance is only rounding error.
_NO_NOISE = 1e8
_ROUNDING = 1e-10


class Cells(NamedTuple):
    """Groups of neighbouring rows."""

    distance: FloatArray
    mean: FloatArray
    size: FloatArray

    @classmethod
    def of(cls, distance: FloatArray, outcome: FloatArray) -> Cells:
        """One for each value of x."""
        starts = _value_starts(distance)
        if len(starts) == len(distance):
            return cls(distance, np.ascontiguousarray(outcome), np.ones(len(distance)))
        count = np.diff(starts, append=len(distance)).astype(np.float64)
        return cls(distance[starts], np.add.reduceat(outcome, starts) / count, count)

    def merged(self, size: int) -> Cells:
        """Each so many as one, in which they count equally."""
        whole, share = len(self.mean) // size * size, np.full(size, 1 / size)
        distance, mean = (
            own[:whole].reshape(-1, size) @ share if size > 1 else own for own in self[:2]
        )
        return Cells(distance, mean, np.full(len(mean), float(size)))


def _value_starts(distance: FloatArray) -> IntArray:
    return np.flatnonzero(np.concatenate(([True], distance[1:] != distance[:-1])))


def block_length(sides: Sequence[Series]) -> tuple[float, bool]:
    """A length of x beyond which noise is as good as independent; and whether it falls short."""
    cells = [Cells.of(*side) for side in sides if len(side[0])]
    size = math.ceil(max(len(own.mean) for own in cells) / _MOST_CELLS)
    cells = [own.merged(size) for own in cells]
    near = [own.distance[: len(own.distance) // 2 + 1] for own in cells]
    span, n_gaps = (
        sum(np.ptp(own) for own in near if len(own)),
        sum(max(len(own) - 1, 0) for own in near),
    )
    if not span > 0:
        return float(max(side[0].max(initial=0) for side in sides)) / FEWEST_BLOCKS, False
    residuals = [_about_trend(own) for own in cells if len(own.mean) > 2 * _TREND_ORDER]
    spacing, lag = span / n_gaps, _mean_lag(residuals)
    lags = max(
        _LENGTH_PER_LAG * lag, math.sqrt(lag * sum(map(len, residuals)) / _BLOCKS_PER_LENGTH)
    )
    longest = max(
        max(own.distance[-1] for own in cells if len(own.distance)) / FEWEST_BLOCKS, spacing
    )
    length = spacing * max(round(lags), 1)
    return float(f"{min(length, longest):.3g}"), spacing * lag > _MOST_LOSS * longest


def _about_trend(cells: Cells) -> FloatArray:
    position = (cells.distance - cells.distance[0]) / np.ptp(cells.distance) * 2 - 1
    design, level = (
        np.polynomial.legendre.legvander(position, _TREND_ORDER),
        cells.mean - cells.mean[0],
    )
    residuals: FloatArray = level - design @ np.linalg.lstsq(design, level, rcond=None)[0]
    return residuals


def _mean_lag(residuals: Sequence[FloatArray]) -> float:
    """The mean |lag|, weighted by covariance, of the autoregression that AIC chooses."""
    count, scale = (
        sum(map(len, residuals)),
        max((np.abs(own).max() for own in residuals), default=0),
    )
    if not scale:
        return 0.0
    most = min(_MOST_LAGS, max(count // _CELLS_PER_LAG, 1))
    scaled = [own / scale for own in residuals]
    covariances = np.array(
        [
            sum(own[lag:] @ own[: len(own) - lag] for own in scaled if lag < len(own))
            for lag in range(most + 1)
        ]
    )
    # Durbin's recursion solves the Yule-Walker equations for each order in turn.
    slopes, left = np.zeros(0), covariances[0]
    best, unexplained, least = slopes, left, count * math.log(left)
    for order in range(1, most + 1):
        partial = (covariances[order] - slopes @ covariances[order - 1 : 0 : -1]) / left
        slopes, left = np.append(slopes - partial * slopes[::-1], partial), left * (1 - partial**2)
        if not left > 0:
            break
        if (score := count * math.log(left) + 2 * order) < least:
            best, unexplained, least = slopes, left, score
    if not len(best):
        return 0.0
    # Each further cell in a block loses twice `tail`, the sum of the covariances from its lag on.
    long_run = unexplained / (1 - best.sum()) ** 2
    implied = list(covariances[: len(best) + 1])
    tail, lost, most_lost = (long_run - implied[0]) / 2, 0.0, 0.0
    for lag in range(1, count // FEWEST_BLOCKS):
        if lag == len(implied):
            implied.append(best @ implied[: -len(best) - 1 : -1])
        lost, tail = lost + 2 * tail, tail - implied[lag]
        # Where covariances swing about zero, no one length may be trusted to offset them.
        most_lost = max(most_lost, lost)
    return float(most_lost / long_run)


class Dependence(NamedTuple):
    """How many times larger a variance is than independent rows would make it; 1 if not clearly."""

    along_x: float
    within_values: float


def dependence(sides: Sequence[Series]) -> Dependence:
    """From the rows nearest the cutoff, and from a coarse view of all of them.

    The mean of m independent cells has 1 / m of their variance. Both variances come from third
    differences, which no parabola enters. What is left of a curve grows faster with m than noise.
    """
    sides = [side for side in sides if len(side[0]) > 1]
    if not sides:
        return Dependence(1.0, 1.0)
    near = [_nearest(*side) for side in sides]
    cells = [Cells.of(*side) for side in near]
    with np.errstate(all="ignore"):
        fine, by_4, by_16, by_32, by_64 = _squares(cells, (1, 4, 16, 32, 64))
        if not len(fine) or fine.mean() ** 0.5 < _ROUNDING * max(np.abs(y).max() for _, y in near):
            return Dependence(1.0, 1.0)
        along = max(_excess(own, fine) for own in (by_4, by_16, by_32, by_64))
        if along > 1 and _is_curve([fine, by_4, by_16, by_64], 4):
            along = 1.0
        if along == 1 and min(len(side[0]) for side in sides) > 8 * _NEAREST_CELLS:
            along = _far_excess(sides)
        return Dependence(along, _within_values(near, cells))


def _nearest(distance: FloatArray, outcome: FloatArray) -> Series:
    count = _NEAREST_CELLS
    if len(distance) > count and len(_value_starts(distance[:count])) < count / 2:
        starts = _value_starts(distance[:_MOST_TIED_ROWS])
        count = starts[count] if len(starts) > count else _MOST_TIED_ROWS
    # The last value's rows stay together, so that their order does not matter.
    count = distance.searchsorted(distance[min(count, len(distance)) - 1], "right")
    return distance[:count], outcome[:count]


def _squares(sides: Sequence[Cells], sizes: Sequence[int] = (0,)) -> list[FloatArray]:
    """Squared third divided differences, scaled so that each estimates one unit's variance.

    There is an array for each size of group, in which cells count equally. Size 0 is for the cells
    as they are, with a row as the unit.
    """
    return [
        np.concatenate([paths.squared_differences(*cells, size) for cells in sides])
        for size in sizes
    ]


def _excess(wide: FloatArray, base: FloatArray) -> float:
    """The variance of the `wide` groups over the `base` one if that is clearly above 1; else 1."""
    if len(wide) < _FEWEST_CONTRASTS or not len(base) or not (unit := base.mean()) > 0:
        return 1.0
    if not _NO_NOISE > (ratio := float(wide.mean() / unit)) > _MATERIAL:
        return 1.0
    error = max(wide.std() / wide.mean(), math.sqrt(2)) * math.sqrt(_OVERLAP / len(wide))
    # A bump in the mean is local, where noise is everywhere: half of the squares must show it too.
    if np.median(wide) < _MEDIAN_OF_SQUARE * unit * ratio**0.5:
        return 1.0
    # A mean of squares is nearly normal after a cube root (Wilson and Hilferty 1931).
    return ratio if ratio > (1 + _SIGNIFICANT * error / 3) ** 3 else 1.0


def _is_curve(by_size: Sequence[FloatArray], step: int) -> bool:
    """Whether the variance ever outgrows a random walk's by far, as groups grow by `step`."""
    variances = np.array([own.mean() for own in by_size if len(own)])
    return bool((variances[1:] > _SMOOTHER * step**2 * variances[:-1]).any())


def _far_excess(sides: Sequence[Series]) -> float:
    """For noise that is shared over more rows than the nearest ones."""
    groups = []
    for distance, outcome in sides:
        # Groups end where a value does, so that the order of tied rows does not matter.
        starts = np.unique(
            distance.searchsorted(distance[:: len(distance) // _FAR_GROUPS][:_FAR_GROUPS])
        )
        count = np.diff(starts, append=len(distance))
        middle = (distance[starts] + distance[starts + count - 1]) / 2
        groups.append(Cells(middle, np.add.reduceat(outcome, starts) / count, np.ones(len(starts))))
    by_size = _squares(groups, (1, 4, 16, 64))
    return 1.0 if _is_curve(by_size, 4) else max(_excess(own, by_size[0]) for own in by_size[1:3])


def _within_values(sides: Sequence[Series], cells: Sequence[Cells]) -> float:
    """The variance between cells over what that between a cell's rows implies."""
    n_repeats = sum(len(side[0]) - len(own.mean) for side, own in zip(sides, cells, strict=True))
    if n_repeats < _FEWEST_CONTRASTS:
        return 1.0
    spread = [
        outcome - np.repeat(own.mean, own.size.astype(np.int64))
        for (_, outcome), own in zip(sides, cells, strict=True)
    ]
    within = np.array([sum(np.square(own).sum() for own in spread) / n_repeats])
    (between,) = _squares(cells)
    # With few repeats, the variance within is itself too uncertain.
    if n_repeats < len(between) / 2:
        return 1.0
    if (excess := _excess(between, within)) == 1:
        return 1.0
    by_size = _squares(cells, (1, 2))
    return 1.0 if _is_curve(by_size, 2) else excess
