"""The maximum of finitely many correlated t-statistics."""

from typing import Any

import numpy as np

from bwsnooping.critical import normal
from bwsnooping.critical.surface import adjusted_tail, pointwise_knots


class GaussianMaximum:
    """By plain simulation."""

    def __init__(self, covariance: Any, alternative: str = "two-sided") -> None:
        self._sides = sides = 2 if alternative == "two-sided" else 1
        scale = np.sqrt(np.diagonal(covariance))
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        factor = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-5]
        paths = factor @ np.random.default_rng(0).standard_normal((factor.shape[1], 20_000))
        paths = np.abs(paths) if sides == 2 else paths
        self._knots = knots = pointwise_knots(sides)
        ranks = (20_000 * (1 - sides * normal.upper_tail(knots))).astype(int).clip(100, 19_900)
        excess = np.sort(paths.max(axis=0))[ranks] - np.sort(paths[0])[ranks]
        self._adjusted = np.maximum.accumulate(knots + excess)

    def critical_value(self, alpha: float = 0.05) -> float:
        pointwise = normal.upper_quantile(alpha / self._sides)
        return float(np.interp(pointwise, self._knots, self._adjusted))

    def tail_probability(self, values: Any) -> Any:
        return adjusted_tail(np.asarray(values), self._adjusted, self._knots, self._sides)[()]
