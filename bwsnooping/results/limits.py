"""Confidence limits and test statistics at each bandwidth, which always agree with one another.

Critical values and statistics are on the normal scale. Where a path has degrees of freedom, each
stands for the value of Student's t with the same tail. A ratio's set is found by inverting the test
that y - theta * treatment does not jump (Anderson and Rubin 1949), with the bias bound taken at
theta (Noack and Rothe 2024). That set is an interval, the whole line, or the line less one gap.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bwsnooping._typing import Alternative, BoolArray, FloatArray
from bwsnooping.critical import normal
from bwsnooping.local.ratio import Limits, Margin
from bwsnooping.results.path import EstimatePath
from bwsnooping.storage import Stored

# A one-sided bound needs the first stage's sign. A t-statistic this far beyond the critical value
# has the wrong sign too seldom to matter.
_SIGN_MARGIN = 1.0
# Newton's method needs three to six, and more only with a degree of freedom or two.
_MOST_STEPS = 40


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


def _folds(path: EstimatePath, alternative: Alternative) -> bool:
    return path.folded and alternative == "two-sided"


def _statistics(
    path: EstimatePath, gap: FloatArray, se: FloatArray, bias: Any, alternative: Alternative
) -> FloatArray:
    """The critical value at which a gap's lower limit is zero."""
    if not _folds(path, alternative):
        return _as_normal(path, (gap - bias) / se)
    from scipy.special import ndtri, stdtr

    df, size = _df(path), np.abs(gap)
    tail = stdtr(df, (bias - size) / se) + stdtr(df, (-bias - size) / se)
    return np.copysign(ndtri(tail / 2), gap)


def _df(path: EstimatePath) -> Any:
    # So many degrees of freedom give the normal distribution to rounding.
    return 1e15 if path.df is None else path.df


def margin_for(path: EstimatePath, critical_value: float, alternative: Alternative) -> Margin:
    """From a bias bound and a standard error at each bandwidth, the distance to a limit."""
    multiple = student(path, critical_value)
    if not _folds(path, alternative):
        return lambda bias, se: bias + multiple * se
    from scipy.special import betaln, ndtr, stdtr, stdtrit

    df, tail = _df(path), 2 * ndtr(-critical_value)
    one_tail, scale = -stdtrit(df, min(tail, 1 - 1e-15)), np.exp(-betaln(0.5, df / 2)) / np.sqrt(df)

    def density(t: FloatArray) -> FloatArray:
        return scale * np.exp(-(df + 1) / 2 * np.log1p(t * t / df))

    def folded_margin(bias: FloatArray, se: FloatArray) -> FloatArray:
        """The quantile of |bias + se T| with this tail."""
        with np.errstate(all="ignore"):
            shift = np.where(bias > 0, bias / se, 0.0).clip(0, 1e100)
            # This start is below the root of a convex, falling function, so no step overshoots.
            excess = np.maximum(one_tail, multiple - shift)
            for _ in range(_MOST_STEPS):
                far = excess + 2 * shift
                surplus = stdtr(df, -excess) + stdtr(df, -far) - tail
                step = np.nan_to_num(surplus / (density(excess) + density(far)), posinf=0, neginf=0)
                excess = excess + step
                if not (np.abs(step) > 1e-8 * (1 + np.abs(excess))).any():
                    break
            return bias + se * excess

    return folded_margin


def largest_bias(path: EstimatePath, t: float, alpha: float, alternative: Alternative) -> float:
    """At a lone bandwidth, the most bias, in standard errors, that leaves `t` significant; or 0."""
    from scipy.special import stdtr, stdtrit

    df = float(np.ravel(_df(path))[0])
    if 2 * stdtr(df, -t) >= alpha and alternative == "two-sided":
        return 0.0
    if not _folds(path, alternative):
        return max(t + float(stdtrit(df, alpha / 2 if alternative == "two-sided" else alpha)), 0.0)
    low, high = 0.0, t
    for _ in range(45):
        bias = (low + high) / 2
        is_significant = stdtr(df, bias - t) + stdtr(df, -bias - t) < alpha
        low, high = (bias, high) if is_significant else (low, bias)
    return low


