"""The critical value that every design pairs with its estimate path."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwsnooping import critical
from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.kernels import KernelLike

CRITICAL = ("asymptotic", "design")


@dataclass(frozen=True)
class Calibration:
    """The fields of the same names in `Band`."""

    critical_value: float
    ratio: float
    null_tail: Callable[[FloatArray], FloatArray]
    grid_only: bool


def asymptotic_calibration(
    ratio: float, kernel: KernelLike, alpha: float, alternative: Alternative, **process: Any
) -> Calibration:
    """Theorem 3.1's value, valid at every bandwidth in the range."""
    shared = {"kernel": kernel, "alternative": alternative, **process}
    return Calibration(
        critical_value=float(critical.critical_value(ratio, alpha=alpha, **shared)),
        ratio=ratio,
        null_tail=functools.partial(critical.tail_probability, ratio=ratio, **shared),
        grid_only=False,
    )


def design_calibration(
    covariance: FloatArray,
    ratio: float,
    alpha: float,
    alternative: Alternative,
    threads: int | None = None,
) -> Calibration:
    """The value for the estimates on the grid. Those without a variance take no part."""
    varies = np.diagonal(covariance) > 0
    kept = covariance[np.ix_(varies, varies)] if varies.any() else np.ones((1, 1))
    maximum = critical.GaussianMaximum(kept, alternative, threads=threads)
    return Calibration(
        critical_value=float(maximum.critical_value(alpha)),
        ratio=ratio,
        null_tail=maximum.tail_probability,
        grid_only=True,
    )
