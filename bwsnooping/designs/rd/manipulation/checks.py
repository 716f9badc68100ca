"""Features of the running variable that make a density test mislead."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.designs.rd.manipulation.tally import Tallies, Tally
from bwsnooping.errors import FewClustersWarning, MassPointsWarning, SparseWindowWarning
from bwsnooping.notes import Distrust, Note

FEW_ROWS = 30
"""On a side. With fewer rows or clusters, the test does not keep its level."""
_FEW_VALUES = 10
# By chance, one gap is 15 times the mean of 20 others in about one sample of 70,000.
_GAPS, _HOLE_FACTOR = 20, 15
# Fourth differences of counts remove a smooth density, and multiply their variance by 70.
_DIFFERENCES, _VARIANCE_FACTOR = 4, 70
_TOLERATED_DISPERSION = 1.2
_MILD_DISPERSION = 2.0
_HEAP_FACTOR = 1.5


def window_notes(tallies: Tallies, bandwidths: Sequence[float], place: str) -> Iterator[Note]:
    """Warnings for the smallest window, whose two bandwidths these are, and for a hole."""
    sizes = [int(tally.n_values(h)) for tally, h in zip(tallies, bandwidths, strict=True)]
    rows = [int(tally.edges[size]) for tally, size in zip(tallies, sizes, strict=True)]
    remedy = f"{place}, too few for the normal approximation. Use larger bandwidths."
    if min(rows) < FEW_ROWS:
        yield Distrust(f"One side holds only {min(rows)} rows{remedy}", SparseWindowWarning)
    elif tallies[0].cluster is not None:
        fewest = min(t.cluster_entries.searchsorted(n) for t, n in zip(tallies, rows, strict=True))
        if fewest < FEW_ROWS:
            yield Distrust(f"One side holds only {fewest} clusters{remedy}", FewClustersWarning)
    for tally in tallies:
        nearest = tally.distance[: _GAPS + 1]
        if len(nearest) > _GAPS and nearest[0] > _HOLE_FACTOR * np.diff(nearest).mean():
            yield Note(
                f"No row lies within {nearest[0]:.4g} of the cutoff on the "
                f"{'right' if tally.is_right else 'left'}, a far longer gap than the next ones. "
                "The density is extrapolated across it, so the test does not count it as evidence. "
                "Check whether rows were moved or removed there.",
                SparseWindowWarning,
            )


def tie_notes(
    tallies: Tallies, bandwidths: Sequence[float], name: str, rejected: bool
) -> Iterator[Note]:
    """What repeated values in the largest window mean for the test.

    Mild heaping cannot overturn a failure to reject, so there it gets a note and no warning.
    """
    sizes = [int(tally.n_values(h)) for tally, h in zip(tallies, bandwidths, strict=True)]
    n_rows = sum(int(tally.edges[size]) for tally, size in zip(tallies, sizes, strict=True))
    if n_rows == sum(sizes):
        return
    if n_rows > 2 * sum(sizes):
        yield Note(
            f"{name} takes {sum(sizes):,} distinct values in the {n_rows:,} rows used. The "
            "estimates and standard errors allow for ties from rounding."
        )
    if min(sizes) < _FEW_VALUES and n_rows > 2 * sum(sizes):
        yield Note(
            f"One side has only {min(sizes)} of those values, so its density at the cutoff is an "
            "extrapolation from a coarse histogram.",
            MassPointsWarning,
        )
    if heap := _heap_at_cutoff(tallies[1]):
        yield Note(
            f"{heap[0]:,.0f} rows share the first value on the right of the cutoff, against "
            f"{heap[1]:,.1f} at each of the next few. The density test gives that value no weight "
            "and cannot see this heap. Look at the binomial tests and histogram of "
            "manipulation_test.",
            MassPointsWarning,
        )
    if tallies[0].cluster is None and (dispersion := _excess_dispersion(tallies, sizes)):
        yield Distrust(
            f"Counts at neighbouring values of {name} vary {dispersion:.1f} times as much as those "
            "of independent rows would, so the standard errors are too small and the test can "
            "reject without manipulation. If rows share a group's value, give cluster= or keep one "
            "row for each group. If values are heaped at round numbers, bin them all in that unit.",
            MassPointsWarning if rejected or dispersion > _MILD_DISPERSION else None,
        )


def _heap_at_cutoff(right: Tally) -> tuple[float, float] | None:
    """The rows at the first value and the mean at the next few, if that is far beyond chance."""
    first, following = right.counts[0], right.counts[1:6]
    if not len(following) or first < _HEAP_FACTOR * following.max():
        return None
    # A count's square root has a standard deviation near one half.
    is_heap = np.sqrt(first) - np.sqrt(following.mean()) > 2
    return (float(first), float(following.mean())) if is_heap else None


def _excess_dispersion(tallies: Tallies, sizes: Sequence[int]) -> float | None:
    """The variance of counts over their mean, if it is clearly above the 1 of independent rows."""
    cells = [_cell_counts(t, size) for t, size in zip(tallies, sizes, strict=True) if size > 1]
    cells = [counts for counts in cells if len(counts) > _DIFFERENCES]
    if not cells:
        return None
    differences = np.concatenate([np.diff(counts, _DIFFERENCES) for counts in cells])
    mean = np.concatenate(cells).mean()
    dispersion = float(np.mean(differences**2) / _VARIANCE_FACTOR / mean)
    # The root has a standard error near 1.15 / sqrt(cells); allow three.
    limit = _TOLERATED_DISPERSION * (1 + 3.5 / len(differences) ** 0.5) ** 2
    return dispersion if dispersion > limit else None


def _cell_counts(tally: Tally, size: int) -> FloatArray:
    """Rows in cells as wide as the typical gap between values, with long gaps cut short."""
    gaps = np.diff(tally.distance[:size])
    steps = np.minimum(gaps / np.median(gaps), 2 * _DIFFERENCES).round().astype(np.int64)
    return np.bincount(np.append(0, steps.cumsum()), tally.counts[:size]).astype(np.float64)
