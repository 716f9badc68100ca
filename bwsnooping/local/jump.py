"""The jump at the cutoff and its standard error at every bandwidth, for every RD design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.kernels import KERNELS
from bwsnooping.local import running
from bwsnooping.local.absorb import Absorbed, fixed_effects
from bwsnooping.local.absorbed_batch import AbsorbedBatch
from bwsnooping.local.batch import Batch
from bwsnooping.local.direct import DirectFits
from bwsnooping.local.path import JumpPath, joined
from bwsnooping.local.ratio import Ratio
from bwsnooping.local.regression import Piece, Regressions
from bwsnooping.local.running import AbsorbedFits, RunningFits
from bwsnooping.local.sides import Sides
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import Windows, enough_rows, find_windows
from bwsnooping.threads import checkpoint, map_threads

KnownSd: TypeAlias = tuple[FloatArray, FloatArray] | None
# Bandwidths times squared columns in one pass, which caps the memory for covariates' products.
_PRODUCTS_PER_PASS = 4_000_000
# From this many rows on, a fit to reweighted rows is quicker than a direct one.
_ROWS_TO_REWEIGHT = 5_000


class JumpFit:
    """All fits for a grid: running sums first, then direct fits wherever those lose digits."""

    def __init__(
        self,
        sides: Sides,
        bandwidths: FloatArray,
        spec: Specification,
        known_sd: KnownSd = None,
        threads: int = 1,
    ) -> None:
        self.sides, self.bandwidths, self.spec, self.threads = sides, bandwidths, spec, threads
        self.known_sd = [None, None] if known_sd is None else list(map(_as_rows, known_sd))
        self.windows: list[Windows] = [
            find_windows(sides[0], bandwidths * spec.left_ratio, spec, spec.left_rho),
            find_windows(sides[1], bandwidths, spec),
        ]
        self.usable = enough_rows(sides[0], self.windows[0], spec)
        self.usable &= enough_rows(sides[1], self.windows[1], spec)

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

    def _plain_batches(self) -> Iterator[Batch]:
        usable = self.usable.nonzero()[0]
        step = max(1, _PRODUCTS_PER_PASS // len(self.sides[0].columns) ** 2)
        methods = (RunningFits, DirectFits) if running.suits(self.spec.kernel) else (DirectFits,)
        for first in range(0, len(usable), step):
            pending = usable[first : first + step]
            for method in methods:
                if len(pending):
                    with np.errstate(all="ignore"):
                        batch = Batch(self, pending, method)
                    yield batch
                    pending = pending[~batch.accurate]

    def path(self) -> JumpPath:
        """Estimates and standard errors."""
        if self._is_quicker_reweighted():
            # The largest first, so that threads end together.
            descending = range(len(self.bandwidths))[::-1]
            return joined(map_threads(self._reweighted_path, descending, self.threads)[::-1])
        spec, n, m = self.spec, len(self.bandwidths), self.spec.n_outcomes
        names = ["conventional_estimate", "conventional_se"] * spec.reported
        names += ["first_stage", "first_stage_se"] * spec.fuzzy
        n_columns = len(self.sides[0].columns)
        rows, matrices = np.empty((5 + len(names), n)), np.empty((2, n, m, m))
        rows[:] = matrices[:] = np.nan
        found, curvature, center, jump = rows[:-3], rows[-3], rows[-2], rows[-1]
        variance, pooled = matrices[0], matrices[1]
        adjustment = np.zeros((n, m, n_columns))
        dropped, unidentified = np.zeros((n, n_columns - m), np.bool_), np.zeros(n, np.bool_)
        for batch in self.batches():
            # A later batch writes again the places that are not accurate in this one.
            places = slice(None) if len(batch.places) == n else batch.places
            found[0::2, places], found[1::2, places] = batch.estimates, batch.errors
            curvature[places], adjustment[places] = batch.curvature, batch.adjustment
            variance[places], pooled[places] = batch.variance, batch.pooled_variance
            dropped[places], unidentified[places] = batch.dropped, batch.unidentified
            if spec.fuzzy:
                center[places], jump[places] = batch.ratio_terms
            if np.count_nonzero(batch.accurate) < len(batch.places):
                lost = batch.places[~batch.accurate]
                found[:, lost], dropped[lost], unidentified[lost] = np.nan, False, False
        if np.count_nonzero(absent := np.isnan(found[0])):
            # Without a first stage there is no ratio, but there is that first stage.
            found[: 2 + 2 * spec.reported, absent] = found[:, unidentified] = np.nan
            curvature[absent] = center[absent] = variance[absent] = pooled[absent] = np.nan
        return JumpPath(
            estimate=found[0],
            se=found[1],
            n_left=self.windows[0].ends[0],
            n_right=self.windows[1].ends[0],
            further={name: found[place] for place, name in enumerate(names, 2)},
            curvature=curvature,
            dropped=dropped,
            unidentified=unidentified,
            pooled_variance=pooled,
            adjustment=adjustment,
            ratio=Ratio(center, jump, found[-2], variance) if spec.fuzzy else None,
        )

    def _is_quicker_reweighted(self) -> bool:
        return (
            not running.suits(self.spec.kernel)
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
        columns = [
            side.columns[:, : w.size[place]]
            for side, w in zip(self.sides, self.windows, strict=True)
        ]
        return [path.adjustment[place] @ own for own in columns] if path.dropped.size else columns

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
        with np.errstate(all="ignore"):
            batch = Batch(self, np.arange(len(self.bandwidths)), self._method)
        yield batch


def jump_path(
    sides: Sides,
    bandwidths: FloatArray,
    spec: Specification,
    known_sd: KnownSd = None,
    threads: int = 1,
) -> JumpPath:
    """Fit at ascending bandwidths. `known_sd`, aligned with the sides, replaces the residuals."""
    return JumpFit(sides, bandwidths, spec, known_sd, threads).path()


def _as_rows(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.atleast_2d(values), dtype=np.float64)
