"""How the outcome's noise is shaped and how it changes with distance, from a few hundred bins.

One pass puts the sorted rows in bins that grow geometrically. A bandwidth then costs the bins and
not the rows, and sums over rows come out right to a fraction of a percent.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local.regression import Piece
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification

# Single rows at first, then bins that each add 4% to the rows so far.
_EDGES = np.unique(np.append(np.arange(25), 25 * 1.04 ** np.arange(490)).astype(np.int64))
_NEIGHBORS = 3
# The skewness of a gap to the mean of J neighbours, over that of the noise itself.
_SKEWNESS_KEPT = (1 - _NEIGHBORS**-2) * (_NEIGHBORS / (_NEIGHBORS + 1)) ** 1.5
ROWS_FOR_SKEWNESS = 20_000
"""Nearest the cutoff. They are enough for any skewness that could matter beyond them."""
# A bin's variance is averaged over this many rows, and half as many again, on each hand.
_SMOOTHING_ROWS = 12


def skewness(distance: FloatArray, outcome: FloatArray) -> float:
    """The size of the noise's skewness near the cutoff, from one side's sorted rows."""
    distance, outcome = distance[:ROWS_FOR_SKEWNESS], outcome[:ROWS_FOR_SKEWNESS]
    if len(distance) <= _NEIGHBORS:
        return 0.0
    distance, outcome = np.ascontiguousarray(distance), np.ascontiguousarray(outcome)
    skew, tied = paths.residual_shape(distance, outcome, _NEIGHBORS)
    # A row among many ties has as many neighbours, and keeps all of its skewness.
    return abs(skew) / (_SKEWNESS_KEPT + (1 - _SKEWNESS_KEPT) * tied / len(distance))


class WeightProfile:
    """One piece's bins, by ascending distance, and the weights that a fit gives them."""

    def __init__(self, table: FloatArray, spec: Specification) -> None:
        """`table` begins with rows for a bin's position, count and two powers of its weights."""
        self._spec = spec
        self._position, self._counts, self._mass, self._squares = np.ascontiguousarray(table[:4])
        self._distance, self._ranks = np.abs(self._position), self._counts.cumsum()

    @staticmethod
    def of(side: Side, spec: Specification) -> WeightProfile:
        """For one side of a cutoff. It reads no outcome."""
        return WeightProfile(paths.design_bins(side.distance, side.weights, _EDGES)[1], spec)

    def summed(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The bins' distances, and by bandwidth the sum of each bin's weights."""
        return self._distance, weights * self._mass

    def weights(self, radii: FloatArray) -> FloatArray:
        """By bandwidth and bin: a row's weight in the reported estimate, over its own weight."""
        spec, radii = self._spec, radii[: 1 + self._spec.reported]
        kernels = np.ascontiguousarray(spec.kernel(self._distance / radii[:, :, None]))
        paths.bin_weights(self._position, self._mass, kernels, radii, spec.order, spec.deriv)
        return kernels[0]

    def concentration(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The sum of the rows' squared weights, and how many equal rows they are worth.

        The rows' own weights count by Kish's formula. Their fourth powers would overstate the
        harm, since a heavy row's error also raises its own residual.
        """
        squares = weights**2
        count, mass, total = (squares @ own for own in (self._counts, self._mass, self._squares))
        worth = 1 / ((squares / count[:, None]) ** 2 @ self._counts)
        return total, worth * (mass / total) * (mass / count)


class NoiseProfile(WeightProfile):
    """The same with the noise in each bin."""

    def __init__(self, piece: Piece, outcomes: FloatArray, spec: Specification) -> None:
        """`outcomes` has a row for each, free of covariates. The first is the one under test."""
        t, weights = piece.position[: outcomes.shape[1]], piece.side.weights
        halves = [slice(len(t))] if piece.signed_distance is None else _by_sign(t)
        found = [_bins(t[rows], outcomes[:, rows], _rows_of(weights, rows)) for rows in halves]
        self.skewness = max(skew for _, skew in found)
        table = np.hstack([bins for bins, _ in found])
        table = table[:, np.abs(table[0]).argsort(kind="stable")]
        super().__init__(table, spec)
        self._products = table[4:].T
        self._shape = (len(outcomes), len(outcomes))

    def pooled(self, radius: FloatArray, n_rows: float) -> FloatArray:
        """The noise's covariance matrix within each radius, or in the nearest rows if more."""
        # Under triangular weights, a third more rows are worth as many equal ones.
        nearest = min(int(self._ranks.searchsorted(n_rows * 4 / 3)), len(self._ranks) - 1)
        reach = np.maximum(radius, self._distance[nearest] * 1.01 + 1e-300)
        kernel = (1 - self._distance / reach[:, None]).clip(0) * self._mass / self._squares
        return (kernel @ self._products / (kernel @ self._squares)[:, None]).reshape(
            -1, *self._shape
        )

    def covariance(self, weights: FloatArray) -> FloatArray:
        """Between the first outcome's estimates with these weights, if rows are independent."""
        ranks, middle = np.append(0, self._ranks), self._ranks - self._counts / 2
        around = np.array([middle / 1.5 - _SMOOTHING_ROWS, middle * 1.5 + _SMOOTHING_ROWS])
        noise, mass = (
            np.diff(np.interp(around, ranks, np.append(0, values.cumsum())), axis=0)[0]
            for values in (self._products[:, 0], self._squares)
        )
        return (weights * (noise / mass * self._squares)) @ weights.T


def _by_sign(t: FloatArray) -> Sequence[IntArray]:
    return [rows for rows in (np.flatnonzero(t < 0), np.flatnonzero(t >= 0)) if len(rows)]


def _rows_of(weights: FloatArray | None, rows: slice | IntArray) -> FloatArray | None:
    return None if weights is None else weights[rows]


def _bins(
    t: FloatArray, outcomes: FloatArray, weights: FloatArray | None
) -> tuple[FloatArray, float]:
    """The rows of a profile's table, which end with products of residuals; and the skewness."""
    t, outcomes = np.ascontiguousarray(t), np.ascontiguousarray(outcomes)
    distance, (starts, design) = t if t[0] >= 0 else -t, paths.design_bins(t, weights, _EDGES)
    products = paths.bin_products(distance, outcomes, weights, starts, _NEIGHBORS)
    return np.concatenate([design, products]), skewness(distance, outcomes[0])
