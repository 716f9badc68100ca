"""From local fits to an estimate path, with or without the small-sample corrections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.local import JumpFit, JumpPath, Specification
from bwsnooping.local.corrections import (
    Correction,
    Reported,
    anchors,
    correct,
    has_controls,
    needs_leverage,
)
from bwsnooping.local.regression import Piece
from bwsnooping.results.path import EstimatePath


def fit_jumps(
    fit_at: Callable[[FloatArray], JumpFit], bandwidths: FloatArray, widest: float | None
) -> tuple[JumpFit, JumpPath, Correction | None]:
    """At ascending bandwidths. `widest` is the band's last, from which corrections borrow."""
    fit = fit_at(bandwidths)
    if not fit.spec.corrected:
        return fit, fit.path(), None
    grid = with_anchors(fit.pieces, fit.spec, bandwidths, widest)
    whole = fit if len(grid) == len(bandwidths) else fit_at(grid)
    jumps, places = whole.path(), grid.searchsorted(bandwidths)
    if not len(fitted := np.flatnonzero(np.isfinite(jumps.estimate))):
        return fit, jumps.take(places), None
    found = _reported(whole, jumps, whole.adjusted_outcomes(jumps, fitted[-1]))
    return fit, jumps.take(places), correct(found, fit.threads).take(places)


def correct_alone(fit: JumpFit, jumps: JumpPath, widest: JumpFit) -> Correction | None:
    """For one bandwidth that is no point of a band. `widest` lends only its outcomes."""
    if not np.isfinite(jumps.estimate[0]):
        return None
    lent = jumps
    if fit.spec.fuzzy or has_controls(fit.pieces, fit.spec):
        # The slopes and the fuzzy estimate come from the main window, so the pilot can be left out.
        plain = replace(fit.spec, rho=None, left_rho=None)
        lent = JumpFit(
            fit.sides, widest.bandwidths, plain, None, widest.threads, with_variances=False
        ).path()
        if not np.isfinite(lent.estimate[0]):
            widest, lent = fit, jumps
    found = _reported(fit, jumps, widest.adjusted_outcomes(lent, 0))
    center = None if lent.ratio is None else float(lent.ratio.center[0])
    return correct(replace(found, wider_center=center), widest.threads)


def _reported(fit: JumpFit, jumps: JumpPath, outcomes: list[FloatArray]) -> Reported:
    center = np.zeros(len(fit.bandwidths)) if jumps.ratio is None else jumps.ratio.center
    found = jumps.pooled_variance, center, jumps.dropped, outcomes
    return Reported(fit.pieces, fit.spec, fit.bandwidths, *found)


def with_anchors(
    pieces: Sequence[Piece], spec: Specification, bandwidths: FloatArray, widest: float | None
) -> FloatArray:
    """The bandwidths, and those others at which their corrections need a fit."""
    widest = max(widest or 0.0, float(bandwidths[-1]))
    others = anchors(pieces, widest, bandwidths) if needs_leverage(pieces, spec) else np.empty(0)
    return np.union1d(bandwidths, np.append(others, widest))


def as_path(bandwidths: FloatArray, jumps: JumpPath, correction: Correction | None) -> EstimatePath:
    """The columns that a band shows."""
    columns = {"n_left": jumps.n_left, "n_right": jumps.n_right, **jumps.further}
    path = EstimatePath(bandwidths, jumps.estimate, jumps.se, columns)
    if correction is None:
        return path
    if jumps.ratio is None:
        return with_correction(path, correction)
    with np.errstate(all="ignore"):
        path = with_correction(path, correction, 1 / np.abs(jumps.ratio.first_stage))
    return replace(path, ratio=replace(jumps.ratio, variance=correction.corrected))


def with_correction(
    path: EstimatePath, correction: Correction, unit: FloatArray | float = 1.0
) -> EstimatePath:
    """The path with corrected standard errors, which `unit` puts on the estimate's scale."""
    unbiased, corrected = (
        np.sqrt(matrix[:, 0, 0]) * unit for matrix in (correction.unbiased, correction.corrected)
    )
    columns = {**path.columns, "unbiased_se": unbiased}
    return replace(
        path,
        columns=columns,
        corrected_se=corrected,
        df=correction.df,
        df_if_symmetric=correction.df_if_symmetric,
    )


def stages(
    bandwidths: FloatArray, jumps: JumpPath, correction: Correction | None
) -> list[EstimatePath]:
    """A fuzzy design's first stage and reduced form, each as a path of its own."""
    ratio = jumps.ratio
    assert ratio is not None
    paths = []
    for weights in (
        np.array([0, 1]) + 0 * ratio.center[:, None],
        np.c_[ratio.center * 0 + 1, ratio.center],
    ):
        estimate = weights[:, 0] * ratio.jump + weights[:, 1] * ratio.first_stage
        matrices = [ratio.variance] + ([] if correction is None else [correction.corrected])
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.einsum("ga,mgab,gb->mg", weights, matrices, weights).clip(0))
        path = EstimatePath(bandwidths, estimate, errors[0])
        paths.append(
            path if correction is None else replace(path, corrected_se=errors[1], df=correction.df)
        )
    return paths
