"""The two jumps of a fuzzy design, from which any value of their ratio can be tested."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.storage import Stored

Margin: TypeAlias = Callable[[FloatArray, FloatArray], FloatArray]
"""From a bias bound and a standard error, how far from zero a jump may be. It must be convex."""

# The secant method needs about ten, and more where a gap has all but closed.
_MOST_STEPS = 100
# Shares of the first stage: a root to rounding, and as near one as a margin's own error allows.
_SOLVED, _NEARLY_SOLVED = 1e-15, 1e-9


class Limits(NamedTuple):
    """A confidence set at each bandwidth: from lower to upper, less the gap. No gap is NaN."""

    lower: FloatArray
    upper: FloatArray
    gap_lower: FloatArray
    gap_upper: FloatArray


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

    def accepted(self, margin: Margin) -> Limits:
        """Each theta at which the jump in y - theta * treatment is within its margin of zero.

        This is the set of Anderson and Rubin (1949), with the bias bound taken at theta (Noack and
        Rothe 2024). Write theta = estimate + 1 / u and multiply the test by u. The jump is then the
        first stage for every u, and the margin is convex in u, so the rejected u form one interval.
        If that holds u = 0, the set is an interval. Otherwise it is the whole line less any gap.
        """
        with np.errstate(all="ignore"):
            offset, size = self.jump / self.first_stage, np.abs(self.first_stage)
            estimate, of_treatment = self.center + offset, self.variance[:, 1, 1]
            shared = self.variance[:, 0, 1] - offset * of_treatment
            own = (self.variance[:, 0, 0] - offset * (self.variance[:, 0, 1] + shared)).clip(0)
            outcome_bias, treatment_bias = self.unit_biases
            at_estimate = margin(outcome_bias + np.abs(estimate) * treatment_bias, np.sqrt(own))
            at_infinity = margin(treatment_bias, np.sqrt(of_treatment))
            # By the triangle inequality, no effect within twice this of the estimate is rejected.
            unit = at_estimate / (size + at_infinity) / 2

            def slack(u_in_units: FloatArray) -> FloatArray:
                u = u_in_units / unit
                se = np.sqrt((u * (u * own - 2 * shared) + of_treatment).clip(0))
                bias = np.abs(u) * outcome_bias + np.abs(u * estimate + 1) * treatment_bias
                return margin(bias, se) / size - 1

            roots = _outer_roots(slack, len(unit))
            is_bounded = (at_infinity < size) & np.isfinite(own)
            below, above = np.where(unit > 0, unit / np.abs(roots), 0.0)
            endless = np.where(np.isnan(self.center + self.variance[:, 0, 0]), np.nan, np.inf)
            # A gap lies on one side of the estimate, even if rounding gives a root the other sign.
            gap = np.sort(estimate + np.sign(roots.sum(axis=0)) * unit / np.abs(roots), axis=0)
            gap = np.where(is_bounded, np.nan, gap)
            return Limits(
                np.where(is_bounded, estimate - below, -endless),
                np.where(is_bounded, estimate + above, endless),
                gap[0],
                gap[1],
            )

    def take(self, places: Any) -> Ratio:
        """At some of the bandwidths."""
        arrays = ((field.name, getattr(self, field.name)) for field in fields(self))
        return replace(self, **{name: own[places] for name, own in arrays if own is not None})


def _outer_roots(convex: Callable[[FloatArray], FloatArray], count: int) -> FloatArray:
    """The two roots of functions that are positive outside (-1, 1); NaN where there are none.

    From outside, a convex function's secants never pass a root. If they stop falling, it has none.
    """
    point = np.repeat([[-1.0], [1.0]], count, axis=1)
    last, value = 2 * point, convex(point)
    last_value = convex(last)
    for _ in range(_MOST_STEPS):
        falling = (value > _SOLVED) & (value < last_value) & (np.abs(point) <= 1)
        if not falling.any():
            break
        step = np.where(falling, value * (point - last) / (last_value - value), 0.0)
        last, last_value, point = point, value, point + step
        value = convex(point)
    return np.where(value <= _NEARLY_SOLVED, point, np.nan)
