"""Bands for differences between groups' estimates at the same bandwidth."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.designs.rd.joint import widened
from bwsnooping.designs.rd.joint_rows import joint_covariance
from bwsnooping.errors import WeakFirstStageWarning
from bwsnooping.local.ratio import Ratio
from bwsnooping.notes import Note
from bwsnooping.results.at_zero import skewness_left, where_alike
from bwsnooping.results.band import Band
from bwsnooping.results.joint import JointBand
from bwsnooping.results.joint_summary import listed
from bwsnooping.results.limits import confidence_limits, student, testable
from bwsnooping.results.notes import WEAK_F, is_weak
from bwsnooping.results.path import EstimatePath, KnownReference
from bwsnooping.storage import Stored

_GMM_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class DifferenceEstimator(Stored):
    """A weighted sum of groups' estimates. Groups are correlated if they share clusters."""

    groups: Mapping[str, Band]
    weights: FloatArray

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """Fit afresh at ascending bandwidths."""
        paths = [band.estimator.path(bandwidths) for band in self.groups.values()]
        value = next(iter(self.groups.values())).critical_value
        groups = _Groups(paths, joint_covariance(self.groups, bandwidths)[0], value)
        return _combined(groups, self.weights)[0]


class _Groups:
    """What every contrast of these paths needs. Arrays are by group, then by bandwidth."""

    def __init__(
        self, paths: list[EstimatePath], covariance: FloatArray, critical_value: float
    ) -> None:
        self.paths, self.correlation = paths, _as_correlation(covariance)
        self.testable = np.array([testable(path) for path in paths])
        self.se = np.sqrt(covariance.diagonal()).reshape(self.testable.shape)
        self.covering = [_covering_error(own, critical_value) for own in paths]
        blocks = self.correlation.reshape(len(paths), len(paths[0].se), len(paths), -1)
        self._between_groups = np.einsum("kglg->gkl", blocks).copy()

    def variance(self, loadings: FloatArray, power: int = 1) -> FloatArray:
        """At each bandwidth, of a sum of t-statistics, with their correlations to this power."""
        found: FloatArray = np.einsum(
            "kg,gkl,lg->g", loadings, self._between_groups**power, loadings
        )
        return found


def difference_bands(
    joint: JointBand, contrasts: Mapping[str, FloatArray], threads: int | None
) -> JointBand:
    """For each contrast, which weights the groups in order, a band; all holding together."""
    groups, first = joint.bands, next(iter(joint.bands.values()))
    fits = _Groups([band.path for band in groups.values()], joint.covariance, joint.critical_value)
    about = replace(first.description, title="Difference between groups")
    about = replace(about, effect=f"Difference in {about.effect[0].lower()}{about.effect[1:]}")
    bands, loadings = {}, []
    for name, weights in contrasts.items():
        path, own = _combined(fits, weights)
        used = {group: groups[group] for group, w in zip(groups, weights, strict=True) if w}
        loadings.append(own)
        bands[name] = replace(
            first,
            path=path,
            estimator=DifferenceEstimator(used, weights[weights != 0]),
            description=about,
            settings={**first.settings, "function": "rd_subgroups", "difference": name},
            n_obs=sum(band.n_obs for band in used.values()),
            notes=(),
            find_reference=KnownReference(None),
        )
    # A difference at one bandwidth loads on the groups at that bandwidth alone.
    stacked = np.einsum("ckg,gh->cgkh", np.array(loadings), np.eye(len(first.path.se)))
    stacked = stacked.reshape(-1, len(fits.correlation))
    covariance = stacked @ fits.correlation @ stacked.T
    missing = np.concatenate([np.isnan(band.path.estimate) for band in bands.values()])
    covariance[missing], covariance[:, missing] = np.nan, np.nan
    return widened(bands, covariance, threads)


def weak_first_stages(groups: Mapping[str, Band]) -> Iterator[Note]:
    """The warning for differences between ratios that are not corrected."""
    weak = [
        name
        for name, band in groups.items()
        if band.path.ratio is None
        and "first_stage" in (columns := band.path.columns)
        and is_weak(columns["first_stage"], columns["first_stage_se"]).any()
    ]
    if weak:
        yield Note(
            f"The first stage is weak (F below {WEAK_F}) at some bandwidths in {listed(weak)}. The "
            "differences and their test take each ratio to be normal, and may mislead. "
            "small_sample=True mends that.",
            WeakFirstStageWarning,
        )


