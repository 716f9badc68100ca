"""One side's fits, one bandwidth at a time by QR: for any kernel, and where power sums cancel."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bwsnooping._core.regression import cluster_shifts
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.local.neighbors import neighbor_residuals
from bwsnooping.local.polynomial import Basis, SingularFit, polynomial_fit
from bwsnooping.local.sandwich import (
    leverage_scale,
    score_totals,
)
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import Windows
from bwsnooping.threads import checkpoint


class DirectFit:
    """The fits at one bandwidth. It keeps coefficients only, and works rows out on request."""

    def __init__(
        self, side: Side, window: Windows, spec: Specification, known_sd: FloatArray | None = None
    ) -> None:
        self._side, self._spec, self._known_sd = side, spec, known_sd
        self._radii, self._ends, self.size = window.radii[:, 0], window.ends[:, 0], window.size[0]
        self._center = side.center()[:, None]
        self._bases: list[Basis] = []
        self._coefficients: list[FloatArray] = []
        self._loadings: list[FloatArray] = []
        self._shifts: dict[int, FloatArray] = {}
        self.values = np.zeros((2, len(side.columns)))
        for which in range(spec.reported + 1):
            self._fit(which)

    def _fit(self, which: int) -> None:
        rows, top = slice(0, self._ends[which]), self._spec.order + 1
        distance, columns = self._side.distance[rows], self._centered(rows).T
        fit = polynomial_fit(distance, self._weights(which, rows), self._spec.order + which)
        coefficients = fit.coefficients(columns)
        if which == 0:
            loadings = fit.basis.derivatives(self._spec.deriv)
            # In units of the window's reach, so that high powers stay in range.
            self._unit = distance[-1] or 1.0
            self._unit_bias = (
                fit.estimator_weights(self._spec.deriv) @ (distance / self._unit) ** top
            )
            residuals = columns - fit.design @ coefficients
            self.cross = (residuals.T * fit.weights) @ residuals
            self.spread = fit.weights @ columns**2
        else:
            leading = np.polynomial.legendre.leg2poly(fit.basis.from_legendre[:, top])[top]
            loadings = np.zeros(top + 1)
            loadings[top] = -self._unit_bias * leading * (self._unit / fit.basis.half_width) ** top
        self.values[which] = loadings @ coefficients
        self._bases.append(fit.basis)
        self._coefficients.append(coefficients)
        self._loadings.append(loadings)

    @property
    def bias(self) -> float:
        """The conventional estimate of distance^(order + 1), whose true value is zero."""
        return self._unit_bias * self._unit ** (self._spec.order + 1)

    def _centered(self, rows: slice) -> FloatArray:
        return self._side.columns[:, rows] - self._center

    def _weights(self, which: int, rows: slice) -> FloatArray:
        return self._side.kernel_weights(self._spec.kernel, self._radii[which], rows)

    def reach(self, estimator: int) -> int:
        """How many leading rows the estimator uses."""
        return self.size if estimator else self._ends[0]

    def estimator_weights(self, estimator: int, rows: slice) -> FloatArray:
        """Each row's weight in the estimate."""
        distance = self._side.distance[rows]
        weights = np.zeros(len(distance))
        for which in range(estimator + 1):
            polynomial = self._bases[which](distance) @ self._loadings[which]
            weights += self._weights(which, rows) * polynomial
        return weights

    def scores(self, estimator: int, combination: FloatArray, rows: slice) -> FloatArray:
        """Each row's weight times its residual. The rows are within the estimator's reach."""
        return self._score_weights(estimator, rows) * self._residuals(estimator, combination, rows)

    def _score_weights(self, estimator: int, rows: slice) -> FloatArray:
        """The estimator's weights, on which cr2 and cr3 put their correction."""
        weights, cluster = self.estimator_weights(estimator, rows), self._side.cluster
        if cluster is None or not self._spec.variance.cluster_power:
            return weights
        if estimator not in self._shifts:
            every = slice(self.reach(estimator))
            basis = np.ascontiguousarray(self._bases[estimator](self._side.distance[every]).T)
            given = self._weights(estimator, every), self.estimator_weights(estimator, every)
            count, power = int(cluster[every].max()) + 1, self._spec.variance.cluster_power
            self._shifts[estimator] = cluster_shifts(basis, *given, cluster[every], count, power)
        shifts = self._shifts[estimator][cluster[rows]]
        added = (self._bases[estimator](self._side.distance[rows]) * shifts).sum(axis=1)
        return weights + self._weights(estimator, rows) * added

    def _residuals(self, estimator: int, combination: FloatArray, rows: slice) -> FloatArray:
        side, spec = self._side, self._spec
        if self._known_sd is not None:
            return combination @ self._known_sd[:, rows]
        if spec.variance.from_neighbors:
            distance, columns = side.distance[: self.size], side.columns[:, : self.size]
            return combination @ neighbor_residuals(
                distance, columns, spec.neighbors, rows.start, rows.stop, spec.exact_ties
            )
        design = self._bases[estimator](side.distance[rows])
        residuals = combination @ self._centered(rows)
        residuals -= design @ (self._coefficients[estimator] @ combination)
        if not spec.variance.uses_leverage:
            return residuals
        return residuals * self._leverage_scales[estimator][rows]

    @cached_property
    def _leverage_scales(self) -> list[FloatArray]:
        """For each estimator, what its whole window's residuals are multiplied by."""
        scales = []
        for estimator, basis in enumerate(self._bases):
            rows = slice(self.reach(estimator))
            design = basis(self._side.distance[rows])
            leverage = self._weights(estimator, rows) * (design**2).sum(axis=1)
            scales.append(leverage_scale(self._spec.variance, leverage, design.shape[1]))
        return scales

    def totals(
        self, estimator: int, combination: FloatArray, cluster: IntArray | None
    ) -> FloatArray:
        """The scores, or their cluster totals, whose squares add to the variance."""
        rows = slice(0, self.reach(estimator))
        weights = self._score_weights(estimator, rows)
        scores = weights * self._residuals(estimator, combination, rows)
        sizes = weights * (np.abs(combination) @ np.abs(self._centered(rows)))
        return score_totals(scores, None if cluster is None else cluster[rows], sizes)


