"""From a problem, or from the rows that a band keeps, to the effect."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Alternative
from bwsnooping.columns import Reading
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs._shared.checks import FEWEST_DF
from bwsnooping.designs._shared.small_windows import Wording
from bwsnooping.designs.rd.diagnostics import Subject, diagnose
from bwsnooping.designs.rd.effect.bandwidth import rule_bandwidth
from bwsnooping.designs.rd.effect.result import RdEffect
from bwsnooping.designs.rd.estimate_rows import BAND_RATIO, KeptRows
from bwsnooping.designs.rd.estimator import Fitted, RdEstimator, can_bound_bias, estimator_for
from bwsnooping.designs.rd.fitting import fit_band
from bwsnooping.designs.rd.options import BandRequest, describe, fit_settings
from bwsnooping.errors import InputError
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.problem import Problem
from bwsnooping.results.band import Band
from bwsnooping.results.limits import (
    SmallSampleInterval,
    largest_bias,
    lone_interval,
    margin_for,
    normal_quantile,
    student,
    testable,
)
from bwsnooping.results.path import EstimatePath
from bwsnooping.storage import Stored

POWER = 0.8
_WORDING = Wording("the interval", "small_sample=True widens it where it needs that")
# Each time that the rule's window gives no trustworthy fit, it is widened by this factor.
_WIDER = 2 ** (1 / 3)


@dataclass(frozen=True)
class EffectRequest:
    """The checked arguments that are `rd_effect`'s own."""

    smoothness: Smoothness
    h_range: tuple[float, float] | None

    @classmethod
    def checked(
        cls,
        treatment: Any = None,
        smoothness: Any = None,
        smoothness_class: Any = "holder",
        h_range: Any = None,
    ) -> EffectRequest:
        """From the user's arguments. Of `treatment` it matters only whether it is given."""
        bound = Smoothness.checked(smoothness, smoothness_class, treatment is not None)
        grid = arguments.bandwidth_grid(h_range, 2, None)
        return cls(bound, None if grid is None else (float(grid[0]), float(grid[-1])))

    def reading(self) -> Reading:
        """How far from the cutoff a lazy table must be read, or why it must all."""
        if not self.smoothness.bounds:
            return Reading(needs_all_rows="The rule of thumb for smoothness")
        return Reading(self.h_range and self.h_range[1], "Choosing a bandwidth")


def fit_effect(problem: Problem, request: EffectRequest) -> RdEffect:
    """What `rd_effect` gives."""
    spec, options = problem.specification(order=1), problem.options
    if not can_bound_bias(spec):
        raise InputError(
            "A bound on curvature limits the bias only with order 1 or higher and deriv 0 or 1; "
            f"got order={spec.order} and deriv={spec.deriv}. rd_band takes the others."
        )
    bound = request.smoothness.cautiously_filled(problem)
    if request.h_range is None:
        problem.all_sides()
    widest = math.inf if request.h_range is None else request.h_range[1]
    rows = KeptRows.of(problem, estimator_for(problem, spec, widest, bound))
    inference = Inference("asymptotic", options.alpha, options.alternative, options.threads)
    return _effect(
        rows, request.h_range, inference, not request.smoothness.bounds, Subject.of(problem)
    )


def band_with_effect(
    problem: Problem, request: BandRequest, bound: Smoothness | None = None
) -> Band:
    """What `rd_band` gives. Its effect takes `bound`, or the band's own, or else the rule's."""
    if not problem.sample.windowed:
        # The rule of thumb needs every row, and then one sort serves the band too.
        problem.sides()
    band = fit_band(problem, request)
    assert isinstance(band.estimator, RdEstimator)
    is_rule = bound is None and (request.smoothness is None or not request.smoothness.bounds)
    return with_effect(band, KeptRows.of(problem, band.estimator, bound), is_rule)


def with_effect(band: Band, rows: KeptRows, is_rule: bool = True) -> Band:
    """The band, able to say whether curvature could explain it."""
    inference = Inference("asymptotic", band.alpha, band.alternative, rows.estimator.threads)
    return replace(band, find_effect=EffectOver(rows, band.h_range, inference, is_rule))


@dataclass(frozen=True, eq=False)
class EffectOver(Stored):
    """Gives the effect for kept rows and a range, as `rd_effect` would."""

    rows: KeptRows
    h_range: tuple[float, float]
    inference: Inference
    is_rule: bool = True

    def __call__(self) -> RdEffect:
        rows = self._bounded()
        return _effect(rows, self.h_range, self.inference, self.is_rule, rows.subject)

    def interval(self) -> SmallSampleInterval:
        """The effect's limits and p-value alone."""
        path = _fit_by_rule(self._bounded().estimator, self.h_range)[1].path
        if not math.isfinite(path.estimate[0] + path.error[0]):
            raise InputError(f"There is no estimate at bandwidth {path.bandwidth[0]:.4g}.")
        return SmallSampleInterval.of(path, self.inference.alpha, self.inference.alternative)

    def _bounded(self) -> KeptRows:
        rows, bound = self.rows, self.rows.rule
        if isinstance(bound, str):
            raise InputError(
                f"Bias cannot be checked, since {bound}. For that, call rd_effect on the data"
                + (
                    ", with smoothness= if need be."
                    if can_bound_bias(rows.estimator.spec)
                    else " with order 1."
                )
            )
        # The bound takes the place of any bias correction.
        spec = replace(rows.estimator.spec, rho=None, left_rho=None, corrected=True)
        return replace(rows, estimator=replace(rows.estimator, spec=spec, smoothness=bound))


