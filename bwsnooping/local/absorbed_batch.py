"""Jumps and variances with fixed effects, which differ from one bandwidth to the next."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local import running
from bwsnooping.local.absorb import Absorbed, fixed_effects, summed_products
from bwsnooping.local.batch import Batch
from bwsnooping.local.direct import DirectFits
from bwsnooping.local.path import JumpPath, joined
from bwsnooping.local.regression import count_levels
from bwsnooping.local.running import RunningFits
from bwsnooping.threads import checkpoint, map_threads

if TYPE_CHECKING:
    from bwsnooping.local.jump import JumpFit

# Bandwidths times levels in one pass, which caps the memory for their effects.
_EFFECTS_PER_PASS = 500_000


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
        if spec.vce == "nn" and running.suits(spec.kernel) and not has_covariates:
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
        with np.errstate(all="ignore"):
            batch = Batch(
                fit, self.places, RunningFits if running.suits(fit.spec.kernel) else DirectFits
            )
            return batch if batch.accurate.all() else Batch(fit, self.places, DirectFits)

    def scores(self, side: int, start: int, out: FloatArray) -> None:
        """As for a Batch."""
        self._widest.scores(side, start, out)

    def score_scale(self, side: int) -> FloatArray:
        """As for a Batch. It also gives the scores each bandwidth's own variance."""
        return self._widest.score_scale(side) * np.nan_to_num(
            self.errors[0] / self._widest.errors[0]
        )
