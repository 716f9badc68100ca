"""One side's empirical distribution function, and a local polynomial fit to it.

The density is the fit's slope: a weighted sum over rows of how many rows are nearer to the cutoff.
Turned around, each row adds the weights of all the rows beyond it, and that is its score.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.columns import Sample
from bwsnooping.columns.assignment import as_typed
from bwsnooping.designs.rd.manipulation.block_fit import BlockFit
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel
from bwsnooping.local import arrange
from bwsnooping.storage import Stored


class Slope(NamedTuple):
    """A density, and the score of a row at each value used."""

    estimate: float
    scores: FloatArray
    variance: float
    """The jackknife's, for independent rows."""


@dataclass(frozen=True, eq=False)
class Tally(Stored):
    """The distinct distances from the cutoff on one side, ascending, and the rows at each."""

    distance: FloatArray
    edges: IntArray
    """How many rows are nearer than each value; last, how many there are."""
    is_right: bool
    n_obs: int
    """The rows on both sides."""
    cluster: IntArray | None = None
    """For each row, in codes that both sides share."""

    @cached_property
    def counts(self) -> FloatArray:
        """The rows at each value."""
        return np.subtract(self.edges[1:], self.edges[:-1], dtype=np.float64)

    @property
    def heights(self) -> IntArray:
        """The distribution function of x in rows, up to a constant and the left side's sign."""
        return self.edges[1:] if self.is_right else self.edges[:-1]

    def n_values(self, bandwidths: FloatArray | float) -> IntArray:
        """The distinct values within each bandwidth."""
        return np.asarray(self.distance.searchsorted(bandwidths, "right"))

    def to_value(self, count: int) -> float:
        """The distance that holds this many distinct values, or all there are."""
        return float(self.distance[:count][-1])

    def to_row(self, count: int) -> float:
        """The distance that holds this many rows, or all there are."""
        return self.to_value(int(self.edges.searchsorted(count)))

    @cached_property
    def cluster_entries(self) -> IntArray:
        """Ascending: the first row of each cluster."""
        assert self.cluster is not None
        import pandas as pd

        return np.flatnonzero(~pd.Series(self.cluster).duplicated().to_numpy())

    def accumulated(self, weights: FloatArray, first: int = 0) -> FloatArray:
        """Scores from weights that sum to zero, along the last axis. No row counts itself."""
        totals = weights * self.counts[first : first + weights.shape[-1]]
        nearer = totals.cumsum(axis=-1)
        scores = totals - nearer - weights if self.is_right else weights - nearer
        return scores / (self.n_obs - 1)

    def slope(self, bandwidth: float, order: int, kernel: Kernel, at: float = 0.0) -> Slope:
        """The density at this distance from the cutoff. It may raise `SingularFit`."""
        used = slice(int(self.distance.searchsorted(at - bandwidth)), self.n_values(at + bandwidth))
        u, counts = (self.distance[used] - at) / bandwidth, self.counts[used]
        fit = BlockFit(u, counts, self.heights[used], kernel, order, 1)
        scores = self.accumulated(fit.weights() / bandwidth, used.start)
        return Slope(fit.estimate / bandwidth / (self.n_obs - 1), scores, float(scores**2 @ counts))

    def coefficient(self, bandwidth: float, order: int, kernel: Kernel, deriv: int) -> float:
        """A derivative of the distribution function at the cutoff, in distance / bandwidth."""
        used = slice(0, self.n_values(bandwidth))
        u, counts = self.distance[used] / bandwidth, self.counts[used]
        fit = BlockFit(u, counts, self.heights[used], kernel, order, deriv)
        return fit.estimate / (self.n_obs - 1)

    def cluster_totals(self, scores: FloatArray, n_clusters: int) -> FloatArray:
        """Each cluster's sum of its rows' scores, from those of the leading values."""
        assert self.cluster is not None
        by_row = np.repeat(scores, np.diff(self.edges[: len(scores) + 1]))
        return np.bincount(self.cluster[: len(by_row)], by_row, n_clusters).astype(np.float64)


Tallies = tuple[Tally, Tally]


def tallied(sample: Sample, reach: float | None = None) -> Tallies:
    """The left and the right side, within `reach` or whole."""
    x, cutoff = sample["x"], sample.cutoff
    low, high = float(x.min()), float(x.max())
    if not low < cutoff <= high:
        raise InputError(
            f"No row lies {'left' if cutoff <= low else 'right'} of the cutoff "
            f"({sample.cutoff_setting}), so there is no jump to test. Give a cutoff inside the "
            f"range of {sample.labels['x']}."
        )
    if reach is None and sample.cluster is None:
        # With every row wanted and nothing to carry along, a plain sort is the quickest.
        distance = as_typed(x - cutoff, sample.decimals)
        distance.sort()
        n_left = int(distance.searchsorted(0.0))
        below, above = -distance[:n_left][::-1], distance[n_left:]
        return _tally(below, False, sample.n_obs, None), _tally(above, True, sample.n_obs, None)
    left, right = arrange(
        x, cutoff, (reach or high - low) * (1 + 1e-9), [x], cluster=sample.cluster
    )
    return (
        _tally(
            as_typed(left.distance, sample.decimals), False, sample.n_obs, left.shared_cluster()
        ),
        _tally(
            as_typed(right.distance, sample.decimals), True, sample.n_obs, right.shared_cluster()
        ),
    )


def _tally(distance: FloatArray, is_right: bool, n_obs: int, cluster: IntArray | None) -> Tally:
    is_edge = np.ones(len(distance) + 1, dtype=bool)
    np.not_equal(distance[1:], distance[:-1], out=is_edge[1:-1])
    distinct = distance if is_edge.all() else distance[is_edge[:-1]]
    return Tally(distinct, np.flatnonzero(is_edge), is_right, n_obs, cluster)


def count_clusters(tallies: Tallies) -> int:
    """One more than the largest cluster code; 0 without clusters."""
    return max(0 if t.cluster is None else 1 + int(t.cluster.max(initial=0)) for t in tallies)