def _as_correlation(covariance: FloatArray) -> FloatArray:
    """An estimate that is missing, or whose scores are all zero, is correlated with no other."""
    sd = np.sqrt(np.diagonal(covariance))
    with np.errstate(all="ignore"):
        found = np.nan_to_num(covariance / sd / sd[:, None], posinf=0.0, neginf=0.0)
    np.fill_diagonal(found, 1.0)
    return found


def _combined(groups: _Groups, weights: FloatArray) -> tuple[EstimatePath, FloatArray]:
    """The contrast's path, and its error at each bandwidth in terms of the groups' t-statistics."""
    paths, used = groups.paths, weights != 0
    known = groups.testable[used].all(axis=0)

    def weighted(values: list[FloatArray] | FloatArray) -> FloatArray:
        return np.where(used[:, None] & known, values, 0.0) * weights[:, None]

    def spread(errors: FloatArray) -> FloatArray:
        return np.where(known, np.sqrt(groups.variance(errors).clip(0)), np.nan)

    estimate = np.where(known, weighted([path.estimate for path in paths]).sum(axis=0), np.nan)
    loadings = weighted(groups.se)
    se = spread(loadings)
    counts = {
        name: np.sum([path.columns[name] for path in paths], axis=0, where=used[:, None])
        for name in ("n_left", "n_right")
    }
    path = EstimatePath(paths[0].bandwidth, estimate, se, counts)
    if all(own.df is None for own in paths):
        return path, loadings

    def corrected(errors: list[FloatArray], dfs: list[Any]) -> tuple[FloatArray, ...]:
        unbounded = np.isinf(scaled := weighted(errors)).any(axis=0)
        loadings = np.where(np.isinf(scaled), 1.0, scaled)
        error = spread(loadings)
        # Welch (1947). Two variances that rest on the same clusters move together, as their
        # estimates' squared correlation says.
        stacked = np.array([np.full(len(se), np.inf) if own is None else own for own in dfs])
        with np.errstate(all="ignore"):
            shares = loadings**2 / (loadings**2).sum(axis=0) / np.sqrt(stacked)
            df = np.where(known, 1 / groups.variance(np.nan_to_num(shares), 2), np.nan)
        loadings[:, unbounded], error[unbounded] = 0, np.inf
        return error, df, loadings

    error, df, loadings = corrected(groups.covering, [own.df for own in paths])
    path = replace(path, corrected_se=error, df=df)
    if all(own.df_if_symmetric is not None and own.ratio is None for own in paths):
        sizes = np.array([own.columns["n_left"] + own.columns["n_right"] for own in paths])
        left = skewness_left(weights, sizes)
        errors, dfs = map(list, zip(*(where_alike(own, left) for own in paths), strict=True))
        tested, df, loadings = corrected(errors, dfs)
        path = replace(path, se_at_zero=tested, df_at_zero=df)
    elif len(ratios := [own.ratio for own in paths if own.ratio is not None]) == len(paths):
        estimates, errors = _at_common_effect(ratios, used)
        tested, df, loadings = corrected(errors, [own.df for own in paths])
        with np.errstate(all="ignore"):
            # With rho the ratios that are tested differ a little from those that are reported.
            tested = tested * estimate / weighted(estimates).sum(axis=0)
        # Where a group's set is unbounded, its ratio is too far from normal.
        tested = np.where((tested > 0) & np.isfinite(error), np.minimum(tested, error), np.nan)
        path = replace(path, se_at_zero=tested, df_at_zero=df)
    return path, loadings


def _at_common_effect(
    ratios: list[Ratio], used: BoolArray
) -> tuple[list[FloatArray], list[FloatArray]]:
    """Each group's ratio, and its standard error if the `used` groups share one effect.

    The difference over such errors is Hansen's (1982) test that they do, by iterated GMM.
    """
    with np.errstate(all="ignore"):
        estimates = [own.center + own.jump / own.first_stage for own in ratios]
        common = estimates
        for _ in range(_GMM_ROUNDS):
            errors = [
                r.at(at)[1] / np.abs(r.first_stage) for r, at in zip(ratios, common, strict=True)
            ]
            precision = np.array(errors)[used] ** -2
            mean = (precision * np.array(estimates)[used]).sum(axis=0) / precision.sum(axis=0)
            common = [mean] * len(ratios)
    return estimates, errors


def _covering_error(path: EstimatePath, critical_value: float) -> FloatArray:
    """The standard error; for a ratio, the least whose interval holds the whole inverted set.

    The delta method would find differences that are not there wherever a first stage is weak.
    """
    if path.ratio is None:
        return path.error
    lower, upper, *_ = confidence_limits(path, critical_value, "two-sided")
    return np.maximum(path.estimate - lower, upper - path.estimate) / student(path, critical_value)
