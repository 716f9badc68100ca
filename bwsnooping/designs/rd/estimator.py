"""What an RD band keeps of its data, to fit again at any bandwidth in its range."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.arguments import check_covariance_size
from bwsnooping.honest.bias import BIASES
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.local import JumpFit, JumpPath, Side, Sides, Specification, covariance
from bwsnooping.local.corrections import Correction
from bwsnooping.local.windows import cluster_counts
from bwsnooping.problem import Problem
from bwsnooping.results.at_zero import with_like_sides
from bwsnooping.results.jumps import as_path, correct_alone, fit_jumps, stages
from bwsnooping.results.path import EstimatePath
from bwsnooping.storage import Stored
from bwsnooping.threads import checkpoint, threads_for

PAST_THE_DATA = 1.1


class Fitted(NamedTuple):
    """A path, and what was learnt on the way."""

    path: EstimatePath
    fit: JumpFit
    jumps: JumpPath
    correction: Correction | None


@dataclass(frozen=True, eq=False)
class RdEstimator(Stored):
    """Holds its own sorted copy of the rows, so later changes to the user's arrays do no harm."""

    sides: Sides
    spec: Specification
    smoothness: Smoothness | None
    threads: int | None
    rows_key: tuple[float, ...]
    """Equal for estimators on the same rows of the same running variable."""
    widest: float | None = None
    """The largest bandwidth allowed, from whose window the small-sample corrections borrow."""
    cluster_keys: IntArray | None = None
    """For each shared cluster code, a key that depends on the cluster's label alone."""
    second_cluster_keys: IntArray | None = None
    like_sides: bool = False
    """Whether no jump means that nothing at all changes at the cutoff, as in a check."""
    folded: bool = False
    """See `EstimatePath`."""

    def fit(self, bandwidths: FloatArray) -> JumpFit:
        """The windows of these bandwidths, ready to fit."""
        n_rows = len(self.sides[0].distance) + len(self.sides[1].distance)
        threads = threads_for(n_rows, self.threads)
        return JumpFit(self.sides, bandwidths, self.spec, None, threads)

    @property
    def past_all_rows(self) -> float:
        """A bandwidth a little past the farthest row, since a window's edge has no weight."""
        return PAST_THE_DATA * self.spec.bandwidth_at(*(side.distance[-1] for side in self.sides))

    def has_clusters(self, bandwidths: FloatArray, count: int) -> BoolArray:
        """Where each side has this many, or as many as at the last bandwidth. True without any."""
        if self.sides[0].cluster is None:
            return np.ones(len(bandwidths), dtype=np.bool_)
        fewest = cluster_counts(self.sides, self.fit(bandwidths).windows)[0]
        return fewest >= min(count, fewest[-1])

    def up_to(self, widest: float) -> RdEstimator:
        """With only the rows that bandwidths up to this one reach."""
        reaches = zip(self.sides, self.spec.reach(widest), strict=True)
        left, right = (side.within(reach).owned() for side, reach in reaches)
        return replace(self, sides=(left, right), widest=widest)

    def fitted(self, bandwidths: FloatArray) -> Fitted:
        """Estimates at ascending bandwidths, with their parts."""
        return self._with_path(*fit_jumps(self.fit, bandwidths, self.widest))

    def fitted_alone(self, bandwidth: float, jumps: JumpPath | None = None) -> Fitted:
        """At one bandwidth that is no point of a band. `jumps` saves fitting those again."""
        assert self.widest is not None
        fit, correction = self.fit(np.array([bandwidth])), None
        jumps = fit.path() if jumps is None else jumps
        if self.spec.corrected:
            correction = correct_alone(
                fit, jumps, self.fit(np.array([max(self.widest, bandwidth)]))
            )
        return self._with_path(fit, jumps, correction)

    def _with_path(self, fit: JumpFit, jumps: JumpPath, correction: Correction | None) -> Fitted:
        path = as_path(fit.bandwidths, jumps, correction)
        if self.smoothness is not None:
            path = replace(with_bias(path, fit, jumps, self.smoothness), folded=self.folded)
        if self.like_sides:
            path = with_like_sides(path)
        return Fitted(path, fit, jumps, correction)

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """Estimates at ascending bandwidths."""
        return self.fitted(bandwidths).path

    def stages(self, bandwidths: FloatArray) -> list[EstimatePath]:
        """A fuzzy design's first stage and reduced form."""
        return stages(bandwidths, *fit_jumps(self.fit, bandwidths, self.widest)[1:])

    def covariance(self, bandwidths: FloatArray) -> FloatArray:
        """The estimated covariance between the estimates at ascending bandwidths."""
        check_covariance_size(len(bandwidths))
        fit = self.fit(bandwidths)
        return covariance([fit], fit.threads)

    def for_correlations(self) -> RdEstimator:
        """As the limits count clusters: once over both sides, if they are corrected."""
        if not self.spec.corrected or self.sides[0].cluster is None:
            return self
        return replace(self, spec=replace(self.spec, pooled=True, vce="cr0"))


