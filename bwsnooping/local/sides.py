"""Rows within reach of the cutoff, split by side and sorted by distance."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bwsnooping._core import ordering, paths
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.kernels import Kernel
from bwsnooping.numbering import factorized
from bwsnooping.storage import Stored
from bwsnooping.threads import map_threads

# A bucket should fit in the second-level cache, and the scatter should feed few streams.
_ROWS_PER_BUCKET = 30_000
# While the streams are this few, smaller buckets pay.
_FEW_BUCKETS, _ROWS_PER_SMALL_BUCKET = 128, 8_000
_MOST_BUCKETS = 1024
# Short enough for Ctrl-C to get through between two tasks.
_ROWS_PER_TASK = 4_000_000
_CENTER_ROWS = 3
_ROWS_IN_CACHE = 50_000


@dataclass(frozen=True, eq=False)
class Side(Stored):
    """One side's rows, by ascending distance from the cutoff and in given order within ties."""

    distance: FloatArray
    columns: FloatArray
    """A row for each column: the outcome, the treatment if fuzzy, then covariates."""
    weights: FloatArray | None = None
    cluster: IntArray | None = None
    """Codes from 0 in order of first appearance, so a window holds a leading range of codes."""
    cluster_ids: IntArray | None = None
    """For each of those codes, the cluster's code in the sample, which both sides share."""
    second_cluster: IntArray | None = None
    """With two-way clusters, the other way's codes; `cluster_cell` has those of their overlaps."""
    cluster_cell: IntArray | None = None
    levels: IntArray | None = None
    """The codes of the fixed effects to absorb."""
    rows: IntArray | None = None
    """Each row's identity in the user's table. None where its value of x identifies it."""

    def head(self, size: int) -> "Side":
        """A view of the first rows, or all if there are no more."""
        if size >= len(self.distance):
            return self
        return self._changed(lambda own: own[..., :size])

    def within(self, reach: float) -> "Side":
        """A view of the rows up to this distance."""
        return self.head(int(self.distance.searchsorted(reach, "right")))

    def owned(self) -> "Side":
        """The same rows, keeping no larger array alive."""
        # A sort's array holds both sides, so a side that was not cut is about half of it.
        whole = base if isinstance(base := self.distance.base, np.ndarray) else self.distance
        if 3 * self.distance.size > whole.size and self.columns.flags.c_contiguous:
            return self
        return self._changed(np.ndarray.copy)

    def _changed(self, change: Callable[[Any], Any]) -> "Side":
        """With this done to each array that has an entry for each row."""
        by_row = {name: change(own) for name in _BY_ROW if (own := getattr(self, name)) is not None}
        return Side(**by_row, cluster_ids=self.cluster_ids)

    def groupings(self) -> list[IntArray]:
        """Cluster codes that both sides share: none, one way, or two ways and their overlaps."""
        ways = self._shared_cluster, self.second_cluster, self.cluster_cell
        return [codes for codes in ways if codes is not None]

    @cached_property
    def _shared_cluster(self) -> IntArray | None:
        return self.cluster if self.cluster_ids is None else self.shared_cluster()

    def kernel_weights(self, kernel: Kernel, radius: float, rows: slice) -> FloatArray:
        """The kernel's weights times the rows' own."""
        weights = kernel(self.distance[rows] / radius)
        return weights if self.weights is None else weights * self.weights[rows]

    def reweighted(self, kernel: Kernel, radius: float) -> "Side":
        """The same rows, with the kernel's weights as part of their own."""
        weights = np.empty(len(self.distance))
        for start in range(0, len(weights), _ROWS_IN_CACHE):
            rows = slice(start, start + _ROWS_IN_CACHE)
            np.divide(self.kernel_weights(kernel, radius, rows), kernel.height, out=weights[rows])
        return replace(self, weights=weights)

    def shared_cluster(self, rows: slice = slice(None)) -> IntArray | None:
        """The rows' clusters, in codes that both sides share."""
        if self.cluster is None or self.cluster_ids is None:
            return None
        return self.cluster_ids[self.cluster[rows]]

    def with_shared_clusters(self) -> "Side":
        """With those codes as its own, for one regression over both sides."""
        return replace(self, cluster=self.shared_cluster(), cluster_ids=None)

    def center(self) -> FloatArray:
        """A value of each column near the cutoff. Fits subtract it, so that sums stay small."""
        nearest = self.columns[:, :_CENTER_ROWS].tolist()
        return np.array([statistics.median_low(column) for column in nearest])

    def combined(self, weights: FloatArray, centred: bool = False) -> FloatArray:
        """For each row of weights, that sum of the columns; `centred`, of each less `center()`."""
        center = self.center() if centred else np.zeros(len(self.columns))
        return paths.combine_columns(self.columns, np.atleast_2d(weights), center)


