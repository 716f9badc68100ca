"""The notes that several designs share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bwsnooping import errors
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.columns import SampleFacts
from bwsnooping.errors import DependenceWarning
from bwsnooping.local import Side, Sides
from bwsnooping.local.dependence import dependence
from bwsnooping.notes import Distrust, Note

WEAK_F = 10
"""The first-stage F statistic below which a ratio's normal interval is unreliable."""
FEW_CLUSTERS = 20
"""Cluster-robust errors are too small with fewer clusters, or with half as many on one side."""
_ROWS_LOOKED_AT = 20_000


def where(grid: FloatArray, chosen: BoolArray, parameter: str = "bandwidth") -> str:
    """'at 3 of 100 bandwidths (0.1 to 0.2)', or 'at bandwidth 0.1'"""
    values = grid[chosen]
    if len(values) == 1:
        return f"at {parameter} {values[0]:.6g}"
    return f"at {len(values):,} of {len(grid):,} {parameter}s ({values[0]:.6g} to {values[-1]:.6g})"


def has_few_clusters(fewest_on_a_side: Any, in_all: Any) -> Any:
    """For each window, whether its clusters are too few."""
    return (fewest_on_a_side < FEW_CLUSTERS // 2) | (in_all < FEW_CLUSTERS)


def few_clusters(fewest_on_a_side: Any, in_all: Any, place: str = "") -> Note:
    """The warning for the windows with these counts. `place` is from `where`."""
    count, on_a_side = np.min(in_all), np.min(fewest_on_a_side)
    found = f"as few as {count} clusters"
    if on_a_side < count:
        found += f" ({on_a_side} on one side)"
    return Note(
        f"The rows used lie in {found}{place and ' ' + place}, so the standard errors are likely "
        "to be too small. Use larger bandwidths.",
        errors.FewClustersWarning,
    )


def is_weak(first_stage: Any, se: Any) -> Any:
    """Whether each first stage's F statistic is below WEAK_F."""
    return np.abs(first_stage) < WEAK_F**0.5 * se


def weak_first_stage(treatment: str, place: str) -> Note:
    """The warning for intervals that take a ratio to be normal."""
    return Note(
        f"The first stage of {treatment} is weak (F below {WEAK_F}) {place}, so the intervals "
        "there may cover less than stated.",
        errors.WeakFirstStageWarning,
    )


def zero_variance(outcome: str, place: str = "") -> Note:
    """The warning for a standard error of zero."""
    return Note(
        f"The standard error is zero{place and ' ' + place}: {outcome} does not vary about its fit "
        "there, so the intervals allow for no sampling error. Check the outcome.",
        errors.ZeroVarianceWarning,
    )


def tied_outcome(outcome: str, x: str, place: str = "") -> Note:
    """The warning for a zero standard error that comes from neighbours with the same outcome."""
    return Note(
        f"The standard error is zero{place and ' ' + place}: {outcome} is constant within each "
        f"value of {x}, so a row's nearest neighbours all equal it. If it is a mean for each "
        f"value, repeated by row, give cluster={x!r} or keep one row for each value; else try "
        "vce='hc2'.",
        errors.ZeroVarianceWarning,
    )


def shared_noise(
    sample: SampleFacts, outcome: str, sides: Sides, columns: Sequence[FloatArray], effect: float
) -> Iterator[Note]:
    """The warning for noise that rows share.

    `columns` are the outcome and any treatment in each side's first rows, free of covariates.
    `effect` is the estimate of a fuzzy design, and 0 in a sharp one."""
    if sample.block_length is not None or any(map(_clusters_follow_x, sides)):
        return

    rows = [Side(s.distance[: own.shape[1]], own) for s, own in zip(sides, columns, strict=True)]
    weights = np.array([1, -effect])
    found = dependence(
        [(s.distance, (s.combined(weights) if effect else s.columns)[0]) for s in rows]
    )
    x, y = sample.labels["x"], sample.labels[outcome]
    if found.along_x > 1:
        yield Distrust(
            f"Rows that are near in {x} have correlated noise in {y}, as in a time series. The "
            f"standard errors ignore that, and may be {found.along_x**0.5:.1f} times too small or "
            "more. Give serial=True (--serial).",
            DependenceWarning,
        )
    elif found.within_values > 1 and not sample.is_clustered:
        yield Distrust(
            f"Rows that share a value of {x} also share noise in {y}, so the standard errors are "
            f"about {found.within_values**0.5:.1f} times too small. Give as cluster= the unit that "
            f"shares the score, such as the town or the day.",
            DependenceWarning,
        )


def _clusters_follow_x(side: Side) -> bool:
    """Whether one cluster mostly goes on from one value of x to the next, as months of days do."""
    for codes in side.groupings():
        moves = np.diff(side.distance[:_ROWS_LOOKED_AT]) > 0
        if moves.any() and np.mean(np.diff(codes[:_ROWS_LOOKED_AT])[moves] == 0) > 0.6:
            return True
    return False
