"""The critical value that every design pairs with its estimate path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments, critical
from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.critical.inputs import ratios
from bwsnooping.kernels import KernelLike
from bwsnooping.storage import Stored


@dataclass(frozen=True)
class Calibration:
    """The fields of the same names in `Band`, and the text of any `AccuracyWarning`."""

    critical_value: float
    ratio: float
    null_tail: Callable[[FloatArray], FloatArray]
    grid_only: bool
    note: str | None = None

    def raised_by(self, step: float) -> Calibration:
        """With a larger critical value, and p-values that agree with it."""
        tail = ShiftedTail(self.null_tail, step)
        return replace(self, critical_value=self.critical_value + step, null_tail=tail)


@dataclass(frozen=True)
class ShiftedTail(Stored):
    """The tail of a statistic that is larger by `step`."""

    tail: Callable[[FloatArray], FloatArray]
    step: float

    def __call__(self, values: FloatArray) -> FloatArray:
        return self.tail(values - self.step)


@dataclass(frozen=True)
class Inference(Stored):
    """The checked `critical`, `alpha` and `alternative` of a call."""

    critical: str
    alpha: float
    alternative: Alternative
    threads: int | None = None

    @classmethod
    def checked(
        cls, critical: Any, alpha: Any, alternative: Any, threads: int | None = None
    ) -> Inference:
        """From the user's arguments."""
        critical = arguments.choice("critical", critical, ("asymptotic", "design"))
        return cls(critical, *arguments.level(alpha, alternative), threads)

    def check_grid(self, size: int) -> None:
        """Refuse a grid too long for its covariance matrix, before any work is done."""
        if self.critical == "design":
            arguments.check_covariance_size(size)

    def calibrate(
        self, covariance: Callable[[], FloatArray], ratio: float, kernel: KernelLike, **process: Any
    ) -> Calibration:
        """From the estimates' covariance; or Theorem 3.1's value, valid over the whole range."""
        if self.critical == "design":
            return self.from_covariance(covariance(), ratio)
        process |= {"ratio": ratio, "kernel": kernel, "alternative": self.alternative}
        tail = critical.SupremumTail(process)
        value, note = tail.value_and_note(self.alpha)
        return Calibration(value, ratio, tail, grid_only=False, note=note)

    def from_covariance(self, covariance: FloatArray, ratio: float) -> Calibration:
        """The value for the estimates on a grid. Those without a variance take no part."""
        varies = np.diagonal(covariance) > 0
        kept = covariance[np.ix_(varies, varies)] if varies.any() else np.ones((1, 1))
        maximum = critical.GaussianMaximum(kept, self.alternative, threads=self.threads)
        value, note = maximum.value_and_note(self.alpha)
        return Calibration(value, ratio, maximum.tail_probability, grid_only=True, note=note)


def grid_ratio(grid: FloatArray) -> float:
    """The largest bandwidth over the smallest, refused if no critical value exists for it."""
    return float(ratios(float(grid[-1]) / float(grid[0])))
