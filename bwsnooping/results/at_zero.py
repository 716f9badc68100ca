"""The test of zero in a falsification check, whose null hypothesis says that two parts are alike.

The skewness of two like parts cancels in their difference. A test that allowed for skewness, as the
limits must at any other value, would then reject far less often than its level.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.results.path import EstimatePath


def skewness_left(weights: FloatArray, sizes: FloatArray) -> FloatArray:
    """The squared skewness of a weighted sum of like means, over that of the smallest alone.

    `sizes` has a row of counts for each part. Two parts of equal size leave 0, and one alone 1.
    """
    sizes, weights = sizes[weights != 0].clip(1.0), weights[weights != 0, None]
    variance, third = (weights**2 / sizes).sum(axis=0), (weights**3 / sizes**2).sum(axis=0)
    left: FloatArray = third**2 / variance**3 * sizes.min(axis=0)
    return left.clip(0, 1)


def where_alike(path: EstimatePath, left: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A corrected path's standard error and degrees of freedom, if so much skewness is left."""
    assert path.df is not None
    assert path.df_if_symmetric is not None
    unbiased = path.columns["unbiased_se"]
    with np.errstate(all="ignore"):
        se = np.sqrt(unbiased**2 + left**2 * (path.error**2 - unbiased**2))
    return np.where(np.isinf(unbiased), np.inf, se), 1 / (
        left / path.df + (1 - left) / path.df_if_symmetric
    )


def with_like_sides(path: EstimatePath) -> EstimatePath:
    """A sharp path whose test of zero takes the two sides of the cutoff to be alike."""
    if path.df_if_symmetric is None or path.ratio is not None:
        return path
    sizes = np.array([path.columns["n_left"], path.columns["n_right"]], dtype=np.float64)
    se, df = where_alike(path, skewness_left(np.array([-1.0, 1.0]), sizes))
    return replace(path, se_at_zero=se, df_at_zero=df)
