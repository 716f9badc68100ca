"""The hazard with which a Gaussian process first reaches a level.

By Durbin (1985), the density of the first crossing at time t is the rate of crossings at t times
the chance that a path crossing there met no barrier before. The rate has a closed form. The chance
is simulated by looking back from t, so no draw is spent waiting for a rare event. Dividing by the
survival of the same paths, from a random start, gives the hazard and cancels most of the error.

Hazards here are scaled by P(no crossing at time 0) / (sides * normal density at the level), which
leaves a smooth function of the level.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from bwsnooping._core import supremum
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.critical import normal
from bwsnooping.critical.factor import pivoted_cholesky
from bwsnooping.critical.process import Process

LEVELS = {
    1: np.array([-3, -2, -1.2, -0.5, 0, 0.5, 1, 1.45, 1.9, 2.35, 2.8, 3.3, 4, 5, 6.5, 8.5]),
    2: np.array([0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 1.8, 2.1, 2.45, 2.85, 3.3, 4, 5, 6.5, 8.5]),
}
"""For one and two sides."""

_LADDER = 2.0 ** np.arange(-15, 1)
_MOST_LAGS = 160
_FEWEST_SURVIVORS = 50


class Effort(NamedTuple):
    """How much work goes into one look back."""

    log2_draws: int
    seeds: range = range(1)
    """Each is one random shift of the lattice."""
    coarseness: float = 1.0
    """Scales the steps between lags. Their error falls with its square."""


class Steps(NamedTuple):
    """The steps back in time that a process allows."""

    first: float
    longest: float
    roughness: FloatArray
    """For a step of each length in `_LADDER[1:]`: a factor for the variance of its bridge."""


def find_steps(process: Process, time: float, coarseness: float) -> Steps:
    """From how far the path moves, and how much it bends, over a ladder of lags before `time`."""
    correlation = process.correlation(time - np.append(0.0, _LADDER))
    halves = np.arange(1, len(_LADDER))
    sag = _sag(correlation, 0, halves, halves + 1)
    near, far = 1 - correlation[0, halves], 1 - correlation[halves, halves + 1]
    whole = np.maximum(1 - correlation[0, halves + 1], 1e-14)
    moved = np.sqrt(2 * whole)

    def longest_with(measure: FloatArray, limit: float) -> float:
        rising = np.log(np.maximum.accumulate(np.maximum(np.abs(measure), 1e-14)))
        return math.exp(np.interp(math.log(limit), rising, np.log(_LADDER[1:])))

    first = min(longest_with(sag / moved, 6e-4 * coarseness), longest_with(moved, 0.2 * coarseness))
    first = min(first, max(longest_with(_quickening(near, far), 0.02 * coarseness), 1e-3))
    longest = min(longest_with(sag, 0.01 * coarseness**2), longest_with(moved, 0.55 * coarseness))
    longest = min(longest, 0.5 * coarseness)
    both = near + far
    halfway = (both - whole / 2 - both**2 / 4) / (1 - whole / 2) - (near - far) ** 2 / (2 * whole)
    return Steps(min(first, longest / 4), longest, _roughness(np.sqrt(np.maximum(halfway, 1e-15))))


def _quickening(near: FloatArray, far: FloatArray) -> FloatArray:
    """How much more a path varies in the later half of a step. It is 0 unless near a boundary."""
    return (near - far) / (near + far + 1e-12)


def _roughness(surprise: FloatArray) -> FloatArray:
    """Relative to Brownian motion, from the sd of a midpoint given the ends at each scale.

    Each halving of a grid raises its maximum in proportion to that sd, so their sum over the finer
    scales is what a bridge must supply.
    """
    shrink = math.sqrt(0.5)
    finer = surprise.cumsum() + surprise[0] * shrink / (1 - shrink)
    ratio = ((1 - shrink) * finer / surprise) ** 2
    # A smooth path's share is partly in the lifted barrier. With this power the result is the
    # same on coarse and fine lags, for smooth and for steep kernels.
    return np.where(ratio < 1, ratio**0.4, ratio)


def _sag(
    correlation: FloatArray, start: IntArray | int, middle: IntArray, end: IntArray
) -> FloatArray:
    """How far above 1 a path is expected halfway between two values of 1."""
    ends = np.maximum(1 + correlation[start, end], 1e-3)
    return (correlation[start, middle] + correlation[middle, end]) / ends - 1


def choose_lags(
    first: float, longest: dict[float, float], span: float, coarseness: float
) -> FloatArray:
    """From 0 to `span`, or as far as is affordable; crowded near 0, where a path is at risk.

    `longest` maps lags, ascending from 0, to the longest step allowed from there on.
    """
    places, allowed = list(longest), list(longest.values())
    lags = [0.0, first]
    while lags[-1] < span and len(lags) < _MOST_LAGS / coarseness:
        limit = allowed[bisect.bisect(places, lags[-1]) - 1]
        lags.append(lags[-1] + min(0.5 * coarseness * lags[-1], limit))
    return np.array(lags) * min(span / lags[-1], 1.0)


class LookBack:
    """The process at given lags before one time, with a Brownian bridge across each step."""

    def __init__(self, process: Process, time: float, lags: FloatArray, steps: Steps) -> None:
        self.lags = lags
        size = len(lags)
        both = process.correlation(time - np.append(lags, (lags[1:] + lags[:-1]) / 2))
        correlation, starts = both[:size, :size], np.arange(size - 1)
        with_middles = both[:size, size:]
        explained = np.linalg.solve(correlation + 1e-12 * np.eye(size), with_middles)
        self.bridge = 4 * np.maximum(1 - (explained * with_middles).sum(axis=0), 1e-14)
        """The variance that a Brownian step with the same midpoint would have."""
        self.roughness = np.interp(np.log(np.diff(lags)), np.log(_LADDER[1:]), steps.roughness)
        self.moved = np.maximum(2 * (1 - correlation[starts, starts + 1]), 1e-14)
        """The variance of each step."""
        self.quickening = _quickening(1 - both[0, size], 1 - both[size, 1]).clip(-0.2, 0.2)
        self.sag = _sag(both, starts, size + starts, starts + 1)
        # What decides survival is the noise at a lag relative to its distance from the start.
        scale = np.maximum(1 - correlation[0], 1e-6) * (np.arange(size) + 1.0)
        self.factor, self.rows = pivoted_cholesky(correlation, 1e-7 * scale + 1e-13, leading=2)

    def hazard(self, sides: int, effort: Effort, at: FloatArray) -> FloatArray:
        """The scaled hazard when the process began each of `at` before: (lags, levels)."""
        levels = LEVELS[sides]
        crossing, ordinary = self._survival(sides, effort)
        draws = len(effort.seeds) << effort.log2_draws
        later = self._rate(levels, np.ones(1)) * crossing / np.maximum(ordinary, 1e-30)
        # Where almost no path is left the hazard has settled, and no longer matters.
        alive = np.minimum(crossing, ordinary) * draws >= _FEWEST_SURVIVORS
        later = np.where(alive, later, 1.0)
        last = np.maximum(alive.sum(axis=0) - 1, 0)
        later = np.where(alive, later, later[last, np.arange(len(levels))])
        share = np.minimum(at / self.lags[1], 1.0)
        lost = np.sqrt(self._first_step(share)[0] / self.moved[0])
        early = self._rate(levels, share) / np.maximum(ordinary[0], 0.01) ** lost[:, None]
        later = np.exp(cubic_weights(np.log(at), np.log(self.lags[1:])) @ np.log(later))
        return np.where(share[:, None] < 1, early, later)

    def _first_step(self, share: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Over a share of the first step: its variance, and its innovation's sd and drift."""
        rough = min(self.bridge[0], 1.5 * self.moved[0])
        moved = rough * share + (self.moved[0] - rough) * share**2
        sd = np.sqrt(moved * (1 - moved / 4))
        # The expected path bends. That costs a smooth path 4 sags of slope, and a rough one 2.
        bend = (4 - 2 * min(rough / self.moved[0], 1.0)) * self.sag[0]
        return moved, sd, (moved / 2 - bend * share**2) / sd

    def _rate(self, levels: FloatArray, share: FloatArray) -> FloatArray:
        """E[(level - value one step back)+] / step, for a path now at the level."""
        _, sd, drift = self._first_step(share)
        mean = drift[:, None] * levels
        positive_part = normal.density(mean) + mean * normal.upper_tail(-mean)
        # The pace that counts is that at the step's end: a variance if rough, an sd if smooth.
        pace = 1 + self.quickening * (1 + min(self.bridge[0] / self.moved[0], 1.0))
        return positive_part * (pace * sd / (share * self.lags[1]))[:, None]

    def _survival(self, sides: int, effort: Effort) -> FloatArray:
        """To each lag but 0: of paths that cross at lag 0, and of those inside the barriers."""
        lags = np.zeros((len(self.lags), 4), np.float32)
        lags[self.rows, :2] = self.factor[:, :2]
        # Between lags a smooth path gains a third of its sag on average, a rough one two thirds.
        lift = self.sag * (1 + np.minimum(self.bridge / self.moved, 1.0)) / 3
        lags[1:, 2] = 1 / (1 + (lift + np.append(lift[1:], lift[-1])) / 2)
        lags[1:, 3] = 2 / (self.bridge * self.roughness)
        levels, (_, _, drift) = LEVELS[sides], self._first_step(np.ones(1))
        tail = normal.upper_tail(levels)
        terms = np.array([levels, (sides - 1) * tail, 1 - sides * tail, drift * levels], np.float32)
        factor = self.factor.astype(np.float32, order="C")
        sums = np.zeros((len(lags), 2, len(levels)))
        for seed in effort.seeds:
            sums += supremum.survival_sums(
                factor, self.rows, lags, terms, sides, effort.log2_draws, seed
            )
        return (sums[1:] / sums[0]).transpose(1, 0, 2)


def cubic_weights(points: FloatArray, knots: FloatArray) -> FloatArray:
    """The matrix that interpolates through the four nearest knots, and is constant beyond them."""
    width = min(4, len(knots))
    points = points.clip(knots[0], knots[-1])
    first = (knots.searchsorted(points) - 2).clip(0, len(knots) - width)
    nearest = first[:, None] + np.arange(width)
    nodes, own = knots[nearest], np.eye(width, dtype=bool)
    ratios = (points[:, None] - nodes)[:, None] / (nodes[:, :, None] - nodes[:, None] + own)
    weights = np.zeros((len(points), len(knots)))
    np.put_along_axis(weights, nearest, np.where(own, 1.0, ratios).prod(axis=2), axis=1)
    return weights
