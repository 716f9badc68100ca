"""When a bias-aware interval's normal approximation is in doubt, and what to do about it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bwsnooping import errors
from bwsnooping.honest import normality
from bwsnooping.honest.inversion import ConfidenceSet, first_stage
from bwsnooping.honest.linear import LinearEstimator
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.local.ratio import Ratio
from bwsnooping.notes import Note
from bwsnooping.results.notes import (
    WEAK_F,
    few_clusters,
    has_few_clusters,
    is_weak,
    tied_outcome,
    zero_variance,
)

_HIGH_LEVERAGE = 0.1
# Residuals that keep less of the noise than this say next to nothing about it.
_LEAST_KEPT = 0.1
# Each of these takes a 95% interval to about 93%. Predicted coverage runs about half a point above
# simulated. Skewness acts by the first Edgeworth term, when bias leaves all the risk in one tail.
_LEAST_COVERAGE, _MOST_SKEWNESS = 0.935, 0.2


def has_variation(estimator: LinearEstimator) -> bool:
    """Whether the outcome's residuals can give a standard error, or no wider window would help."""
    varies = estimator.se(*(1.0, 0.0)[: estimator.problem.n_outcomes]) > 0 or _is_tied(estimator)
    return varies and normality.kept_variance(estimator) >= _LEAST_KEPT


def doubts(estimator: LinearEstimator, combination: Sequence[float]) -> Iterator[Note]:
    """Reasons to distrust the interval for this combination of the columns."""
    labels, se = estimator.problem.sample.labels, estimator.se(*combination)
    outcome, x = labels["y"], labels["x"]
    if se == 0:
        is_tied = estimator.problem.variance.from_neighbors and _is_tied(estimator)
        yield tied_outcome(outcome, x) if is_tied else zero_variance(outcome)
    elif _is_tied(estimator):
        yield Note(
            f"{outcome} is constant within each value of {x}, so rows that share a value are not "
            "independent and the standard error is too small. If it is a mean for each value, "
            f"repeated by row, give cluster={x!r} or keep one row for each value.",
            errors.ZeroVarianceWarning,
        )
    if estimator.regression is not None and (
        dropped := estimator.problem.dropped(estimator.regression)
    ):
        yield Note(
            "Dropped covariates that are constant or collinear inside the window: "
            f"{', '.join(dropped)}.",
            errors.CollinearityWarning,
        )
    crude = list(_few_units(estimator))
    yield from crude
    if se and not crude:
        yield from _small_sample(estimator, combination)


def _few_units(estimator: LinearEstimator) -> Iterator[Note]:
    if estimator.codes is not None and has_few_clusters(*estimator.cluster_counts):
        yield few_clusters(*estimator.cluster_counts)
    if estimator.leverage > _HIGH_LEVERAGE:
        yield Note(
            f"One row carries {estimator.leverage:.0%} of the squared weights, so the estimate may "
            "be far from normal. A wider window spreads the weight.",
            errors.LeverageWarning,
        )


def _small_sample(estimator: LinearEstimator, combination: Sequence[float]) -> Iterator[Note]:
    """One warning for whatever takes coverage to about 93%: clusters, covariates or skewness."""
    from scipy.special import stdtr

    residuals = estimator.fit_residuals(*combination)
    largest = max(np.abs(own).max() for own in residuals)
    if not largest:
        return
    residuals = [own / largest for own in residuals]
    kept, units = (
        normality.kept_variance(estimator),
        normality.effective_units(estimator, residuals),
    )
    causes = []
    if 2 * stdtr(units, 1.96 * math.sqrt(kept)) - 1 < _LEAST_COVERAGE:
        cause = f"the rows used are worth {units:.0f} equal "
        cause += "rows" if estimator.codes is None else "clusters"
        if estimator.regression is not None:
            cause += f" for {estimator.regression.n_coefficients:,} coefficients"
        if kept < 0.98:
            cause += f", and the standard error tends to be {1 - math.sqrt(kept):.0%} too small"
        causes.append(cause)
    if normality.skewness(estimator, residuals) > _MOST_SKEWNESS:
        causes.append(
            f"{estimator.problem.sample.labels['y']} is too skewed or rare for so few rows"
        )
    if causes:
        yield Note(
            f"The interval may cover less than stated: {'; '.join(causes)}. Report the "
            "small-sample interval, which corrects for this.",
            errors.SmallSampleWarning,
        )


def first_stage_doubts(
    problem: HonestProblem, ratio: Ratio, found: ConfidenceSet, bandwidth: float
) -> Iterator[Note]:
    """What a weak first stage does to the set, and to the numbers beside it."""
    subject = (
        f"At bandwidth {bandwidth:.4g} the first stage of {problem.sample.labels['treatment']}"
    )
    jump, se, bias = first_stage(ratio)
    if math.isinf(found.lower) and math.isinf(found.upper):
        shape = "the whole line" if math.isnan(found.gap_lower) else "two rays"
        remedy = ""
        if bias > se:
            remedy = " A smaller bandwidth, or an effect_guess away from 0, lowers that bias."
        yield Note(
            f"{subject}, {jump:.3g} (se {se:.3g}, bias up to {bias:.3g}), "
            f"cannot be told from zero, so the confidence set is unbounded: {shape}. Report the "
            f"set, and not the estimate and its standard error.{remedy}",
            errors.WeakFirstStageWarning,
        )
    elif is_weak(jump, se):
        yield Note(
            f"{subject} is weak (F = {(jump / se) ** 2:.2g}, below {WEAK_F}). The "
            "confidence set allows for that; the estimate and its standard error do not.",
            errors.WeakFirstStageWarning,
        )


def _is_tied(estimator: LinearEstimator) -> bool:
    """Whether most rows repeat a value of x, and the outcome varies only between those values."""
    if estimator.codes is not None:
        return False
    n_repeats, varies = 0, False
    for term in estimator.terms:
        repeats, changes = np.diff(term.distance) == 0, np.diff(term.centered[0]) != 0
        if (repeats & changes).any():
            return False
        n_repeats += int(np.count_nonzero(repeats))
        varies |= bool(changes.any())
    return varies and 2 * n_repeats >= len(estimator.weights)
