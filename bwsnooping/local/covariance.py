"""The covariance between the estimates of several fits, from their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local.batch import Batch
from bwsnooping.local.jump import AbsorbedBatch, JumpFit
from bwsnooping.local.products import Part, ScoreSource, row_products, score_products, unit_products
from bwsnooping.local.sandwich import two_way_covariance

__all__ = ["ScoreSource", "Units", "covariance", "pools_sides", "score_products"]

Units: TypeAlias = Sequence[tuple[IntArray, IntArray]]
"""For each fit and each row on its two sides, the independent unit: a row or a cluster, in codes
from 0 that all fits share. The work is least if rows near each other have codes near each other."""


def covariance(fits: Sequence[JumpFit], threads: int = 1, ways: Sequence[Units] = ()) -> FloatArray:
    """The covariance of every fit's reported estimates, in order; NaN where there is no estimate.

    `ways` holds one set of units, or for two-way clusters both ways and their overlaps. Without it,
    fits may differ in reach but share their leading rows. As in the standard errors, a cluster that
    spans the cutoff then counts once only if the fits are pooled.
    """
    offsets = np.cumsum([0, *(len(fit.bandwidths) for fit in fits)])
    found = [(batch, number) for number, fit in enumerate(fits) for batch in fit.batches()]
    result = np.full((offsets[-1], offsets[-1]), np.nan)
    if not found:
        return result
    batches = [batch for batch, _ in found]
    kept = np.concatenate([b.accurate & np.isfinite(b.estimates[0]) for b in batches])
    starts = np.cumsum([0, *(len(batch.places) for batch in batches)]).tolist()

    def over(way: int, units: Units) -> FloatArray:
        parts = [
            Part(_BatchSide(batch, side), units[number][side], start, batch.score_scale(side, way))
            for (batch, number), start in zip(found, starts, strict=False)
            for side in (0, 1)
        ]
        return unit_products(parts, starts[-1], threads)

    with np.errstate(all="ignore"):
        totals = [over(way, units) for way, units in enumerate(ways or _cluster_units(fits))]
        totals = totals or [np.add(*(_side_products(batches, side, threads) for side in (0, 1)))]
        totals = [total[np.ix_(kept, kept)] for total in totals]
    places = np.concatenate([batch.places + offsets[number] for batch, number in found])[kept]
    result[np.ix_(places, places)] = (
        totals[0] if len(totals) == 1 else two_way_covariance(totals[0], totals[1], totals[2])
    )
    return result


def pools_sides(fits: Sequence[JumpFit]) -> bool:
    """Whether a cluster that spans the cutoff is one unit, and not one on each side."""
    return any(fit.spec.pooled for fit in fits)


def _cluster_units(fits: Sequence[JumpFit]) -> list[Units]:
    widest = [max((fit.sides[s] for fit in fits), key=lambda r: len(r.distance)) for s in (0, 1)]
    ways = list(zip(*(side.groupings() for side in widest), strict=True))
    if not pools_sides(fits):
        ways = [(left, right + left.max(initial=-1) + 1) for left, right in ways]
    return [[way] * len(fits) for way in ways]


def _side_products(batches: Sequence[Batch | AbsorbedBatch], side: int, threads: int) -> FloatArray:
    scale = np.concatenate([batch.score_scale(side) for batch in batches])
    sources = [_BatchSide(batch, side) for batch in batches]
    forms = [b.score_polynomials(side) if isinstance(b, Batch) else None for b in batches]
    return row_products(sources, forms, threads) * np.outer(scale, scale)


@dataclass(frozen=True)
class _BatchSide:
    batch: Batch | AbsorbedBatch
    side: int

    @property
    def sizes(self) -> IntArray:
        return self.batch.windows[self.side].size

    def scores(self, start: int, out: FloatArray) -> None:
        self.batch.scores(self.side, start, out)
