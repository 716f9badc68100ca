"""How far an estimate over its standard error is from standard normal, as the rows used show it."""

import math

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.honest.linear import LinearEstimator
from bwsnooping.honest.pilot import shared_variance


def kept_variance(estimator: LinearEstimator) -> float:
    """The mean of the squared standard error over the true variance, for rows of equal variance.

    Residuals lack the part of the noise that the fit took up. hc2 and hc3 put it back, and
    neighbours' residuals lack it only once covariates have been fitted.
    """
    variance, regression = estimator.problem.variance, estimator.regression
    if variance.uses_leverage or variance.cluster_power:
        return 1.0
    if variance.from_neighbors and regression is None:
        return 1.0
    weights = estimator.weights
    lost = _lost(*estimator.projection, weights, estimator.codes)
    if regression is not None:
        lost += float(weights**2 @ regression.leverage_of_levels(estimator.codes))
        if variance.from_neighbors:
            # Neighbours bring their own loss, even those that have no weight themselves.
            theirs = float(weights @ weights) * regression.n_coefficients / len(weights)
            lost += max(theirs - lost, 0.0) / (estimator.problem.spec.neighbors + 1)
    return max(float(1 - lost / (weights @ weights)), 0.0) * estimator.factor(estimator.codes)


def _lost(
    design: FloatArray, kernel: FloatArray, weights: FloatArray, cluster: IntArray | None
) -> float:
    """Over rows or clusters, the sum of |w|^2 - |(I - H)'w|^2, for H = design design' kernel."""
    fitted = design * weights[:, None]
    crossed = fitted * kernel[:, None]
    if cluster is not None:
        fitted, crossed = (
            np.array([np.bincount(cluster, column) for column in matrix.T], dtype=np.float64).T
            for matrix in (fitted, crossed)
        )
    squared = (design.T * kernel**2) @ design
    return float(np.sum(fitted * (2 * crossed - fitted @ squared)))


def effective_units(estimator: LinearEstimator, residuals: list[FloatArray]) -> float:
    """How many equal rows or clusters would estimate the variance as well (Satterthwaite 1946)."""
    weights, codes = estimator.weights, estimator.codes
    shares = weights**2
    if codes is not None:
        pooled = np.concatenate(residuals)
        correlation = min(shared_variance(codes, pooled) / np.mean(pooled**2), 1.0)
        shares = (1 - correlation) * np.bincount(codes, shares)
        shares += correlation * np.bincount(codes, weights) ** 2
    return float(shares.sum() ** 2 / (shares @ shares)) if shares.any() else math.inf


def skewness(estimator: LinearEstimator, residuals: list[FloatArray]) -> float:
    """The most that one side adds to the estimate's skewness.

    The sides' parts can cancel, but a sample that happens to lack one side's large values would
    then look best just when it misleads.
    """
    seconds, thirds = [], []
    for term, own in zip(estimator.terms, residuals, strict=True):
        weights, squares = term.weights, own * own
        seconds.append((weights @ weights) * squares.mean())
        thirds.append(abs((weights * weights) @ weights * (squares @ own)) / len(own))
    return float(max(thirds) / sum(seconds) ** 1.5)
