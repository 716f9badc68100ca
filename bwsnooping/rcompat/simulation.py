"""Suprema of a process over R's draws, and their quantiles."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bwsnooping._core.r_stream import LANES, Stream, normal_quantile
from bwsnooping._typing import FloatArray
from bwsnooping.rcompat.processes import Process
from bwsnooping.threads import checkpoint, map_threads, thread_count

SEED = 7
STATISTICS = ("onesided", "twosided", "ua.onesided", "ua.twosided")

# A chunk of draws takes milliseconds and fits in cache. Its size ignores the thread count.
_CHUNK_NUMBERS = 2**18
# Sums held at once, 512 MB. A longer grid takes several passes over the stream.
_PASS_NUMBERS = 2**26
_PASS_POINTS = 512
_NUMBERS_WORTH_A_BAR = 10**8

Advance = Callable[[int], object]


def summarise(suprema: FloatArray, alphas: Sequence[float]) -> FloatArray:
    """STATISTICS by alpha, from the one-sided and the two-sided suprema (two rows)."""
    draws = suprema.shape[1]
    ranks = [(draws - 1) * (1 - alpha) for alpha in alphas]
    # Only the upper tail needs sorting.
    skipped = int(min(ranks))
    tails = np.sort(np.partition(suprema, skipped)[:, skipped:])
    result = np.empty((len(STATISTICS), len(alphas)))
    for column, (alpha, rank) in enumerate(zip(alphas, ranks, strict=True)):
        below, above = int(rank) - skipped, min(int(rank) + 1, draws - 1) - skipped
        for side, tail in enumerate(tails):
            result[side, column] = tail[below] + rank % 1 * (tail[above] - tail[below])
            covered = np.count_nonzero(suprema[side] < -normal_quantile(alpha / (side + 1)))
            result[2 + side, column] = covered / draws
    return result


def final_suprema(process: Process, draws: int, groups: int = 1) -> FloatArray:
    """Suprema over each of `groups` equal parts of the grid, by group, side and draw."""
    (loadings,) = process.loadings
    suprema = np.empty((groups, 2, draws))

    def simulate(stream: Stream, chunk: slice) -> None:
        sums = np.empty((*loadings.shape, chunk.stop - chunk.start))
        process.fill(stream, slice(None), sums)
        values = np.einsum("gj,gjm->gm", loadings, sums).reshape(groups, -1, sums.shape[2])
        highest = values.max(axis=1)
        suprema[:, 0, chunk] = highest
        suprema[:, 1, chunk] = np.maximum(highest, -values.min(axis=1))

    numbers = max(process.length, loadings.size)
    with _progress(draws, draws * numbers) as advance:
        _for_each_chunk(simulate, draws, process.length, numbers, advance)
    return suprema


def running_summaries(process: Process, draws: int, alphas: Sequence[float]) -> FloatArray:
    """`summarise` of the suprema up to each grid point, by design, statistic, alpha and point."""
    designs, size, width = process.loadings.shape
    step = max(1, min(size, _PASS_POINTS, _PASS_NUMBERS // (width * draws)))
    passes = [slice(first, min(first + step, size)) for first in range(0, size, step)]
    sums = np.empty((step, width, draws))
    suprema = [np.full((2, draws), -np.inf) for _ in range(designs)]
    result = np.empty((designs, len(STATISTICS), len(alphas), size))

    def simulate(points: slice, stream: Stream, chunk: slice) -> None:
        process.fill(stream, points, sums[: points.stop - points.start, :, chunk])

    def extend(points: slice, advance: Advance, design: int) -> None:
        onesided, twosided = suprema[design]
        for point, point_sums in zip(range(points.start, points.stop), sums, strict=False):
            checkpoint()
            values = np.einsum("j,jm->m", process.loadings[design, point], point_sums)
            np.maximum(onesided, values, out=onesided)
            np.maximum(twosided, np.abs(values, out=values), out=twosided)
            result[design, :, :, point] = summarise(suprema[design], alphas)
        advance(draws // designs)

    numbers = max(process.length, step * width)
    total = len(passes) * (draws + draws // designs * designs)
    with _progress(total, draws * max(process.length, designs * size)) as advance:
        for points in passes:
            fill = functools.partial(simulate, points)
            _for_each_chunk(fill, draws, process.length, numbers, advance)
            map_threads(functools.partial(extend, points, advance), range(designs), thread_count())
    return result


def _for_each_chunk(
    simulate: Callable[[Stream, slice], None],
    draws: int,
    length: int,
    numbers_a_draw: int,
    advance: Advance,
) -> None:
    """Call `simulate` on all cores, with each chunk of draws and the stream at its start."""
    size = max(LANES, _CHUNK_NUMBERS // numbers_a_draw // LANES * LANES)
    starts = range(0, draws, size)
    unclaimed, leader, lock = iter(starts), Stream(SEED), threading.Lock()

    def claim_and_simulate(_: int) -> None:
        # The stream is sequential, but skipping is some twenty times faster than drawing.
        with lock:
            first, stream = next(unclaimed), leader.copy()
            count = min(size, draws - first)
            leader.skip(count * length)
        simulate(stream, slice(first, first + count))
        advance(count)

    map_threads(claim_and_simulate, starts, thread_count())


@contextlib.contextmanager
def _progress(total: int, numbers: int) -> Iterator[Advance]:
    if numbers < _NUMBERS_WORTH_A_BAR or sys.stderr is None or not sys.stderr.isatty():
        yield lambda count: None
        return
    from tqdm import tqdm

    layout = "Simulating {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=total, bar_format=layout, leave=False) as bar:
        yield bar.update
