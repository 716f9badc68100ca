"""The one check that a cutoff has rows on both sides."""

import numpy as np

from bwsnooping.columns.assignment import CUTOFF_IS_LEFT, just_below
from bwsnooping.columns.sample import Sample
from bwsnooping.errors import InputError

_SIDES = ("below the cutoff, on the left", "above the cutoff, on the right")


def checked_extents(sample: Sample) -> tuple[float, float]:
    """How far the rows of positive weight reach to the left and to the right of the cutoff."""
    x, weights, cutoff = sample["x"], sample.get("weights"), sample.cutoff
    counted = x if weights is None else x[weights / weights.max() > 0]
    low, high = float(counted.min()), float(counted.max())
    if not low < cutoff <= high:
        raise InputError(_why_empty(sample, is_right=high < cutoff))
    return cutoff - low, high - cutoff


def _why_empty(sample: Sample, is_right: bool) -> str:
    """The cause: rows that were left out, the window, the rule for ties, or the cutoff itself."""
    x, label, given = sample["x"], sample.labels["x"], sample.cutoff_setting
    shown = given if isinstance(given, str) else f"{given:.10g}"
    counts = {reason: sides[is_right] for reason, sides in sample.left_out.items()}
    if "weights" in sample.labels:
        on_side = np.count_nonzero((x >= sample.cutoff) == is_right)
        counts[f"the weight ({sample.labels['weights']}) is zero"] = int(on_side)
    if causes := [f"{reason} in {count:,}" for reason, count in counts.items() if count]:
        return (
            f"No rows remain {_SIDES[is_right]}. Of the rows there, {' and '.join(causes)}. "
            "Each side needs complete rows of positive weight, outside any donut."
        )
    if sample.windowed:
        return (
            f"No rows lie within the largest bandwidth {_SIDES[is_right]}. Check cutoff={shown}, "
            "or give larger bandwidths."
        )
    low, high, remedy = float(x.min()), float(x.max()), "Give a cutoff inside the data."
    if sample.treated in CUTOFF_IS_LEFT and high == just_below(sample.cutoff):
        high = sample.cutoff
        remedy = f"With treated={sample.treated!r}, rows at the cutoff lie on the left. {remedy}"
    unit = f" {sample.x_unit or 'units'} from it" if isinstance(given, str) else ""
    return (
        f"cutoff={shown} leaves no rows {_SIDES[is_right].replace('the cutoff', 'it')}: {label} "
        f"runs from {low:.10g} to {high:.10g}{unit}. {remedy}"
    )
