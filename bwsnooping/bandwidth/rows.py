"""A sample's rows as the selectors use them: sorted, with fixed effects to absorb or taken out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bwsnooping import limits
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.bandwidth.choice import Selection
from bwsnooping.columns import Factor, Sample
from bwsnooping.columns.assignment import as_typed
from bwsnooping.errors import InputError
from bwsnooping.local import Side, Sides, Specification
from bwsnooping.local.absorb import less_effects_of_all_rows
from bwsnooping.notes import Note
from bwsnooping.problem import Problem

# rdrobust fits the effects in its first window, which must hold a few rows of each level. That
# window's share of the rows falls as their number to the power -1/5.
_LEAST_ROWS_PER_LEVEL, _UP_TO_ROWS = 25, 12_500
_MOST_BINS, _ROWS_PER_BIN, _SURVEYED_ROWS = 200, 50, 1000
_ROWS_PER_BLOCK = 1 << 16


class SelectorRows(NamedTuple):
    """Sides whose columns are the outcome, any treatment, the named covariates, and dummies."""

    sides: Sides
    fuzzy: bool = False
    covariates: tuple[str, ...] = ()
    level_shares: FloatArray | None = None
    """Of the sample's weight, in each of the sides' levels."""
    notes: tuple[Note, ...] = ()


def outcome_alone(sides: Sides) -> Sides:
    """Without the other columns, the fixed effects or a second way of clustering."""
    left, right = (Side(s.distance, s.columns[:1], s.weights, s.cluster) for s in sides)
    return left, right


def selector_rows(problem: Problem) -> SelectorRows:
    """Every column of the design, for rdrobust's selectors."""
    sample, weights = problem.sample, problem.sample.get("weights")
    fuzzy = "treatment" in sample.values
    outcomes = [sample[problem.outcome], *([sample["treatment"]] if fuzzy else [])]
    if fuzzy and np.ptp(outcomes[1] if weights is None else outcomes[1][weights > 0]) == 0:
        raise InputError(
            f"treatment ({sample.labels['treatment']}) is constant, so there is no first stage. "
            "Check the column, or leave treatment out for a sharp design."
        )
    factors, numeric = {**sample.factors, **sample.absorbed}, sample.numeric_covariates
    if not factors:
        # Dummies that the user made stay covariates, as in rdrobust.
        is_plain = problem.controls.levels is None
        sides = problem.sides() if is_plain else problem.sides_of([*outcomes, *numeric.values()])
        return SelectorRows(sides, fuzzy, tuple(numeric))
    if not _windows_can_fit([*factors.values()], sample):
        columns = _without_effects([*outcomes, *numeric.values()], [*factors.values()], sample)
        taken_out = (
            f"To choose the bandwidth, the effects of {', '.join(factors)} were estimated from all "
            "rows and taken out, since they are too many to fit within each of the rule's windows."
        )
        return SelectorRows(problem.sides_of(columns), fuzzy, (*numeric,), None, (Note(taken_out),))
    (left, right), controls = problem.sides(), problem.controls
    assert controls.levels is not None
    if fuzzy and len(factors) > 1:
        # The rule takes a ratio of intercepts, which must not be those of one level.
        means = [np.average(own, weights=weights) for own in controls.covariates.values()]
        shift = np.r_[np.zeros(2 + len(numeric)), means[len(numeric) :]][:, None]
        left, right = (replace(side, columns=side.columns - shift) for side in (left, right))
    totals = np.bincount(controls.levels, weights)
    return SelectorRows((left, right), fuzzy, tuple(numeric), totals / totals.sum())


def has_weight(sample: Sample, spec: Specification, found: Selection, rows: slice) -> BoolArray:
    """Which of these rows have positive weight at h."""
    offset, weights = sample["x"][rows] - sample.cutoff, sample.get("weights")
    h = found.h if found.left is None else np.where(offset < 0, found.h_left, found.h)
    used = spec.kernel.covers(
        as_typed(np.abs(offset), None if spec.exact_ties else sample.decimals), h
    )
    return used if weights is None else used & (weights[rows] > 0)


def rows_used(sample: Sample, spec: Specification, found: Selection) -> tuple[int, int]:
    """How many such rows each side has."""
    both = right = 0
    for start in range(0, sample.n_obs, _ROWS_PER_BLOCK):
        used = has_weight(sample, spec, found, rows := slice(start, start + _ROWS_PER_BLOCK))
        both += int(np.count_nonzero(used))
        right += int(np.count_nonzero(used & (sample["x"][rows] >= sample.cutoff)))
    return both - right, right


def _windows_can_fit(factors: list[Factor], sample: Sample) -> bool:
    weights = sample.get("weights")
    used = slice(None) if weights is None or weights.all() else weights > 0
    sizes, n_rows = [len(own.subset(used).levels) for own in factors], len(sample["x"][used])
    n_dummies = sum(sizes) - max(sizes) - (len(sizes) - 1)
    rows_per_level = _LEAST_ROWS_PER_LEVEL * max(1, n_rows / _UP_TO_ROWS) ** (1 / 5)
    return bool(
        sum(sizes) * rows_per_level <= n_rows
        and n_dummies + len(sample.numeric_covariates) <= limits.MAX_COVARIATES
    )


def _without_effects(
    columns: list[FloatArray], factors: list[Factor], sample: Sample
) -> list[FloatArray]:
    """Each column less its fixed effects, in a regression that also has narrow bins of x.

    The effects average zero, since the fuzzy rule depends on the columns' levels.
    """
    weights = sample.get("weights")
    weights = None if weights is None else weights / weights.max()
    groupings = [_bins(sample["x"] - sample.cutoff), *(factor.codes for factor in factors)]
    return [less_effects_of_all_rows(column, groupings, weights) for column in columns]


def _bins(offset: FloatArray) -> IntArray:
    """Codes of bins that widen away from the cutoff, and do not cross it."""
    per_side = min(_MOST_BINS, 1 + len(offset) // (2 * _ROWS_PER_BIN))
    distance = np.abs(offset)
    typical = np.median(distance[:: 1 + len(offset) // _SURVEYED_ROWS]) or distance.max()
    codes: IntArray = (per_side * distance / (distance + typical)).astype(np.int64)
    return 2 * codes + (offset >= 0)