def confidence_limits(
    path: EstimatePath, critical_value: float, alternative: Alternative
) -> Limits:
    """The sets for this critical value. The open end of a one-sided set is infinite."""
    margin_at = margin_for(path, critical_value, alternative)
    if path.ratio is None:
        margin = margin_at(np.zeros(1) if path.max_bias is None else path.max_bias, path.error)
        lower, upper, gap = path.estimate - margin, path.estimate + margin, path.se * np.nan
        if path.se_at_zero is not None:
            lower, upper = _past_zero(path, critical_value, lower, upper)
        found = Limits(lower, upper, gap, gap)
    else:
        found = path.ratio.accepted(margin_at)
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
        gaps = np.where(testable(path), np.array([gap, -gap]), np.nan)
        above, below = _statistics(path, gaps, se, 0.0 if bias is None else bias, alternative)
        if path.se_at_zero is not None:
            own, larger = _at_zero(path)
            gaps = np.array(
                [path.estimate - larger * max(null, 0), larger * min(null, 0) - path.estimate]
            )
            of_zero = _as_normal(own, np.where(testable(path), gaps / own.error, np.nan))
            above, below = np.fmax([above, below], of_zero)
        if ratio is None:
            return Excesses(above, below, np.maximum(above, below))
        stage = np.abs(ratio.first_stage), np.sqrt(ratio.variance[:, 1, 1]), ratio.unit_biases[1]
        bounded = _statistics(path, *stage, alternative) - _SIGN_MARGIN * (
            alternative != "two-sided"
        )
    return Excesses(
        np.minimum(above, bounded), np.minimum(below, bounded), np.maximum(above, below)
    )


def lone_interval(
    path: EstimatePath, alpha: float, alternative: Alternative
) -> tuple[float, float, float, float, float]:
    """At a lone bandwidth: the set's limits, its gap's, and the p-value for no effect."""
    limits = confidence_limits(path, normal_quantile(alpha, alternative), alternative)
    lower, upper, gap_lower, gap_upper = (float(values[0]) for values in limits)
    statistic = excesses(path, 0.0, alternative).directed(alternative)
    return lower, upper, gap_lower, gap_upper, normal_p_value(float(statistic[0]), alternative)


def normal_quantile(alpha: float, alternative: Alternative) -> float:
    """The critical value for one estimate."""
    return normal.upper_quantile(alpha / 2 if alternative == "two-sided" else alpha)


def normal_p_value(statistic: float, alternative: Alternative) -> float:
    """For a statistic that counts against the null value when it is large."""
    return min(math.erfc(statistic / math.sqrt(2)) / (1 if alternative == "two-sided" else 2), 1.0)


@dataclass(frozen=True)
class SmallSampleInterval(Stored):
    """An interval with the corrections of `rd_band`'s `small_sample`.

    In a fuzzy design it inverts a test, and may be unbounded, or leave out the values from
    `gap_lower` to `gap_upper`.
    """

    lower: float
    upper: float
    p_value: float
    se: float
    df: float
    gap_lower: float = math.nan
    gap_upper: float = math.nan

    @classmethod
    def of(cls, path: EstimatePath, alpha: float, alternative: Alternative) -> SmallSampleInterval:
        """From a corrected path with one bandwidth."""
        lower, upper, *gap, p_value = lone_interval(path, alpha, alternative)
        df = math.nan if path.df is None else float(path.df[0])
        return cls(lower, upper, p_value, float(path.error[0]), df, *gap)

    def as_columns(self, with_gap: bool) -> dict[str, float]:
        """For a fit's tidy row."""
        parts = ["lower", "upper", "p_value", "se", *["gap_lower", "gap_upper"] * with_gap]
        return {f"small_sample_{part}": getattr(self, part) for part in parts}
