"""Rows within reach of the cutoff, split by side and sorted by distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bwsnooping._core import ordering
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.threads import map_threads

# A bucket should fit in the second-level cache, and the scatter should feed few streams.
_ROWS_PER_BUCKET = 12_000
_BUCKETS_PER_SIDE = (4, 1024)
# Short enough for Ctrl-C to get through between two tasks.
_ROWS_PER_TASK = 4_000_000


@dataclass(frozen=True, eq=False)
class Side:
    """One side's rows, by ascending distance from the cutoff and in given order within ties."""

    distance: FloatArray
    columns: FloatArray
    """A row for each column: the outcome, the treatment if fuzzy, then covariates."""
    weights: FloatArray | None = None
    cluster: IntArray | None = None
    """Codes from 0 in order of first appearance, so a window holds a leading range of codes."""

    def center(self) -> FloatArray:
        """A value of each column near the cutoff. Fits subtract it, so that sums stay small."""
        nearest = np.sort(self.columns[:, :3])
        return nearest[:, (nearest.shape[1] - 1) // 2].copy()


Sides: TypeAlias = tuple[Side, Side]


def arrange(
    x: FloatArray,
    cutoff: float,
    reach: float | tuple[float, float],
    columns: Sequence[FloatArray],
    weights: FloatArray | None = None,
    cluster: IntArray | None = None,
    threads: int = 1,
) -> Sides:
    """Copies of the rows within `reach` and of positive weight: left of the cutoff, then right."""
    if len(columns) > 1 or weights is not None or cluster is not None:
        return SortedRows(x, cutoff, reach, weights, cluster, threads).sides(columns, threads)
    # A lone outcome travels with the sort, which saves looking each row up afterwards.
    distance, payload, n_left = _sort(x, cutoff, reach, None, columns[0], threads)
    outcome = payload.view(np.float64)[None]
    return (
        Side(distance[:n_left], outcome[:, :n_left]),
        Side(distance[n_left:], outcome[:, n_left:]),
    )


class SortedRows:
    """One sort of the running variable, for any number of outcomes."""

    def __init__(
        self,
        x: FloatArray,
        cutoff: float,
        reach: float | tuple[float, float],
        weights: FloatArray | None = None,
        cluster: IntArray | None = None,
        threads: int = 1,
    ) -> None:
        distance, rows, n_left = _sort(x, cutoff, reach, weights, None, threads)
        self._distance = distance[:n_left], distance[n_left:]
        self._rows = rows[:n_left], rows[n_left:]
        self._weights: Sequence[FloatArray | None] = (None, None)
        if weights is not None:
            # Only their ratios matter, and at most 1 their squares cannot overflow.
            scaled = weights.take(rows)
            scaled /= scaled.max(initial=1e-300)
            self._weights = scaled[:n_left], scaled[n_left:]
        self._cluster = [None if cluster is None else _recode(cluster[side]) for side in self._rows]

    def sides(self, columns: Sequence[FloatArray], threads: int = 1) -> Sides:
        """The sides that hold these columns."""
        gathered = [np.empty((len(columns), len(rows))) for rows in self._rows]
        tasks = [
            (column, rows[start : start + _ROWS_PER_TASK], out[start : start + _ROWS_PER_TASK])
            for rows, matrix in zip(self._rows, gathered, strict=True)
            for column, out in zip(columns, matrix, strict=True)
            for start in range(0, len(rows), _ROWS_PER_TASK)
        ]
        map_threads(lambda task: task[0].take(task[1], out=task[2], mode="clip"), tasks, threads)
        left, right = map(Side, self._distance, gathered, self._weights, self._cluster)
        return left, right


def _recode(cluster: IntArray) -> IntArray:
    import pandas as pd

    return pd.factorize(cluster)[0].astype(np.int64, copy=False)


def _sort(
    x: FloatArray,
    cutoff: float,
    reach: float | tuple[float, float],
    weights: FloatArray | None,
    carried: FloatArray | None,
    threads: int,
) -> tuple[FloatArray, IntArray, int]:
    """Sorted distances with the left side first, their payload, and the left side's size."""
    n = len(x)
    left, right = reach if isinstance(reach, tuple) else (reach, reach)
    per_side = min(max(n // _ROWS_PER_BUCKET, _BUCKETS_PER_SIDE[0]), _BUCKETS_PER_SIDE[1])
    partition = ordering.Partition(_contiguous(x), weights, cutoff, left, right, per_side)
    n_tasks = threads * (1 + n // (threads * _ROWS_PER_TASK))
    tasks = range(n_tasks)

    def share(task: int) -> tuple[int, int]:
        return n * task // n_tasks, n * (task + 1) // n_tasks

    counts = np.zeros((n_tasks, 2 * per_side), dtype=np.int64)
    map_threads(lambda task: partition.count(*share(task), counts[task]), tasks, threads)
    # Within a bucket, earlier tasks write first, which keeps ties in order for any thread count.
    starts = np.zeros(counts.size + 1, dtype=np.int64)
    counts.T.cumsum(out=starts[1:])
    edges = starts[::n_tasks].copy()
    places = starts[:-1].reshape(-1, n_tasks).T.copy()
    distance, payload = np.empty(edges[-1]), np.empty(edges[-1], dtype=np.int64)
    words = None if carried is None else _contiguous(carried)
    map_threads(
        lambda task: partition.scatter(*share(task), places[task], words, distance, payload),
        tasks,
        threads,
    )
    step = len(edges) if n_tasks == 1 else max(1, len(edges) // (8 * n_tasks))
    map_threads(
        lambda first: ordering.sort_within(distance, payload, edges[first : first + step + 1]),
        range(0, len(edges) - 1, step),
        threads,
    )
    return distance, payload, int(edges[per_side])


def _contiguous(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(values, dtype=np.float64)
