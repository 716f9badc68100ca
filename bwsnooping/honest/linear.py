"""Estimators that are a weighted sum of outcomes: their value, variance and worst-case bias."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bwsnooping._core.regression import cluster_shifts
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.errors import InputError
from bwsnooping.honest.bias import BIASES
from bwsnooping.honest.problem import SIDE_NAMES, HonestProblem
from bwsnooping.kernels import Kernel
from bwsnooping.local import (
    PolynomialFit,
    Side,
    Sides,
    SingularFit,
    neighbor_residuals,
    polynomial_fit,
)
from bwsnooping.local.sandwich import (
    leverage_scale,
    norm,
    score_totals,
    two_way_covariance,
    two_way_variance,
)
from bwsnooping.local.whole import WholeRegression
from bwsnooping.local.windows import window_ends

_NO_WEIGHT = 1e-11


@dataclass(frozen=True, eq=False)
class Term:
    """A weighted sum over one side's leading rows."""

    distance: FloatArray
    weights: FloatArray
    centered: FloatArray
    """The columns less `center`."""
    center: FloatArray
    residuals: FloatArray
    """For each column and row, a value whose square estimates the variance."""
    groupings: list[IntArray]
    """As a `Side` has them."""
    fit: PolynomialFit
    """On the same rows."""


def kernel_weights(side: Side, kernel: Kernel, bandwidth: float) -> FloatArray:
    """Kernel times row weights, for the rows of the window."""
    size = window_ends(side.distance, np.array([[bandwidth]]), kernel).item()
    return side.kernel_weights(kernel, bandwidth, slice(size))


def fit_side(side: Side, weights: FloatArray, order: int, name: str) -> PolynomialFit:
    """A polynomial on as many leading rows as there are weights."""
    distance = side.distance[: len(weights)]
    try:
        return polynomial_fit(distance, weights, order)
    except SingularFit:
        raise InputError(
            f"The window {name} of the cutoff needs {order + 1} clearly distinct values of x, and "
            f"its {len(weights):,} rows have fewer. Give a larger bandwidth."
        ) from None


def make_term(
    problem: HonestProblem,
    side: Side,
    weights: FloatArray,
    fit: PolynomialFit,
    residuals: FloatArray | None = None,
) -> Term:
    """The sum with these weights. Unless `residuals` are given, they come from `fit` or 'nn'."""
    rows, center = slice(0, len(weights)), side.center()[: problem.n_outcomes]
    centered = side.columns[: problem.n_outcomes, rows] - center[:, None]
    if residuals is None and problem.variance.from_neighbors:
        residuals = _from_neighbors(problem, side, centered)
    elif residuals is None:
        residuals = _corrected(problem, fit.residuals(centered.T).T, fit, fit.design.shape[1])
    groupings = [codes[rows] for codes in side.groupings()]
    return Term(side.distance[rows], weights, centered, center, residuals, groupings, fit)


def _from_neighbors(problem: HonestProblem, side: Side, columns: FloatArray) -> FloatArray:
    rows = slice(0, columns.shape[1])
    counts = None if side.weights is None else side.weights[rows]
    spec = problem.spec
    return neighbor_residuals(
        side.distance[rows], columns, spec.neighbors, exact_ties=spec.exact_ties, counts=counts
    )


def _corrected(
    problem: HonestProblem,
    residuals: FloatArray,
    fit: PolynomialFit | WholeRegression,
    n_coefficients: int,
) -> FloatArray:
    """A fit's residuals as `vce` scales them. The clusters' factor comes later."""
    n_rows = residuals.shape[1]
    if problem.variance.uses_leverage:
        residuals = residuals * leverage_scale(problem.variance, fit.leverage(), n_coefficients)
    if isinstance(fit, WholeRegression):
        # A row alone in its level fits itself, but has no weight in the estimate either.
        weights = np.abs(np.concatenate(fit.jump_weights()))
        residuals = np.where(weights > _NO_WEIGHT * weights.max(), residuals, 0.0)
    if n_rows <= n_coefficients or np.isnan(residuals).any():
        remedy = ", use fewer covariates or levels, or vce='hc1'" if problem.adjusts else ""
        raise InputError(
            f"A window holds too few rows ({n_rows:,}) for vce={problem.spec.vce!r}: the fit "
            f"passes through some of them whatever their outcome. Give a larger bandwidth{remedy}."
        )
    if problem.sample.cluster is not None:
        return residuals
    return residuals * math.sqrt(problem.variance.factor(n_rows, n_coefficients))


