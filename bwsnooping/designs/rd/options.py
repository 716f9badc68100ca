"""The checked options of an RD band, and how they read in words and as settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.columns import Reading, SampleFacts
from bwsnooping.designs._shared.assembly import grid_settings
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.rd.estimator import can_bound_bias
from bwsnooping.designs.rd.marks import Selectors
from bwsnooping.errors import InputError
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Specification
from bwsnooping.notes import Note, unused
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.results.path import Description

RATIO_RANGE = (0.01, 100.0)
_ORDERS = ("constant", "linear", "quadratic", "cubic", "quartic")


@dataclass(frozen=True, eq=False)
class BandRequest:
    """The checked arguments that are a band's own."""

    inference: Inference
    grid: FloatArray | None
    """None when the range is left to the data."""
    n_grid: int | None
    """None when the bandwidths were listed."""
    rho: float | None = None
    left_rho: float | None = None
    left_ratio: float = 1.0
    smoothness: Smoothness | None = None
    selectors: Selectors = field(default_factory=Selectors)
    notes: tuple[Note, ...] = ()

    @classmethod
    def checked(
        cls,
        options: FitOptions,
        treatment: Any = None,
        h_range: Any = None,
        n_grid: Any = 100,
        bandwidths: Any = None,
        rho: Any = None,
        left_ratio: Any = 1.0,
        smoothness: Any = None,
        smoothness_class: Any = "holder",
        critical: Any = "asymptotic",
        reference: Any = "ik",
        marks: Any = None,
    ) -> BandRequest:
        """From the user's arguments. Of `treatment` it matters only whether it is given."""
        grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
        left_rho, rho = _checked_rho(rho)
        inference = Inference.checked(critical, options.alpha, options.alternative, options.threads)
        inference.check_grid(int(n_grid) if grid is None else len(grid))
        bound = Smoothness.checked(smoothness, smoothness_class, treatment is not None)
        notes = []
        if smoothness is None and bound.kind != "holder":
            notes.append(unused("smoothness_class", "smoothness is not given"))
        return cls(
            inference,
            grid,
            int(n_grid) if bandwidths is None else None,
            rho,
            left_rho,
            arguments.number("left_ratio", left_ratio, *RATIO_RANGE),
            None if smoothness is None else bound,
            Selectors.checked(reference, marks),
            tuple(notes),
        )

    def reading(self) -> Reading:
        """How far from the cutoff a lazy table must be read, or why it must all."""
        if self.grid is None:
            return Reading(needs_all_rows="Choosing the range of bandwidths")
        if self.selectors.asked or (self.smoothness is not None and not self.smoothness.bounds):
            return Reading(needs_all_rows="A selector or a rule of thumb")
        return Reading(self._with_ratios(Specification(KERNELS["uniform"])).reach(self.grid[-1]))

    def specification(self, problem: Problem) -> Specification:
        """Corrected by default, except in the paper's own setting."""
        sample = problem.sample
        is_plain = not ("treatment" in sample.values or sample.clusters or sample.has_controls)
        is_the_papers = self.grid is not None and is_plain
        spec = self._with_ratios(problem.specification(order=1, corrected=not is_the_papers))
        if self.smoothness is not None and not can_bound_bias(spec):
            raise InputError(
                "smoothness bounds the second derivative, which limits the bias only with order 1 "
                f"or higher and deriv 0 or 1; got order={spec.order} and deriv={spec.deriv}."
            )
        return spec

    def _with_ratios(self, spec: Specification) -> Specification:
        return replace(spec, rho=self.rho, left_rho=self.left_rho, left_ratio=self.left_ratio)


def _checked_rho(rho: Any) -> tuple[float | None, float | None]:
    """The left side's, if it differs, and the right's."""
    if rho is None:
        return None, None
    pair = rho if isinstance(rho, list | tuple) and len(rho) == 2 else (rho, rho)
    left, right = (arguments.number("rho", own, *RATIO_RANGE) for own in pair)
    return None if left == right else left, right


