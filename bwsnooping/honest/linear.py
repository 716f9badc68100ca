"""Estimators that are a weighted sum of outcomes: their value, variance and worst-case bias."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.errors import (
    FewClustersWarning,
    InputError,
    LeverageWarning,
    ZeroVarianceWarning,
)
from bwsnooping.honest.bias import holder_bias, taylor_bias
from bwsnooping.honest.neighbors import weighted_neighbor_residuals
from bwsnooping.honest.study import SIDE_NAMES, Doubts, Study
from bwsnooping.kernels import Kernel
from bwsnooping.local import (
    PolynomialFit,
    Side,
    Sides,
    SingularFit,
    neighbor_residuals,
    polynomial_fit,
)
from bwsnooping.local.polynomial import Basis

BIASES = {"holder": holder_bias, "taylor": taylor_bias}
_LEAST_SPREAD = 1e-6
_FEW_CLUSTERS = 20
_HIGH_LEVERAGE = 0.1
# A row this close to leverage 1 fits itself, and says nothing about its variance.
_LEAST_ROOM = 1e-8
# Scores this small beside the outcomes are rounding errors of an exact fit.
_EXACT_FIT = 1e-13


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
    cluster: IntArray | None
    n_coefficients: int


def checked_class(smoothness_class: object) -> str:
    """One of BIASES."""
    return arguments.choice("smoothness_class", smoothness_class, list(BIASES))


def kernel_weights(side: Side, kernel: Kernel, bandwidth: float) -> FloatArray:
    """Kernel times row weights, up to the last row where the kernel is positive."""
    inside = side.distance[: side.distance.searchsorted(bandwidth, "right")]
    weights = kernel(inside / bandwidth) if len(inside) else inside
    if len(weights) and not weights[-1]:
        weights = weights[: np.flatnonzero(weights).max(initial=-1) + 1]
    return weights if side.weights is None else weights * side.weights[: len(weights)]


def fit_side(side: Side, weights: FloatArray, order: int, name: str) -> PolynomialFit:
    """A polynomial on as many leading rows as there are weights."""
    distance = side.distance[: len(weights)]
    try:
        return (order == 1 and _line(distance, weights)) or polynomial_fit(distance, weights, order)
    except SingularFit:
        raise InputError(
            f"The window {name} of the cutoff needs {order + 1} clearly distinct values of x, and "
            f"its {len(weights):,} rows have fewer. Give a larger bandwidth."
        ) from None


def _line(distance: FloatArray, weights: FloatArray) -> PolynomialFit | None:
    """A linear fit in closed form, at a fraction of QR's cost; None if it is ill-conditioned."""
    if len(distance) < 2 or not (width := distance[-1] - distance[0]) > 0:
        return None
    total, t = weights.sum(), (distance - distance[0]) / width
    mean = weights @ t / total
    t -= mean
    spread = weights @ (t * t)
    if not spread > _LEAST_SPREAD * total:
        return None
    scales = 1 / np.sqrt([total, spread])
    basis = Basis(distance[0] + mean * width, width, np.diag(scales))
    return PolynomialFit(basis, np.array([np.full(len(t), scales[0]), t * scales[1]]).T, weights)


def make_term(study: Study, side: Side, weights: FloatArray, fit: PolynomialFit) -> Term:
    """The sum with these weights. `fit`, on the same rows, gives residuals unless vce is 'nn'."""
    rows, (n_rows, n_coefficients) = slice(0, len(weights)), fit.design.shape
    distance, center = side.distance[rows], side.center()
    centered = side.columns[:, rows] - center[:, None]
    if study.vce != "nn":
        residuals = fit.residuals(centered.T).T
        power = {"hc2": 0.5, "hc3": 1.0}.get(study.vce)
        room = 1 - fit.leverage() if power else np.ones(1)
        if n_rows <= n_coefficients or room.min() < _LEAST_ROOM:
            raise InputError(
                f"A window holds too few rows ({n_rows:,}) for vce={study.vce!r}: the fit passes "
                "through some of them whatever their outcome. Give a larger bandwidth."
            )
        residuals /= room ** (power or 0)
        if study.vce == "hc1":
            residuals *= math.sqrt(n_rows / (n_rows - n_coefficients))
    elif side.weights is None:
        residuals = neighbor_residuals(
            distance, centered, study.neighbors, exact_ties=study.exact_ties
        )
    else:
        residuals = weighted_neighbor_residuals(
            distance, centered, side.weights[rows], study.neighbors, study.exact_ties
        )
    cluster = None if side.cluster is None else side.cluster[rows]
    return Term(distance, weights, centered, center, residuals, cluster, n_coefficients)


