"""The rows that an RD result keeps, and all that it works out from them on request."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.columns import SampleFacts
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.rd.diagnostics import Subject
from bwsnooping.designs.rd.estimator import Fitted, RdEstimator, can_bound_bias
from bwsnooping.designs.rd.fitting import band_from
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.errors import InputError
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.local import JumpPath, Side, Specification
from bwsnooping.local.single import Coefficient
from bwsnooping.problem import Problem
from bwsnooping.results.band import Band
from bwsnooping.results.limits import (
    normal_p_value,
    normal_quantile,
)
from bwsnooping.results.path import EstimatePath, KnownReference, Reference
from bwsnooping.storage import Stored

BAND_RATIO = 2.0
"""A fit's band reaches from its bandwidth over this to its bandwidth times this."""


NUMBERS = ("estimate", "se", "robust_estimate", "robust_se", "lower", "upper", "p_value")


class Interval(NamedTuple):
    """Limits, and the p-value for no effect."""

    lower: float
    upper: float
    p_value: float


def _normal_interval(
    estimate: float, se: float, alpha: float, alternative: Alternative
) -> Interval:
    margin, t = normal_quantile(alpha, alternative) * se, estimate / se if se else math.nan
    return Interval(
        -math.inf if alternative == "less" else estimate - margin,
        math.inf if alternative == "greater" else estimate + margin,
        normal_p_value({"two-sided": abs(t), "greater": t, "less": -t}[alternative], alternative),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Jump(Stored):
    """A conventional and a bias-corrected estimate, with the robust interval and p-value."""

    estimate: float
    se: float
    robust_estimate: float
    robust_se: float
    lower: float
    upper: float
    p_value: float
    alpha: float = 0.05
    alternative: Alternative = "two-sided"

    @property
    def conventional(self) -> Interval:
        """`lower`, `upper` and `p_value` from `estimate` and `se`, with no regard to bias."""
        return _normal_interval(self.estimate, self.se, self.alpha, self.alternative)

    def _jump_values(self) -> dict[str, Any]:
        """For a tidy row."""
        values = {name: getattr(self, name) for name in (*NUMBERS, "alpha")}
        usual = {f"conventional_{name}": own for name, own in self.conventional._asdict().items()}
        return values | usual | {"inference": "robust"}

    def __repr__(self) -> str:
        return f"Jump({', '.join(f'{name}={getattr(self, name):.6g}' for name in NUMBERS)})"


def jump_from(path: EstimatePath, alpha: float, alternative: Alternative) -> Jump:
    """From an uncorrected path with one bandwidth and a pilot."""
    estimate, se = float(path.estimate[0]), float(path.se[0])
    return Jump(
        estimate=float(path.columns["conventional_estimate"][0]),
        se=float(path.columns["conventional_se"][0]),
        robust_estimate=estimate,
        robust_se=se,
        **_normal_interval(estimate, se, alpha, alternative)._asdict(),
        alpha=alpha,
        alternative=alternative,
    )


@dataclass(frozen=True, eq=False)
class KeptRows(Stored):
    """A sorted copy of the rows that the fit's band can reach, and a description of the rest."""

    estimator: RdEstimator
    outcome: str
    covariates: tuple[str, ...]
    described: Mapping[str, Any]
    """The sample's `facts()`."""
    rule: Smoothness | str = "it was stored by an earlier release"
    """The rule of thumb's bound on curvature, from all rows; or why there is none."""

    @classmethod
    def of(
        cls, problem: Problem, estimator: RdEstimator, bound: Smoothness | None = None
    ) -> KeptRows:
        """The estimator's rows. Without a `bound` or one of its own, the rule's is worked out."""
        covariates, facts = tuple(problem.controls.covariates), problem.sample.facts()
        rule = bound or estimator.smoothness or _rule_or_reason(problem, estimator.spec)
        return cls(estimator, problem.outcome, covariates, facts, rule)

    @property
    def subject(self) -> Subject:
        """For notes and settings."""
        sample = SampleFacts(**self.described)
        return Subject(sample, self.outcome, self.covariates, sample.notes)

    def mean(self, place: int, bandwidth: float) -> float:
        """The outcome's conventional fit at the cutoff from one side, without covariates."""
        side = self.estimator.sides[place]
        rows = Side(side.distance, side.columns[:1], side.weights).within(bandwidth)
        spec = replace(self.estimator.spec, deriv=0, rho=None, vce="nn", fuzzy=False)
        return float(Coefficient(rows, bandwidth, spec).values[0])

    def stage(self, column: int, h: float, alpha: float, alternative: Alternative) -> Jump:
        """The jump in a fuzzy design's outcome (0) or treatment (1), as if it were sharp."""
        chosen = [column, *range(2, len(self.estimator.sides[0].columns))]
        rows = map(Side.within, self.estimator.sides, self.estimator.spec.reach(h))
        left, right = (replace(side, columns=side.columns[chosen]) for side in rows)
        spec = replace(self.estimator.spec, fuzzy=False, corrected=False)
        sharp = replace(self.estimator, sides=(left, right), spec=spec)
        return jump_from(sharp.path(np.array([h])), alpha, alternative)

    @cached_property
    def uncorrected(self) -> Fitted:
        """An estimate's fit at its own bandwidth."""
        return self._at_own_bandwidth(False, None)

    @cached_property
    def corrected(self) -> EstimatePath:
        """The same with the small-sample corrections."""
        return self._at_own_bandwidth(True, self.uncorrected.jumps).path

    def _at_own_bandwidth(self, corrected: bool, jumps: JumpPath | None) -> Fitted:
        estimator = replace(self.estimator, spec=replace(self.estimator.spec, corrected=corrected))
        assert estimator.widest is not None
        return estimator.fitted_alone(estimator.widest / BAND_RATIO, jumps)

    def band(
        self,
        grid: FloatArray,
        n_grid: int | None,
        inference: Inference,
        source: str,
        reference: Reference,
    ) -> Band:
        """Over bandwidths that the rows reach."""
        estimator = replace(self.estimator, widest=float(grid[-1]))
        request = BandRequest(inference, grid, n_grid)
        band = band_from(self.subject, estimator, estimator.fitted(grid), request, source)
        return replace(band, find_reference=KnownReference(reference))


def _rule_or_reason(problem: Problem, spec: Specification) -> Smoothness | str:
    if not can_bound_bias(replace(spec, rho=None)):
        return "a bound on curvature limits it only with order 1 or higher and deriv 0 or 1"
    if problem.sample.windowed:
        return "only the rows near the cutoff were loaded"
    try:
        return Smoothness((), "holder").cautiously_filled(problem)
    except InputError:
        return "the data give no rule of thumb for the curvature"
