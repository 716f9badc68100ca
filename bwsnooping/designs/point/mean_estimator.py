"""A conditional mean or derivative at every bandwidth: running sums, then QR where they fail."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.designs._shared.checks import check_stored_terms
from bwsnooping.designs.point.mean_sums import Neighborhood, SummedFits, sums_apply, window_widths
from bwsnooping.local import SingularFit, Specification, arrange, polynomial_fit, score_products
from bwsnooping.local.corrections import Correction, Reported, correct
from bwsnooping.local.regression import Piece
from bwsnooping.local.sandwich import leverage_scale, norm, score_totals
from bwsnooping.local.windows import Windows, find_windows, small_sample_factor
from bwsnooping.results.jumps import with_anchors, with_correction
from bwsnooping.results.path import EstimatePath
from bwsnooping.storage import Stored
from bwsnooping.threads import checkpoint


class SeparateFits:
    """The counterpart of SummedFits, one bandwidth at a time. `keep` stores the scores."""

    def __init__(
        self, rows: Neighborhood, windows: Windows, spec: Specification, keep: bool
    ) -> None:
        self._rows, self._spec = rows, spec
        self.sizes: IntArray = windows.size
        if keep:
            check_stored_terms(len(windows), int(self.sizes.mean()))
        self.estimate, self.variance = np.full((2, len(windows)), np.nan)
        self._scores: dict[int, FloatArray] = {}
        for place, width in enumerate(window_widths(rows.side, windows)):
            checkpoint()
            try:
                found = self._fit(int(self.sizes[place]), windows.radii[0, place], width)
            except SingularFit:
                continue
            self.estimate[place], self.variance[place], scores = found
            if keep:
                self._scores[place] = scores
        self.accurate: BoolArray = np.isfinite(self.estimate + self.variance)

    def _fit(self, size: int, radius: float, width: float) -> tuple[float, float, FloatArray]:
        side, spec = self._rows.side, self._spec
        t, y = side.columns[:, :size]
        fit = polynomial_fit(
            t / width, side.kernel_weights(spec.kernel, radius, slice(size)), spec.order
        )
        weights = fit.estimator_weights(spec.deriv)
        if spec.variance.from_neighbors:
            scores = weights * self._rows.neighbor_residuals(size, spec.neighbors)
        else:
            scores = weights * fit.residuals(y)
            if spec.variance.uses_leverage:
                scores *= leverage_scale(spec.variance, fit.leverage(), spec.order + 1)
        cluster = None if side.cluster is None else side.cluster[:size]
        variance = norm(score_totals(scores, cluster, weights * y)) ** 2
        estimate = float(fit.basis.derivatives(spec.deriv) @ fit.coefficients(y))
        return estimate, variance, scores * (variance != 0)

    def scores(self, start: int, out: FloatArray) -> None:
        """Fill `out` with scores from row `start` on, for as many of the last bandwidths as fit."""
        out[:] = 0
        for place, row in enumerate(out, start=len(self.sizes) - len(out)):
            if place in self._scores:
                block = self._scores[place][start : start + len(row)]
                row[: len(block)] = block


@dataclass(frozen=True, eq=False)
class MeanEstimator(Stored):
    """The rows within reach of the point. Their outcome is stored as (y - level) / scale."""

    rows: Neighborhood
    spec: Specification
    level: float
    scale: float
    widest: float | None = None

    @classmethod
    def around(
        cls,
        t: FloatArray,
        y: FloatArray,
        reach: float,
        spec: Specification,
        weights: FloatArray | None,
        cluster: IntArray | None,
    ) -> MeanEstimator:
        """Sort the rows whose signed distance `t` from the point is within `reach`."""
        side = arrange(np.abs(t), 0.0, reach, [t, y], weights, cluster)[1]
        level, scale = 0.0, 1.0
        if len(side.distance):
            outcome = side.columns[1]
            level = float(side.center()[1])
            outcome -= level
            scale = float(np.abs(outcome).max()) or 1.0
            outcome /= scale
            if side.weights is not None:
                side = replace(side, weights=side.weights / side.weights.max())
        return cls(Neighborhood.of(side), spec, level, scale, float(reach))

    def piece(self, bandwidths: FloatArray) -> Piece:
        """The rows as one regression on the signed distance."""
        side = self.rows.side
        windows = find_windows(side, bandwidths, self.spec)
        return Piece(replace(side, columns=side.columns[1:]), windows, 1, side.columns[0])

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """The estimates at ascending bandwidths."""
        return self.fitted(bandwidths)[0]

    def fitted(self, bandwidths: FloatArray) -> tuple[EstimatePath, Correction | None]:
        """The same, and their corrections."""
        if not self.spec.corrected:
            return self._reported(bandwidths), None
        grid = with_anchors([self.piece(bandwidths)], self.spec, bandwidths, self.widest)
        path, places, piece = self._reported(grid), grid.searchsorted(bandwidths), self.piece(grid)
        if np.isnan(path.estimate).all():
            return path.take(places), None
        with np.errstate(all="ignore"):
            variance = ((path.se / self.scale) ** 2)[:, None, None]
        outcomes = [piece.side.columns[:, : piece.windows.size[-1]]]
        nothing = np.zeros(len(grid)), np.zeros((len(grid), 0), dtype=np.bool_)
        found = correct(Reported([piece], self.spec, grid, variance, *nothing, outcomes)).take(
            places
        )
        return with_correction(path.take(places), found, self.scale), found

    def _reported(self, bandwidths: FloatArray) -> EstimatePath:
        windows = find_windows(self.rows.side, bandwidths, self.spec)
        estimate, se = np.full((2, len(bandwidths)), np.nan)
        with np.errstate(all="ignore"):
            for places, fits in self._batches(windows, keep=False):
                unit, se_unit = self._units(windows[places])
                estimate[places] = np.where(fits.accurate, unit * fits.estimate, np.nan)
                se[places] = se_unit * np.sqrt(fits.variance)
            estimate += self.level * (self.spec.deriv == 0)
            lost = ~np.isfinite(estimate + se)
        estimate[lost] = se[lost] = np.nan
        n_left = self.rows.left_counts[windows.size]
        counts = {"n_left": n_left, "n_right": windows.size - n_left}
        return EstimatePath(bandwidths, estimate, se, counts)

    def covariance(self, bandwidths: FloatArray) -> FloatArray:
        """The covariance matrix of those estimates, NaN where there is none."""
        windows = find_windows(self.rows.side, bandwidths, self.spec)
        result = np.full((len(bandwidths), len(bandwidths)), np.nan)
        with np.errstate(all="ignore"):
            batches = list(self._batches(windows, keep=True))
            if batches:
                sources = [fits for _, fits in batches]
                kept = np.concatenate([fits.accurate for fits in sources])
                places = np.concatenate([places for places, _ in batches])[kept]
                products = score_products(sources, self.rows.side.cluster)[np.ix_(kept, kept)]
                _, unit = self._units(windows[places])
                result[np.ix_(places, places)] = products * np.outer(unit, unit)
        return result

    def _units(self, windows: Windows) -> tuple[FloatArray, FloatArray]:
        """What turns the fits' estimates, and their standard errors, into the user's units."""
        unit = self.scale / window_widths(self.rows.side, windows) ** self.spec.deriv
        return unit, unit * np.sqrt(small_sample_factor(windows, 0, self.spec))

    def _batches(
        self, windows: Windows, keep: bool
    ) -> Iterator[tuple[IntArray, SummedFits | SeparateFits]]:
        """Grid positions and their fits. Each position is accurate at most once."""
        spec = self.spec
        usable = windows.size >= max(2, spec.order + 1 + (not spec.variance.from_neighbors))
        if windows.n_clusters is not None:
            usable &= windows.n_clusters >= 2
        pending = np.flatnonzero(usable)
        if len(pending) and sums_apply(spec, len(pending)):
            summed = SummedFits(self.rows, windows[pending], spec)
            yield pending, summed
            pending = pending[~summed.accurate]
        if len(pending):
            yield pending, SeparateFits(self.rows, windows[pending], spec, keep)
