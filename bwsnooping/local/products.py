"""Sums of products of scores, a block of rows at a time, so that memory does not grow as n G."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local.score_sums import ScorePolynomials
from bwsnooping.threads import checkpoint, map_threads, serial_blas

_ROWS_PER_BLOCK = 2048
_BLOCKS_PER_TASK = 16
_BLOCKS_PER_RUN = 4
_TOTALS_PER_PASS = 8_000_000
_CELLS_IN_CLOSED_FORM = 200_000
# Setting the closed form up costs about as much as this many scores and their products, and as much
# again for each so many loadings.
_LEAST_SCORES_SAVED, _LOADINGS_PER_SETUP = 20_000, 5_000


class ScoreSource(Protocol):
    """Estimates on one side's sorted rows, and each row's score in them."""

    @property
    def sizes(self) -> IntArray:
        """Ascending: how many leading rows each estimate uses."""

    def scores(self, start: int, out: FloatArray) -> None:
        """Fill `out` with scores from row `start` on, for as many of the last estimates as fit."""


def score_products(
    sources: Sequence[ScoreSource], cluster: IntArray | None, threads: int = 1
) -> FloatArray:
    """Summed products of scores, or of their cluster totals, between all sources' estimates."""
    if cluster is not None:
        starts = np.cumsum([0, *(len(source.sizes) for source in sources)]).tolist()
        parts = [
            Part(source, cluster, start, np.ones(len(source.sizes)))
            for source, start in zip(sources, starts, strict=False)
        ]
        return unit_products(parts, starts[-1], threads)
    return row_products(sources, [None] * len(sources), threads)


def row_products(
    sources: Sequence[ScoreSource], forms: Sequence[ScorePolynomials | None], threads: int
) -> FloatArray:
    """For independent rows that all sources share. Closed forms save most of the work."""
    sizes = np.concatenate([source.sizes for source in sources])
    ends = np.unique(np.concatenate([sizes, *(form.ends.ravel() for form in forms if form)]))
    edge = max((form.edge for form in forms if form), default=0)
    rank = sum(
        form.rank if form else len(own.sizes) for own, form in zip(sources, forms, strict=True)
    )

    def block(rows: slice, closed: Sequence[ScorePolynomials | None]) -> tuple[FloatArray, ...]:
        """Columns for these rows, and the combinations of them that are the estimates' scores."""
        counts = [int(np.count_nonzero(source.sizes > rows.start)) for source in sources]
        ranks = [form.rank if form and n else n for form, n in zip(closed, counts, strict=True)]
        columns = np.empty((sum(ranks), rows.stop - rows.start))
        loadings = np.zeros((sum(counts), sum(ranks)) if any(closed) else (0, 0))
        first = top = 0
        for source, form, count, size in zip(sources, closed, counts, ranks, strict=True):
            own, cells = columns[top : top + size], np.s_[first : first + count, top : top + size]
            if form and count:
                loadings[cells] = form.columns(rows, own)
            elif count:
                source.scores(rows.start, own)
                loadings[cells] = np.eye(count) if loadings.size else 0
            first, top = first + count, top + size
        return columns, loadings

    def task(stretches: Sequence[tuple[int, int, bool]]) -> tuple[IntArray, FloatArray]:
        # By ascending size, so that the estimates which a stretch reaches are the last ones.
        reached = by_size[sizes[by_size] > stretches[0][0]]
        products, plain = np.zeros((len(reached), len(reached))), [None] * len(sources)
        for start, stop, in_closed_form in stretches:
            checkpoint()
            order = sizes[sizes > start].argsort(kind="stable")
            own = products[-len(order) :, -len(order) :]
            settled = stop - edge if in_closed_form else start
            with np.errstate(all="ignore"):
                if settled < stop:
                    scores = block(slice(settled, stop), plain)[0][order]
                    own += scores @ scores.T
                if in_closed_form:
                    columns, loadings = block(slice(start, settled), forms)
                    loadings = loadings[order]
                    own += loadings @ (columns @ columns.T) @ loadings.T
        return reached, products

    by_size = sizes.argsort(kind="stable")
    stretches = list(_stretches(ends, sizes[by_size], rank, edge))
    tasks = [
        stretches[i : i + _BLOCKS_PER_TASK] for i in range(0, len(stretches), _BLOCKS_PER_TASK)
    ]
    return _summed(task, tasks, sources, len(sizes), threads)


