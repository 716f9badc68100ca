"""What a band says about hypotheses: Armstrong and Kolesár (2018), 4.1.2 and Appendix C."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.critical import normal
from bwsnooping.errors import InputError
from bwsnooping.report import words
from bwsnooping.results.limits import Excesses, confidence_limits, excesses, testable
from bwsnooping.results.path import Calibrated, EstimatePath
from bwsnooping.storage import Stored


@dataclass(frozen=True)
class Finding(Stored):
    """One test. `rejected` is about its `null`; `conclusion` says what that means."""

    null: str
    rejected: bool
    p_value: float
    conclusion: str


@dataclass(frozen=True, repr=False)
class SensitivityTests(Stored):
    """Four tests over the grid. The last two are None for a one-sided band."""

    some_significant: Finding
    """Rejects when the uniform band excludes the null value at some bandwidth."""
    all_significant: Finding
    """Rejects when every pointwise interval lies on the same side of the null value."""
    sign_change: Finding | None
    """Rejects when the uniform band is above the null value somewhere and below it elsewhere."""
    not_constant: Finding | None
    """Rejects when no single value lies inside the uniform band at every bandwidth."""

    def __iter__(self) -> Iterator[Finding]:
        return (finding for finding in vars(self).values() if finding is not None)

    def __repr__(self) -> str:
        return "\n".join(words.paragraph(finding.conclusion, "- ", "  ") for finding in self)


@dataclass(frozen=True)
class Intersection(Stored):
    """The largest lower and the smallest upper limit of a band, and where each is reached."""

    lower: float
    upper: float
    lower_bandwidth: float
    """NaN when that end is infinite; likewise `upper_bandwidth`."""
    upper_bandwidth: float
    empty: bool
    """True when `lower` is above `upper`: then the two are no interval."""
    gaps: tuple[tuple[float, float], ...] = ()
    """Stretches between the two that a ratio's band leaves out at some bandwidth."""


@dataclass(frozen=True)
class AdaptiveBound(Stored):
    """A one-sided confidence interval, its finite end, and the bandwidth that gives it."""

    bound: float
    bandwidth: float
    lower: float
    upper: float


def _tested_rows(band: Calibrated) -> EstimatePath:
    usable = testable(band.path)
    if not usable.any():
        raise InputError(
            f"No {band.description.parameter} has an estimate with a positive standard error, so "
            "there is nothing to test. Check the outcome and h_range."
        )
    return band.path.take(usable)


def _pointwise_tail(band: Calibrated, statistics: FloatArray) -> FloatArray:
    tails = normal.upper_tail(statistics)
    return np.minimum(2 * tails, 1.0) if band.alternative == "two-sided" else tails


def _adjusted_tail(band: Calibrated, statistics: FloatArray) -> FloatArray:
    tails = _pointwise_tail(band, statistics)
    # A maximum's tail is never below one estimate's, so a pointwise 1 needs no adjusting.
    open_ = np.isfinite(statistics) & (tails < 1)
    if open_.any():
        tails[open_] = np.clip(band.null_tail(statistics[open_]), tails[open_], 1.0)
    return tails


def p_values(band: Calibrated, path: EstimatePath, null: float) -> pd.DataFrame:
    """Both p-values at each of a path's bandwidths."""
    statistics = excesses(path, arguments.number("null", null), band.alternative).directed(
        band.alternative
    )
    return pd.DataFrame(
        {
            "bandwidth": path.bandwidth,
            "pointwise_p_value": _pointwise_tail(band, statistics),
            "adjusted_p_value": _adjusted_tail(band, statistics),
        }
    )


def intersection(band: Calibrated) -> Intersection:
    """The uniform band's intersection over the grid."""
    return _intersection(_tested_rows(band), band.critical_value, band.alternative)


def _intersection(
    path: EstimatePath, critical_value: float, alternative: Alternative
) -> Intersection:
    found = confidence_limits(path, critical_value, alternative)
    first, last = found.lower.argmax(), found.upper.argmin()
    lower, upper = float(found.lower[first]), float(found.upper[last])
    gaps: list[tuple[float, float]] = []
    places = np.flatnonzero(found.gap_lower < found.gap_upper)
    for place in places[found.gap_lower[places].argsort()]:
        start, stop = float(found.gap_lower[place]), float(found.gap_upper[place])
        if start < lower < stop:
            lower, first = stop, place
        elif lower <= start < upper and gaps and start < gaps[-1][1]:
            gaps[-1] = gaps[-1][0], max(stop, gaps[-1][1])
        elif lower <= start < upper:
            gaps.append((start, stop))
    if gaps and gaps[-1][1] > upper:
        upper = gaps.pop()[0]
        last = (found.gap_lower == upper).argmax()
    return Intersection(
        lower=lower,
        upper=upper,
        lower_bandwidth=float(path.bandwidth[first]) if lower > -np.inf else math.nan,
        upper_bandwidth=float(path.bandwidth[last]) if upper < np.inf else math.nan,
        empty=lower > upper,
        gaps=tuple(gaps),
    )


