"""The Wald estimate between the two ends of an instrument: a fuzzy jump of order 0."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.kernels import get_kernel
from bwsnooping.local import JumpFit, Sides, Specification, arrange, covariance
from bwsnooping.local.corrections import Correction
from bwsnooping.numbering import factorized
from bwsnooping.results.jumps import as_path, fit_jumps, stages
from bwsnooping.results.path import EstimatePath
from bwsnooping.storage import Stored

# Differences between shares of treated rows that are this small are rounding errors.
_NO_FIRST_STAGE = 1e-13


@dataclass(frozen=True, eq=False)
class LateEstimator(Stored):
    """The rows near the low end and the high end, each by ascending distance from its end."""

    sides: Sides
    vce: str
    corrected: bool = False
    widest: float | None = None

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
        corrected: bool,
    ) -> LateEstimator:
        """`columns` are the outcome and the treatment. A row at the midpoint is at the high end."""
        above, below = instrument - support[0], support[1] - instrument
        # The core puts zero on the right, so the low end starts at the first float below it.
        signed = np.where(above < below, -np.maximum(above, np.finfo(np.float64).tiny), below)
        return cls(arrange(signed, 0.0, reach, columns, weights, cluster), vce, corrected, reach)

    def fit(self, bandwidths: FloatArray) -> JumpFit:
        """The windows of these bandwidths, ready to fit."""
        wald = Specification(
            get_kernel("uniform"),
            order=0,
            vce=self.vce,
            fuzzy=True,
            pooled=True,
            corrected=self.corrected,
        )
        return JumpFit(self.sides, bandwidths, wald)

    def fitted(self, bandwidths: FloatArray) -> tuple[EstimatePath, JumpFit, Correction | None]:
        """The estimates at ascending bandwidths, with their parts."""
        fit, jumps, correction = fit_jumps(self.fit, bandwidths, self.widest)
        assert jumps.ratio is not None
        unmoved = np.abs(jumps.ratio.first_stage) < _NO_FIRST_STAGE
        jumps.estimate[unmoved] = jumps.se[unmoved] = jumps.ratio.center[unmoved] = np.nan
        return as_path(bandwidths, jumps, correction), fit, correction

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """The estimates at ascending bandwidths."""
        return self.fitted(bandwidths)[0]

    def stages(self, bandwidths: FloatArray) -> list[EstimatePath]:
        """The first stage and the reduced form."""
        return stages(bandwidths, *fit_jumps(self.fit, bandwidths, self.widest)[1:])

    def covariance(self, bandwidths: FloatArray) -> FloatArray:
        """The covariance matrix of those estimates, NaN where there is none."""
        known = replace(self, corrected=False).path(bandwidths).se * 0 + 1
        return covariance([self.fit(bandwidths)]) * np.outer(known, known)

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        # Format 1 kept the cluster codes that both ends share beside the sides.
        if (shared := state.pop("cluster", None)) is not None:
            ends = zip(state["sides"], map(factorized, shared), strict=True)
            state["sides"] = tuple(
                replace(end, cluster=c, cluster_ids=ids) for end, (c, ids) in ends
            )
        return state
