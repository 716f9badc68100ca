"""What one side of the cutoff contributes to a step of the plug-in rules."""

from typing import NamedTuple

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local import Side, Specification
from bwsnooping.local.single import Coefficient, leading_rows
from bwsnooping.numbering import factorized


class Terms(NamedTuple):
    """At bandwidth h, a coefficient's error is about `bias` h^a plus noise of `variance` / h^b."""

    variance: float
    bias: float
    bias_variance: float
    """Of the estimate of `bias`, which regularises it."""


class Combined:
    """A combination of a side's columns, as one outcome.

    With `second_cluster`, the rows' codes in a second way of clustering, variances are two-way.
    """

    def __init__(self, side: Side, weights: FloatArray, second_cluster: IntArray | None) -> None:
        self._side, self._weights, self._second_cluster = side, weights, second_cluster

    def fit(self, bandwidth: float, spec: Specification) -> Coefficient:
        """The outcome's coefficient. Raises SingularFit."""
        return Coefficient(self._window(bandwidth), bandwidth, spec)

    def variance(self, fit: Coefficient) -> float:
        """Of a coefficient from `fit`, or from a fit of all the side's columns."""
        weights = self._weights if len(fit.side.columns) > 1 else np.ones(1)
        first = fit.variance(weights)
        if self._second_cluster is None:
            return first
        rows = leading_rows(fit.side, fit.bandwidth)
        assert rows.cluster is not None
        codes = self._second_cluster[: len(rows.distance)]

        def clustered_by(cluster: IntArray) -> float:
            side = Side(rows.distance, rows.columns, rows.weights, factorized(cluster)[0])
            return Coefficient(side, fit.bandwidth, fit.spec).variance(weights)

        second, both = clustered_by(codes), clustered_by(rows.cluster * (codes.max() + 1) + codes)
        # Cameron, Gelbach and Miller (2011), whose sum can be negative.
        return first + second - both if first + second > both else max(first, second)

    def _window(self, bandwidth: float) -> Side:
        side = self._side
        rows = leading_rows(
            Side(side.distance, side.columns[:1], side.weights, side.cluster), bandwidth
        )
        if len(side.columns) == 1:
            return rows
        outcome = np.zeros(len(rows.distance))
        for weight, column, center in zip(self._weights, side.columns, side.center(), strict=True):
            if weight:
                outcome += weight * (column[: len(outcome)] - center)
        return Side(rows.distance, outcome[None], rows.weights, rows.cluster)
