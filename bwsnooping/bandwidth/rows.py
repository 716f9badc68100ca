"""A sample's rows as the selectors use them: sorted, with fixed effects as dummies or taken out."""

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

# Dummies are rdrobust's way. Its first window, on the smaller side, must hold each level's rows.
_MOST_DUMMY_CELLS = 10_000_000
_LEAST_ROWS_PER_LEVEL = 25
_MOST_BINS, _ROWS_PER_BIN, _SURVEYED_ROWS = 200, 50, 1000
_ROWS_PER_BLOCK = 1 << 16


class SelectorRows(NamedTuple):
    """Sides whose columns are the outcome, any treatment, the named covariates, and dummies."""

    sides: Sides
    fuzzy: bool = False
    covariates: tuple[str, ...] = ()
    second_cluster: tuple[IntArray | None, IntArray | None] = (None, None)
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
    factors, notes = {**sample.factors, **sample.absorbed}, []
    if not _dummies_suit(sample):
        covariates = dict(sample.numeric_covariates)
        columns = _without_effects([*outcomes, *covariates.values()], [*factors.values()], sample)
        sides = problem.sides_of(columns)
        taken_out = (
            f"To choose the bandwidth, the effects of {', '.join(factors)} were estimated from all "
            "rows and taken out, since they are too many to fit within each of the rule's windows."
        )
        notes.append(Note(taken_out))
    elif problem.controls.levels is None:
        covariates, sides = dict(sample.covariates), problem.sides()
    else:
        covariates = dict(sample.covariates)
        dummies = [d for factor in sample.absorbed.values() for d in factor.dummies("").values()]
        numeric = sample.numeric_covariates
        columns = [*covariates.values(), *dummies]
        if fuzzy:
            # The rule takes a ratio of levels, which must not be those of whichever level is first.
            is_dummy = [name not in numeric for name in covariates] + [True] * len(dummies)
            columns = [
                own - np.average(own, weights=weights) if centre else own
                for own, centre in zip(columns, is_dummy, strict=True)
            ]
        sides = problem.sides_of([*outcomes, *columns])
    second = sides[0].second_cluster, sides[1].second_cluster
    return SelectorRows(sides, fuzzy, tuple(covariates), second, tuple(notes))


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


def _dummies_suit(sample: Sample) -> bool:
    factors = [*sample.factors.values(), *sample.absorbed.values()]
    n_levels = sum(len(factor.levels) for factor in factors)
    if not n_levels:
        return True
    too_many = n_levels + len(sample.numeric_covariates) > limits.MAX_COVARIATES
    too_thin = n_levels * _LEAST_ROWS_PER_LEVEL > sample.n_obs
    return not (too_many or too_thin or n_levels * sample.n_obs > _MOST_DUMMY_CELLS)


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
