"""The bandwidth with the least worst-case mean squared error.

Bias and variance come from where the rows lie, and only the variance's scale from a fit. Following
each bandwidth's own standard error would pick those that are too small by chance.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.designs.rd.estimator import RdEstimator
from bwsnooping.designs.rd.ranges import smallest_usable
from bwsnooping.errors import InputError
from bwsnooping.honest.bias import BIASES
from bwsnooping.local import Specification
from bwsnooping.local.noise import WeightProfile

STEPS_PER_DOUBLING = 12
_ROWS_FOR_NOISE = 500
FEWEST_CLUSTERS = 4
"""On each side. With fewer that follow x, as months do, even a corrected band covers too little."""


def rule_bandwidth(estimator: RdEstimator, h_range: tuple[float, float] | None) -> float:
    """Within `h_range`, if there is one. A fuzzy design takes the one for testing no effect."""
    assert estimator.smoothness is not None
    candidates = _candidates(estimator, h_range)
    candidates = candidates[estimator.has_clusters(candidates, FEWEST_CLUSTERS)]
    bias, variance = _design(estimator, candidates)
    worst = estimator.smoothness.bounds[0] * bias
    near = max(side.distance[:_ROWS_FOR_NOISE][-1] for side in estimator.sides)
    place = int(candidates.searchsorted(near))
    # The second round takes the noise from a window twice as wide as the first round's choice.
    for _ in range(2):
        noise = _noise(estimator, candidates, variance, place)
        risk = np.hypot(worst, noise * np.sqrt(variance))
        best = int(np.where(np.isfinite(risk), risk, np.inf).argmin()) if noise else -1
        place = best % len(candidates) + STEPS_PER_DOUBLING
    return float(candidates[best])


def _candidates(estimator: RdEstimator, h_range: tuple[float, float] | None) -> FloatArray:
    sides, spec = estimator.sides, estimator.spec
    least = None
    if all(len(side.distance) for side in sides):
        near = max(side.distance[:20][-1] for side in sides)
        # One more distinct value than the fit needs, so that it does not merely interpolate.
        least = smallest_usable(sides, replace(spec, order=spec.order + 1), near)
        least = least or smallest_usable(sides, spec, near)
    if least is None or (h_range is not None and least > h_range[1]):
        where = "at any bandwidth" if h_range is None else f"up to bandwidth {h_range[1]:g}"
        raise InputError(
            "A side of the cutoff has too few distinct values of x, or clusters, for a fit and "
            f"its variance {where}. Check the cutoff, or use a lower order or a wider h_range."
        )
    low, high = h_range or (least, max(least, estimator.past_all_rows))
    low = max(low, least)
    steps = np.arange(math.ceil(STEPS_PER_DOUBLING * math.log2(high / low) - 1e-9))
    return np.append(low * 2 ** (steps / STEPS_PER_DOUBLING), high)


def _design(estimator: RdEstimator, bandwidths: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The worst-case bias for a bound of 1, and the variance for noise of variance 1."""
    assert estimator.smoothness is not None
    spec, kind = estimator.spec, estimator.smoothness.kind
    bias, variance = np.zeros((2, len(bandwidths)))
    for side, ratio in zip(estimator.sides, (spec.left_ratio, 1.0), strict=True):
        profile = WeightProfile.of(side, spec)
        with np.errstate(all="ignore"):
            weights = profile.weights(ratio * bandwidths[None])
            variance += profile.concentration(weights)[0]
            bias += _unit_bias(*profile.summed(weights), spec, kind)
    return bias, variance


def _unit_bias(
    distance: FloatArray, weights: FloatArray, spec: Specification, kind: str
) -> FloatArray:
    if kind == "holder" and spec.order == 1:
        return np.abs(weights @ distance**2) / 2
    return np.array([BIASES[kind](distance, own) for own in weights])


def _noise(
    estimator: RdEstimator, bandwidths: FloatArray, variance: FloatArray, place: int
) -> float:
    """The standard error over the root of `variance`, here or in the first wider window."""
    plain, last = (
        replace(estimator, spec=replace(estimator.spec, corrected=False)),
        len(bandwidths) - 1,
    )
    for tried in (*range(place, last, 2 * STEPS_PER_DOUBLING), last):
        jumps = plain.fit(bandwidths[[tried]]).path()
        se = float((jumps.se if jumps.ratio is None else jumps.ratio.at(0.0)[1])[0])
        if 0 < se < math.inf:
            return se / math.sqrt(variance[tried])
    return 0.0
