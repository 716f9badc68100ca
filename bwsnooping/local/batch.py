"""Some bandwidths' jumps and variances, fitted by one method."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local.adjustment import adjust_for_covariates
from bwsnooping.local.direct import DirectFits
from bwsnooping.local.running import RunningFits
from bwsnooping.local.sandwich import two_way_variance
from bwsnooping.local.score_sums import ScorePolynomials
from bwsnooping.local.sides import Sides
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import Windows, distinct_counts, small_sample_factor
from bwsnooping.threads import map_threads

_UNADJUSTED = np.eye(1)[None], np.eye(2)[None]
# A dropped covariate's leftover is below 1e-6 of its size, so a jump above this share is its own.
_NO_JUMP = 1e-4
_ROWS_FOR_SCALE = 1000
_TOTALS_PER_PASS = 2_000_000


class Batch:
    """Its quantities are the reported estimate, then with rho the conventional one. When fuzzy, the
    first stage follows, and last a mixture of the two jumps, whose variance gives their covariance.

    Each is an estimator applied to a combination of the columns.
    """

    def __init__(
        self,
        sides: Sides,
        windows: Sequence[Windows],
        places: IntArray,
        spec: Specification,
        method: Callable[..., RunningFits | DirectFits],
        known_sd: Sequence[FloatArray | None],
        threads: int,
        with_variances: bool = True,
    ) -> None:
        """`places` are this batch's among the `windows`. Variances that are not wanted are 0."""
        self.places, self._sides, self._spec = places, sides, spec
        self.windows = [own[places] for own in windows]
        self.fits = map_threads(
            lambda s: method(sides[s], self.windows[s], spec, known_sd[s]), (0, 1), threads
        )
        # Shared with the fits, which clear a bandwidth's flag if a later step loses digits.
        self.accurate = self.fits[0].accurate
        self.dropped: Any = False
        self.unidentified: Any = False
        """Where the covariates can take up the jump itself."""
        self.adjustment: FloatArray = _UNADJUSTED[spec.fuzzy]
        """For each outcome, the weights on the columns that take the covariates out of it."""
        self._estimators = [1, 0] if spec.reported else [0]
        if spec.fuzzy:
            self._estimators += [spec.reported, spec.reported]
        self._estimate(method is RunningFits)
        variances = pooled = np.zeros(self._combinations.shape[:2])
        if with_variances:
            variances, pooled = self._variances(threads)
        self.errors = np.sqrt(variances[: len(self.estimates)])
        self.variance = self._matrices(variances)
        """Of the jumps in y - center * treatment and in the treatment; if sharp, of y alone."""
        self.pooled_variance = self.variance if pooled is variances else self._matrices(pooled)
        self.curvature = abs(self.fits[0].bias) + abs(self.fits[1].bias)
        self.accurate &= self.fits[1].accurate

    def _estimate(self, from_sums: bool) -> None:
        spec, (left, right) = self._spec, self.fits
        jumps = right.values + spec.left_sign * left.values
        if spec.deriv == 0:
            jumps[:, 0] += self._sides[1].center() - self._sides[0].center()
        if spec.sign < 0:
            jumps = -jumps
        if jumps.shape[2] > spec.n_outcomes:
            self._adjust(jumps[:, 0], from_sums)
            jumps = jumps @ self.adjustment.transpose(0, 2, 1)
            jumps[self.unidentified] = np.nan
        adjusted = self.adjustment
        self._combinations = np.empty((len(self._estimators), len(jumps), adjusted.shape[2]))
        conventional, correction = jumps[:, 0, 0], jumps[:, 1, 0]
        first_stage = []
        self._combinations[:] = adjusted[:, 0]
        if spec.fuzzy:
            # The delta method, with the ratio linearised at the conventional estimates.
            uptake = self._uptake = np.where(jumps[:, 0, 1] == 0, np.nan, jumps[:, 0, 1])
            conventional = conventional / uptake
            self.ratio_terms = conventional, correction - conventional * jumps[:, 1, 1]
            """The center, and the reported jump in y - center * treatment."""
            correction = self.ratio_terms[1] / uptake
            gradient = (adjusted[:, 0] - conventional[:, None] * adjusted[:, 1]) / uptake[:, None]
            self._combinations[:-2], self._combinations[-2] = (
                np.nan_to_num(gradient),
                adjusted[:, 1],
            )
            self._mixture = np.nan_to_num(self._outcome_over_treatment() / uptake)
            self._combinations[-1] = self._combinations[0] + self._mixture[:, None] * adjusted[:, 1]
            first_stage = [jumps[:, 0, 1] + jumps[:, 1, 1]]
        reported = [conventional + correction, conventional] if spec.reported else [conventional]
        self.estimates = [*reported, *first_stage]

    def _outcome_over_treatment(self) -> float:
        """Their scales, so that neither drowns the other in the mixture."""
        near = np.hstack([side.columns[:2, :_ROWS_FOR_SCALE] for side in self._sides])
        outcome, treatment = np.ptp(near, axis=1)
        return float((outcome or 1.0) / (treatment or 1.0))

    def _adjust(self, jumps: FloatArray, from_sums: bool) -> None:
        (left_cross, left_spread), (cross, spread) = (fits.products() for fits in self.fits)
        # Kernel weights are K(x / h) / h, which matters only here, where the sides are pooled.
        spec, (left, right) = self._spec, self.windows
        m, spread = spec.n_outcomes, spread + left_spread / spec.left_ratio
        found = adjust_for_covariates(cross + left_cross / spec.left_ratio, spread, m)
        self.adjustment, self.dropped = found.combinations, found.dropped
        n_rows = left.ends[0] + right.ends[0]
        self.accurate &= n_rows > 2 * (spec.order + 1) + (~found.dropped).sum(axis=1)
        if from_sums:
            self.accurate &= ~found.nearly_collinear
        self.unidentified = np.zeros(len(jumps), dtype=np.bool_)
        if found.dropped.any():
            leftovers = found.all_combinations[:, m:]
            moves = np.abs(np.einsum("gca,ga->gc", leftovers, jumps))
            reach = np.minimum(right.radii[0], max(side.distance[-1] for side in self._sides))
            typical = np.sqrt(spread / self._masses()[:, None]) / reach[:, None] ** spec.deriv
            sizes = np.einsum("gca,ga->gc", np.abs(leftovers), np.abs(jumps) + typical)
            self.unidentified = (found.dropped & (moves > _NO_JUMP * sizes)).any(axis=1)

    def _masses(self) -> Any:
        """The windows' total row weights."""
        left, right = (
            w.ends[0] if side.weights is None else side.weights.cumsum()[w.ends[0] - 1]
            for side, w in zip(self._sides, self.windows, strict=True)
        )
        return left + right

    def _variances(self, threads: int) -> tuple[FloatArray, FloatArray]:
        """A row for each quantity: as reported, and with a cluster on both sides counted once."""
        spec, requests = self._spec, (self._estimators, self._combinations)
        by_side = map_threads(lambda fits: fits.variances(*requests, False), self.fits, threads)
        pooled = None
        if self._sides[0].cluster is not None:
            *by_side, pooled = self._cluster_variances(threads)
            self.accurate &= np.isfinite(by_side[0] + by_side[1]).all(axis=0)
        for side, variances in enumerate(by_side):
            for row, estimator in zip(variances, self._estimators, strict=True):
                row *= self._factor(side, estimator)
        reported = by_side[0] + by_side[1] if pooled is None or not spec.pooled else pooled
        return reported, reported if pooled is None else pooled

    def _cluster_variances(self, threads: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """On the left, on the right, and over both sides."""
        groupings = list(zip(*(side.groupings() for side in self._sides), strict=True))
        found = np.empty((len(groupings), 3, len(self._estimators), len(self.places)))
        for codes, variances in zip(groupings, found, strict=True):
            count = 1 + max(int(own.max()) for own in codes)
            requests = self._estimators, self._combinations
            sources = [
                f.cluster_totals(*requests, c, count) for f, c in zip(self.fits, codes, strict=True)
            ]
            step = max(1, _TOTALS_PER_PASS // (count * len(self._estimators)))
            for first in range(0, len(self.places), step):
                left, right = map_threads(partial(_next, step), sources, threads)
                for out, own in zip(
                    variances, (left, right, right + self._spec.left_sign * left), strict=True
                ):
                    out[:, first : first + step] = np.einsum("gqc,gqc->qg", own, own)
            if self._spec.pooled:
                counts = distinct_counts(codes, self.windows)
                for row, estimator in zip(variances[2], self._estimators, strict=True):
                    row *= self._pooled_factor(estimator, counts)
        left, right, pooled = found[0]
        if len(found) > 1:
            pooled = two_way_variance(*found[:, 2])
        return left, right, pooled

    def _matrices(self, variances: FloatArray) -> FloatArray:
        if not self._spec.fuzzy:
            return variances[0, :, None, None]
        own, treatment = variances[0], variances[-2]
        shared = (variances[-1] - own - self._mixture**2 * treatment) / (2 * self._mixture)
        most = np.sqrt(own) * np.sqrt(treatment)
        shared = shared.clip(-most, most) * self._uptake
        return np.array([[own * self._uptake**2, shared], [shared, treatment]]).transpose(2, 0, 1)

    def _factor(self, side: int, estimator: int, way: int = 0) -> Any:
        if not self._spec.pooled:
            return small_sample_factor(self.windows[side], estimator, self._spec)
        codes = [own for one in self._sides for own in one.groupings()[way : way + 1]]
        return self._pooled_factor(
            estimator, distinct_counts(codes, self.windows) if codes else None
        )

    def _pooled_factor(self, estimator: int, n_clusters: IntArray | None) -> Any:
        spec, (left, right) = self._spec, self.windows
        n_coefficients = 2 * (spec.order + estimator + 1)
        return spec.variance.factor(left.size + right.size, n_coefficients, n_clusters)

    def scores(self, side: int, start: int, out: FloatArray) -> None:
        """Fill `out` with the reported estimates' scores, for as many last bandwidths as fit."""
        self.fits[side].scores(self._spec.reported, self._combinations[0], start, out)

    def score_polynomials(self, side: int) -> ScorePolynomials | None:
        """The same scores in closed form, if they have one."""
        if not isinstance(fits := self.fits[side], RunningFits):
            return None
        return fits.score_polynomials(self._spec.reported, self._combinations[0])

    def score_scale(self, side: int, way: int = 0) -> FloatArray:
        """What to multiply `scores` by for their sign, and for the factor of this grouping."""
        sign = self._spec.sign * (1 if side else self._spec.left_sign)
        return np.full(len(self.places), sign) * np.sqrt(
            self._factor(side, self._spec.reported, way)
        )


def _next(count: int, totals: Iterator[FloatArray]) -> FloatArray:
    return np.array(list(islice(totals, count)))
