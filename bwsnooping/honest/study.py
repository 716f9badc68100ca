"""A call's checked rows and variance options, and the notes that it gathers."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, Frame, IntArray
from bwsnooping.bandwidth import ik_bandwidth
from bwsnooping.columns import Sample, collect
from bwsnooping.errors import BwsnoopingWarning, InputError, warn
from bwsnooping.kernels import Kernel
from bwsnooping.local import Side, Sides, arrange

Doubts: TypeAlias = dict[type[BwsnoopingWarning], str]
SIDE_NAMES = ("left", "right")
_ROW_VARIANCES = ("nn", "hc0", "hc1", "hc2", "hc3")
_CLUSTER_VARIANCES = ("cr0", "cr1")
_NEAREST_REACH = 1e-100


@dataclass(frozen=True, eq=False)
class Study:
    """An RD sample with rows on both sides, and how to estimate variances from it."""

    sample: Sample
    vce: str
    neighbors: int
    exact_ties: bool
    notes: list[str] = field(default_factory=list)

    @property
    def fuzzy(self) -> bool:
        return "treatment" in self.sample.values

    @property
    def fewest_rows(self) -> int:
        """On one side, for a line and its variance."""
        return 2 if self.vce == "nn" else 3

    @property
    def reach(self) -> float:
        """The distance of the farthest row."""
        x, cutoff = self.sample["x"], self.sample.cutoff
        return float(max(x.max() - cutoff, cutoff - x.min()))

    def sides(self, reach: float = math.inf) -> Sides:
        """The sorted rows within reach. Cluster codes are shared, as a cluster may span both."""
        sample, reach = self.sample, min(reach, self.reach)
        columns = [sample["y"], sample["treatment"]] if self.fuzzy else [sample["y"]]
        if sample.cluster is not None:
            columns.append(sample.cluster.astype(np.float64))
        weights = sample.get("weights")
        if weights is not None:
            weights = weights / weights.max()
        left, right = arrange(sample["x"], sample.cutoff, reach, columns, weights)
        return (left, right) if sample.cluster is None else (_uncarry(left), _uncarry(right))

    def ik_bandwidth(self, kernel: Kernel) -> float:
        """Of the outcome. The rule knows no weights, beyond leaving out rows that have none."""
        sample, weights = self.sample, self.sample.get("weights")
        rows = slice(None) if weights is None else weights > 0
        return float(ik_bandwidth(sample["y"][rows], sample["x"][rows], sample.cutoff, kernel))

    def warn(self, message: str, category: type[BwsnoopingWarning]) -> None:
        """Issue a warning, and keep it for the summary."""
        self.notes.append(message)
        warn(message, category)

    def warn_of(self, doubts: Doubts) -> None:
        """Issue each of these warnings."""
        for category, message in doubts.items():
            self.warn(message, category)

    def settings(self, function: str, **options: Any) -> dict[str, Any]:
        """The function's name and the arguments that rerun it, as plain JSON values."""
        return {
            "function": function,
            **self.sample.labels,
            "cutoff": self.sample.cutoff_setting,
            "vce": self.vce,
            "neighbors": self.neighbors,
            **options,
        }


def _uncarry(side: Side) -> Side:
    return replace(side, columns=side.columns[:-1], cluster=side.columns[-1].astype(np.int64))


def prepare(
    y: Column,
    x: Column,
    data: Frame,
    cutoff: Any,
    treatment: Column,
    weights: Column,
    cluster: Column,
    vce: str | None,
    neighbors: int,
    exact_ties: bool = False,
) -> Study:
    """Check the columns and the variance options."""
    vce = _variance(vce, cluster is not None)
    neighbors = arguments.integer("neighbors", neighbors, 1, limits.MAX_NEIGHBORS)
    if cutoff is None:
        raise InputError("cutoff must be a number or a date; got None.")
    columns = {"y": y, "x": x, "treatment": treatment, "weights": weights}
    sample = collect(data, columns, cluster=cluster, cutoff=cutoff)
    _check_both_sides(sample)
    study = Study(sample, vce, neighbors, bool(exact_ties), list(sample.notes))
    if weights is not None and vce == "nn":
        study.notes.append(
            "The nearest-neighbour variance takes each weight as the number of observations that "
            "the row averages. For sampling weights, use vce='hc3'."
        )
    return study


def _variance(vce: str | None, clustered: bool) -> str:
    allowed = _CLUSTER_VARIANCES if clustered else _ROW_VARIANCES
    if vce is None:
        return allowed[0]
    vce = arguments.choice("vce", vce, _ROW_VARIANCES + _CLUSTER_VARIANCES)
    if vce in allowed:
        return vce
    if clustered:
        raise InputError(f"vce={vce!r} ignores clusters. With cluster, use 'cr0' or 'cr1'.")
    raise InputError(f"vce={vce!r} needs cluster. Give it, or use vce='nn'.")


def _check_both_sides(sample: Sample) -> None:
    x, weights = sample["x"], sample.get("weights")
    if weights is not None:
        x = x[weights / weights.max() > 0]
    low, high = x.min(), x.max()
    if not low < sample.cutoff <= high:
        empty = "left" if sample.cutoff <= low else "right"
        raise InputError(
            f"No rows{'' if weights is None else ' of positive weight'} lie {empty} of "
            f"cutoff={sample.cutoff_setting}: {sample.labels['x']} runs from {low:g} to {high:g}. "
            "Give a cutoff inside that range."
        )
    if min(sample.cutoff - low, high - sample.cutoff or math.inf) < _NEAREST_REACH:
        raise InputError("x is too close to the cutoff on one side to be squared. Rescale it.")


def value_ends(side: Side) -> IntArray:
    """For each distinct distance, how many rows lie at or within it."""
    return np.flatnonzero(np.append(side.distance[1:] > side.distance[:-1], True)) + 1


def covering_distance(side: Side, n_values: int, n_rows: int) -> float:
    """The least distance that takes in so many distinct values and rows; inf if none does."""
    distance, row = side.distance, 0
    for _ in range(n_values - 1):
        if row < len(distance):
            row = int(distance.searchsorted(distance[row], "right"))
    row = max(row, n_rows - 1)
    return float(distance[row]) if row < len(distance) else math.inf


def fewest_distance(side: Side, n_rows: int) -> float:
    """The least distance that allows a line and its variance; inf if no line fits."""
    wanted = [0.0]
    if n_rows > 2:
        # A line through two values of x leaves no residual at a value that has one row.
        ends = side.distance.searchsorted([covering_distance(side, n, 1) for n in (1, 2)], "right")
        if min(ends[0], ends[1] - ends[0]) == 1:
            wanted.append(covering_distance(side, 3, n_rows))
    if side.cluster is not None:
        wanted.append(float(side.distance[(side.cluster != side.cluster[0]).argmax()]))
    return max(covering_distance(side, 2, n_rows), *filter(math.isfinite, wanted))
