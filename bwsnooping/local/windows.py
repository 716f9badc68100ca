"""Which of a side's rows each bandwidth uses, and whether they are enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.kernels import Kernel
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification


@dataclass(frozen=True, eq=False)
class Windows:
    """A column for each bandwidth. Row 0 is its own window; row 1, with rho, is the pilot's."""

    radii: FloatArray
    ends: IntArray
    """How many of the side's leading rows have positive kernel weight."""
    size: IntArray
    """The rows in the wider window, which are the sample for residuals and degrees of freedom."""
    n_clusters: IntArray | None

    def __getitem__(self, chosen: BoolArray | IntArray | slice) -> Windows:
        return Windows(
            np.ascontiguousarray(self.radii[:, chosen]),
            np.ascontiguousarray(self.ends[:, chosen]),
            self.size[chosen],
            None if self.n_clusters is None else self.n_clusters[chosen],
        )

    def __len__(self) -> int:
        return len(self.size)


def find_windows(
    side: Side, bandwidths: FloatArray, spec: Specification, rho: float | None = None
) -> Windows:
    """The windows of this side's own bandwidths, and with `rho` of its own pilots."""
    rho = rho or spec.rho
    radii = np.array([bandwidths] if rho is None else [bandwidths, bandwidths / rho])
    ends = window_ends(side.distance, radii, spec.kernel)
    size = np.maximum(ends[0], ends[-1])
    n_clusters = None
    if side.cluster is not None:
        n_clusters = np.append(0, np.maximum.accumulate(side.cluster) + 1)[size]
    return Windows(radii, ends, size, n_clusters)


def window_ends(distance: FloatArray, radii: FloatArray, kernel: Kernel) -> IntArray:
    """For a matrix of radii, how many of the ascending distances have positive kernel weight."""
    if kernel.coefficients is not None:
        return paths.window_ends(distance, radii, kernel.holds_edge)
    ends = paths.window_ends(distance, radii, True)
    if len(distance):
        for place in zip(
            *np.nonzero((ends > 0) & ~(kernel(distance[ends - 1] / radii) > 0)), strict=True
        ):
            positive = np.flatnonzero(kernel(distance[: ends[place]] / radii[place]) > 0)
            ends[place] = positive[-1] + 1 if len(positive) else 0
    return ends


def enough_rows(side: Side, windows: Windows, spec: Specification) -> BoolArray:
    """Where each fit has a distinct value for each coefficient, and rows left for a variance."""
    enough = paths.enough_rows(
        side.distance, windows.ends, spec.order, not spec.variance.from_neighbors
    )
    if windows.n_clusters is not None:
        enough &= windows.n_clusters >= 2
    return enough


def small_sample_factor(
    windows: Windows, estimator: int, spec: Specification
) -> FloatArray | float:
    """What hc1 and cr1 multiply this side's variance by."""
    return spec.variance.factor(windows.size, spec.order + estimator + 1, windows.n_clusters)


def cluster_counts(sides: Sequence[Side], windows: Sequence[Windows]) -> tuple[IntArray, IntArray]:
    """At each bandwidth, the clusters on the side that has fewest, and on all sides together."""
    counts = [own.n_clusters for own in windows if own.n_clusters is not None]
    groupings = list(zip(*(side.groupings() for side in sides), strict=True))
    in_all = [distinct_counts(codes, windows) for codes in groupings[:2]]
    return np.min([*counts, *in_all], axis=0), np.min(in_all, axis=0)


def distinct_counts(codes: Sequence[IntArray], windows: Sequence[Windows]) -> IntArray:
    """At each bandwidth, how many different codes the sides' windows hold together."""
    n_grid = len(windows[0])
    entry = np.full(1 + max(own.max(initial=0) for own in codes), n_grid)
    for own, size in zip(codes, (window.size for window in windows), strict=True):
        # Of repeated places the last is written, which going backwards is the first row.
        first = np.full(len(entry), len(own))
        first[own[::-1]] = np.arange(len(own))[::-1]
        np.minimum(entry, size.searchsorted(first, "right"), out=entry)
    return np.bincount(entry, minlength=n_grid + 1)[:-1].cumsum()


def nearest_places(grid: FloatArray, values: FloatArray) -> Any:
    """For each value, the place of the closest point of an ascending grid."""
    return np.searchsorted(grid[:-1] / 2 + grid[1:] / 2, values)
