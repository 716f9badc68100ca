"""From the user's columns to scored rows in trimming order, with what had to be left out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.columns import Sample
from bwsnooping.designs.ate.estimator import MIN_ARM, Bootstrap, TrimmedEstimator
from bwsnooping.designs.ate.propensity import LogitFit, fit_score, listed, orthogonal_basis
from bwsnooping.designs.ate.weighting import Method, Rows
from bwsnooping.errors import CollinearityWarning, InputError, OverlapWarning
from bwsnooping.notes import Note


def scored_estimator(
    sample: Sample, method: Method, refit: bool, bootstrap: Bootstrap | None, notes: list[str]
) -> TrimmedEstimator:
    """Fit or check the propensity scores, and sort the rows by them."""
    treated = _treated(sample)
    scores = sample.get("propensity")
    fit: LogitFit | None = None
    if scores is None:
        model = fit_score(sample.covariates, treated)
        kept, basis, collinear, fit = model.rows, model.basis, model.collinear, model.fit
        index = fit.index
        margin = expit(-np.abs(index))
        cause = f"{listed(model.separating)} predict their treatment perfectly (separation)"
    else:
        kept = _strictly_inside(scores, treated, sample.labels["propensity"])
        basis, collinear = orthogonal_basis(sample.covariates, kept)
        index, margin = logit(scores[kept]), np.minimum(scores, 1 - scores)[kept]
        cause = "their propensity score is exactly 0 or 1"
    if collinear:
        notes.append(
            Note(
                f"Left out {listed(collinear)}: constant, or collinear with earlier covariates "
                "(as is the last of a full set of dummies). The estimates do not depend on which "
                "is left out.",
                CollinearityWarning,
            )
        )
    if not kept.all():
        notes.append(
            Note(
                f"Left out {len(kept) - kept.sum():,} of {len(kept):,} rows even at zero trimming, "
                f"since {cause}. They have no counterpart in the other arm, so every estimate is "
                "for the remaining rows only.",
                OverlapWarning,
            )
        )
    order = np.argsort(-margin, kind="stable")
    y, scale = _standardised(sample["y"][kept], order[0])
    rows = Rows(y, np.where(treated[kept], 1.0, -1.0), basis, index, np.ones(len(y))).take(order)
    if fit is not None:
        fit = replace(fit, index=rows.index, drift=fit.drift[order])
    return TrimmedEstimator(rows, margin[order], order, scale, fit, method, refit, bootstrap)


def _treated(sample: Sample) -> BoolArray:
    values, name = sample["treatment"], sample.labels["treatment"]
    treated = values == 1
    if (other := ~treated & (values != 0)).any():
        raise InputError(
            f"treatment must be 0 or 1, or False or True, but {name} holds {values[other][0]:g}. "
            "Recode it, or name the treated value with treatment_level."
        )
    _check_arms(treated, f"treatment ({name}) has")
    return treated


def _check_arms(treated: BoolArray, subject: str) -> None:
    n_treated = int(treated.sum())
    if min(n_treated, len(treated) - n_treated) < MIN_ARM:
        raise InputError(
            f"{subject} {n_treated:,} treated rows and {len(treated) - n_treated:,} controls. "
            f"Give at least {MIN_ARM} of each."
        )


def _strictly_inside(scores: FloatArray, treated: BoolArray, name: str) -> BoolArray:
    if scores.min() < 0 or scores.max() > 1:
        raise InputError(
            f"propensity must hold probabilities from 0 to 1, but {name} runs from "
            f"{scores.min():g} to {scores.max():g}. Convert log odds or percentages first."
        )
    inside = (scores > 0) & (scores < 1)
    _check_arms(treated[inside], "Where propensity is strictly between 0 and 1, there are")
    return inside


def _standardised(y: FloatArray, central_row: int) -> tuple[FloatArray, float]:
    """Both estimators ignore the outcome's level, and large weights need it near unit size."""
    centred = y - y[central_row]
    scale = float(np.abs(centred).max()) or 1.0
    return centred / scale, scale
