"""Running power sums within each cluster or level, so that a bandwidth costs groups and not rows.

As in csrc/fits/running_sums.pxi, powers are of v: the distance, mapped so that the window's rows
span [-1, 1].
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bwsnooping._core import regression
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.local.sides import Side
from bwsnooping.threads import checkpoint

# With fewer rows than these, or for each sum that is kept, a pass over each window is as quick.
_FEWEST_ROWS, _ROWS_PER_SUM = 5_000, 1
_FEWEST_BANDWIDTHS = 4


def pay_off(side: Side, ends: IntArray, n_groups: int, terms: int) -> bool:
    """Whether group sums are quicker than a pass over each of these windows."""
    n_sums = n_groups * (1 + len(side.columns)) * terms
    return len(ends) >= _FEWEST_BANDWIDTHS and ends[-1] >= max(_FEWEST_ROWS, _ROWS_PER_SUM * n_sums)


def rescaling(share: FloatArray, terms: int) -> FloatArray:
    """For each share, entry (i, j) is the coefficient on v^i in (share * v + share - 1)^j."""
    i, j = np.indices((terms, terms))
    binomials = np.array([[math.comb(n, k) for n in range(terms)] for k in range(terms)])
    share = share[:, None, None]
    return binomials * share**i * (share - 1) ** (j - i).clip(0)


def times(first: FloatArray, second: FloatArray) -> FloatArray:
    """The products of two stacks of polynomials, whose coefficients are on the last axis."""
    shape = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    product = np.zeros((*shape, first.shape[-1] + second.shape[-1] - 1))
    for j in range(first.shape[-1]):
        product[..., j : j + second.shape[-1]] += first[..., j, None] * second
    return product


def growing_sums(
    side: Side,
    center: FloatArray,
    codes: IntArray,
    n_groups: int,
    ends: IntArray,
    widths: FloatArray,
    terms: int,
) -> Iterator[FloatArray]:
    """For each window, sums of weight * z * v^j by group, z and j. z is 1, then each column.

    Each window's sums overwrite the last.
    """
    sums, start = np.zeros((n_groups, 1 + len(side.columns), terms)), 0
    shares = np.append(widths[0], widths[:-1]) / widths
    for end, width, share in zip(ends.tolist(), widths.tolist(), shares.tolist(), strict=True):
        checkpoint()
        rows, start = slice(start, end), end
        weights = None if side.weights is None else side.weights[rows]
        given = side.distance[rows], side.columns[:, rows], center, weights, codes[rows]
        regression.add_power_sums(*given, side.distance[0], 2 / width, share, sums)
        yield sums