def _stretches(
    ends: IntArray, sizes: IntArray, rank: int, edge: int
) -> Iterator[tuple[int, int, bool]]:
    """Runs of rows, and whether closed forms serve each: a long one in which no window ends."""
    start, last = 0, int(ends[-1])
    while start < last:
        stop = min(
            int(ends[ends.searchsorted(start, "right")]), start + _CELLS_IN_CLOSED_FORM // rank
        )
        n_active = len(sizes) - int(sizes.searchsorted(start, "right"))
        n_rows = stop - start - edge
        setup = _LEAST_SCORES_SAVED * max(1, n_active * rank / _LOADINGS_PER_SETUP)
        pays = n_active > rank and n_rows * (n_active - rank) >= setup
        if not pays:
            stop = min(start + _ROWS_PER_BLOCK, last)
        yield start, stop, pays
        start = stop


@dataclass(frozen=True)
class Part:
    """A source whose scores go, times `scale`, to the estimates from number `start` on."""

    source: ScoreSource
    units: IntArray
    start: int
    scale: FloatArray

    @cached_property
    def spans(self) -> tuple[IntArray, IntArray]:
        """The least and the greatest unit in each block of rows."""
        units = self.units[: self.source.sizes[-1]]
        starts = np.arange(0, len(units), _ROWS_PER_BLOCK)
        return np.minimum.reduceat(units, starts), np.maximum.reduceat(units, starts)

    def blocks_with(self, units: range) -> list[int]:
        """The blocks that may hold one of these."""
        least, greatest = self.spans
        blocks: list[int] = np.flatnonzero(
            (least < units.stop) & (greatest >= units.start)
        ).tolist()
        return blocks

    def estimates_in(self, number: int) -> IntArray:
        """The source's estimates that reach this block, and so all earlier ones."""
        return np.flatnonzero(self.source.sizes > number * _ROWS_PER_BLOCK).astype(np.int64)

    def add_block(self, number: int, first_unit: int, places: IntArray, totals: FloatArray) -> None:
        """Add a block's scores to their units' totals. `places` has each estimate's row there."""
        checkpoint()
        first, active = number * _ROWS_PER_BLOCK, self.estimates_in(number)
        units = self.units[first : min(first + _ROWS_PER_BLOCK, self.source.sizes[-1])]
        block = np.empty((len(active), len(units)))
        self.source.scores(first, block)
        block *= self.scale[active, None]
        paths.add_to_clusters(block, places[active + self.start], units, first_unit, totals)


def unit_products(parts: Sequence[Part], size: int, threads: int = 1) -> FloatArray:
    """Summed products of the units' total scores, for a run of units at a time."""
    least, greatest = (np.concatenate(own) for own in zip(*(p.spans for p in parts), strict=True))
    # Where a block's units lie together, as rows do, short runs meet few parts and stay in cache.
    step = _BLOCKS_PER_RUN * max(int(np.median(greatest - least)), _ROWS_PER_BLOCK)
    step, n_units = max(1, min(step, _TOTALS_PER_PASS // size)), int(greatest.max()) + 1

    def of_run(first: int) -> tuple[IntArray, FloatArray]:
        run = range(first, min(first + step, n_units))
        met = [(part, blocks) for part in parts if (blocks := part.blocks_with(run))]
        reached = np.zeros(size, dtype=np.bool_)
        for part, blocks in met:
            reached[part.estimates_in(blocks[0]) + part.start] = True
        places, totals = reached.cumsum(dtype=np.int64) - 1, np.zeros((reached.sum(), len(run)))
        for part, blocks in met:
            for block in blocks:
                part.add_block(block, first, places, totals)
        return np.flatnonzero(reached), totals @ totals.T

    sources = [part.source for part in parts]
    return _summed(of_run, range(0, n_units, step), sources, size, threads)


def _summed(
    products_of: Callable[[Any], tuple[IntArray, FloatArray]],
    tasks: Sequence[Any],
    sources: Sequence[ScoreSource],
    size: int,
    threads: int,
) -> FloatArray:
    """Each task gives some estimates and their products. The thread count changes no bit."""
    for source in sources:
        # Neighbour residuals are worked out on first use, which must not happen in a race.
        source.scores(0, np.empty((0, 0)))
    total, together = np.zeros((size, size)), max(threads, _TOTALS_PER_PASS // size**2)
    with serial_blas() if threads > 1 else contextlib.nullcontext():
        for first in range(0, len(tasks), together):
            for places, own in map_threads(products_of, tasks[first : first + together], threads):
                total[np.ix_(places, places)] += own
    return total
