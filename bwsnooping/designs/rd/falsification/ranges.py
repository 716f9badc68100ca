"""The bandwidths at which a check may look: those at which curvature alone does not reject.

Selectors that minimise the error of an RD estimate do not serve. They weigh the difference between
the sides' curvatures, which is zero wherever a check's null holds, and so run far too wide.

A bias too small to see at one bandwidth is plain in a wider window: for a fit of order q, the
t-statistic of the next power grows like h^(q + 1.5). So each side's next three powers are tested in
a wider window and scaled back. They add in squares, so that no two biases cancel by chance.
"""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.critical.equivalent import LocalFits
from bwsnooping.errors import InputError
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.local import JumpFit, Side, Sides, Specification
from bwsnooping.local.jump import side_path
from bwsnooping.results.notes import FEW_CLUSTERS
from bwsnooping.threads import map_threads

RATIO = 5.0
"""The most that a range's upper end is over its lower."""
_LEAST_RATIO = 1.5
_STEPS_PER_DOUBLING = 6
_ROWS_PER_SIDE = 40
_MOST_COVARIATES = 8
# Beyond this share of the rows, the data leave no wider window from which to tell the bias.
_MOST_ROWS = 0.5
# In standard errors. With this bias, a 5% test at that one bandwidth rejects 5.5% of the time.
_MOST_BIAS = 0.2
_WIDER = 2.5
# The data's end cuts the wider window short, so it is from 1 to _WIDER times the other.
_TYPICALLY_WIDER = math.sqrt(_WIDER)
_NEXT_POWERS = 3
# Chance gives so large a sum of three squared t-statistics once in a thousand times.
_CLEAR_MISFIT = 16.3
# True misfit is still there this many steps further out, and a fluke seldom is.
_STEPS_TO_CONFIRM = 3


@dataclass(frozen=True)
class Range:
    """A default range."""

    low: float
    high: float
    curved: bool = False
    """The bias is clearly large even at the least bandwidths that the data allow."""
    cut: bool = False
    """Curvature ends it below half of where it would otherwise end."""


def unbiased_range(sides: Sides, spec: Specification, x_label: str, threads: int) -> Range:
    """Up to the bandwidth at which the likely bias first passes _MOST_BIAS standard errors."""
    sides = _for_misfit(sides[0], spec), _for_misfit(sides[1], spec)
    farthest, clustered = (
        max(float(side.distance[-1]) for side in sides),
        sides[0].cluster is not None,
    )
    # A corrected estimate has the bias of a fit of the next order.
    order = spec.order + spec.reported
    plain = Specification(spec.kernel, order, spec.deriv, "cr1" if clustered else "nn")
    tried = _candidates(sides, farthest)
    enough = _hold_enough(sides, tried, plain)
    if not enough.any():
        raise InputError(
            f"A side of the cutoff has too few distinct values of {x_label}"
            f"{' or clusters' * clustered} for a fit of order {order}."
        )
    least = float(tried[enough.argmax()])
    widest = max(_holding_share(sides, _MOST_ROWS), 2 * least)
    tried = np.append(tried[(tried > _LEAST_RATIO * least) & (tried < widest)], widest)
    further = widest * 2 ** (np.arange(1, _STEPS_TO_CONFIRM + 1) / _STEPS_PER_DOUBLING)
    left, right = map_threads(
        lambda side: _bias(side, np.append(tried, further), plain), sides, threads
    )
    bias = np.hypot(left, right)
    bias = np.minimum(bias[: len(tried)], bias[_STEPS_TO_CONFIRM:])
    too_large = bias > _MOST_BIAS
    last = max(int(too_large.argmax()) - 1, 0) if too_large.any() else len(tried) - 1
    high = float(tried[last])
    return Range(
        max(least, high / RATIO), high, bool(bias[last] > 4 * _MOST_BIAS), high < widest / 2
    )