class LinearEstimator:
    """The sum of some terms, each of whose weights add to `totals`."""

    def __init__(
        self,
        problem: HonestProblem,
        terms: Sequence[Term],
        totals: Sequence[int],
        regression: WholeRegression | None = None,
    ) -> None:
        self.problem, self.terms, self.regression = problem, terms, regression
        # The known totals carry the centres, so that a large level costs no digits.
        centers = np.array(totals) @ np.array([term.center for term in terms])
        self.values: FloatArray = centers + sum(term.centered @ term.weights for term in terms)
        """The estimate for each column."""
        self.weights = np.concatenate([term.weights for term in terms])
        self.groupings = [
            np.concatenate(way) for way in zip(*(term.groupings for term in terms), strict=True)
        ]
        """The rows' clusters: none, one way, or two ways and their overlaps."""
        self.codes = self.groupings[0] if self.groupings else None

    @cached_property
    def cluster_counts(self) -> tuple[int, int]:
        """In the term that has fewest, and in all. Of two ways, the one with fewer counts."""
        fewest = min(_count(codes) for term in self.terms for codes in term.groupings)
        return fewest, min(map(_count, self.groupings))

    @cached_property
    def projection(self) -> tuple[FloatArray, FloatArray]:
        """The fit's regressors in orthonormal form, and the weights under which they are so."""
        if self.regression is not None:
            return self.regression.design, self.regression.weights
        from scipy.linalg import block_diag

        fits = [term.fit for term in self.terms]
        return block_diag(*(f.design for f in fits)), np.concatenate([f.weights for f in fits])

    @cached_property
    def leverage(self) -> float:
        """The largest share that one row has in the sum of squared weights."""
        return float(np.abs(self.weights).max() ** 2 / (self.weights @ self.weights))

    def bias(self, smoothness_class: str) -> float:
        """The worst-case bias for a smoothness bound of 1."""
        return sum(BIASES[smoothness_class](term.distance, term.weights) for term in self.terms)

    @cached_property
    def _score_weights(self) -> FloatArray:
        """The estimator's weights, on which cr2 and cr3 put their correction."""
        power = self.problem.variance.cluster_power
        if self.codes is None or not power:
            return self.weights
        design, kernel = self.projection
        count, basis = int(self.codes.max()) + 1, np.ascontiguousarray(design.T)
        shifts = cluster_shifts(basis, kernel, self.weights, self.codes, count, power)
        return self.weights + kernel * (design * shifts[self.codes]).sum(axis=1)

    def _totals(self, combination: Sequence[float]) -> list[FloatArray]:
        """For the rows, or for each grouping: the terms whose squares add to the variance."""
        loadings = np.array(combination)
        scores = self._score_weights * np.concatenate([loadings @ t.residuals for t in self.terms])
        sizes = np.concatenate([np.abs(loadings) @ np.abs(t.centered) for t in self.terms])
        if self.codes is None:
            return [score_totals(scores, None, self.weights * sizes)]
        if self.cluster_counts[0] < 2:
            raise InputError(
                "The rows used on one side of the cutoff all lie in one cluster, so their variance "
                "cannot be estimated. Use a wider window or smaller clusters."
            )
        return [
            score_totals(scores, codes, self.weights * sizes) * math.sqrt(self.factor(codes))
            for codes in self.groupings
        ]

    def fit_residuals(self, *combination: float) -> list[FloatArray]:
        """For each term, what the fit leaves of this combination of the columns, whatever vce."""
        columns = [term.centered for term in self.terms]
        if self.regression is not None:
            columns = [side.columns for side in self.regression.window]
        pairs = zip(self.terms, columns, strict=True)
        return [term.fit.residuals(np.array(combination) @ own) for term, own in pairs]

    def se(self, *combination: float) -> float:
        """The standard error of this combination of the columns' estimates."""
        errors = np.array([norm(totals) for totals in self._totals(combination)])
        if len(errors) == 1 or not (largest := errors.max()):
            return float(errors[0])
        return float(largest * np.sqrt(two_way_variance(*(errors / largest) ** 2)))

    def covariance(self, center: float) -> FloatArray:
        """Of the estimates for y - center * treatment and for the treatment."""
        pairs = zip(self._totals((1.0, -center)), self._totals((0.0, 1.0)), strict=True)
        first, *others = (both @ both.T for both in map(np.array, pairs))
        return two_way_covariance(first, others[0], others[1]) if others else first

    def factor(self, codes: IntArray | None) -> float:
        """What `vce` multiplies the variance of one regression on all the rows by."""
        n_coefficients = sum(term.fit.design.shape[1] for term in self.terms)
        if self.regression is not None:
            n_coefficients = self.regression.n_coefficients
        n_clusters = None if codes is None else _count(codes)
        return float(self.problem.variance.factor(len(self.weights), n_coefficients, n_clusters))


