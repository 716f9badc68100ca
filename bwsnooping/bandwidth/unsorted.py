"""Unweighted polynomial fits beside the cutoff, without sorting or copying the rows."""

import math
from typing import NamedTuple

import numpy as np

from bwsnooping._core import side_sums
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.local import Sides, SingularFit
from bwsnooping.threads import checkpoint, map_threads

EVERYTHING = (math.inf, math.inf)
# Blocks are summed in order, so the threads that share them change no bit.
_ROWS_PER_BLOCK = 1 << 17
_SURVEYED_ROWS = 256
# A mean sixth power above this shows an outlier that the survey missed.
_LARGEST_POWER = 1e30
# Power sums square the condition number. Past this, the rows are factored by QR instead.
_WORST_FOR_SUMS = 4e3
_WORST_CONDITION = 1e10


class Factor(NamedTuple):
    """One side's window, reduced to the triangle R of the columns 1, t, ..., t^order, y."""

    n_rows: int
    triangle: FloatArray

    def variance(self) -> float:
        """The sample variance of y, from a triangle of order 0."""
        deviation: float = self.triangle.item(-1)
        return deviation * deviation / (self.n_rows - 1)

    def leading_coefficient(self) -> float:
        """Of t^order in the least-squares fit."""
        coefficient = side_sums.last_coefficient(self.triangle, _WORST_CONDITION)
        if math.isnan(coefficient):
            raise SingularFit
        return coefficient


def pooled(left: Factor, right: Factor) -> Factor:
    """For one polynomial over both sides, with a jump at the cutoff."""
    triangle = np.zeros((len(left.triangle) + 1,) * 2)
    side_sums.pool(left.triangle, right.triangle, triangle)
    return Factor(left.n_rows + right.n_rows, triangle)


def pooled_deviation(left: Factor, right: Factor) -> float:
    """The standard deviation of t over both windows."""
    n_rows = left.n_rows + right.n_rows
    means = [side.triangle.item(0, 1) / side.triangle.item(0, 0) for side in (left, right)]
    between = (means[1] - means[0]) * math.sqrt(left.n_rows * right.n_rows / n_rows)
    within = left.triangle.item(1, 1), right.triangle.item(1, 1)
    return math.hypot(between, *within) / math.sqrt(n_rows - 1)


class UnsortedRows:
    """The data in terms of t = (x - cutoff) / unit, where `unit` is about the reach of x.

    `sides`, sorted rows whose first column is y, save a pass wherever they hold a whole window.
    """

    def __init__(
        self,
        y: FloatArray,
        x: FloatArray,
        cutoff: float,
        threads: int = 1,
        sides: Sides | None = None,
    ) -> None:
        self._y, self._x = np.ascontiguousarray(y), np.ascontiguousarray(x)
        self._cutoff, self._threads, self._sides = cutoff, threads, sides
        for step in (1 + len(x) // _SURVEYED_ROWS, 1):
            # Sums are of deviations from an outcome near the cutoff, so that they stay small.
            reach, self._level = side_sums.survey(self._x, self._y, cutoff, step)
            if math.isnan(self._level[0] + self._level[1]):
                continue
            self.unit = 2.0 ** math.frexp(reach)[1]
            sums = self._sums_of_all(EVERYTHING, 3)
            if sums.item(0, 6) + sums.item(1, 6) < _LARGEST_POWER * len(x):
                break
        else:
            if not x.min() < cutoff <= x.max():
                raise InputError(
                    f"cutoff={cutoff:.10g} leaves no rows "
                    f"{'below' if cutoff <= x.min() else 'above'} it: x runs from {x.min():.10g} "
                    f"to {x.max():.10g}. Give a cutoff inside the data."
                )
            raise SingularFit
        self.cubics = self._factors(sums, EVERYTHING, 3)
        """Of each whole side."""

    def medians(self) -> tuple[float, float]:
        """Each side's median distance from the cutoff, in the units of x."""
        right = self._x >= self._cutoff
        below, above = (np.median(self._x[side], overwrite_input=True) for side in (~right, right))
        return float(self._cutoff - below), float(above - self._cutoff)

    def factors(self, reach: tuple[float, float], order: int) -> tuple[Factor, Factor]:
        """The left and right windows. `reach` is in the units of x, and includes its ends."""
        sums = self._sums_of_sorted(reach, order)
        return self._factors(
            self._sums_of_all(reach, order) if sums is None else sums, reach, order
        )

    def _sums_of_sorted(self, reach: tuple[float, float], order: int) -> FloatArray | None:
        if self._sides is None:
            return None
        sums = np.zeros((2, 3 * order + 3))
        for place, side in enumerate(self._sides):
            end = side.distance.searchsorted(reach[place], "right")
            if end == len(side.distance) < self.cubics[place].n_rows:
                return None
            distance, y = side.distance[:end], side.columns[0, :end]
            unit = self.unit if place else -self.unit
            side_sums.add_side_sums(distance, y, unit, self._level[place], order, sums[place])
        return sums

    def _sums_of_all(self, reach: tuple[float, float], order: int) -> FloatArray:
        def of_block(start: int) -> FloatArray:
            sums, rows = np.zeros((2, 3 * order + 3)), slice(start, start + _ROWS_PER_BLOCK)
            x, y = self._x[rows], self._y[rows]
            side_sums.add_power_sums(x, y, self._cutoff, reach, self.unit, self._level, order, sums)
            return sums

        if len(self._x) <= _ROWS_PER_BLOCK:
            return of_block(0)
        blocks = map_threads(of_block, range(0, len(self._x), _ROWS_PER_BLOCK), self._threads)
        with np.errstate(all="ignore"):
            return sum(blocks[1:], blocks[0])

    def _factors(
        self, sums: FloatArray, reach: tuple[float, float], order: int
    ) -> tuple[Factor, Factor]:
        def of_side(side: int) -> Factor:
            triangle = np.zeros((order + 2, order + 2))
            if not side_sums.factor_sums(sums[side], triangle) < _WORST_FOR_SUMS:
                triangle = self._from_rows(side, reach[side], order)
            return Factor(int(sums.item(side, 0)), triangle)

        return of_side(0), of_side(1)

    def _from_rows(self, side: int, reach: float, order: int) -> FloatArray:
        triangle = np.zeros((order + 2, order + 2))
        for start in range(0, len(self._x), _ROWS_PER_BLOCK):
            checkpoint()
            offset = self._x[start : start + _ROWS_PER_BLOCK] - self._cutoff
            kept = np.flatnonzero(((offset >= 0) == side) & (np.abs(offset) <= reach))
            if len(kept):
                powers = np.vander(offset[kept] / self.unit, order + 1, increasing=True)
                rows = np.column_stack([powers, self._y[start + kept] - self._level[side]])
                triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
        return np.ascontiguousarray(triangle)
