"""The bias-aware Anderson-Rubin set for a fuzzy effect (Noack and Rothe 2024), at one bandwidth.

If the effect is theta, y - theta * treatment has no jump, and its second derivative is at most
M_y + |theta| M_d. The set holds each theta that the sharp test on that column does not reject.
"""

import math
from typing import NamedTuple

from bwsnooping._typing import Alternative
from bwsnooping.honest import folded
from bwsnooping.local.ratio import Margin, Ratio


class ConfidenceSet(NamedTuple):
    """Everything from `lower` to `upper`, less the gap if there is one."""

    lower: float = -math.inf
    upper: float = math.inf
    gap_lower: float = math.nan
    gap_upper: float = math.nan


def confidence_set(ratio: Ratio, alpha: float, alternative: Alternative) -> ConfidenceSet:
    """An interval, two rays or the whole line. A one-sided set is a ray or the whole line."""
    if alternative == "two-sided":
        return _accepted(ratio, lambda bias, se: folded.half_length(bias, se, alpha))
    doubt = _wrong_sign(ratio)
    if 2 * doubt >= alpha:
        return ConfidenceSet()
    quantile = -folded.normal_quantile(alpha - doubt)
    both = _accepted(ratio, lambda bias, se: bias + quantile * se)
    if alternative == "greater":
        return ConfidenceSet(lower=both.lower)
    return ConfidenceSet(upper=both.upper)


def p_value(ratio: Ratio, alternative: Alternative) -> float:
    """The smallest alpha at which the set excludes zero; NaN without a standard error."""
    jump, se, bias = (values.item() for values in ratio.at(0.0))
    p = folded.p_value(jump, se, bias, alternative)
    if alternative == "two-sided" or math.isnan(p):
        return p
    doubt = _wrong_sign(ratio)
    return min(max(p, doubt) + doubt, 1.0)


def first_stage(ratio: Ratio) -> tuple[float, float, float]:
    """Its estimate, its standard error and its worst-case bias."""
    se = math.sqrt(ratio.variance[0, 1, 1])
    return ratio.first_stage.item(), se, ratio.unit_biases[1].item()


def _wrong_sign(ratio: Ratio) -> float:
    """The p-value for the first stage's sign.

    That sign says which tail means a larger effect, so a one-sided test spends this much of its
    level on it. Otherwise a weak first stage could double the rate of false rejections.
    """
    jump, se, bias = first_stage(ratio)
    return folded.p_value(abs(jump), se, bias, "greater") if se else float(abs(jump) <= bias)


def _accepted(ratio: Ratio, margin: Margin) -> ConfidenceSet:
    return ConfidenceSet(*(limit.item() for limit in ratio.accepted(margin)))
