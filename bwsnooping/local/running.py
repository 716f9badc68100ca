"""One side's fits at every bandwidth from running power sums: the fast path."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.kernels import Kernel
from bwsnooping.local import group_sums
from bwsnooping.local.neighbors import neighbor_residuals
from bwsnooping.local.score_sums import ScorePolynomials
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import Windows
from bwsnooping.threads import checkpoint

# Bounds on how far rounding errors of 1e-16 may grow before a bandwidth is refitted directly.
_WORST_CONDITION = 1e6
_WORST_CANCELLATION = 1e6


# The variance estimators that the compiled sums know, with the power of 1 - leverage that divides
# their squared residuals. Any other goes to the direct fits.
LEVERAGE_POWERS = {"nn": 0, "hc0": 0, "hc1": 0, "hc2": 1, "hc3": 2, "cr0": 0, "cr1": 0}


def suits(spec: Specification) -> bool:
    """Whether power sums can express this kernel and this variance."""
    return suits_kernel(spec.kernel) and spec.vce in LEVERAGE_POWERS


def suits_kernel(kernel: Kernel) -> bool:
    """Whether it is a short polynomial, to rounding."""
    return kernel.series is not None and len(kernel.series) <= paths.MOST_KERNEL_TERMS


class RunningFits:
    """Estimator 0 is conventional and 1 is bias-corrected. A combination weights the columns."""

    def __init__(
        self, side: Side, windows: Windows, spec: Specification, known_sd: FloatArray | None
    ) -> None:
        self._side, self._windows, self._spec = side, windows, spec
        self._leverage_power = LEVERAGE_POWERS[spec.vce]
        self._neighbors = spec.neighbors if spec.variance.from_neighbors and known_sd is None else 0
        self._rows, self._is_known = self._compiled_rows(known_sd), known_sd is not None
        self._rows_for_scores = None if self._neighbors else self._rows
        has_covariates = len(side.columns) > spec.n_outcomes
        self._fits = paths.WindowFits(
            self._rows,
            spec.kernel.series or (),
            spec.order,
            spec.deriv,
            windows.radii,
            windows.ends,
            self._leverage_power,
            has_covariates,
            _WORST_CONDITION,
        )
        self.values: FloatArray = self._fits.values
        """By bandwidth, then the conventional estimate and its correction, then centred column."""
        self.bias: FloatArray = self._fits.bias
        """The conventional estimate of distance^(order + 1), whose true value is zero."""
        self.accurate: BoolArray = self._fits.accurate

    def _compiled_rows(self, residuals: FloatArray | None) -> paths.Rows:
        side = self._side
        return paths.Rows(
            side.distance,
            side.columns,
            side.center(),
            side.weights,
            self._neighbors,
            self._spec.exact_ties,
            residuals,
            checkpoint,
        )

    def products(self) -> tuple[FloatArray, FloatArray]:
        """Weighted products of the columns' residuals, and squares of the centred columns."""
        return self._fits.cross, self._fits.spread

    def variances(
        self, estimators: Sequence[int], combinations: FloatArray, with_clusters: bool = True
    ) -> FloatArray:
        """A row for each estimator and its combinations. Updates `accurate`.

        A caller who will add up `cluster_totals` itself can leave the clusters out here.
        """
        variances = paths.sandwich(self._fits, estimators, combinations, _WORST_CANCELLATION)
        cluster, counts = self._side.cluster, self._windows.n_clusters
        if self._leverage_power:
            for estimator, weights, row in zip(estimators, combinations, variances, strict=True):
                paths.row_variances(self._fits, estimator, weights, row)
            self.accurate &= np.isfinite(variances).all(axis=0)
        elif with_clusters and cluster is not None and counts is not None:
            totals = self.cluster_totals(estimators, combinations, cluster, counts[-1])
            variances = np.array([np.einsum("qc,qc->q", own, own) for own in totals]).T
            self.accurate &= np.isfinite(variances).all(axis=0)
        return variances

    def cluster_totals(
        self, estimators: Sequence[int], combinations: FloatArray, codes: IntArray, count: int
    ) -> Iterator[FloatArray]:
        """At each bandwidth in turn, the total score for each estimator in each cluster."""
        widths, weights, fitted = self._fits.polynomials()
        terms = weights.shape[-1] + fitted.shape[-1] - 1
        if group_sums.pay_off(self._side, self._windows.size, count, terms):
            return self._totals_from_sums(estimators, combinations, codes, count)
        return (
            np.array(
                [
                    paths.cluster_totals(self._fits, place, estimator, own[place], codes, count)
                    for estimator, own in zip(estimators, combinations, strict=True)
                ]
            )
            for place in range(len(widths))
        )

    def _totals_from_sums(
        self, estimators: Sequence[int], combinations: FloatArray, codes: IntArray, count: int
    ) -> Iterator[FloatArray]:
        """A score is weight(v) * (combination of the columns - fit(v)), a polynomial in v."""
        widths, weights, fitted = self._fits.polynomials()
        side, terms = self._side, weights.shape[-1] + fitted.shape[-1] - 1
        parts = []
        for window in range(max(estimators) + 1):
            factors = np.zeros((len(widths), len(estimators), 1 + len(side.columns), terms))
            for row, (estimator, own) in enumerate(zip(estimators, combinations, strict=True)):
                if window <= estimator:
                    factors[:, row] = self._polynomials(window, estimator, own)
            given = codes, count, self._windows.ends[window], widths[:, window], terms
            sums = group_sums.growing_sums(side, side.center(), *given)
            parts.append(map(_against, factors, sums))
        return (sum(own[1:], own[0]) for own in zip(*parts, strict=True))

    def scores(self, estimator: int, combination: FloatArray, start: int, out: FloatArray) -> None:
        """Fill `out` with scores from row `start` on, for as many of the last bandwidths as fit."""
        if self._rows_for_scores is None:
            self._rows_for_scores = self._compiled_rows(self._residuals)
        paths.scores(self._fits, self._rows_for_scores, estimator, combination, start, out)

    def score_polynomials(self, estimator: int, combination: FloatArray) -> ScorePolynomials | None:
        """The same scores in closed form; None where leverage or known errors enter them."""
        if self._leverage_power or self._is_known:
            return None
        side, used = self._side, slice(estimator + 1)
        widths, weights, _ = self._fits.polynomials()
        if self._neighbors:
            factors = self._residuals
            coefficients = combination[:, None, :, None] * weights[:, used, None]
        else:
            factors = np.vstack(
                [np.ones(len(side.distance)), side.columns - side.center()[:, None]]
            )
            parts = [self._polynomials(w, estimator, combination) for w in range(estimator + 1)]
            coefficients = np.stack(parts, axis=1)
        factors = factors if side.weights is None else factors * side.weights
        given = self._windows.ends[used].T, widths[:, used], coefficients, self._neighbors
        return ScorePolynomials(side.distance, factors, *given)

    def _polynomials(self, window: int, estimator: int, combination: FloatArray) -> FloatArray:
        """By bandwidth, what a window's part of a score multiplies 1 and each column by."""
        widths, weights, fitted = self._fits.polynomials()
        move = group_sums.rescaling(widths[:, window] / widths[:, estimator], fitted.shape[-1])
        fit = np.einsum("gij,gaj,ga->gi", move, fitted[:, estimator], combination)
        residual = np.zeros((len(widths), 1 + combination.shape[1], fitted.shape[-1]))
        residual[:, 0], residual[:, 1:, 0] = -fit, combination
        return group_sums.times(residual, weights[:, window, None])

    @cached_property
    def _residuals(self) -> FloatArray:
        side, exact = self._side, self._spec.exact_ties
        return neighbor_residuals(side.distance, side.columns, self._neighbors, exact_ties=exact)


class AbsorbedFits(RunningFits):
    """Values and neighbours' variances of outcomes less each bandwidth's own fixed effects."""

    def __init__(
        self, side: Side, windows: Windows, spec: Specification, known_sd: None, effects: FloatArray
    ) -> None:
        super().__init__(side, windows, spec, known_sd)
        assert side.levels is not None
        self.values, self._score_products = paths.absorbed_sums(self._fits, side.levels, effects)

    def variances(
        self, estimators: Sequence[int], combinations: FloatArray, with_clusters: bool = True
    ) -> FloatArray:
        """As for RunningFits."""
        products = self._score_products[:, list(estimators)]
        terms = np.einsum("qga,gqab,qgb->qgab", combinations, products, combinations)
        variances: FloatArray = terms.sum(axis=(2, 3))
        sizes = np.abs(terms).sum(axis=(2, 3))
        self.accurate &= ((sizes <= _WORST_CANCELLATION * variances) & np.isfinite(sizes)).all(
            axis=0
        )
        return variances


def _against(factors: FloatArray, sums: FloatArray) -> FloatArray:
    return factors.reshape(len(factors), -1) @ sums.reshape(len(sums), -1).T