class DirectFits:
    """The counterpart of RunningFits. Where `accurate` is false, there is no estimate at all."""

    def __init__(
        self, side: Side, windows: Windows, spec: Specification, known_sd: FloatArray | None
    ) -> None:
        self._side = side
        self._fits: dict[int, DirectFit] = {}
        self.values: FloatArray = np.zeros((len(windows), 2, len(side.columns)))
        self.bias: FloatArray = np.zeros(len(windows))
        self.accurate: BoolArray = np.zeros(len(windows), dtype=np.bool_)
        for place in range(len(windows)):
            checkpoint()
            try:
                fit = DirectFit(side, windows[place : place + 1], spec, known_sd)
            except SingularFit:
                continue
            self._fits[place] = fit
            self.values[place], self.bias[place], self.accurate[place] = fit.values, fit.bias, True

    def products(self) -> tuple[FloatArray, FloatArray]:
        """Weighted products of the columns' residuals, and squares of the centred columns."""
        n_bandwidths, _, n_columns = self.values.shape
        cross = np.zeros((n_bandwidths, n_columns, n_columns))
        spread = np.zeros((n_bandwidths, n_columns))
        for place, fit in self._fits.items():
            cross[place], spread[place] = fit.cross, fit.spread
        return cross, spread

    def variances(
        self, estimators: Sequence[int], combinations: FloatArray, with_clusters: bool = True
    ) -> FloatArray:
        """As for RunningFits."""
        variances = np.full(combinations.shape[:2], np.nan)
        if self._side.cluster is not None and not with_clusters:
            return variances
        for place, fit in self._fits.items():
            checkpoint()
            for row, estimator in enumerate(estimators):
                totals = fit.totals(estimator, combinations[row, place], self._side.cluster)
                variances[row, place] = totals @ totals
        self.accurate &= np.isfinite(variances[0])
        return variances

    def cluster_totals(
        self, estimators: Sequence[int], combinations: FloatArray, codes: IntArray, count: int
    ) -> Iterator[FloatArray]:
        """As for RunningFits."""
        for place in range(len(self.values)):
            checkpoint()
            found = np.full((len(estimators), count), np.nan)
            if (fit := self._fits.get(place)) is not None:
                for row, estimator in enumerate(estimators):
                    totals = fit.totals(estimator, combinations[row, place], codes)
                    found[row] = np.pad(totals, (0, count - len(totals)))
            yield found

    def scores(self, estimator: int, combination: FloatArray, start: int, out: FloatArray) -> None:
        """Fill `out` with scores from row `start` on, for as many of the last bandwidths as fit."""
        out[:] = 0
        skipped = len(self.values) - len(out)
        for place, fit in self._fits.items():
            stop = min(start + out.shape[1], fit.reach(estimator))
            if place >= skipped and stop > start:
                scores = fit.scores(estimator, combination[place], slice(start, stop))
                out[place - skipped, : stop - start] = scores
