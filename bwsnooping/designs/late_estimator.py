"""The Wald estimate between the two ends of an instrument: a fuzzy jump of order 0."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.band import EstimatePath
from bwsnooping.designs.deviations import Deviations
from bwsnooping.kernels import get_kernel
from bwsnooping.local import JumpFit, JumpPath, Side, Sides, Specification, arrange, covariance
from bwsnooping.threads import checkpoint

_WALD = Specification(get_kernel("uniform"), order=0, vce="hc0", fuzzy=True)
# Differences between shares of treated rows that are this small are rounding errors.
_NO_FIRST_STAGE = 1e-13


@dataclass(frozen=True, eq=False)
class LateEstimator:
    """The rows near the low end and the high end, each by ascending distance from its end."""

    sides: Sides
    vce: str
    cluster: tuple[IntArray, IntArray] | None
    """Codes that both ends share. The core would count a cluster at both ends as two."""

    @classmethod
    def between(
        cls,
        instrument: FloatArray,
        support: tuple[float, float],
        reach: float,
        columns: list[FloatArray],
        weights: FloatArray | None,
        cluster: IntArray | None,
        vce: str,
    ) -> LateEstimator:
        """`columns` are the outcome and the treatment. A row at the midpoint is at the high end."""
        above, below = instrument - support[0], support[1] - instrument
        # The core puts zero on the right, so the low end starts at the first float below it.
        signed = np.where(above < below, -np.maximum(above, np.finfo(np.float64).tiny), below)
        if cluster is None:
            return cls(arrange(signed, 0.0, reach, columns, weights), vce, None)
        low, high = arrange(signed, 0.0, reach, [*columns, cluster.astype(np.float64)], weights)
        codes = low.columns[2].astype(np.int64), high.columns[2].astype(np.int64)
        sides = replace(low, columns=low.columns[:2]), replace(high, columns=high.columns[:2])
        return cls(sides, vce, codes)

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """The estimates at ascending bandwidths."""
        jump = self._jump(bandwidths)
        se, first_stage_se = jump.se, jump.further["first_stage_se"]
        if self.cluster is not None:
            effect, first_stage = self._clustered(jump, self.cluster, keep=False)
            se, first_stage_se = effect.se, first_stage.se
        factor = self._factor(jump)
        columns: dict[str, np.ndarray] = {
            "n_left": jump.n_left,
            "n_right": jump.n_right,
            "first_stage": jump.further["first_stage"],
            "first_stage_se": first_stage_se * factor,
        }
        se = np.where(np.isnan(jump.estimate), np.nan, se * factor)
        return EstimatePath(bandwidths, np.where(np.isnan(se), np.nan, jump.estimate), se, columns)

    def covariance(self, bandwidths: FloatArray) -> FloatArray:
        """The covariance matrix of those estimates, NaN where there is none."""
        jump = self._jump(bandwidths)
        if self.cluster is None:
            products = covariance([JumpFit(self.sides, bandwidths, _WALD)])
        else:
            products = self._clustered(jump, self.cluster, keep=True)[0].covariance()
        factor = np.where(np.isnan(jump.estimate), np.nan, self._factor(jump))
        return products * np.outer(factor, factor)

    def n_clusters(self, n_left: IntArray, n_right: IntArray) -> tuple[IntArray, IntArray]:
        """For growing windows, the clusters at the end that has fewer, and at both together."""
        assert self.cluster is not None
        n_grid = len(n_left)
        entry = np.full((2, _code_count(self.cluster)), n_grid)
        for first, sizes, codes in zip(entry, (n_left, n_right), self.cluster, strict=True):
            np.minimum.at(first, codes, np.searchsorted(sizes, np.arange(len(codes)), side="right"))
        low, high, both = (
            np.bincount(first, minlength=n_grid + 1)[:-1].cumsum()
            for first in (*entry, entry.min(axis=0))
        )
        return np.minimum(low, high), both

    def _jump(self, bandwidths: FloatArray) -> JumpPath:
        jump = JumpFit(self.sides, bandwidths, _WALD).path()
        unmoved = np.abs(jump.further["first_stage"]) < _NO_FIRST_STAGE
        return replace(jump, estimate=np.where(unmoved, np.nan, jump.estimate))

    def _factor(self, jump: JumpPath) -> FloatArray:
        """The small-sample factor of one regression on both ends, for a standard error."""
        n = np.maximum(jump.n_left + jump.n_right, 3)
        if self.cluster is None:
            return np.sqrt(n / (n - 2)) if self.vce == "hc1" else np.ones(len(n))
        fewer, count = self.n_clusters(jump.n_left, jump.n_right)
        return np.sqrt((n - 1) / (n - 2) * count / np.where(fewer > 1, count - 1, np.nan))

    def _clustered(
        self, jump: JumpPath, cluster: tuple[IntArray, IntArray], keep: bool
    ) -> tuple[Deviations, Deviations]:
        """The errors of the effect and of the first stage, as sums over clusters."""
        n_grid, n_codes = len(jump.estimate), _code_count(cluster)
        effect, first_stage = Deviations(n_grid, n_codes, keep), Deviations(n_grid, n_codes, False)
        usable = np.flatnonzero(np.isfinite(jump.estimate))
        if usable.size == 0:
            return effect, first_stage
        low, high = (_ClusterSums(*end, n_codes) for end in zip(self.sides, cluster, strict=True))
        for place in usable.tolist():
            checkpoint()
            outcome, uptake = high.errors(jump.n_right[place]) - low.errors(jump.n_left[place])
            terms = (outcome - jump.estimate[place] * uptake) * (jump.se[place] > 0)
            change = jump.further["first_stage"][place]
            effect.add(place, np.sign(change) * terms, 1 / abs(change))
            first_stage.add(place, uptake)
        return effect, first_stage


def _code_count(cluster: tuple[IntArray, IntArray]) -> int:
    return 1 + max(int(codes.max(initial=0)) for codes in cluster)


class _ClusterSums:
    """Each cluster's weight, outcome and treatment totals in one end's growing window."""

    def __init__(self, side: Side, codes: IntArray, n_codes: int) -> None:
        self._rows = np.vstack([np.ones(len(codes)), side.columns - side.center()[:, None]])
        if side.weights is not None:
            self._rows *= side.weights / side.weights.max()
        self._codes, self._size = codes, 0
        self._totals = np.zeros((3, n_codes))

    def errors(self, size: int) -> FloatArray:
        """Each cluster's term in the errors of the two means over the first `size` rows."""
        new, self._size = slice(self._size, size), size
        for totals, values in zip(self._totals, self._rows, strict=True):
            np.add.at(totals, self._codes[new], values[new])
        shares = self._totals / self._totals[0].sum()
        return shares[1:] - shares[1:].sum(axis=1, keepdims=True) * shares[0]