def _effect(
    rows: KeptRows,
    h_range: tuple[float, float] | None,
    inference: Inference,
    is_rule: bool,
    subject: Subject,
) -> RdEffect:
    estimator, fitted = _fit_by_rule(rows.estimator, h_range)
    path, spec, bound = fitted.path, estimator.spec, estimator.smoothness
    sample, alpha, alternative = subject.sample, inference.alpha, inference.alternative
    assert bound is not None
    doubts = list(diagnose(subject, fitted, not spec.corrected, _WORDING))
    if not math.isfinite(path.estimate[0] + path.error[0]):
        raise InputError(
            " ".join([f"There is no estimate at bandwidth {path.bandwidth[0]:.4g}.", *doubts])
        )
    assert path.max_bias is not None
    lower, upper, gap_lower, gap_upper, p_value = lone_interval(path, alpha, alternative)
    settings = {"function": "rd_effect", **fit_settings(sample, subject.outcome, spec)}
    settings |= {"smoothness": None if is_rule else bound.setting, "smoothness_class": bound.kind}
    settings |= {"h_range": h_range and list(h_range), "alpha": alpha, "alternative": alternative}
    at_cutoff = sample.at_cutoff_notes((estimator.sides[0].distance, estimator.sides[1].distance))
    stage = {name: float(own[0]) for name, own in path.columns.items() if "first_stage" in name}
    return RdEffect(
        estimate=float(path.estimate[0]),
        se=float(path.error[0]),
        max_bias=float(path.max_bias[0]),
        lower=lower,
        upper=upper,
        gap_lower=gap_lower,
        gap_upper=gap_upper,
        p_value=p_value,
        df=math.inf if path.df is None else float(path.df[0]),
        bandwidth=float(path.bandwidth[0]),
        smoothness=bound.bounds[0],
        treatment_smoothness=bound.bounds[1] if spec.fuzzy else None,
        detectable=math.inf
        if lower == -upper == -math.inf
        else _detectable(path, alpha, alternative),
        breakdown_curvature=_breakdown_curvature(path, alpha, alternative),
        n_left=int(path.columns["n_left"][0]),
        n_right=int(path.columns["n_right"][0]),
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        **stage,
        alpha=alpha,
        alternative=alternative,
        description=describe(sample, subject.outcome, spec, True, ""),
        settings=settings,
        notes=(*subject.notes, *at_cutoff, *doubts),
        rows=replace(rows, estimator=estimator),
    )


def _fit_by_rule(
    whole: RdEstimator, h_range: tuple[float, float] | None
) -> tuple[RdEstimator, Fitted]:
    """At the rule's bandwidth, or the first wider one whose fit and variance can be trusted."""
    h, whole = rule_bandwidth(whole, h_range), replace(whole, folded=True)
    last = h_range[1] if h_range else whole.past_all_rows
    first: tuple[RdEstimator, Fitted] | None = None
    while True:
        estimator = whole.up_to(h_range[1] if h_range else BAND_RATIO * h)
        fitted = estimator.fitted_alone(h)
        if testable(fitted.path)[0]:
            if fitted.path.df is None or fitted.path.df[0] >= FEWEST_DF:
                return estimator, fitted
            first = first or (estimator, fitted)
        # With few clusters no window has more degrees of freedom, and a wider one only adds bias.
        if h >= last or (first and h > BAND_RATIO * first[1].path.bandwidth[0]):
            return first or (estimator, fitted)
        h = min(h * _WIDER, last)


def _at_no_effect(path: EstimatePath) -> tuple[Any, Any, Any]:
    """The standard error and the bias bound that the test of zero uses, and their unit."""
    if path.ratio is None:
        return path.error, path.max_bias, 1.0
    return *path.ratio.at(0.0)[1:], np.abs(path.ratio.first_stage)


def _detectable(path: EstimatePath, alpha: float, alternative: Alternative) -> float:
    """If the estimate has no bias in fact."""
    se, bias, unit = _at_no_effect(path)
    margin = margin_for(path, normal_quantile(alpha, alternative), alternative)(bias, se)
    spare = student(path, normal_quantile(1 - POWER, "greater")) * se
    return float(((margin + spare) / unit)[0])


def _breakdown_curvature(path: EstimatePath, alpha: float, alternative: Alternative) -> float:
    """The factor on the bias bound at which the test of zero is just significant."""
    se, bias, unit = _at_no_effect(path)
    gap = float((path.estimate * unit)[0])
    gap = {"two-sided": abs(gap), "greater": gap, "less": -gap}[alternative]
    if not (se[0] > 0 and gap > 0):
        return math.nan
    largest = largest_bias(path, gap / se[0], alpha, alternative) * se[0]
    if not largest > bias[0]:
        return math.nan
    return float(largest / bias[0]) if bias[0] else math.inf