def adaptive_bound(band: Calibrated) -> AdaptiveBound:
    """The tightest limit of a one-sided band."""
    if band.alternative == "two-sided":
        raise InputError(
            "The adaptive bound is one-sided. Refit with alternative='greater' for a lower bound "
            "or 'less' for an upper one, or call intersection()."
        )
    found = intersection(band)
    if band.alternative == "greater":
        return AdaptiveBound(found.lower, found.lower_bandwidth, found.lower, found.upper)
    return AdaptiveBound(found.upper, found.upper_bandwidth, found.lower, found.upper)


def _smallest_fitting_multiple(path: EstimatePath) -> float:
    """The least critical value at which the sets share a point, by bisection."""

    def is_too_low(value: float) -> bool:
        return _intersection(path, value, "two-sided").empty

    if not is_too_low(0.0):
        return 0.0
    low, high = 0.0, 1.0
    # Normal tails are zero in float64 from about 38 on.
    while high < 32 and is_too_low(high):
        low, high = high, 2 * high
    while high - low > 1e-13:
        middle = (low + high) / 2
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return high


def sensitivity_tests(band: Calibrated, null: float) -> SensitivityTests:
    """Appendix C's tests, and whether one constant fits inside the band."""
    null = arguments.number("null", null)
    path = _tested_rows(band)
    statistics = excesses(path, null, band.alternative)
    above, below, _ = statistics
    name, value = band.description.parameter, "zero" if null == 0 else f"{null:g}"
    every = f"every {name}" + (" with an estimate" if len(above) < len(band.path.bandwidth) else "")
    directions = {"two-sided": "different from", "greater": "above", "less": "below"}
    opposite = {"two-sided": "", "greater": "at most ", "less": "at least "}[band.alternative]

    def finding(
        hypothesis: str, statistic: float, yes: str, no: str, joint: bool = True
    ) -> Finding:
        tail = _adjusted_tail if joint else _pointwise_tail
        p = float(tail(band, np.array([statistic]))[0])
        rejected = statistic > (band.critical_value if joint else band.pointwise_critical_value)
        evidence = ("adjusted " if joint else "pointwise ") + words.p_value(p)
        return Finding(hypothesis, bool(rejected), p, f"{yes if rejected else no} ({evidence}).")

    weakest = float(
        Excesses(above.min(), below.min(), max(above.min(), below.min())).directed(band.alternative)
    )
    differs = f"significantly {directions[band.alternative]} {value}"
    some = finding(
        f"theta(h) is {opposite}{value} at every {name}",
        statistics.directed(band.alternative).max(),
        f"The estimate is {differs} at some {name}, even after the search",
        f"The uniform band, which is wider, reaches {value} at {every}"
        if weakest > band.pointwise_critical_value
        else f"The estimate is not {differs} at any {name}, once the search is allowed for",
    )
    side = "above" if above.min() > below.min() else "below"
    # An intersection-union test: to reject at every bandwidth needs no adjustment.
    everywhere = finding(
        f"theta(h) is {opposite}{value} at some {name}"
        + (", or crosses it" if not opposite else ""),
        weakest,
        f"It is significantly {side} {value} at {every}, a claim that needs no adjustment",
        f"The stronger claim, significance with one sign at {every}, fails",
        joint=False,
    )
    if band.alternative != "two-sided":
        return SensitivityTests(some, everywhere, None, None)
    sign_change = finding(
        f"theta(h) stays on one side of {value}",
        min(above.max(), below.max()),
        f"It is significantly above {value} at one {name} and below it at another",
        f"There is no evidence that it crosses {value} as the {name} changes",
    )
    aware = path.max_bias is not None
    not_constant = finding(
        "the smoothness bound holds" if aware else f"theta(h) is the same at every {name}",
        _smallest_fitting_multiple(path),
        "No constant fits inside the band, "
        + ("which rejects the smoothness bound" if aware else f"so theta(h) moves with the {name}"),
        "One constant fits inside the band at " + every,
    )
    return SensitivityTests(some, everywhere, sign_change, not_constant)
