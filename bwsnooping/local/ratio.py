"""The two jumps of a fuzzy design, from which any value of their ratio can be tested."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.storage import Stored


@dataclass(frozen=True, eq=False)
class Ratio(Stored):
    """Arrays have the bandwidth first. `jump` is in y - center * treatment, so nothing cancels."""

    center: FloatArray
    jump: FloatArray
    first_stage: FloatArray
    variance: FloatArray
    """The covariance matrix of those two jumps."""
    bias: FloatArray | None = None
    """The worst-case bias of the jumps in y itself and in the treatment."""

    @property
    def unit_biases(self) -> FloatArray:
        """Those two, a row each; zeros without a bound."""
        return np.zeros((2, len(self.center))) if self.bias is None else self.bias.T

    def at(self, theta: float | FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The jump in y - theta * treatment, its standard error and its worst-case bias.

        The jump is signed so that it is positive if the ratio is above theta.
        """
        shift, matrix = theta - self.center, self.variance
        variance = matrix[:, 0, 0] - 2 * shift * matrix[:, 0, 1] + shift**2 * matrix[:, 1, 1]
        jump = np.sign(self.first_stage) * (self.jump - shift * self.first_stage)
        se = np.sqrt(np.where(np.isinf(matrix[:, 0, 0]), np.inf, variance.clip(0)))
        outcome_bias, treatment_bias = self.unit_biases
        return jump, se, outcome_bias + abs(theta) * treatment_bias

    def strength(self) -> FloatArray:
        """The first stage's absolute t-statistic, after its worst bias."""
        return (np.abs(self.first_stage) - self.unit_biases[1]) / np.sqrt(self.variance[:, 1, 1])

    def take(self, places: Any) -> Ratio:
        """At some of the bandwidths."""
        arrays = ((field.name, getattr(self, field.name)) for field in fields(self))
        return replace(self, **{name: own[places] for name, own in arrays if own is not None})