class LinearEstimator:
    """The sum of some terms, each of whose weights add to `totals`."""

    def __init__(self, study: Study, terms: Sequence[Term], totals: Sequence[int]) -> None:
        self._study, self.terms = study, terms
        # The known totals carry the centres, so that a large level costs no digits.
        centers = np.array(totals) @ np.array([term.center for term in terms])
        self.values: FloatArray = centers + sum(term.centered @ term.weights for term in terms)
        """The estimate for each column."""
        self._weights = np.concatenate([term.weights for term in terms])
        self._codes = None
        if terms[0].cluster is not None:
            self._codes = np.concatenate([t.cluster for t in terms if t.cluster is not None])

    @property
    def n_clusters(self) -> int | None:
        return None if self._codes is None else int(np.count_nonzero(np.bincount(self._codes)))

    @property
    def leverage(self) -> float:
        """The largest share that one row has in the sum of squared weights."""
        squares = self._weights**2
        return float(squares.max() / squares.sum())

    def bias(self, smoothness_class: str) -> float:
        """The worst-case bias for a smoothness bound of 1."""
        return sum(BIASES[smoothness_class](term.distance, term.weights) for term in self.terms)

    def se(self, *combination: float) -> float:
        """The standard error of this combination of the columns' estimates."""
        loadings = np.array(combination)
        scores = self._weights * np.concatenate([loadings @ t.residuals for t in self.terms])
        sizes = np.concatenate([np.abs(loadings) @ np.abs(t.centered) for t in self.terms])
        factor = 1.0
        if self._codes is not None:
            factor = self._cluster_factor()
            scores = np.bincount(self._codes, scores)
        se = _norm(scores)
        return 0.0 if se <= _EXACT_FIT * _norm(self._weights * sizes) else se * math.sqrt(factor)

    def _cluster_factor(self) -> float:
        n_rows, n_clusters = len(self._weights), self.n_clusters or 0
        if any(t.cluster is not None and t.cluster.min() == t.cluster.max() for t in self.terms):
            raise InputError(
                "The rows used on one side of the cutoff all lie in one cluster, so their variance "
                "cannot be estimated. Use a wider window or smaller clusters."
            )
        if self._study.vce == "cr0":
            return 1.0
        n_coefficients = sum(term.n_coefficients for term in self.terms)
        return (n_rows - 1) / (n_rows - n_coefficients) * n_clusters / (n_clusters - 1)

    def doubts(self, se: float) -> Doubts:
        """Reasons to distrust the normal approximation, by warning class."""
        found: Doubts = {}
        if se == 0:
            found[ZeroVarianceWarning] = (
                "The outcome is fitted exactly, so the standard error is zero and the result "
                "allows for no sampling error. Check the outcome."
            )
        if self.n_clusters is not None and self.n_clusters < _FEW_CLUSTERS:
            found[FewClustersWarning] = (
                f"The rows used lie in only {self.n_clusters} clusters, so the standard error "
                "may be too small."
            )
        if self.leverage > _HIGH_LEVERAGE:
            found[LeverageWarning] = (
                f"One row carries {self.leverage:.0%} of the squared weights, so the estimate may "
                "be far from normal. A wider window spreads the weight."
            )
        return found


def _norm(values: FloatArray) -> float:
    largest = np.abs(values).max()
    return float(largest * np.linalg.norm(values / largest)) if largest else 0.0


def local_linear(
    study: Study, sides: Sides, kernel: Kernel, bandwidth: float, pilot: float | None = None
) -> LinearEstimator:
    """The local linear jump; with `pilot`, less its bias as estimated by a quadratic there."""
    terms = []
    for side, name, sign in zip(sides, SIDE_NAMES, (-1, 1), strict=True):
        fit = fit_side(side, kernel_weights(side, kernel, bandwidth), 1, name)
        weights = fit.estimator_weights()
        if pilot is not None:
            curvature = weights @ side.distance[: len(weights)] ** 2
            wide = kernel_weights(side, kernel, pilot)
            fit = fit_side(side, np.pad(wide, (0, max(len(weights) - len(wide), 0))), 2, name)
            weights = np.pad(weights, (0, len(fit.weights) - len(weights)))
            weights -= curvature / 2 * fit.estimator_weights(2)
        terms.append(make_term(study, side, sign * weights, fit))
    return LinearEstimator(study, terms, (-1, 1))