def _holding_share(sides: Sides, share: float) -> float:
    """The lower quantile of the distances on both sides together."""
    rank = int(share * (len(sides[0].distance) + len(sides[1].distance) - 1))

    def rows_within(reach: float) -> int:
        return sum(int(side.distance.searchsorted(reach, "right")) for side in sides)

    places = [bisect.bisect_right(side.distance, rank, key=rows_within) for side in sides]
    found = (side.distance[place : place + 1] for side, place in zip(sides, places, strict=True))
    return float(np.concatenate(list(found)).min())


def _for_misfit(side: Side, spec: Specification) -> Side:
    """The outcome and a few covariates, with one-way clusters: what running sums fit quickly."""
    covariates = range(spec.n_outcomes, len(side.columns))[:_MOST_COVARIATES]
    columns = side.columns[[0, *covariates]] if covariates else side.columns[:1]
    return Side(side.distance, columns, side.weights, side.cluster, side.cluster_ids)


def _bias(side: Side, tried: FloatArray, spec: Specification) -> FloatArray:
    """The side's likely bias at each bandwidth, in standard errors; 0 where no misfit is clear."""
    squares = np.zeros((_NEXT_POWERS, len(tried)))
    for power, row in enumerate(squares, spec.order + 1):
        top = replace(spec, kernel=KERNELS["uniform"], order=power, deriv=power)
        path = side_path(side, _WIDER * tried, top)
        known = path.se > 0
        row[known] = (path.estimate[known] / path.se[known]) ** 2
    clear = squares.sum(axis=0) > _CLEAR_MISFIT
    reach = side.distance[-1] or 1.0
    narrower = np.minimum(tried, reach) / np.minimum(_WIDER * tried, reach)
    size = np.sqrt(bias_per_t(spec.kernel, spec.order, spec.deriv) ** 2 @ (squares - 1).clip(0))
    return np.where(clear, size * narrower ** (spec.order + 1.5), 0.0)


@functools.lru_cache(maxsize=64)
def bias_per_t(kernel: Kernel, order: int, deriv: int) -> FloatArray:
    """Standard errors of bias for each unit of the next powers' t-statistics, before scaling back.

    With n rows spread evenly over the wider window, a misfit of c times an orthonormal Legendre
    polynomial has t = c sqrt(n) / sigma. It biases the narrower fit by c times that fit's error on
    the polynomial. The fit's variance is sigma^2 V over its rows, for the kernel's constant V.
    """
    fits = LocalFits(kernel, order + _NEXT_POWERS, np.zeros(1))
    weights, ratios = fits.polynomial(order, deriv), []
    for degree in range(order + 1, order + _NEXT_POWERS + 1):
        powers = Legendre.basis(degree, domain=[0, _TYPICALLY_WIDER]).convert(kind=Polynomial).coef
        error = sum(powers[j] * fits.bias(weights, j).item() for j in range(order + 1, degree + 1))
        ratio = abs(error) * math.sqrt(
            (2 * degree + 1) / fits.variance(weights).item() / _TYPICALLY_WIDER
        )
        ratio *= _TYPICALLY_WIDER ** (order + 1.5)
        # x is never spread quite evenly, so further digits would mean nothing.
        ratios.append(float(f"{ratio:.2g}"))
    return np.array(ratios)


def _candidates(sides: Sides, farthest: float) -> FloatArray:
    """From the bandwidth that first holds _ROWS_PER_SIDE, or all that a side has, past all rows."""
    start = max(float(side.distance[:_ROWS_PER_SIDE][-1]) for side in sides)
    # A side with few rows must not push the start so far out that nothing is left to try.
    start = min(start, farthest / 2)
    count = math.ceil(_STEPS_PER_DOUBLING * math.log2(farthest / start)) + 2
    return start * 2 ** (np.arange(count) / _STEPS_PER_DOUBLING)


def _hold_enough(sides: Sides, tried: FloatArray, spec: Specification) -> BoolArray:
    """One more distinct value than the fit needs; and enough clusters, if the data have them."""
    fit = JumpFit(sides, tried, replace(spec, order=spec.order + 1))
    enough = fit.usable
    for windows in fit.windows:
        if (counts := windows.n_clusters) is not None:
            enough = enough & (counts >= min(FEW_CLUSTERS // 2, counts[-1] // 2))
    return enough
