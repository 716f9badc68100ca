"""What the test and the band share: their options, their rows and their words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bwsnooping import arguments
from bwsnooping.columns import Reading, Sample
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.problem import FitOptions, Problem

_KERNELS = ("triangular", "uniform", "epanechnikov")
_HIGHEST_ORDER = 4
IGNORED = ("y", "treatment", "covariates", "absorb", "weights", "donut", "second_cluster", "serial")
"""A study's data options that have no bearing on the density of x."""


@dataclass(frozen=True)
class Method:
    """The checked `order` and `kernel` of a call."""

    order: int
    kernel: Kernel

    @classmethod
    def checked(cls, order: Any, kernel: Any) -> Method:
        """From the user's arguments."""
        order = arguments.integer("order", order, 1, _HIGHEST_ORDER)
        return cls(order, KERNELS[arguments.choice("kernel", kernel, _KERNELS)])

    @property
    def corrected_order(self) -> int:
        """Of the fit that is reported. One order more removes the leading bias."""
        return self.order + 1

    def words(self, sample: Sample) -> str:
        """For a summary's second line."""
        clustered = "" if sample.cluster is None else f" clustered by {sample.labels['cluster']}"
        return (
            f"polynomial of order {self.order} in the distribution function, bias-corrected, "
            f"{self.kernel.name} kernel, jackknife variance{clustered}"
        )

    def settings(self, function: str, sample: Sample) -> dict[str, Any]:
        """The arguments that both functions take."""
        return {
            "function": function,
            "x": sample.labels["x"],
            "cutoff": sample.cutoff_setting,
            "cluster": sample.labels.get("cluster"),
            "order": self.order,
            "kernel": self.kernel.name,
        } | sample.column_settings()


def read_density(given: Mapping[str, Any]) -> Problem:
    """From the arguments of either function. Its kernel and order are the density's own."""
    options = FitOptions.checked(
        alpha=given["alpha"], alternative=given.get("alternative", "two-sided")
    )
    return Problem.read(
        {**given, "two_way": False}, Reading(needs_all_rows="A density test"), options
    )


def density_sample(problem: Problem) -> tuple[Sample, list[str]]:
    """The rows where x and any cluster are known; and notes on them and on a study's options."""
    study, sample = problem.sample, problem.without(*IGNORED).sample
    notes = sample.all_notes()
    if "second_cluster" in study.labels:
        notes.append("The density test takes one-way clusters, and uses the first of the two.")
    if unused := [
        name for name in ("weights", "donut") if name in {**study.labels, **study.options}
    ]:
        notes.append(f"The density is that of all rows, without the {' or the '.join(unused)}.")
    if problem.options.deriv:
        notes.append("This tests for a jump in the density, and not for a kink in it.")
    return sample, notes


def difference_words(sign: int) -> str:
    """Which way the jump is taken."""
    return "right minus left" if sign > 0 else "left minus right"