def estimator_for(
    problem: Problem,
    spec: Specification,
    widest: float,
    smoothness: Smoothness | None = None,
    reach: tuple[float, float] | None = None,
) -> RdEstimator:
    """With its own copy of the rows that bandwidths up to `widest` reach."""
    sample, sides = problem.sample, problem.owned_sides(reach or spec.reach(widest))
    keys = sample.cluster_keys(), sample.cluster_keys(second=True)
    threads = problem.options.threads
    return RdEstimator(sides, spec, smoothness, threads, sample.rows_key, widest, *keys)


def can_bound_bias(spec: Specification) -> bool:
    """Whether a bound on the second derivative limits this estimator's bias."""
    return spec.order + spec.reported >= 1 and spec.deriv <= 1


def less_fixed_effects(sides: Sides, bandwidth: float, spec: Specification) -> Sides:
    """The window's outcome as if every row had the window's mean fixed effect."""
    if sides[0].levels is None:
        return sides
    plain = Specification(spec.kernel, spec.order + spec.reported)
    left, right = (
        Side(s.distance, s.columns[:1], s.weights, levels=s.levels).within(bandwidth) for s in sides
    )
    effects = JumpFit((left, right), np.array([bandwidth]), plain).absorbed(0)
    taken = [effects.taken_from(side) for side in (left, right)]
    removed = [
        own.columns[0] - other.columns[0] for own, other in zip((left, right), taken, strict=True)
    ]
    weights = [side.kernel_weights(spec.kernel, bandwidth, slice(None)) for side in taken]
    mean = np.average(np.concatenate(removed), weights=np.concatenate(weights))
    left, right = (replace(side, columns=side.columns + mean) for side in taken)
    return left, right


def with_bias(
    path: EstimatePath, fit: JumpFit, jumps: JumpPath, smoothness: Smoothness
) -> EstimatePath:
    """The path with the largest bias of its estimates over the class."""
    unit_bias = _unit_bias(fit, jumps, smoothness.kind)
    if jumps.ratio is None:
        return replace(path, max_bias=smoothness.bounds[0] * unit_bias)
    # The bias of a ratio depends on its true value, so the limits test each value with its own.
    ratio = replace(path.ratio or jumps.ratio, bias=np.outer(unit_bias, smoothness.bounds))
    outcome, treatment = ratio.unit_biases
    with np.errstate(all="ignore"):
        at_estimate = (outcome + np.abs(path.estimate) * treatment) / np.abs(ratio.first_stage)
    return replace(path, max_bias=at_estimate, ratio=ratio)


def _unit_bias(fit: JumpFit, jumps: JumpPath, kind: str) -> FloatArray:
    spec = fit.spec
    is_adjusted = jumps.dropped.size or fit.sides[0].levels is not None
    if kind == "holder" and spec.order == 1 and spec.rho is None and not is_adjusted:
        # Local linear weights change sign once, so a parabola on each side is the worst case.
        return jumps.curvature / 2
    found = np.full(len(jumps.estimate), np.nan)
    for place in np.flatnonzero(np.isfinite(jumps.estimate)).tolist():
        checkpoint()
        weights = zip(fit.sides, fit.regressions.weights(place, jumps.dropped[place]), strict=True)
        found[place] = sum(BIASES[kind](side.distance[: len(own)], own) for side, own in weights)
    return found
