"""What an RD band keeps of its data, to fit again at any bandwidth in its range."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.arguments import check_covariance_size
from bwsnooping.columns import Sample
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs._shared.jumps import as_path, fit_jumps, stages
from bwsnooping.designs.rd.bias import with_bias
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.local import JumpFit, JumpPath, Sides, Specification, covariance
from bwsnooping.local.corrections import Correction
from bwsnooping.results.at_zero import with_like_sides
from bwsnooping.results.path import EstimatePath
from bwsnooping.storage import Stored
from bwsnooping.threads import threads_for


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

    def fit(self, bandwidths: FloatArray, threads: int | None = None) -> JumpFit:
        """The windows of these bandwidths, ready to fit."""
        n_rows = len(self.sides[0].distance) + len(self.sides[1].distance)
        threads = threads_for(n_rows, threads or self.threads)
        return JumpFit(self.sides, bandwidths, self.spec, None, threads)

    def fitted(self, bandwidths: FloatArray, threads: int | None = None) -> Fitted:
        """Estimates at ascending bandwidths, with their parts."""
        fit, jumps, correction = fit_jumps(
            lambda at: self.fit(at, threads), bandwidths, self.widest
        )
        path = as_path(bandwidths, jumps, correction)
        if self.smoothness is not None:
            path = with_bias(path, fit, jumps, self.smoothness)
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


def estimator_on(
    sides: Sides,
    sample: Sample,
    spec: Specification,
    inference: Inference,
    widest: float,
    smoothness: Smoothness | None = None,
) -> RdEstimator:
    """For some of a sample's rows, sorted."""
    keys = sample.cluster_keys(), sample.cluster_keys(second=True)
    return RdEstimator(sides, spec, smoothness, inference.threads, sample.rows_key, widest, *keys)
