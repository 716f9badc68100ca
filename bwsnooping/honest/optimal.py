"""The finite-sample optimal linear estimator under the Taylor class.

This is Appendix E.2 of the supplement to Armstrong and Kolesár (2018), in Lagrangian form. Each
side's weights minimise variance / 2 + penalty * sum |w| d^2 among those that reproduce a line.
That gives w = precision * soft_threshold(level + slope d, penalty d^2). The sides share one
penalty: the rate at which the criterion trades bias for variance.
"""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.honest.folded import Criterion, Price
from bwsnooping.honest.linear import LinearEstimator, fit_side, local_linear, make_term
from bwsnooping.honest.pilot import Noise
from bwsnooping.honest.problem import SIDE_NAMES, HonestProblem, fewest_distance
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Side, Sides

_NEWTON_STEPS = 200
_SOLVED = 1e-11
# Strides that grow by 1, in the logarithm of the penalty, before the search settles for its last.
_WIDEST_SEARCH = 12
# Past this, relative to the nearest rows, the weights no longer change but their digits cancel.
_LARGEST_PENALTY = 1e6


class _SideWeights:
    """Solves one side for any penalty, starting from its last solution. Distances are in units."""

    def __init__(self, side: Side, variance: float, unit: float, reach: float) -> None:
        self.distance = side.distance / unit
        weights = np.ones(len(side.distance)) if side.weights is None else side.weights
        self.precision = weights / variance
        self.fewest = int(side.distance.searchsorted(reach, "right"))
        near = slice(0, max(self.fewest, int(self.distance.searchsorted(1.0))))
        self.typical_level = float(1 / self.precision[near].sum())
        self._line = np.array([self.typical_level, 0.0])
        self._curvature = self._products(near, self.precision[near])
        total = self.precision[: self.fewest].sum()
        self.largest_penalty = _LARGEST_PENALTY / total / (reach / unit) ** 2

    def _products(self, rows: slice, precision: FloatArray) -> FloatArray:
        weighted = precision * self.distance[rows]
        first = weighted.sum()
        return np.array([[precision.sum(), first], [first, weighted @ self.distance[rows]]])

    def _weights(self, line: FloatArray, penalty: float) -> FloatArray:
        level, slope = np.abs(line)
        end = len(self.distance)
        if penalty:
            reach = (slope + math.sqrt(slope * slope + 4 * penalty * level)) / (2 * penalty)
            end = int(self.distance.searchsorted(reach, "right"))
        distance = self.distance[:end]
        values = line[0] + line[1] * distance
        excess = np.maximum(np.abs(values) - penalty * distance * distance, 0)
        return self.precision[:end] * np.copysign(excess, values)

    def _imbalance(self, weights: FloatArray) -> FloatArray:
        """The gradient of the convex dual problem: zero when the weights reproduce a line."""
        return np.array([weights.sum() - 1, weights @ self.distance[: len(weights)]])

    def solve(self, penalty: float) -> FloatArray:
        """The weights of the leading rows, by Newton's method."""
        penalty = min(penalty, self.largest_penalty)
        for _ in range(_NEWTON_STEPS):
            weights = self._weights(self._line, penalty)
            gradient, rows = self._imbalance(weights), slice(0, len(weights))
            if np.abs(gradient).max() < _SOLVED:
                break
            # The ridge gives a direction even while fewer than two values of x have weight.
            hessian = self._products(rows, self.precision[rows] * (weights != 0))
            ridged = hessian + 1e-12 * self._curvature
            step = -np.linalg.lstsq(ridged, gradient)[0].astype(np.float64)
            step *= self._step_length(step, float(gradient @ step), penalty)
            self._line = self._line + step
            if np.abs(step).max() <= 1e-14 * np.abs(self._line).max():
                break
        return self._weights(self._line, penalty)

    def _step_length(self, step: FloatArray, descent: float, penalty: float) -> float:
        """1 unless that passes the minimum along the step by far; else close to that minimum."""
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(60):
            slope = self._imbalance(self._weights(self._line + length * step, penalty)) @ step
            if abs(slope) <= -descent / 10 or (slope < 0 and length == 1):
                break
            low, high = (length, high) if slope < 0 else (low, length)
            length = (low + high) / 2
        return length