_BY_ROW = tuple(field.name for field in fields(Side) if field.name != "cluster_ids")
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
    distance, payload, n_left = _sort(x, cutoff, reach, None, _contiguous(columns[0]), threads)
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
        labels: Mapping[str, IntArray | None] | None = None,
    ) -> None:
        """`labels` are further fields of Side, with a code for each row, or None for its place."""
        self._n_rows = len(x)
        distance, order, n_left = _sort(x, cutoff, reach, weights, None, threads)
        self._distance = distance[:n_left], distance[n_left:]
        self._order = order[:n_left], order[n_left:]
        self._weights: Sequence[FloatArray | None] = (None, None)
        self._cluster: Sequence[Sequence[IntArray | None]] = ((None, None), (None, None))
        if weights is not None:
            left, right = self._sorted([_contiguous(weights)], threads)
            # Only their ratios matter, and at most 1 their squares cannot overflow. A power of two
            # rounds nothing, so a fit does not depend on how far the sort reached.
            largest = max(left.max(initial=1e-300), right.max(initial=1e-300))
            unit = 2.0 ** math.ceil(math.log2(largest))
            self._weights = left[0] / unit, right[0] / unit
        if cluster is not None:
            codes = self._sorted([np.ascontiguousarray(cluster, dtype=np.int64)], threads)
            self._cluster = map_threads(lambda side: factorized(side[0]), codes, threads)
        self._labels: list[dict[str, Any]] = [{}, {}]
        for name, own in (labels or {}).items():
            by_side = self._order
            if own is not None:
                left, right = self._sorted([np.ascontiguousarray(own, np.int64)], threads)
                by_side = left[0], right[0]
            self._labels[0][name], self._labels[1][name] = by_side

    def sides(self, columns: Sequence[FloatArray], threads: int = 1) -> Sides:
        """The sides that hold these columns."""
        matrices = self._sorted([_contiguous(column) for column in columns], threads)
        parts = zip(
            self._distance, matrices, self._weights, self._cluster, self._labels, strict=True
        )
        left, right = (Side(d, own, w, *cluster, **labels) for d, own, w, cluster, labels in parts)
        return left, right

    def _sorted(self, columns: Sequence[NDArray[Any]], threads: int) -> list[NDArray[Any]]:
        """Each side's matrix of these 64-bit columns."""
        if any(len(column) != self._n_rows for column in columns):
            raise ValueError("arrays differ in length")
        n_left, n_right = map(len, self._order)
        both = np.empty(len(columns) * (n_left + n_right), dtype=np.int64)
        left = both[: len(columns) * n_left].reshape(len(columns), n_left)
        right = both[len(columns) * n_left :].reshape(len(columns), n_right)
        tasks = [
            (column.view(np.int64), order, matrix[place])
            for place, column in enumerate(columns)
            for order, matrix in zip(self._order, (left, right), strict=True)
        ]
        map_threads(lambda task: ordering.gather(*task), tasks, threads)
        return [side.view(columns[0].dtype if columns else np.float64) for side in (left, right)]


def _sort(
    x: FloatArray,
    cutoff: float,
    reach: float | tuple[float, float],
    weights: FloatArray | None,
    carried: FloatArray | None,
    threads: int,
) -> tuple[FloatArray, IntArray, int]:
    """Sorted distances with the left side first, their payload, and the left side's size.

    The payload is `carried`, or without it each row's number.
    """
    n = len(x)
    left, right = reach if isinstance(reach, tuple) else (reach, reach)
    per_side = max(n // _ROWS_PER_BUCKET, min(n // _ROWS_PER_SMALL_BUCKET, _FEW_BUCKETS))
    per_side = min(max(per_side, 1), _MOST_BUCKETS)
    partition = ordering.Partition(_contiguous(x), weights, cutoff, left, right, per_side)
    n_tasks = threads * (1 + n // (threads * _ROWS_PER_TASK))
    tasks = range(n_tasks)

    def share(task: int) -> tuple[int, int]:
        return n * task // n_tasks, n * (task + 1) // n_tasks

    counts = np.zeros((n_tasks, 2 * per_side), dtype=np.int64)
    map_threads(lambda task: partition.count(*share(task), counts[task]), tasks, threads)
    edges = np.empty(2 * per_side + 1, dtype=np.int64)
    kept = ordering.lay_out(counts, edges)
    size = sum(kept)
    distance, payload = np.empty(size), np.empty(size, dtype=np.int64)

    def scatter(task: int) -> None:
        partition.scatter(*share(task), counts[task], kept[task], carried, distance, payload)

    map_threads(scatter, tasks, threads)
    step = len(edges) if n_tasks == 1 else max(1, len(edges) // (8 * n_tasks))
    map_threads(
        lambda first: ordering.sort_within(distance, payload, edges[first : first + step + 1]),
        range(0, len(edges) - 1, step),
        threads,
    )
    return distance, payload, int(edges[per_side])


def _contiguous(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(values, dtype=np.float64)
