"""The distribution of a supremum at every ratio, as a map from pointwise to adjusted values.

The map is piecewise linear, so it is monotone and exactly invertible: critical values, p-values
and breakdown ratios agree with one another to rounding.
"""

import bisect
import functools
import math

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.critical import normal
from bwsnooping.critical.process import MAX_RATIO

LONGEST = math.log(MAX_RATIO)
_STEPS = 256
TIMES = LONGEST * np.linspace(0.0, 1.0, _STEPS + 1) ** 4
"""The log ratios of a surface's rows, crowded near 0 where rough paths rise like a root."""


@functools.cache
def pointwise_knots(sides: int) -> FloatArray:
    """Pointwise critical values, for tail probabilities from 1 - 3e-5 down to 1e-15."""
    return normal.upper_quantiles(normal.upper_tail(np.arange(-64, 129) / 16) / sides)


@functools.cache
def dense_levels(sides: int) -> FloatArray:
    """The knots, the midpoints between them, and on to above every adjusted value."""
    knots = pointwise_knots(sides)
    beyond = knots[-1] + np.arange(1, 20) / 16
    return np.sort(np.concatenate([knots, (knots[1:] + knots[:-1]) / 2, beyond]))


def invert_hazard(cumulative: FloatArray, sides: int) -> FloatArray:
    """The adjusted value for each pointwise knot, from each row of hazards at `dense_levels`.

    P(supremum <= level) is the pointwise probability times exp(-cumulative hazard).
    """
    levels = dense_levels(sides)
    pointwise = -np.log1p(-sides * normal.upper_tail(levels))
    # On the scale of -log(-log(probability)) each distribution is nearly a straight line.
    wanted = -np.log(pointwise[: 2 * len(pointwise_knots(sides)) : 2])
    scores = -np.log(pointwise + cumulative)
    scores = np.minimum.accumulate(scores[:, ::-1], axis=1)[:, ::-1]
    return np.array([np.interp(wanted, row, levels) for row in scores])


def adjusted_tail(
    values: FloatArray, adjusted: FloatArray, pointwise: FloatArray, sides: int
) -> FloatArray:
    """P(supremum > value), when each `adjusted` value has the tail of its `pointwise` one."""
    equivalent = np.interp(values, adjusted, pointwise)
    # Far out, the tail is the normal one times a power of the value, from 0 to 2.
    gaps = adjusted[[-33, -1]] ** 2 - pointwise[[-33, -1]] ** 2
    power = np.clip((gaps[1] - gaps[0]) / (2 * math.log(adjusted[-1] / adjusted[-33])), 0, 2)
    beyond = np.clip(values, adjusted[-1], 1e3)
    far = np.sqrt(beyond**2 - gaps[1] - 2 * power * np.log(beyond / adjusted[-1]))
    equivalent = np.where(values > adjusted[-1], far, equivalent)
    equivalent = np.where(values < adjusted[0], values - (adjusted[0] - pointwise[0]), equivalent)
    return np.minimum(sides * normal.upper_tail(equivalent), 1.0)


class Surface:
    """Quantiles of the supremum: a row for each of `TIMES`, a column for each pointwise knot."""

    def __init__(self, quantiles: FloatArray, sides: int) -> None:
        self.quantiles, self.sides = quantiles, sides
        self.pointwise = pointwise_knots(sides)
        self._knots: list[float] = self.pointwise.tolist()

    def critical_value(self, ratio: float, alpha: float) -> float:
        """At one ratio, without the overhead of arrays."""
        _, column, across = self._column(alpha)
        row, down = _row(ratio)
        upper, lower = self._block(slice(row, row + 2), slice(column, column + 2)).tolist()
        above = upper[0] + across * (upper[1] - upper[0])
        below = lower[0] + across * (lower[1] - lower[0])
        return above + down * (below - above)

    def critical_values(self, ratios: FloatArray, alpha: float) -> FloatArray:
        """At each ratio."""
        positions = _STEPS * np.sqrt(np.sqrt(np.log(ratios) / LONGEST))
        return np.interp(positions, np.arange(_STEPS + 1), self._over_time(alpha))

    def tail(self, values: FloatArray, ratio: float) -> FloatArray:
        """P(supremum > value) at one ratio."""
        row, down = _row(ratio)
        above, below = self._block(slice(row, row + 2), slice(None))
        return adjusted_tail(values, above + down * (below - above), self.pointwise, self.sides)

    def ratio_reaching(self, value: float, alpha: float) -> float:
        """The ratio whose critical value is `value`: NaN if none is so low, inf if so high."""
        critical = self._over_time(alpha)
        if not critical[0] <= value <= critical[-1]:
            return math.inf if value > critical[-1] else math.nan
        position = np.interp(value, critical, np.arange(_STEPS + 1))
        return min(math.exp(LONGEST * (position / _STEPS) ** 4), MAX_RATIO)

    def every_quantile(self) -> FloatArray:
        """At all times and knots."""
        return self._block(slice(None), slice(None))

    def _block(self, rows: slice, columns: slice) -> FloatArray:
        return self.quantiles[rows, columns]

    def _column(self, alpha: float) -> tuple[float, int, float]:
        pointwise = normal.upper_quantile(alpha / self.sides)
        column = bisect.bisect(self._knots, pointwise) - 1
        low, high = self._knots[column : column + 2]
        return pointwise, column, (pointwise - low) / (high - low)

    def _over_time(self, alpha: float) -> FloatArray:
        pointwise, column, across = self._column(alpha)
        low, high = self._block(slice(None), slice(column, column + 2)).T
        critical = np.maximum(low + across * (high - low), pointwise)
        critical[0] = pointwise
        return critical


def _row(ratio: float) -> tuple[int, float]:
    position = _STEPS * math.sqrt(math.sqrt(math.log(ratio) / LONGEST))
    row = min(int(position), _STEPS - 1)
    return row, position - row


class HazardSurface(Surface):
    """Made from cumulative hazards at `dense_levels`. One ratio needs only two rows inverted."""

    def __init__(self, cumulative: FloatArray, sides: int) -> None:
        super().__init__(np.full((len(TIMES), len(pointwise_knots(sides))), np.nan), sides)
        self._cumulative, self._is_inverted = cumulative, np.zeros(len(TIMES), dtype=np.bool_)

    def _block(self, rows: slice, columns: slice) -> FloatArray:
        if not self._is_inverted[rows].all():
            self.quantiles[rows] = invert_hazard(self._cumulative[rows], self.sides)
            self._is_inverted[rows] = True
        return self.quantiles[rows, columns]
