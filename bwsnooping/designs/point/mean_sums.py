"""A polynomial fitted across a point, at every bandwidth, from the core's running sums.

The core fits polynomials in |t|, and this one is in t. But it is a smooth function of the
kernel-weighted means of t^j and t^j y, which are the core's fits of order 0 to those columns, and
each row's score is a combination of the same columns.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.local import Side, Specification, neighbor_residuals, running
from bwsnooping.local.running import RunningFits
from bwsnooping.local.windows import Windows
from bwsnooping.storage import Stored
from bwsnooping.threads import checkpoint

# Bounds on how far rounding errors of 1e-16 may grow before a bandwidth is refitted directly.
_WORST_CONDITION = 1e6
_WORST_CANCELLATION = 1e6
# Smaller powers of a window's width would underflow once they multiply a squared residual.
_LEAST_POWER = 1e-100
_HIGHEST_ORDER = 4
_MOST_EDGE_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class Neighborhood(Stored):
    """Rows by ascending distance from a point. The side's columns are t = x - point, and y."""

    side: Side
    by_value: IntArray
    """The rows in ascending order of t."""
    left_counts: IntArray
    """Entry i counts the rows with t < 0 among the first i."""

    @classmethod
    def of(cls, side: Side) -> Neighborhood:
        """Index the rows of a side."""
        left = side.columns[0] < 0
        by_value = np.concatenate([np.flatnonzero(left)[::-1], np.flatnonzero(~left)])
        return cls(side, by_value, np.append(0, np.cumsum(left)))

    def span(self, size: int) -> slice:
        """The part of `by_value` that holds the first `size` rows."""
        start = int(self.left_counts[-1] - self.left_counts[size])
        return slice(start, start + size)

    def neighbor_residuals(self, size: int, neighbors: int) -> FloatArray:
        """The first rows' residuals, with neighbours sought among them on both sides."""
        rows = self.by_value[self.span(size)]
        t, y = self.side.columns[:, rows]
        residuals = np.empty(size)
        residuals[rows] = neighbor_residuals(t, y, neighbors)
        return residuals


def sums_apply(spec: Specification, n_bandwidths: int) -> bool:
    """Whether running sums can give this estimator and its variance."""
    return (
        running.suits(spec)
        and spec.order <= _HIGHEST_ORDER
        and not spec.variance.uses_leverage
        and (
            not spec.variance.from_neighbors or 2 * spec.neighbors * n_bandwidths <= _MOST_EDGE_ROWS
        )
    )


