"""The rows that an RD estimate keeps, and all that it works out from them on request."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.columns import SampleFacts
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.rd.diagnostics import Subject
from bwsnooping.designs.rd.estimator import RdEstimator
from bwsnooping.designs.rd.fitting import band_from
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.local import Side
from bwsnooping.local.single import Coefficient, leading_rows
from bwsnooping.results.band import Band
from bwsnooping.results.limits import confidence_limits, excesses
from bwsnooping.results.path import EstimatePath, KnownReference, Reference
from bwsnooping.results.rows import normal_quantile
from bwsnooping.storage import Stored

BAND_RATIO = 2.0
"""A fit's band reaches from its bandwidth over this to its bandwidth times this."""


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

    def __repr__(self) -> str:
        return f"Jump({', '.join(f'{name}={value:.6g}' for name, value in vars(self).items())})"


@dataclass(frozen=True)
class SmallSampleInterval(Stored):
    """The robust interval with the corrections of `rd_band`'s `small_sample`.

    In a fuzzy design it inverts a test, and may be unbounded, or leave out the values from
    `gap_lower` to `gap_upper`.
    """

    lower: float
    upper: float
    p_value: float
    se: float
    df: float
    gap_lower: float = math.nan
    gap_upper: float = math.nan


def _limits_and_p_value(path: EstimatePath, alpha: float, alternative: Alternative) -> list[float]:
    """lower, upper, the gap's two ends, and the p-value for no effect, at a lone bandwidth."""
    limits = confidence_limits(path, normal_quantile(alpha, alternative), alternative)
    statistic = excesses(path, 0.0, alternative).directed(alternative)
    return [*(float(values[0]) for values in limits), _p_value(float(statistic[0]), alternative)]


def _p_value(statistic: float, alternative: Alternative) -> float:
    return min(math.erfc(statistic / math.sqrt(2)) / (1 if alternative == "two-sided" else 2), 1.0)


def jump_from(path: EstimatePath, alpha: float, alternative: Alternative) -> Jump:
    """From an uncorrected path with one bandwidth and a pilot."""
    estimate, se = float(path.estimate[0]), float(path.se[0])
    margin, t = normal_quantile(alpha, alternative) * se, estimate / se if se else math.nan
    return Jump(
        estimate=float(path.columns["conventional_estimate"][0]),
        se=float(path.columns["conventional_se"][0]),
        robust_estimate=estimate,
        robust_se=se,
        lower=-math.inf if alternative == "less" else estimate - margin,
        upper=math.inf if alternative == "greater" else estimate + margin,
        p_value=_p_value({"two-sided": abs(t), "greater": t, "less": -t}[alternative], alternative),
    )


@dataclass(frozen=True, eq=False)
class KeptRows(Stored):
    """A sorted copy of the rows that the fit's band can reach, and a description of the rest."""

    estimator: RdEstimator
    outcome: str
    covariates: tuple[str, ...]
    described: Mapping[str, Any]
    """The sample's `facts()`."""

    def mean(self, place: int, bandwidth: float) -> float:
        """The outcome's conventional fit at the cutoff from one side, without covariates."""
        side = self.estimator.sides[place]
        rows = leading_rows(Side(side.distance, side.columns[:1], side.weights), bandwidth)
        spec = replace(self.estimator.spec, deriv=0, rho=None, vce="nn", fuzzy=False)
        return float(Coefficient(rows, bandwidth, spec).values[0])

    def stage(self, column: int, h: float, alpha: float, alternative: Alternative) -> Jump:
        """The jump in a fuzzy design's outcome (0) or treatment (1), as if it were sharp."""
        chosen = [column, *range(2, len(self.estimator.sides[0].columns))]
        left, right = (replace(s, columns=s.columns[chosen]) for s in self.estimator.sides)
        spec = replace(self.estimator.spec, fuzzy=False, corrected=False)
        sharp = replace(self.estimator, sides=(left, right), spec=spec)
        return jump_from(sharp.path(np.array([h])), alpha, alternative)

    def small_sample(self, h: float, alpha: float, alternative: Alternative) -> SmallSampleInterval:
        """The pointwise interval of the fit's band."""
        path = self.estimator.path(np.array([h]))
        lower, upper, *gap, p_value = _limits_and_p_value(path, alpha, alternative)
        df = math.nan if path.df is None else float(path.df[0])
        return SmallSampleInterval(lower, upper, p_value, float(path.error[0]), df, *gap)

    def band(
        self,
        grid: FloatArray,
        n_grid: int | None,
        inference: Inference,
        source: str,
        reference: Reference,
    ) -> Band:
        """Over bandwidths that the rows reach."""
        sample = SampleFacts(**self.described)
        subject = Subject(sample, self.outcome, self.covariates, sample.notes)
        estimator = replace(self.estimator, widest=float(grid[-1]))
        request = BandRequest(inference, grid, n_grid)
        band = band_from(subject, estimator, estimator.fitted(grid), request, source)
        return replace(band, find_reference=KnownReference(reference))
