"""What a researcher must hear before trusting an RD band. Each cause gives one warning."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from bwsnooping import errors
from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.columns import Sample
from bwsnooping.designs.rd_range import check_cutoff, smallest_usable
from bwsnooping.errors import InputError
from bwsnooping.local import JumpFit, JumpPath

Finding: TypeAlias = tuple[str, type[errors.BwsnoopingWarning]]

_MASS_POINT_SHARE = 0.2
_FEW_CLUSTERS = 10
_WEAK_F = 10


def diagnose(
    sample: Sample, outcome: str, fit: JumpFit, path: JumpPath, asymptotic: bool
) -> Iterator[Finding]:
    """The warnings for this fit. Raises when no choice of bandwidth could mend it."""
    fitted = np.isfinite(path.further["first_stage"] if fit.spec.fuzzy else path.estimate)
    n_fitted = np.count_nonzero(fitted)
    if n_fitted < len(fitted):
        yield _sparse(sample, fit, fitted), errors.SparseWindowWarning
    if not n_fitted:
        return
    if fit.spec.fuzzy:
        yield from _first_stage(sample, fit, path)
    if np.count_nonzero(path.se) < len(fitted):
        yield (
            f"The standard error is zero {_where(fit.bandwidths, path.se == 0)}: "
            f"{sample.labels[outcome]} does not vary about its fit there, so the intervals have no "
            "width. Check the outcome.",
            errors.ZeroVarianceWarning,
        )
    if path.dropped.size:
        yield from _collinear(sample, fit, path, fitted)
    if sample.cluster is not None:
        yield from _few_clusters(fit, fitted)
    if asymptotic and len(fit.bandwidths) > 1:
        yield from _mass_points(sample, fit)


def _where(bandwidths: FloatArray, affected: BoolArray) -> str:
    chosen = bandwidths[affected]
    if len(chosen) == 1:
        return f"at bandwidth {chosen[0]:.6g}"
    span = f"{chosen[0]:.6g} to {chosen[-1]:.6g}"
    return f"at {len(chosen):,} of {len(bandwidths):,} bandwidths ({span})"


def _sparse(sample: Sample, fit: JumpFit, fitted: BoolArray) -> str:
    lacking = f"distinct values of {sample.labels['x']}"
    if sample.cluster is not None:
        lacking += " or clusters"
    cause = f"A side of the cutoff has too few {lacking} for a fit and its variance"
    message = f"{cause} {_where(fit.bandwidths, ~fitted)}, so the estimates there are NaN."
    if fitted.any():
        return f"{message} The smallest usable bandwidth is {fit.bandwidths[fitted][0]:.6g}."
    if fit.usable.any():
        return f"{message} Use larger bandwidths, a lower order or fewer covariates."
    check_cutoff(sample)
    least = smallest_usable(sample, fit.spec, fit.bandwidths[-1])
    if least is None:
        raise InputError(f"{cause} at any bandwidth. Check the cutoff, or use a lower order.")
    return f"{message} The smallest usable bandwidth is {least:.4g}."


def _first_stage(sample: Sample, fit: JumpFit, path: JumpPath) -> Iterator[Finding]:
    name = sample.labels["treatment"]
    jump, se = path.further["first_stage"], path.further["first_stage_se"]
    absent = np.isfinite(jump) & np.isnan(path.estimate)
    if absent.any():
        treatment = np.concatenate([side.columns[1] for side in fit.sides])
        if treatment.min() == treatment.max():
            raise InputError(
                f"treatment ({name}) is constant near the cutoff, so there is no first stage. "
                "Check the column, or leave treatment out for a sharp design."
            )
    weak = absent | (np.abs(jump) < _WEAK_F**0.5 * se)
    if weak.any():
        message = (
            f"The first stage of {name} is weak (F below {_WEAK_F}) "
            f"{_where(fit.bandwidths, weak)}, so the intervals there may cover less than stated."
        )
        if absent.any():
            message += f" It is zero {_where(fit.bandwidths, absent)}, where the estimates are NaN."
        yield message, errors.WeakFirstStageWarning


def _collinear(
    sample: Sample, fit: JumpFit, path: JumpPath, fitted: BoolArray
) -> Iterator[Finding]:
    by_place: dict[str, list[str]] = {}
    for name, dropped in zip(sample.covariates, path.dropped.T, strict=True):
        if dropped.any():
            everywhere = dropped[fitted].all()
            place = "at every bandwidth" if everywhere else _where(fit.bandwidths, dropped)
            by_place.setdefault(place, []).append(name)
    if by_place:
        listed = "; ".join(f"{', '.join(names)} {place}" for place, names in by_place.items())
        yield (
            f"Dropped covariates that are constant or collinear inside the window: {listed}.",
            errors.CollinearityWarning,
        )


def _few_clusters(fit: JumpFit, fitted: BoolArray) -> Iterator[Finding]:
    counts = np.min([w.n_clusters for w in fit.windows if w.n_clusters is not None], axis=0)
    few = fitted & (counts < _FEW_CLUSTERS)
    if few.any():
        yield (
            f"A side of the cutoff has fewer than {_FEW_CLUSTERS} clusters (as few as "
            f"{counts[few].min()}) {_where(fit.bandwidths, few)}, so the standard errors there "
            "are likely to be too small.",
            errors.FewClustersWarning,
        )


def _mass_points(sample: Sample, fit: JumpFit) -> Iterator[Finding]:
    rows = [side.distance[: w.size[-1]] for side, w in zip(fit.sides, fit.windows, strict=True)]
    counts = [(ordering.count_distinct(distance), len(distance)) for distance in rows]
    if any(distinct <= (1 - _MASS_POINT_SHARE) * size for distinct, size in counts):
        distinct, size = map(sum, zip(*counts, strict=True))
        yield (
            f"{sample.labels['x']} has mass points: {distinct:,} distinct values in the {size:,} "
            "rows used. The asymptotic critical value assumes a continuous running variable; "
            'critical="design" (--critical design) does not.',
            errors.MassPointsWarning,
        )
