"""Bandwidths that come from the data: the default range and the smallest usable bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bwsnooping._typing import BoolArray
from bwsnooping.designs._shared.small_windows import rows_for
from bwsnooping.errors import InputError
from bwsnooping.local import JumpFit, Sides, Specification

# Section 4.1.3 starts at about 50 effective observations.
_EFFECTIVE_PER_SIDE = 25


class DefaultRange(NamedTuple):
    """Its ends, and in words why each is where it is."""

    low: float
    high: float
    start: str
    end: str

    def __str__(self) -> str:
        return f"the default, from {self.start} to {self.end}"


def default_range(
    sides: Sides, spec: Specification, n_obs: int, ik: float | None, mserd: float | None
) -> DefaultRange:
    """The range of Section 4.1.3, from all the sorted rows. If corrected, it also holds mserd."""
    farthest = spec.bandwidth_at(*(side.distance[-1] for side in sides))
    if ik is not None:
        high, end = 2 * ik, "twice the IK bandwidth"
    elif mserd is not None:
        high, end = 2 * mserd, "twice the mserd bandwidth, since the IK rule gives none"
    else:
        high, end = farthest, "the farthest row, since no selector gives a bandwidth"
    # One more distinct value than the fit needs, so that it does not merely interpolate.
    stricter = replace(spec, order=spec.order + 1)
    low = _first_bandwidth(sides, stricter, high * min(1, 1000 / n_obs), _hold_enough)
    start = "about 50 effective observations"
    if low is None:
        # So few rows are most often cell means, each of which is precise.
        low, start = smallest_usable(sides, stricter, high / 16), "the least usable bandwidth"
        if low is None:
            raise InputError(
                "No bandwidth gives enough distinct values on each side of the cutoff, so there is "
                "no default range. Give the bandwidths to report as h_range=(low, high) "
                "(--h-range LOW HIGH)."
            )
        if low < (quarter := farthest / 4):
            low, start = quarter, "a quarter of the data's reach"
    if not low < high:
        high, end = 2 * low, f"twice that bandwidth, since {end.split(',')[0]} holds fewer"
    if spec.corrected and mserd is not None:
        if mserd > high:
            high, end = mserd, "the mserd bandwidth"
        elif mserd < low and JumpFit(sides, np.array([mserd]), stricter).usable[0]:
            low, start = mserd, "the mserd bandwidth"
    return DefaultRange(low, high, start, end)


def smallest_usable(sides: Sides, spec: Specification, start: float) -> float | None:
    """A bandwidth just above the least that has enough distinct values; None if none has."""
    return _first_bandwidth(sides, spec, start, lambda fit: fit.usable, margin=1.001)


def _hold_enough(fit: JumpFit) -> BoolArray:
    enough = fit.usable.copy()
    for side, windows in zip(fit.sides, fit.windows, strict=True):
        needed = rows_for(side, fit.spec.kernel, _EFFECTIVE_PER_SIDE)
        enough &= windows.ends.min(axis=0) >= (needed or math.inf)
    return enough


def _first_bandwidth(
    sides: Sides,
    spec: Specification,
    start: float,
    accept: Callable[[JumpFit], BoolArray],
    margin: float = 1.0,
) -> float | None:
    """Windows change only where they reach a row, so those are tried, in ever wider stretches."""
    rhos = {spec.rho or 1.0, spec.left_rho or spec.rho or 1.0}
    widest = max(side.distance[-1] for side in sides) * max(*rhos, 1.0) / min(spec.left_ratio, 1.0)
    stretch = max(start, widest * 1e-6, 1e-300)
    while True:
        left, right = (
            side.within(reach) for side, reach in zip(sides, spec.reach(stretch), strict=True)
        )
        reached = np.append(left.distance / spec.left_ratio, right.distance) * margin
        tried = np.unique(np.concatenate([*(reached * rho for rho in {1.0, *rhos}), [stretch]]))
        tried = tried[(tried > 0) & (tried <= stretch)]
        accepted = accept(JumpFit((left, right), tried, spec))
        if accepted.any():
            return float(tried[accepted.argmax()])
        if stretch > widest:
            return None
        stretch *= 8
