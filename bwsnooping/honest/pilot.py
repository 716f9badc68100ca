"""The working model of the noise, which chooses the estimator but not its standard error."""

import math
from dataclasses import dataclass

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.errors import InputError
from bwsnooping.honest.linear import fit_side, kernel_weights
from bwsnooping.honest.problem import SIDE_NAMES, HonestProblem, covering_distance
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Sides

# A side without noise would get infinite precision in the optimal weights.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Noise:
    """Row i has variance scale^2 variances[side] / weight_i; a cluster shares scale^2 shared."""

    scale: float
    variances: tuple[float, float]
    shared: float = 0.0
    second_shared: float = 0.0
    """The same for a second way of clustering."""


def pilot_noise(problem: HonestProblem, sides: Sides, combination: FloatArray) -> Noise:
    """From the residuals of a triangular local linear fit at the Imbens-Kalyanaraman bandwidth."""
    bandwidth = _pilot_bandwidth(problem, sides)
    try:
        residuals = _residuals(problem, sides, combination, bandwidth)
    except InputError:
        if not problem.adjusts:
            raise
        # That rule knows no covariates, and its window may be too small for them.
        residuals = _residuals(problem, sides, combination, 2 * problem.reach)
    row_weights = [
        1.0 if side.weights is None else side.weights[: len(own)]
        for side, own in zip(sides, residuals, strict=True)
    ]
    scale = max(float(np.abs(values).max()) for values in residuals)
    if scale == 0:
        return Noise(0.0, (1.0, 1.0))
    residuals = [values / scale for values in residuals]
    left, right = (float(np.mean(w * r**2)) for w, r in zip(row_weights, residuals, strict=True))
    floor = _LEAST_VARIANCE * max(left, right) or 1.0
    return Noise(scale, (max(left, floor), max(right, floor)), *_shared(sides, residuals))


def _residuals(
    problem: HonestProblem, sides: Sides, combination: FloatArray, bandwidth: float
) -> list[FloatArray]:
    fits = [
        fit_side(side, kernel_weights(side, KERNELS["triangular"], bandwidth), 1, name)
        for side, name in zip(sides, SIDE_NAMES, strict=True)
    ]
    sides = problem.adjusted(sides, KERNELS["triangular"], bandwidth, 1)
    return [
        fit.residuals(combination @ side.columns[:, : len(fit.weights)])
        for side, fit in zip(sides, fits, strict=True)
    ]


def _pilot_bandwidth(problem: HonestProblem, sides: Sides) -> float:
    everything = 2 * float(max(side.distance[-1] for side in sides))
    try:
        chosen = problem.ik_bandwidth(KERNELS["triangular"])
    except InputError:
        problem.notes.append(
            "The data give no Imbens-Kalyanaraman bandwidth, so the variance that chose the "
            "estimator comes from a line through each whole side."
        )
        return everything
    # The row at this distance has no weight, which leaves three values and four rows for a line.
    least = max(covering_distance(side, 4, 5) for side in sides)
    return everything if math.isinf(least) else max(chosen, least)


def _shared(sides: Sides, residuals: list[FloatArray]) -> list[float]:
    """For each way of clustering."""
    n_left, n_right = map(len, residuals)
    ways = list(zip(sides[0].groupings(), sides[1].groupings(), strict=True))[:2]
    return [
        shared_variance(np.append(left[:n_left], right[:n_right]), np.concatenate(residuals))
        for left, right in ways
    ]


def shared_variance(codes: IntArray, pooled: FloatArray) -> float:
    """The mean product of two residuals from one cluster (Moulton 1986), or 0 if negative."""
    sizes = np.bincount(codes)
    totals, n_pairs = np.bincount(codes, pooled), sizes @ (sizes - 1)
    return max(float((totals @ totals - pooled @ pooled) / n_pairs), 0.0) if n_pairs else 0.0