class SummedFits:
    """Estimates and variances in units of each window's width, to be trusted where `accurate`."""

    def __init__(self, rows: Neighborhood, windows: Windows, spec: Specification) -> None:
        self._rows, self._windows, self._spec = rows, windows, spec
        self._flat = replace(
            spec, order=0, deriv=0, vce="hc0" if spec.variance.from_neighbors else spec.vce
        )
        self.sizes: IntArray = windows.size
        side, order = rows.side, spec.order
        self._unit = side.distance[-1] or 1.0
        self._widths = window_widths(side, windows)
        scales = (self._widths / self._unit)[:, None] ** np.arange(2.0 * order + 1)
        columns = self._columns()
        moment_side = replace(side, columns=columns)
        self._sums = RunningFits(moment_side, windows, self._flat, None)
        means = self._sums.values[:, 0] + moment_side.center()
        self.accurate: BoolArray = self._sums.accurate & (scales[:, -1] ** 2 > _LEAST_POWER)
        self._loadings, fitted = self._solve(means, scales)
        self.estimate: FloatArray = math.factorial(spec.deriv) * fitted[:, spec.deriv]
        self._edges: tuple[IntArray, FloatArray] | None = None
        if spec.variance.from_neighbors:
            residuals = rows.neighbor_residuals(len(side.distance), spec.neighbors)
            products = np.vstack([residuals, columns[:order] * residuals])
            self._sums = RunningFits(replace(side, columns=products), windows, self._flat, products)
            self._combination = self._loadings / scales[:, : order + 1]
            self.variance = self._move_edges(self._variance(), residuals, means[:, -1])
        else:
            self._combination = self._residual_combination(fitted, scales)
            self.variance = self._variance()
        # The direct fit tells an exact fit from one whose variance is lost in rounding.
        self.accurate &= np.isfinite(self.estimate + self.variance) & (self.variance > 0)

    def _columns(self) -> FloatArray:
        """t to t^(2 order), then y to t^order y; for neighbours, also a marker of the first row."""
        order, (t, y) = self._spec.order, self._rows.side.columns
        columns = np.zeros((3 * order + 1 + (self._spec.variance.from_neighbors), len(t)))
        scaled = t / self._unit
        for j in range(2 * order):
            np.multiply(columns[j - 1] if j else 1.0, scaled, out=columns[j])
        columns[2 * order] = y
        np.multiply(columns[:order], y, out=columns[2 * order + 1 : 3 * order + 1])
        columns[3 * order + 1 :, 0] = 1
        return columns

    def _solve(self, means: FloatArray, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Polynomials in t / width: the one that multiplies the kernel weights, and the fit."""
        order, deriv = self._spec.order, self._spec.deriv
        terms = np.arange(order + 1)
        moments = np.column_stack([np.ones(len(means)), means[:, : 2 * order]]) / scales
        gram = moments[:, terms[:, None] + terms]
        self.accurate &= np.isfinite(moments).all(axis=1)
        gram[~self.accurate] = np.eye(order + 1)
        spectrum = np.linalg.eigvalsh(gram)
        self.accurate &= spectrum[:, -1] < _WORST_CONDITION * spectrum[:, 0]
        gram[~self.accurate] = np.eye(order + 1)
        inverse = np.linalg.inv(gram)
        products = means[:, 2 * order : 3 * order + 1] / scales[:, : order + 1]
        return math.factorial(deriv) * inverse[:, deriv], np.einsum("gjk,gk->gj", inverse, products)

    def _residual_combination(self, fitted: FloatArray, scales: FloatArray) -> FloatArray:
        """loadings(t) (y - fitted(t)). Its weighted mean is 0, which fixes the constant."""
        terms = self._spec.order + 1
        product = np.zeros_like(scales)
        for j in range(terms):
            product[:, j : j + terms] += self._loadings[:, j, None] * fitted
        return np.hstack([-(product / scales)[:, 1:], self._loadings / scales[:, :terms]])

    def _variance(self) -> FloatArray:
        variance = self._sums.variances([0], self._combination[None])[0]
        self.accurate &= self._sums.accurate
        return variance

    def _move_edges(
        self, variance: FloatArray, residuals: FloatArray, first_share: FloatArray
    ) -> FloatArray:
        """Give the rows at each window's two ends their neighbours from inside the window."""
        side, spec = self._rows.side, self._spec
        edges, inside = _edge_residuals(self._rows, self.sizes, spec.neighbors)
        present = edges >= 0
        radii = self._windows.radii[0][:, None]
        kernel = spec.kernel(side.distance[edges] / radii) / spec.kernel(side.distance[0] / radii)
        if side.weights is not None:
            kernel *= side.weights[edges] / side.weights[0]
        position = side.columns[0, edges] / self._widths[:, None]
        loading = np.polynomial.polynomial.polyval(position.T, self._loadings.T, tensor=False).T
        weights = np.where(present, kernel * first_share[:, None] * loading, 0.0)
        self._edges = edges, weights * inside
        change = (weights**2 * (inside**2 - residuals[edges] ** 2)).sum(axis=1)
        self.accurate &= variance < _WORST_CANCELLATION * (variance + change)
        return variance + change

    def scores(self, start: int, out: FloatArray) -> None:
        """Fill `out` with scores from row `start` on, for as many of the last bandwidths as fit."""
        self._sums.scores(0, self._combination, start, out)
        if self._edges is not None:
            last = slice(len(self.sizes) - len(out), None)
            edges, scores = self._edges[0][last], self._edges[1][last]
            places = np.nonzero((edges >= start) & (edges < start + out.shape[1]))
            out[places[0], edges[places] - start] = scores[places]


def window_widths(side: Side, windows: Windows) -> FloatArray:
    """Each window's largest distance, or its radius if that is zero."""
    farthest = side.distance[windows.size - 1]
    return np.where(farthest > 0, farthest, windows.radii[0])


def _edge_residuals(
    rows: Neighborhood, sizes: IntArray, neighbors: int
) -> tuple[IntArray, FloatArray]:
    """The rows whose neighbours may depend on the window, padded with -1, and their residuals."""
    t, y = rows.side.columns[:, rows.by_value].copy()
    edges = np.full((len(sizes), 2 * neighbors), -1, dtype=np.int64)
    residuals = np.zeros(edges.shape)
    for place, size in enumerate(sizes.tolist()):
        checkpoint()
        span, filled = rows.span(size), 0
        low = min(neighbors, size)
        for start, stop in ((0, low), (max(low, size - neighbors), size)):
            slots = place, slice(filled, filled + stop - start)
            edges[slots] = rows.by_value[span][start:stop]
            residuals[slots] = neighbor_residuals(t[span], y[span], neighbors, start, stop)
            filled += stop - start
    return edges, residuals
