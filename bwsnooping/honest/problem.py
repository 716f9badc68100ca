"""A problem under RDHonest's conventions, which differ from rdrobust's on purpose.

The variance is that of one regression over both sides, with the weights that rows truly have beside
covariates. Clusters default to cr0, and the neighbours' variance takes a weight as a count.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bwsnooping._typing import IntArray
from bwsnooping.bandwidth import ik_bandwidth
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel
from bwsnooping.local import Side, Sides
from bwsnooping.local.whole import WholeRegression
from bwsnooping.notes import unused
from bwsnooping.problem import Problem

SIDE_NAMES = ("left", "right")
_NEAREST_REACH = 1e-100


class HonestProblem:
    """It gathers the notes of one call."""

    def __init__(self, problem: Problem, reports_variance: bool = True) -> None:
        if problem.options.deriv:
            raise InputError(
                "It is for a jump in the level, and this study is of a derivative. For a kink, "
                "use rd_effect with deriv=1."
            )
        left, right = problem.extents
        if min(left, right or math.inf) < _NEAREST_REACH:
            raise InputError("x is too close to the cutoff on one side to be squared. Rescale it.")
        self._problem, self.sample, self.options = problem, problem.sample, problem.options
        self.spec = replace(problem.specification(with_clusters="cr0"), order=1, pooled=True)
        if not reports_variance:
            self.spec = replace(self.spec, vce="hc0")
        self.variance, self.reach = self.spec.variance, max(left, right)
        self.fuzzy, self.n_outcomes = self.spec.fuzzy, self.spec.n_outcomes
        self.adjusts = self.sample.has_controls
        self.notes = [*problem.options.notes, *self.sample.all_notes()]
        if problem.options.order not in (None, 1):
            self.notes.append(unused("order", "this interval is local linear"))
        if "weights" in self.sample.values and self.variance.from_neighbors:
            self.notes.append(
                "The nearest-neighbour variance takes each weight as the number of observations "
                "that the row averages. For sampling weights, use vce='hc3'."
            )

    @property
    def signs(self) -> tuple[int, int]:
        """Of the left and the right side in treated minus untreated."""
        return -self.sample.sign, self.sample.sign

    @property
    def fewest_rows(self) -> int:
        """On one side, for a line and its variance."""
        return 2 if self.variance.from_neighbors else 3

    def sides(self, reach: float = math.inf) -> Sides:
        """The sorted rows within reach. Cluster codes are shared, as a cluster may span both."""
        left, right = map(Side.with_shared_clusters, self._problem.sides(reach))
        return left, right

    def regression(
        self, sides: Sides, kernel: Kernel, bandwidth: float, order: int = 1
    ) -> WholeRegression:
        """On the covariates and fixed effects, in one window."""
        return WholeRegression(sides, bandwidth, replace(self.spec, kernel=kernel, order=order))

    def adjusted(self, sides: Sides, kernel: Kernel, bandwidth: float, order: int) -> Sides:
        """All these rows, less what any covariates and fixed effects explain in that window."""
        if not self.adjusts:
            return sides
        regression = self.regression(sides, kernel, bandwidth, order)
        return regression.adjusted(sides[0]), regression.adjusted(sides[1])

    @property
    def less_controls(self) -> Sides:
        """All rows, less what covariates explain beside the rule of thumb's quartics."""
        return self._problem.less_controls if self.adjusts else self.sides()

    def dropped(self, regression: WholeRegression) -> list[str]:
        """The numeric covariates that add nothing. That a window lacks a level needs no word."""
        names = zip(self._problem.controls.covariates, regression.dropped, strict=True)
        return [name for name, lost in names if lost and name in self.sample.numeric_covariates]

    def ik_bandwidth(self, kernel: Kernel) -> float:
        """Of the outcome."""
        sample, sides = self.sample, self._problem.sorted_so_far
        rows = sample["y"], sample["x"], sample.cutoff
        return ik_bandwidth(*rows, kernel, sample.get("weights"), self._problem.threads, sides)

    def settings(self, function: str, **options: Any) -> dict[str, Any]:
        """The function's name and the arguments that rerun it, as plain JSON values."""
        sample = self.sample
        covariates = {"covariates": list(sample.covariate_labels)}
        return {
            "function": function,
            **{name: label for name, label in sample.labels.items() if name != "second_cluster"},
            **(covariates if sample.covariate_labels else {}),
            **sample.column_settings(),
            "cutoff": sample.cutoff_setting,
            "vce": self.spec.vce,
            "neighbors": self.spec.neighbors,
            "exact_ties": self.spec.exact_ties,
            **options,
        }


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
        # A line through two values of x leaves no residual at one that has one row or cluster.
        ends = side.distance.searchsorted([covering_distance(side, n, 1) for n in (1, 2)], "right")
        units = np.arange(ends[1]) if side.cluster is None else side.cluster[: ends[1]]
        if any(len(own) and own.min() == own.max() for own in np.split(units, ends[:1])):
            wanted.append(covering_distance(side, 3, n_rows))
    if side.cluster is not None:
        wanted += [float(side.distance[(own != own[0]).argmax()]) for own in side.groupings()]
    return max(covering_distance(side, 2, n_rows), *filter(math.isfinite, wanted))
