"""The jump at the cutoff and its standard error at every bandwidth, for every RD design."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.kernels import KERNELS
from bwsnooping.local import running
from bwsnooping.local.absorb import Absorbed, fixed_effects, summed_products
from bwsnooping.local.batch import Batch
from bwsnooping.local.direct import DirectFits
from bwsnooping.local.path import JumpPath, joined
from bwsnooping.local.ratio import Ratio
from bwsnooping.local.regression import Piece, Regressions, count_levels
from bwsnooping.local.running import AbsorbedFits, RunningFits
from bwsnooping.local.sides import Side, Sides
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import Windows, enough_rows, find_windows
from bwsnooping.threads import checkpoint, map_threads

KnownSd: TypeAlias = tuple[FloatArray, FloatArray] | None
# Bandwidths times squared columns in one pass, which caps the memory for covariates' products.
_PRODUCTS_PER_PASS = 4_000_000
# From this many rows on, a fit to reweighted rows is quicker than a direct one.
_ROWS_TO_REWEIGHT = 5_000
# In smaller windows, starting a thread costs more than it saves.
_ROWS_FOR_THREADS = 50_000
# Bandwidths times levels in one pass, which caps the memory for their effects.
_EFFECTS_PER_PASS = 500_000


class JumpFit:
    """All fits for a grid: running sums first, then direct fits wherever those lose digits."""

    def __init__(
        self,
        sides: Sides,
        bandwidths: FloatArray,
        spec: Specification,
        known_sd: KnownSd = None,
        threads: int = 1,
        with_variances: bool = True,
    ) -> None:
        self._with_variances = with_variances
        self.sides, self.bandwidths, self.spec, self.threads = sides, bandwidths, spec, threads
        self.known_sd = [None, None] if known_sd is None else list(map(_as_rows, known_sd))
        self.windows: list[Windows] = [
            find_windows(sides[0], bandwidths * spec.left_ratio, spec, spec.left_rho),
            find_windows(sides[1], bandwidths, spec),
        ]
        self.usable = enough_rows(sides[0], self.windows[0], spec)
        self.usable &= enough_rows(sides[1], self.windows[1], spec)
        if sum(own.size.sum() for own in self.windows) < _ROWS_FOR_THREADS:
            self.threads = 1

    @property
    def pieces(self) -> list[Piece]:
        """The sides as parts of one regression."""
        spec = self.spec
        return [
            Piece(
                self.sides[0],
                self.windows[0],
                spec.sign * spec.left_sign,
                None,
                1 / spec.left_ratio,
            ),
            Piece(self.sides[1], self.windows[1], spec.sign),
        ]

    def batches(self) -> Iterator[Batch | AbsorbedBatch]:
        """Batches in which each usable bandwidth is accurate at most once."""
        if self.sides[0].levels is None:
            yield from self._plain_batches()
        elif self.usable.any():
            yield AbsorbedBatch(self)

    def batch(self, places: IntArray, method: Callable[..., RunningFits | DirectFits]) -> Batch:
        """The fits at some usable bandwidths, by one method."""
        with np.errstate(all="ignore"):
            fits = self.sides, self.windows, places, self.spec, method, self.known_sd
            return Batch(*fits, self.threads, self._with_variances)

    def _plain_batches(self) -> Iterator[Batch]:
        usable = self.usable.nonzero()[0]
        step = max(1, _PRODUCTS_PER_PASS // len(self.sides[0].columns) ** 2)
        methods = (RunningFits, DirectFits) if running.suits(self.spec) else (DirectFits,)
        for first in range(0, len(usable), step):
            pending = usable[first : first + step]
            for method in methods:
                if len(pending):
                    batch = self.batch(pending, method)
                    yield batch
                    pending = pending[~batch.accurate]

    def path(self) -> JumpPath:
        """Estimates and standard errors."""
        if self._is_quicker_reweighted():
            # The largest first, so that threads end together.
            descending = range(len(self.bandwidths))[::-1]
            return joined(map_threads(self._reweighted_path, descending, self.threads)[::-1])
        spec, n, m = self.spec, len(self.bandwidths), self.spec.n_outcomes
        names = ["conventional_estimate", "conventional_se"] if spec.reported else []
        if spec.fuzzy:
            names += ["first_stage", "first_stage_se"]
        n_columns = len(self.sides[0].columns)
        rows, matrices = np.empty((5 + len(names), n)), np.empty((2, n, m, m))
        rows[:] = matrices[:] = np.nan
        statistics, curvature, center, jump = rows[:-3], rows[-3], rows[-2], rows[-1]
        variance, pooled = matrices[0], matrices[1]
        adjustment = np.zeros((n, m, n_columns))
        dropped, unidentified = np.zeros((n, n_columns - m), np.bool_), np.zeros(n, np.bool_)
        for batch in self.batches():
            # A later batch writes again the places that are not accurate in this one.
            places = batch.places
            statistics[0::2, places], statistics[1::2, places] = batch.estimates, batch.errors
            curvature[places], adjustment[places] = batch.curvature, batch.adjustment
            variance[places], pooled[places] = batch.variance, batch.pooled_variance
            dropped[places], unidentified[places] = batch.dropped, batch.unidentified
            if spec.fuzzy:
                center[places], jump[places] = batch.ratio_terms
            lost = places[~batch.accurate]
            statistics[:, lost], dropped[lost], unidentified[lost] = np.nan, False, False
        absent = np.isnan(statistics[0])
        # Without a first stage there is no ratio, but there is that first stage.
        statistics[: 2 + 2 * spec.reported, absent] = statistics[:, unidentified] = np.nan
        curvature[absent] = center[absent] = variance[absent] = pooled[absent] = np.nan
        return JumpPath(
            estimate=statistics[0],
            se=statistics[1],
            n_left=self.windows[0].ends[0],
            n_right=self.windows[1].ends[0],
            further={name: statistics[place] for place, name in enumerate(names, 2)},
            curvature=curvature,
            dropped=dropped,
            unidentified=unidentified,
            pooled_variance=pooled,
            adjustment=adjustment,
            ratio=Ratio(center, jump, statistics[-2], variance) if spec.fuzzy else None,
        )

    def _is_quicker_reweighted(self) -> bool:
        return (
            not running.suits_kernel(self.spec.kernel)
            and self.sides[0].levels is None
            and self.known_sd[0] is None
            and all(np.array_equal(own.radii[0], own.radii[-1]) for own in self.windows)
            and sum(own.size[-1] for own in self.windows) >= _ROWS_TO_REWEIGHT
        )

    def _reweighted_path(self, place: int) -> JumpPath:
        """At one bandwidth, any kernel is the uniform one on rows that carry its weights."""
        checkpoint()
        kernel = self.spec.kernel
        left, right = (
            side.head(own.size[place]).reweighted(kernel, own.radii[0, place])
            for side, own in zip(self.sides, self.windows, strict=True)
        )
        spec = replace(self.spec, kernel=KERNELS["uniform"])
        return JumpFit((left, right), self.bandwidths[place : place + 1], spec).path()

    def adjusted_outcomes(self, path: JumpPath, place: int) -> list[FloatArray]:
        """Each side's outcomes in one window, less what covariates and fixed effects explain."""
        if self.sides[0].levels is not None:
            return [
                side.columns
                for side in self.without(self.absorbed(place), slice(place, place + 1)).sides
            ]
        rows = [s.head(w.size[place]) for s, w in zip(self.sides, self.windows, strict=True)]
        if not path.dropped.size:
            return [side.columns for side in rows]
        return [side.combined(path.adjustment[place]) for side in rows]

    def absorbed(self, place: int) -> Absorbed:
        """The fixed effects at one bandwidth."""
        checkpoint()
        with np.errstate(all="ignore"):
            return fixed_effects(self.regressions.level_products(place), self.spec)

    @cached_property
    def regressions(self) -> Regressions:
        """The fits row by row."""
        return Regressions(self.pieces, self.spec)

    def without(self, absorbed: Absorbed, places: slice) -> JumpFit:
        """The fit at some bandwidths to outcomes less these effects."""
        left, right = (
            absorbed.taken_from(side, windows.size[places][-1])
            for side, windows in zip(self.sides, self.windows, strict=True)
        )
        return JumpFit((left, right), self.bandwidths[places], self.spec)

    def with_effects(self, places: IntArray, effects: FloatArray) -> JumpFit:
        """The fit at some usable bandwidths, each with its own effects."""
        return _WithEffects(self, places, effects)


