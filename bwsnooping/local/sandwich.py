"""From residuals to scores and their sums, and the rules for two-way clusters.

csrc/fits/sandwich.pxi finds the same sums for a whole grid at once.
"""

from typing import Any

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local.variances import Variance

# A row this close to leverage 1 fits itself, and says nothing about its variance.
_LEAST_UNEXPLAINED = 1e-8
# Scores this small beside the outcomes are rounding errors of an exact fit.
_EXACT_FIT = 1e-13


def leverage_scale(variance: Variance, leverage: FloatArray, n_coefficients: int) -> FloatArray:
    """What a whole window's residuals are multiplied by; NaN for a row that fits itself."""
    leverage = np.where(1 - leverage > _LEAST_UNEXPLAINED, leverage, np.nan)
    return np.sqrt(variance.inflation(leverage, n_coefficients))


def score_totals(scores: FloatArray, cluster: IntArray | None, sizes: FloatArray) -> FloatArray:
    """The scores, or each cluster's total; all zero if the fit is exact.

    `sizes` are the rows' weights times their outcomes, beside which a score may be mere rounding.
    """
    totals = scores if cluster is None else np.bincount(cluster, scores).astype(np.float64)
    return totals * (not norm(totals) <= _EXACT_FIT * norm(sizes))


def norm(values: FloatArray) -> float:
    """The root of the sum of squares, which would itself overflow sooner."""
    largest = np.abs(values).max(initial=0)
    return float(largest * np.linalg.norm(values / largest)) if largest else 0.0


def excess(floor: FloatArray, variance: FloatArray) -> FloatArray:
    """The least to add to each variance matrix so that no combination is below its floor.

    This is the positive part of the difference, in the basis in which their sum is the identity,
    so it does not depend on how the outcomes are scaled or combined.
    """
    known = (np.isfinite(floor) & np.isfinite(variance)).all(axis=(1, 2), keepdims=True)
    total, gap = np.where(known, [floor + variance, floor - variance], 0.0)
    if floor.shape[1] == 1:
        return gap.clip(0)
    scale = np.sqrt(total.diagonal(axis1=1, axis2=2).clip(1e-150))
    scale = scale[:, None] * scale[:, :, None]
    root = np.linalg.cholesky(total / scale + 1e-9 * np.eye(2))
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ (gap / scale) @ inverse.swapaxes(1, 2))
    vectors = root @ vectors
    return (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2) * scale


def two_way_variance(first: Any, second: Any, overlap: Any) -> Any:
    """Two ways of clustering less their overlap (Cameron, Gelbach and Miller 2011).

    That can be negative, and the larger of the two ways then stands in.
    """
    total = first + second - overlap
    return np.where(total > 0, total, np.maximum(first, second))


def two_way_covariance(
    first: FloatArray, second: FloatArray, overlap: FloatArray, at_least_either: bool = False
) -> FloatArray:
    """The same for matrices, whose negative eigenvalues are only noise and are left out.

    With `at_least_either`, as the small-sample corrections ask for their stacks of matrices, no
    combination has less variance than under one way alone.
    """
    if at_least_either:
        first, second = first + excess(second, overlap), second + excess(first, overlap)
        return np.where(np.isinf(second), second, first + excess(second, first))
    sd = np.sqrt(two_way_variance(first.diagonal(), second.diagonal(), overlap.diagonal()))
    scale = np.sqrt(np.maximum(first, second).diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh((first + second - overlap) / scale / scale[:, None])
    root = vectors * np.sqrt(values.clip(0))
    root *= (sd / np.linalg.norm(root, axis=1).clip(1e-100))[:, None]
    return root @ root.T
