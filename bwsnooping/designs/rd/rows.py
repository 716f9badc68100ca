"""An RD sample's rows, sorted on each side with all that a fit needs of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bwsnooping import limits
from bwsnooping._core.ordering import count_distinct
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.columns import Sample
from bwsnooping.columns.dummies import WithDummies, is_worth_absorbing
from bwsnooping.errors import InputError
from bwsnooping.local import Side, Sides, SortedRows, arrange
from bwsnooping.local.sides import ROWS_IN_CACHE

_SAMPLED_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Controls:
    """What a fit adjusts for: covariates by name, and at most one factor to absorb."""

    covariates: Mapping[str, FloatArray]
    levels: IntArray | None = None

    @classmethod
    def of(cls, sample: Sample) -> Controls:
        """The largest factor is absorbed, if asked for or quicker; others get dummies."""
        factors = {**sample.factors, **sample.absorbed}
        sizes = {name: len(factor.levels) for name, factor in factors.items()}
        largest = max(sizes, key=sizes.__getitem__, default=None)
        if largest is None:
            if isinstance(given := sample.numeric_covariates, WithDummies):
                return cls(given.others, given.dummies.codes)
            return cls(given)
        if not sample.absorbed and not is_worth_absorbing(sizes[largest], len(sample["x"])):
            return cls(sample.covariates)
        covariates = dict(sample.numeric_covariates)
        for name in (name for name in factors if name != largest):
            if len(covariates) + sizes[name] - 1 > limits.MAX_COVARIATES:
                raise InputError(
                    f"Beside {largest}, the other fixed effects become dummies, and with the "
                    f"{sizes[name]:,} levels of {name} those pass the limit of "
                    f"{limits.MAX_COVARIATES}. Absorb one column that combines both, or drop one."
                )
            covariates |= factors[name].dummies(name)
        return cls(covariates, factors[largest].codes)


class Sorter:
    """One sort of a sample's running variable, for any of its outcomes."""

    def __init__(self, sample: Sample, reach: float | tuple[float, float], threads: int) -> None:
        self._sample, self._reach, self._threads = sample, reach, threads
        self.controls = Controls.of(sample)
        self._others = [*([sample["treatment"]] if "treatment" in sample.values else [])]
        self._others += self.controls.covariates.values()

    def sides(self, outcome: str) -> Sides:
        """For a lone outcome."""
        sample = self._sample
        is_plain = not self._others and self.controls.levels is None and sample.cluster is None
        is_plain &= "weights" not in sample.values
        if is_plain and len(sample["x"]) > ROWS_IN_CACHE and not _has_ties(sample["x"]):
            given = sample["x"], sample.cutoff, self._reach, [sample[outcome]]
            return arrange(*given, threads=self._threads)
        left, right = self.sorted_rows().sides(self.columns(outcome), self._threads)
        if is_plain and all(count_distinct(s.distance) == len(s.distance) for s in (left, right)):
            return Side(left.distance, left.columns), Side(right.distance, right.columns)
        return left, right

    def columns(self, outcome: str) -> list[FloatArray]:
        """In the order that a Side holds them."""
        return [self._sample[outcome], *self._others]

    def sorted_rows(self) -> SortedRows:
        """For several outcomes."""
        sample, labels = self._sample, {"rows": self._sample.row_ids()}
        if self.controls.levels is not None:
            labels["levels"] = self.controls.levels
        if sample.cluster is not None and (second := sample.second_cluster) is not None:
            cells = np.unique(sample.cluster * (second.max() + 1) + second, return_inverse=True)[1]
            labels |= {"second_cluster": second, "cluster_cell": cells}
        given = sample["x"], sample.cutoff, self._reach, sample.get("weights"), sample.cluster
        return SortedRows(*given, self._threads, labels)


def _has_ties(x: FloatArray) -> bool:
    """Whether a sample of x repeats a value. If not, x all but identifies a row."""
    some = np.sort(x[:: max(1, len(x) // _SAMPLED_ROWS)])
    return bool((some[1:] == some[:-1]).any())


def sorted_sides(
    sample: Sample, outcome: str, reach: float | tuple[float, float], threads: int = 1
) -> Sides:
    """The rows within reach. `Controls.of(sample).covariates` names their covariate columns."""
    return Sorter(sample, reach, threads).sides(outcome)
