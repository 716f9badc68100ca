"""Confidence limits and test statistics at each bandwidth, which always agree with one another.

Critical values and statistics are on the normal scale. Where a path has degrees of freedom, each
stands for the value of Student's t with the same tail. A ratio's set is found by inverting the test
that y - theta * treatment does not jump (Anderson and Rubin 1949), with the bias bound taken at
theta (Noack and Rothe 2024). That set is an interval, the whole line, or the line less one gap.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bwsnooping._typing import Alternative, BoolArray, FloatArray
from bwsnooping.local.ratio import Limits
from bwsnooping.results.path import EstimatePath

# A one-sided bound needs the first stage's sign. A t-statistic this far beyond the critical value
# has the wrong sign too seldom to matter.
_SIGN_MARGIN = 1.0


class Excesses(NamedTuple):
    """The largest critical values at which each set still leaves out a null value."""

    above: FloatArray
    """The set lies wholly above it."""
    below: FloatArray
    either: FloatArray
    """It lies outside the set, perhaps in the gap."""

    def directed(self, alternative: Alternative) -> FloatArray:
        """The statistic that counts against the null value."""
        return {"two-sided": self.either, "greater": self.above, "less": self.below}[alternative]


def testable(path: EstimatePath) -> BoolArray:
    """Where there is a t-statistic. A standard error of zero is evidence of nothing."""
    known = np.isfinite(path.estimate) & np.isfinite(path.se) & (path.error > 0)
    return known if path.max_bias is None else known & np.isfinite(path.max_bias)


def student(path: EstimatePath, critical_value: float) -> Any:
    """What multiplies the standard error at each bandwidth."""
    if path.df is None:
        return critical_value
    from scipy.special import ndtr, stdtrit

    return -stdtrit(path.df, ndtr(-critical_value))


def _as_normal(path: EstimatePath, statistics: FloatArray) -> FloatArray:
    if path.df is None:
        return statistics
    from scipy.special import ndtri, stdtr

    return np.copysign(ndtri(stdtr(path.df, -np.abs(statistics))), statistics)


def confidence_limits(
    path: EstimatePath, critical_value: float, alternative: Alternative
) -> Limits:
    """The sets for this critical value. The open end of a one-sided set is infinite."""
    multiple = student(path, critical_value)
    if path.ratio is None:
        margin = multiple * path.error + (0.0 if path.max_bias is None else path.max_bias)
        lower, upper, gap = path.estimate - margin, path.estimate + margin, path.se * np.nan
        if path.se_at_zero is not None:
            lower, upper = _past_zero(path, critical_value, lower, upper)
        found = Limits(lower, upper, gap, gap)
    else:
        found = path.ratio.accepted(lambda bias, se: bias + multiple * se)
        if alternative != "two-sided":
            with np.errstate(all="ignore"):
                has_sign = path.ratio.strength() > student(path, critical_value + _SIGN_MARGIN)
            endless, no_gap = np.where(np.isnan(found.lower), np.nan, np.inf), path.se * np.nan
            lower, upper = np.where(has_sign, found[:2], [-endless, endless])
            found = Limits(lower, upper, no_gap, no_gap)
    if alternative == "two-sided":
        return found
    endless = np.where(np.isnan(found.lower), np.nan, np.inf)
    return found._replace(
        **({"upper": endless} if alternative == "greater" else {"lower": -endless})
    )


def _at_zero(path: EstimatePath) -> tuple[EstimatePath, FloatArray]:
    """The path that tests zero, and how many times larger the error is at other values."""
    assert path.se_at_zero is not None
    se = np.where(path.se_at_zero > 0, path.se_at_zero, np.nan)
    with np.errstate(all="ignore"):
        return replace(path, corrected_se=se, df=path.df_at_zero), path.error / se


def _past_zero(
    path: EstimatePath, critical_value: float, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Where the test of zero rejects, the set leaves out zero and all that lies beyond it.

    On the estimate's own side that test holds only close to zero, so its limit is drawn in.
    """
    own, larger = _at_zero(path)
    margin = student(own, critical_value) * own.error
    low, high = (path.estimate - margin) / larger, (path.estimate + margin) / larger
    return (
        np.where(low > 0, np.maximum(lower, low), lower),
        np.where(high < 0, np.minimum(upper, high), upper),
    )


def excesses(path: EstimatePath, null: float, alternative: Alternative = "two-sided") -> Excesses:
    """The statistics for theta = `null`, after the worst bias; NaN where there is none."""
    ratio = path.ratio
    with np.errstate(all="ignore"):
        if ratio is None:
            gap, se, bias = path.estimate - null, path.error, path.max_bias
        else:
            gap, se, bias = ratio.at(null)
        statistics = (np.array([gap, -gap]) - (0.0 if bias is None else bias)) / se
        above, below = _as_normal(path, np.where(testable(path), statistics, np.nan))
        if path.se_at_zero is not None:
            own, larger = _at_zero(path)
            gaps = path.estimate - larger * max(null, 0), larger * min(null, 0) - path.estimate
            of_zero = _as_normal(own, np.where(testable(path), gaps / own.error, np.nan))
            above, below = np.fmax([above, below], of_zero)
        if ratio is None:
            return Excesses(above, below, np.maximum(above, below))
        bounded = _as_normal(path, ratio.strength()) - _SIGN_MARGIN * (alternative != "two-sided")
    return Excesses(
        np.minimum(above, bounded), np.minimum(below, bounded), np.maximum(above, below)
    )