def method_in_words(spec: Specification) -> str:
    """'local linear, triangular kernel, nearest-neighbour variance'"""
    order = _ORDERS[spec.order] if spec.order < len(_ORDERS) else f"order {spec.order}"
    variance = ("two-way " if spec.pooled else "") + spec.variance.words
    parts = [f"local {order}", f"{spec.kernel.name} kernel", f"{variance} variance"]
    if spec.rho is not None:
        parts.append(f"robust bias correction with rho = {spec.rho:g}")
    if spec.left_rho is not None:
        parts[-1] += f" on the right and {spec.left_rho:g} on the left"
    if spec.left_ratio != 1:
        parts.append(f"left bandwidth {spec.left_ratio:g} times the right")
    return ", ".join(parts)


def blocks_in_words(sample: SampleFacts) -> str:
    """'in blocks of 19 days'; empty without `serial`."""
    if sample.block_length is None:
        return ""
    return f"in blocks of {sample.block_length:g} {sample.x_unit or 'in ' + sample.labels['x']}"


def cutoff_in_words(settings: Mapping[str, Any]) -> str:
    """'margin at or above 0 is treated'"""
    side = settings.get("treated", "at_or_above").replace("_", " ")
    rule = f"{settings['x']} {side} {str(settings['cutoff']).removesuffix('.0')}"
    is_sharp_jump = settings["treatment"] is None and not settings["deriv"]
    return f"{rule} is treated" if is_sharp_jump else f"{rule}, against the other side"


def describe(
    sample: SampleFacts, outcome: str, spec: Specification, is_bias_aware: bool, range_source: str
) -> Description:
    """The band's words."""
    labels = sample.labels
    design = "kink" if spec.deriv == 1 else "discontinuity"
    title = f"{'Fuzzy' if spec.fuzzy else 'Sharp'} regression {design}"
    if spec.deriv > 1:
        title += f" in derivative {spec.deriv}"
    method = method_in_words(spec)
    if sample.covariate_labels:
        method += f", adjusted for {', '.join(sample.covariate_labels)}"
    if sample.absorbed_labels:
        method += f", with fixed effects for {', '.join(sample.absorbed_labels)}"
    if blocks := blocks_in_words(sample):
        method += f", {blocks}"
    if spec.sign < 0:
        method += "; the left side is treated"
    if "weights" in labels:
        method += f", weighted by {labels['weights']}"
    title_of_y = sample.title(outcome)
    effect = f"Effect on {title_of_y}"
    if spec.fuzzy:
        effect = f"Effect of {sample.title('treatment')} on {title_of_y}"
    elif spec.deriv:
        change = "slope" if spec.deriv == 1 else f"derivative {spec.deriv}"
        effect = f"Change in {change} of {title_of_y}"
    target = "The band covers theta(h), the effect plus the bias at bandwidth h."
    if is_bias_aware:
        target = (
            "The band allows for the worst-case bias, so it covers theta(0), the RD effect itself, "
            "at all bandwidths at once if the smoothness bound holds."
        )
    return Description(title, method, effect, target, range_source=range_source, outcome=title_of_y)


def fit_settings(sample: SampleFacts, outcome: str, spec: Specification) -> dict[str, Any]:
    """The arguments that give these columns and this fit again."""
    labels = sample.labels
    return {
        "y": labels[outcome],
        "x": labels["x"],
        "cutoff": sample.cutoff_setting,
        "kernel": spec.kernel.name,
        "order": spec.order,
        "deriv": spec.deriv,
        "treatment": labels.get("treatment"),
        "covariates": list(sample.covariate_labels) or None,
        "weights": labels.get("weights"),
        "cluster": labels.get("cluster"),
        "vce": spec.vce,
        "neighbors": spec.neighbors,
        "exact_ties": spec.exact_ties,
        "small_sample": spec.corrected,
        **sample.column_settings(),
    }


def band_settings(
    spec: Specification, request: BandRequest, grid: FloatArray, bound: Smoothness | None
) -> dict[str, Any]:
    """The further arguments that give this band again."""
    return {
        **grid_settings(grid, request.n_grid is None),
        "rho": spec.rho if spec.left_rho is None else [spec.left_rho, spec.rho],
        "left_ratio": spec.left_ratio,
        "smoothness": None if bound is None else bound.setting,
        "smoothness_class": "holder" if bound is None else bound.kind,
        **request.selectors.settings(),
    }
