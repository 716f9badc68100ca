"""The rule-of-thumb spread of the running variable, from its sorted sides."""

import math
from collections.abc import Sequence

import numpy as np

from bwsnooping._core import side_sums
from bwsnooping._typing import FloatArray
from bwsnooping.local import Side

_NORMAL_IQR = 1.349


def spread_of(sides: Sequence[Side], shared: Sequence[side_sums.PrefixSums | None]) -> float:
    """The standard deviation of x, or that which its interquartile range implies if less."""
    left, right = sides[0].distance, sides[1].distance
    n, reach, total, squares = len(left) + len(right), float(max(left[-1], right[-1])), 0.0, 0.0
    for distance, known, sign in zip((left, right), shared, (-1, 1), strict=True):
        first, second = (known and known.totals()) or _totals(distance)
        share = float(distance[-1]) / reach
        total, squares = total + sign * share * first, squares + share * share * second
    # The cutoff is inside the data, so the mean cannot dwarf the spread and cancel it.
    deviation = reach * math.sqrt(max(squares - total**2 / n, 0) / (n - 1))

    def ranked(rank: int) -> float:
        return float(-left[len(left) - 1 - rank] if rank < len(left) else right[rank - len(left)])

    def quartile(k: int) -> float:
        # Hyndman and Fan's second definition: an average only where the rank is whole.
        return (ranked(-(-k * n // 4) - 1) + ranked(k * n // 4)) / 2

    # With half the rows at one value the quartiles agree, and say nothing of the spread.
    return min(deviation, (quartile(3) - quartile(1)) / _NORMAL_IQR or deviation)


def _totals(distance: FloatArray) -> tuple[float, float]:
    sums = np.zeros(6)
    side_sums.add_side_sums(distance, distance, distance[-1] or 1.0, 0.0, 1, sums)
    return sums.item(1), sums.item(2)
