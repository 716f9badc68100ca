"""Average treatment effects at every amount of trimming (Section 4.2)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import Sample, collect
from bwsnooping.designs._shared.assembly import assemble, grid_settings
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.ate.checks import check_fit, effective_ratio
from bwsnooping.designs.ate.estimator import Bootstrap, TrimmedEstimator
from bwsnooping.designs.ate.propensity import crump_trimming
from bwsnooping.designs.ate.rows import scored_estimator
from bwsnooping.designs.ate.weighting import Method
from bwsnooping.errors import InputError
from bwsnooping.kernels import get_kernel
from bwsnooping.notes import warned
from bwsnooping.results.band import Band
from bwsnooping.results.path import Description, Reference

_DEFAULT_RANGE = (0, 0.1)
_FEW_DRAWS = 200
_METHODS: tuple[Method, ...] = ("ipw", "aipw")


@arguments.public
def trimmed_ate_band(
    y: Column,
    treatment: Column,
    covariates: Any = None,
    *,
    data: Frame = None,
    h_range: tuple[float, float] = _DEFAULT_RANGE,
    n_grid: int = 21,
    bandwidths: Any = None,
    propensity: Column = None,
    method: str = "ipw",
    refit: bool = False,
    vce: str = "influence",
    draws: int = 1000,
    retrim: bool = False,
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    critical: str = "asymptotic",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    n_draws: int | None = None,
    treatment_level: Any = None,
    categorical: Any = None,
) -> Band:
    """Average treatment effects for rows with h <= propensity score <= 1 - h, with a uniform band.

    Parameters
    ----------
    y, treatment : array_like or str
        The outcome and a treatment of 0 or 1, or their names in `data`.
    covariates : DataFrame, array, or list of columns or names
        For the logit, and for the outcome regressions of "aipw". Text and categorical columns
        become dummies.
    data : DataFrame or mapping, optional
    h_range : (float, float)
        The least and the most trimming, from 0 to below 0.5.
    n_grid : int
        The number of evenly spaced trimming values.
    bandwidths : array_like, optional
        The trimming values themselves, in place of `h_range`.
    propensity : array_like or str, optional
        Your own scores, in place of the logit's. Standard errors treat them as known.
    method : {"ipw", "aipw"}
        Normalised inverse-probability weights, or the doubly robust estimator of equation (12)
        with a linear regression in each arm.
    refit : bool
        Fit the logit and the regressions again on each trimmed sample, for the estimate only.
    vce : {"influence", "bootstrap"}
        Standard errors from the influence function or from resampled rows.
    draws, n_draws : int
        Bootstrap draws. Each fits the logit again.
    retrim : bool
        Whether each draw trims by its own scores. By default a row's original score decides, which
        matches a band for the subpopulations that were selected.
    seed : int, numpy.random.Generator or None
        For the bootstrap. None takes a fresh seed, which ``band.settings`` records.
    n_jobs : int, optional
        joblib workers for the bootstrap; results do not depend on them.
    progress : bool, optional
        Whether to show the bootstrap's progress. By default, only on a terminal.
    critical : {"asymptotic", "design"}
        "asymptotic" is the uniform kernel's critical value at the effective ratio. "design" uses
        the covariance of these estimates, and holds on the grid only.
    alpha : float
    alternative : {"two-sided", "greater", "less"}
    treatment_level : optional
        The treated level of a treatment that holds labels.
    categorical : names or columns, optional
        The covariates that hold codes, and so become dummies.

    Returns
    -------
    Band
        Its bandwidth is the trimming value, and its table also has n_kept, n_treated, n_control
        and n_effective. Its reference is the trimming rule of Crump et al. (2009). Its ratio is
        the effective ratio of equation (5), ``(se * n_kept)**2`` at the least trimming over the
        same at the most. If that is below 1, or its power 1.25 is below the ratio that the
        correlations between neighbouring estimates imply, the latter is used and a note says so.

    References
    ----------
    Armstrong and Kolesár (2018), Section 4.2, equations (5) and (12), and Theorem B.2.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=20_000)
    >>> d = rng.logistic(size=20_000) < x
    >>> y = 2 * d + x + rng.normal(size=20_000)
    >>> band = bws.trimmed_ate_band(y, d, x, method="aipw")
    >>> round(float(band.table["estimate"].iloc[-1]), 1)
    2.0
    """
    arguments.required("treatment", treatment)
    inference = Inference.checked(critical, alpha, alternative)
    method = arguments.choice("method", method, _METHODS)
    refit = arguments.flag("refit", refit)
    grid = _trimming_grid(h_range, n_grid, bandwidths)
    inference.check_grid(len(grid))
    bootstrap = None
    if arguments.choice("vce", vce, ("influence", "bootstrap")) == "bootstrap":
        bootstrap = Bootstrap.checked(draws, n_draws, len(grid), seed, retrim, n_jobs, progress)
    elif arguments.flag("retrim", retrim):
        raise InputError("retrim=True applies to the bootstrap. Add vce='bootstrap'.")
    if propensity is not None and (refit or retrim):
        raise InputError(
            "refit and retrim need the logit, since your own propensity scores cannot be fitted "
            "again. Leave out either them or propensity."
        )
    has_covariates = covariates is not None or categorical is not None
    unused = propensity is not None and method == "ipw" and has_covariates
    sample = collect(
        data,
        {"y": y, "treatment": treatment, "propensity": propensity},
        covariates=None if unused else covariates,
        categorical=None if unused else categorical,
        treatment_level=treatment_level,
        needs_all_rows="An average treatment effect",
    )
    if propensity is None and not sample.covariates:
        raise InputError("Give covariates for the propensity score, or your own as propensity=.")
    notes = list(sample.notes)
    if unused:
        notes.append(
            "The covariates are not used: weighting needs only the given propensity scores."
        )
    if bootstrap is not None and bootstrap.n_draws < _FEW_DRAWS:
        notes.append(f"With under {_FEW_DRAWS} bootstrap draws the standard errors are rough.")

    estimator = scored_estimator(sample, method, refit, bootstrap, notes)
    fit = estimator.fit(grid, keep=inference.critical == "design")
    check_fit(fit, estimator, notes)
    ratio, replaced = effective_ratio(fit.path, estimator)
    if replaced and inference.critical == "asymptotic":
        notes.append(replaced)
    uniform = get_kernel("uniform")
    calibration = inference.calibrate(fit.deviations.covariance, ratio, uniform, order=0)
    settings = {
        "function": "trimmed_ate_band",
        **sample.labels,
        "covariates": list(sample.covariate_labels) or None,
        **sample.column_settings(),
        **grid_settings(grid, bandwidths is not None),
        "method": method,
        "refit": refit,
        "vce": vce,
    }
    if bootstrap is not None:
        settings |= {name: getattr(bootstrap, name) for name in ("n_draws", "retrim", "seed")}
    is_default = bandwidths is None and h_range is _DEFAULT_RANGE
    description = _description(sample, estimator, "the default" if is_default else "as given")
    reference = crump_reference(estimator)
    band = assemble(
        fit.path, estimator, inference, calibration, description, settings, sample, notes, reference
    )
    return warned(band, already_told=sample.notes)


def _trimming_grid(h_range: Any, n_grid: Any, bandwidths: Any) -> FloatArray:
    count = arguments.integer("n_grid", n_grid, 1, limits.MAX_GRID)
    name = "h_range" if bandwidths is None else "bandwidths"
    if bandwidths is None:
        low, high = arguments.interval("h_range", _DEFAULT_RANGE if h_range is None else h_range)
        if count < 2 and low < high:
            raise InputError("n_grid must be at least 2 to span h_range; or give bandwidths=[h].")
        grid = np.linspace(low, high, count) if math.isfinite(high - low) else np.array([low, high])
    elif h_range is not None and h_range is not _DEFAULT_RANGE:
        raise InputError("Give h_range or bandwidths, not both.")
    else:
        grid = arguments.listed_values(bandwidths, "trimming values")
    if (outside := ~((grid >= 0) & (grid < 0.5))).any():
        raise InputError(
            f"{name} must lie from 0 to below 0.5, since trimming at h keeps the propensity "
            f"scores from h to 1 - h; got {grid[outside][-1]:g}."
        )
    return np.unique(grid)


def _description(sample: Sample, estimator: TrimmedEstimator, range_source: str) -> Description:
    weighting = "inverse-probability weights" if estimator.method == "ipw" else "doubly robust"
    score = "given scores" if estimator.logit is None else "logit scores"
    errors = "influence-function standard errors"
    if estimator.bootstrap is not None:
        errors = f"bootstrap standard errors ({estimator.bootstrap.n_draws:,} draws)"
    return Description(
        title="Trimmed average treatment effect",
        method=f"{weighting}, {score}{' refitted after trimming' * estimator.refit}, {errors}",
        effect=f"Effect of {sample.labels['treatment']} on {sample.labels['y']}",
        target="The band covers, at each trimming value h, the average effect for the "
        "subpopulation whose propensity score is from h to 1 - h.",
        parameter="trimming value",
        range_source=range_source,
    )


def crump_reference(estimator: TrimmedEstimator) -> Reference:
    """The trimming of Crump, Hotz, Imbens and Mitnik (2009)."""
    return Reference("Crump et al.", crump_trimming(estimator.margin))