class _WithEffects(JumpFit):
    """At usable bandwidths whose fixed effects are known. Where digits are lost it gives NaN."""

    def __init__(self, whole: JumpFit, places: IntArray, effects: FloatArray) -> None:
        super().__init__(whole.sides, whole.bandwidths[places], whole.spec, None, whole.threads)
        self._method = partial(AbsorbedFits, effects=effects)

    def batches(self) -> Iterator[Batch]:
        yield self.batch(np.arange(len(self.bandwidths)), self._method)


class AbsorbedBatch:
    """Stands in for a Batch. Each bandwidth has its own effects, and so its own outcomes."""

    def __init__(self, whole: JumpFit) -> None:
        self._whole, self.places = whole, whole.usable.nonzero()[0]
        self.windows = [windows[self.places] for windows in whole.windows]
        pieces = [
            piece._replace(windows=own)
            for piece, own in zip(whole.pieces, self.windows, strict=True)
        ]
        products = summed_products(pieces, whole.spec)
        step, paths, facts = max(1, _EFFECTS_PER_PASS // count_levels(pieces)), [], []
        for first in range(0, len(self.places), step):
            places = self.places[first : first + step]
            with np.errstate(all="ignore"):
                if products is None:
                    found = map_threads(whole.absorbed, places.tolist(), whole.threads)
                else:
                    found = [fixed_effects(next(products), whole.spec) for _ in places]
            paths.append(self._path(places, found))
            facts += [
                (f.dropped, f.combinations, not f.identified, f.n_coefficients) for f in found
            ]
        self.dropped, self.adjustment, self.unidentified, n_coefficients = map(
            np.array, zip(*facts, strict=True)
        )
        self.accurate = self.windows[0].ends[0] + self.windows[1].ends[0] > n_coefficients
        path: JumpPath = joined(paths)
        rows = np.array([path.estimate, path.se, *path.further.values()])
        rows[:, self.unidentified] = np.nan
        self.estimates, self.errors = list(rows[0::2]), rows[1::2]
        self.curvature = path.curvature
        self.variance = self.pooled_variance = path.pooled_variance
        if path.ratio is not None:
            self.ratio_terms = path.ratio.center, path.ratio.jump
            self.variance = path.ratio.variance

    def _path(self, places: IntArray, found: list[Absorbed]) -> JumpPath:
        """All at once in the usual case, and otherwise a fit at each bandwidth."""
        whole, spec, quick = self._whole, self._whole.spec, None
        has_covariates = len(whole.sides[0].columns) > spec.n_outcomes
        if spec.variance.from_neighbors and running.suits(spec) and not has_covariates:
            quick = whole.with_effects(places, np.array([own.effects for own in found])).path()
            if np.isfinite(quick.estimate).all():
                return quick

        def alone(number: int) -> JumpPath:
            checkpoint()
            if quick is not None and np.isfinite(quick.estimate[number]):
                return quick.take(np.array([number]))
            return whole.without(found[number], slice(places[number], places[number] + 1)).path()

        path: JumpPath = joined(map_threads(alone, range(len(places)), whole.threads))
        return path

    @cached_property
    def _widest(self) -> Batch:
        """Scores all use the widest window's effects, so that memory does not grow as n G."""
        last = int(self.places[-1])
        fit = self._whole.without(self._whole.absorbed(last), slice(last + 1))
        batch = fit.batch(self.places, RunningFits if running.suits(fit.spec) else DirectFits)
        return batch if batch.accurate.all() else fit.batch(self.places, DirectFits)

    def scores(self, side: int, start: int, out: FloatArray) -> None:
        """As for a Batch."""
        self._widest.scores(side, start, out)

    def score_scale(self, side: int, way: int = 0) -> FloatArray:
        """As for a Batch. It also gives the scores each bandwidth's own variance."""
        return self._widest.score_scale(side, way) * np.nan_to_num(
            self.errors[0] / self._widest.errors[0]
        )


def jump_path(
    sides: Sides,
    bandwidths: FloatArray,
    spec: Specification,
    known_sd: KnownSd = None,
    threads: int = 1,
) -> JumpPath:
    """Fit at ascending bandwidths. `known_sd`, aligned with the sides, replaces the residuals."""
    return JumpFit(sides, bandwidths, spec, known_sd, threads).path()


def side_path(side: Side, bandwidths: FloatArray, spec: Specification) -> JumpPath:
    """One side's own fits at ascending bandwidths, as a jump from a few rows of zeros."""
    count = 4 * (spec.order + 2)
    codes = None if side.cluster is None else np.arange(count)
    distance, zeros = np.arange(count) / count * bandwidths[0], np.zeros((len(side.columns), count))
    own = Side(side.distance, side.columns, side.weights, side.cluster, side.cluster_ids)
    return jump_path((Side(distance, zeros, None, codes, codes), own), bandwidths, spec)


def _as_rows(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.atleast_2d(values), dtype=np.float64)
