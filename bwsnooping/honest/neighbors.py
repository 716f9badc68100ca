"""Nearest-neighbour residuals for rows that are averages of unequal numbers of observations."""

import numpy as np

from bwsnooping._typing import FloatArray

# Gaps that differ by less than this share count as equal, as they do without weights.
_EQUALLY_FAR = 1.4901161193847656e-08


def weighted_neighbor_residuals(
    sorted_x: FloatArray, columns: FloatArray, weights: FloatArray, neighbors: int, exact_ties: bool
) -> FloatArray:
    """Gaps to the neighbours' weighted mean, scaled so that squares are unbiased for s^2 / weight.

    With W the neighbours' total weight, the gap's variance is s^2 (1 / weight + 1 / W).
    """
    is_first = np.append(True, sorted_x[1:] > sorted_x[:-1])
    starts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    terms = np.vstack([np.ones(len(weights)), weights, weights * columns])
    tied = np.add.reduceat(terms, starts, axis=1)
    # An empty group at each end, infinitely far away, stops a neighbourhood from growing there.
    values = np.concatenate([[-np.inf], sorted_x[starts], [np.inf]])
    padded, around = np.pad(tied, ((0, 0), (1, 1))), np.zeros_like(tied)
    low, high = np.arange(len(starts)), np.arange(len(starts)) + 2
    slack = 1.0 if exact_ties else 1 - _EQUALLY_FAR
    while (short := tied[0] + around[0] < min(neighbors + 1, len(weights))).any():
        below, above = values[1:-1] - values[low], values[high] - values[1:-1]
        down = short & (below * slack <= above)
        up = short & (above * slack <= below)
        around += padded[:, low] * down + padded[:, high] * up
        low, high = low - down, high + up
    others = (tied[1:, group] - terms[1:]) + around[1:, group]
    total = np.maximum(others[0], np.finfo(np.float64).tiny)
    return (columns - others[1:] / total) * np.sqrt(total / (total + weights))