def _count(codes: IntArray) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


def local_linear(
    problem: HonestProblem,
    sides: Sides,
    kernel: Kernel,
    bandwidth: float,
    pilot: float | None = None,
) -> LinearEstimator:
    """The local linear jump; with `pilot`, less its bias as estimated by a quadratic there."""
    if problem.adjusts and pilot is None:
        return _with_covariates(problem, sides, kernel, bandwidth)
    # As in rdrobust, the bias correction takes the covariates' slopes as known.
    sides = problem.adjusted(sides, kernel, bandwidth, 1)
    terms = []
    for side, name, sign in zip(sides, SIDE_NAMES, problem.signs, strict=True):
        fit = fit_side(side, kernel_weights(side, kernel, bandwidth), 1, name)
        weights = fit.estimator_weights()
        if pilot is not None:
            curvature = weights @ side.distance[: len(weights)] ** 2
            wide = kernel_weights(side, kernel, pilot)
            fit = fit_side(side, np.pad(wide, (0, max(len(weights) - len(wide), 0))), 2, name)
            weights = np.pad(weights, (0, len(fit.weights) - len(weights)))
            weights -= curvature / 2 * fit.estimator_weights(2)
        terms.append(make_term(problem, side, sign * weights, fit))
    return LinearEstimator(problem, terms, problem.signs)


def _with_covariates(
    problem: HonestProblem, sides: Sides, kernel: Kernel, bandwidth: float
) -> LinearEstimator:
    fits = [
        fit_side(side, kernel_weights(side, kernel, bandwidth), 1, name)
        for side, name in zip(sides, SIDE_NAMES, strict=True)
    ]
    regression = problem.regression(sides, kernel, bandwidth)
    if problem.variance.from_neighbors:
        residuals = [_from_neighbors(problem, side, side.columns) for side in regression.window]
    else:
        pairs = zip(fits, regression.window, strict=True)
        pooled = np.hstack([fit.residuals(side.columns.T).T for fit, side in pairs])
        pooled = _corrected(problem, pooled, regression, regression.n_coefficients)
        residuals = np.split(pooled, regression.sizes[:1], axis=1)
    weights = regression.jump_weights()
    terms = [make_term(problem, *own) for own in zip(sides, weights, fits, residuals, strict=True)]
    return LinearEstimator(problem, terms, problem.signs, regression)
