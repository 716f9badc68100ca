"""Pointwise limits around one of `rd_plot`'s curves."""

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.kernels import Kernel
from bwsnooping.local import Side, polynomial_fit
from bwsnooping.local.variances import variance_named


def curve_margin(
    side: Side, h: float | None, kernel: Kernel, order: int, at: FloatArray, alpha: float
) -> FloatArray:
    """The distance from the curve to a limit, from the CR1 sandwich; HC1 without clusters."""
    from scipy.special import stdtrit

    weights = np.ones(len(side.distance)) if side.weights is None else side.weights
    weights = weights if h is None else side.kernel_weights(kernel, h, slice(None))
    fit, used = polynomial_fit(side.distance, weights, order), weights > 0
    scores = (fit.design * (weights * fit.residuals(side.columns[0]))[:, None])[used]
    n_rows, basis, variances, counts = len(scores), fit.basis(at), [], []
    for codes in side.groupings() or [np.arange(len(used))]:
        found, codes = np.unique(codes[used], return_inverse=True)
        sums = np.array([np.bincount(codes, column) for column in scores.T])
        counts.append(len(found))
        factor = variance_named("cr1").factor(np.float64(n_rows), order + 1, len(found))
        variances.append(factor * np.einsum("pa,ab,pb->p", basis, sums @ sums.T, basis))
    variance = variances[0]
    if len(variances) > 1:
        # Two ways count their overlaps twice, and together never give less than either.
        first, second, both = variances
        variance = np.max([first + second - both, first, second], axis=0)
    df = min(counts) - (order + 1 if side.cluster is None else 1)
    return np.asarray(stdtrit(df, 1 - alpha / 2) * np.sqrt(variance))
