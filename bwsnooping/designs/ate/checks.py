"""The warnings that a trimmed path calls for, and its effective ratio."""

from __future__ import annotations

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.critical.process import MAX_RATIO
from bwsnooping.designs._shared.checks import check_path
from bwsnooping.designs.ate.estimator import (
    MAX_FAILED,
    MIN_ARM,
    TrimmedEstimator,
    TrimmedFit,
)
from bwsnooping.errors import OverlapWarning
from bwsnooping.notes import Note
from bwsnooping.results.notes import where
from bwsnooping.results.path import EstimatePath

# Weights are too uneven when an arm is worth fewer rows than both of these allow.
_FEW_EFFECTIVE_ROWS = 30
_SMALL_EFFECTIVE_SHARE = 0.25
# The same for its worth by skewness. From here up, simulated bands cover as they should.
_FEW_ROWS_BY_SKEWNESS = 15
_TRIMMING_STEPS = np.arange(1, 500) / 1000
# A ratio too low by this power costs about half a point of coverage.
_ROUGHER = 1.25
_PARAMETER = "trimming value"


def check_fit(fit: TrimmedFit, estimator: TrimmedEstimator, notes: list[str]) -> None:
    """Warn of trimming values with no estimate, and of those with too little overlap."""
    path = fit.path
    causes = [f"an arm keeps fewer than {MIN_ARM} rows"]
    if estimator.method == "aipw":
        causes.append("an arm has no more rows than its regression has coefficients")
    if estimator.refit:
        causes.append("the refitted logit separates the arms")
    if estimator.bootstrap is not None:
        causes.append(f"over {MAX_FAILED:.0%} of the bootstrap draws fail")
    check_path(path, notes, ", or ".join(causes), "Trim less, or use fewer covariates.", _PARAMETER)

    if (poor := _is_poor(estimator, path.bandwidth) & np.isfinite(path.estimate)).any():
        notes.append(Note(_poor_overlap(path, estimator, poor), OverlapWarning))
    if fit.separated_refits:
        notes.append(
            Note(
                f"At {fit.separated_refits:,} trimming values the refitted logit predicts some "
                "rows' treatment perfectly (separation). They get weight 1 and have no "
                "counterpart in the other arm. Merge rare categories, or use refit=False.",
                OverlapWarning,
            )
        )
    if fit.failed_draws:
        notes.append(
            Note(
                f"Up to {fit.failed_draws:,} bootstrap draws at a trimming value had an empty arm "
                "or separated arms and were left out, so standard errors may be too small.",
                OverlapWarning,
            )
        )


def _is_poor(estimator: TrimmedEstimator, trimming: FloatArray) -> BoolArray:
    """Where a few rows, seen or unseen, would carry an arm's mean."""
    rows, sizes = estimator.rows, estimator.n_kept(trimming)
    share = _SMALL_EFFECTIVE_SHARE * rows.smaller_arm(sizes)
    uneven = rows.effective_size(sizes) < np.minimum(_FEW_EFFECTIVE_ROWS, share)
    return uneven | (rows.skewness_size(sizes) < np.minimum(_FEW_ROWS_BY_SKEWNESS, share))


def _poor_overlap(path: EstimatePath, estimator: TrimmedEstimator, poor: BoolArray) -> str:
    steps = _TRIMMING_STEPS[path.bandwidth[poor][-1] < _TRIMMING_STEPS]
    has_arms = estimator.rows.smaller_arm(estimator.n_kept(steps)) >= MIN_ARM
    trusted = steps[has_arms & ~_is_poor(estimator, steps)]
    remedy = "No amount of trimming mends that."
    if len(trusted):
        remedy = f"The band can be trusted from trimming value {trusted[0]:g}: start h_range there."
    nearest = estimator.margin[path.columns["n_kept"][poor][0] - 1]
    return (
        f"Overlap is too poor {where(path.bandwidth, poor, _PARAMETER)}: propensity scores come "
        f"within {nearest:.2g} of 0 or 1, so an arm's mean rests on a few rows of large weight, "
        f"which the sample may lack. Estimates and standard errors there can be far off. {remedy}"
    )


def effective_ratio(path: EstimatePath, estimator: TrimmedEstimator) -> tuple[float, str | None]:
    """The ratio of equation (5); or the implied one and a note, if that is clearly larger.

    Equation (5) holds for an efficient estimator. Weighting by a logit that was fitted before
    trimming is not one, and its path can be far rougher than its two ends suggest.
    """
    usable, kept = np.flatnonzero(path.se > 0), path.columns["n_kept"]
    if len(usable) < 2 or kept[usable[0]] == kept[usable[-1]]:
        return 1.0, None
    first, last = usable[0], usable[-1]
    root = float(path.se[first]) / float(path.se[last]) * int(kept[first]) / int(kept[last])
    ratio = min(root * root, MAX_RATIO)
    implied = estimator.implied_ratio(path.bandwidth[first], path.bandwidth[last])
    if implied <= ratio**_ROUGHER:
        return ratio, None
    flaw = "is below 1" if ratio < 1 else "understates how much the estimates vary"
    return implied, (
        f"The effective ratio from the standard errors at the two ends, {ratio:.3g}, {flaw}. It is "
        f"replaced by {implied:.3g}, which the correlations between neighbouring estimates imply."
    )