class Frontier:
    """The linear estimators that have the least variance for their worst-case bias."""

    def __init__(
        self, problem: HonestProblem, sides: Sides, noise: Noise, bound: float, start: float
    ) -> None:
        """`start` is a good triangular bandwidth."""
        self._scale = noise.scale or 1.0
        self._curvature = bound * start * start / 2 / self._scale
        self._penalty = 0.0
        with _explained_overflow():
            self.solvers = [
                _SideWeights(side, variance, start, fewest_distance(side, problem.fewest_rows))
                for side, variance in zip(sides, noise.variances, strict=True)
            ]

    def weights(self, price: Price, tolerance: float = 1e-9) -> list[FloatArray]:
        """Each side's, for the estimator that is best at this price."""
        with _explained_overflow():
            self._penalty = self._best_penalty(price, tolerance) if self._curvature else 0.0
            return [solver.solve(self._penalty) for solver in self.solvers]

    def best(self, price: Price) -> tuple[float, float]:
        """That estimator's worst-case bias and standard deviation."""
        bias, sd = self._risk(self.weights(price, 1e-5))
        return self._scale * bias, self._scale * sd

    def _risk(self, solutions: list[FloatArray]) -> tuple[float, float]:
        bias = variance = 0.0
        for solver, weights in zip(self.solvers, solutions, strict=True):
            bias += float(np.abs(weights) @ solver.distance[: len(weights)] ** 2)
            variance += float(weights**2 @ (1 / solver.precision[: len(weights)]))
        return self._curvature * bias, math.sqrt(variance)

    def _best_penalty(self, price: Price, tolerance: float) -> float:
        from scipy.optimize import brentq

        @functools.cache
        def surplus(logarithm: float) -> float:
            solutions = [solver.solve(math.exp(logarithm)) for solver in self.solvers]
            wanted = self._curvature * price(*self._risk(solutions))
            return logarithm - math.log(max(wanted, 1e-300))

        # Weights that end near one unit have a penalty of about their level.
        here = math.log(self._penalty or 10 * max(solver.typical_level for solver in self.solvers))
        top = math.log(max(solver.largest_penalty for solver in self.solvers))
        direction = -math.copysign(1, surplus(here))
        for stride in range(1, _WIDEST_SEARCH):
            there = min(here + direction * stride, top)
            if direction * surplus(there) >= 0:
                return math.exp(brentq(surplus, here, there, xtol=tolerance))
            if there == top:
                break
            here = there
        return math.exp(there)


@contextmanager
def _explained_overflow() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError(
            "The optimal weights overflow with this smoothness and these data. Rescale them, or "
            "in rd_honest use kernel='triangular'."
        ) from None


def optimal_estimator(
    problem: HonestProblem,
    sides: Sides,
    noise: Noise,
    bound: float,
    criterion: Criterion,
    start: float,
) -> LinearEstimator:
    """The best linear estimator for independent rows. `start` is the best triangular bandwidth."""
    frontier = Frontier(problem, sides, noise, bound, start)
    solvers, solutions = frontier.solvers, frontier.weights(criterion.price)
    terms = []
    for side, name, sign, solver, weights in zip(
        sides, SIDE_NAMES, problem.signs, solvers, solutions, strict=True
    ):
        size = max(int(np.flatnonzero(weights).max(initial=0)) + 1, solver.fewest)
        weights = np.pad(weights[:size], (0, max(size - len(weights), 0)))
        fit = fit_side(side, solver.precision[:size], 1, name)
        # The bias bound needs weights that reproduce a line exactly, whatever the solver left.
        weights += fit.estimator_weights() - fit.weights * (fit.design @ (weights @ fit.design))
        terms.append(make_term(problem, side, sign * weights, fit))
    # Where a gap at the cutoff dwarfs the spread of x, rounding can stop the solver short.
    rivals = (
        LinearEstimator(problem, terms, problem.signs),
        local_linear(problem, sides, KERNELS["triangular"], start),
    )
    return min(rivals, key=lambda rival: _loss(rival, solvers, noise, bound, criterion))


def _loss(
    estimator: LinearEstimator,
    solvers: list[_SideWeights],
    noise: Noise,
    bound: float,
    criterion: Criterion,
) -> float:
    with np.errstate(all="ignore"):
        variance = sum(
            np.sum(term.weights**2 / solver.precision[: len(term.weights)])
            for term, solver in zip(estimator.terms, solvers, strict=True)
        )
        bias = np.asarray(bound * estimator.bias("taylor"))
        return float(criterion(bias, (noise.scale or 1.0) * np.sqrt(variance)))
