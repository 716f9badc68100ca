"""R's discretised Gaussian processes: at each grid point, a normalised weighted sum of normals.

A process is `loadings[design, point] @ sums[point]`, where `fill` writes the sums of some draws.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from bwsnooping._core.r_stream import POWERS, Stream
from bwsnooping._typing import FloatArray

# R's floor on a sum of squared weights, which makes the process 0 on an empty window.
_SMALLEST_SQUARED_NORM = 1e-10


def shrinking_grid(last: float, size: int) -> FloatArray:
    """exp(linspace(0, log(last), size)), to R's last bit, which numpy's own exp may miss."""
    return np.array([math.exp(value) for value in np.linspace(0, math.log(last), size).tolist()])


def design_points(length: int) -> FloatArray:
    """i / T for i = 1..T."""
    return np.arange(1, length + 1) / length


class PolynomialProcesses:
    """The processes of polynomial kernels at ascending ratios, from shared running power sums.

    The weight k(t i/T) is a combination of the powers (i/T)^j, so a draw costs O(T + grid),
    however many kernels there are, where the matrix product costs O(T grid) for each.
    """

    def __init__(self, kernels: Sequence[Sequence[float]], ratios: FloatArray, length: int) -> None:
        self.length = length
        points = design_points(length)
        self._ends = np.zeros(len(ratios), dtype=np.int64)
        self.loadings = np.zeros((len(kernels), len(ratios), POWERS))
        coefficients = np.array([[*kernel, *[0.0] * (POWERS - len(kernel))] for kernel in kernels])
        for position, ratio in enumerate(ratios):
            u = points[: int(length / ratio) + 1] * ratio
            u = u[u <= 1]
            if u.size:
                self._ends[position] = u.size
                weights = np.zeros((len(kernels), u.size))
                for coefficient in coefficients.T[::-1]:
                    weights = weights * u + coefficient[:, None]
                powers = ratio ** np.arange(POWERS)
                self.loadings[:, position] = coefficients * powers / _norms(weights)

    def fill(self, stream: Stream, points: slice, sums: FloatArray) -> None:
        stream.power_sums(sums, self._ends[points], self.length)


class WeightedProcess:
    """The process of any kernel, from a row of weights for each grid point."""

    def __init__(self, rows: Iterable[FloatArray], size: int, length: int) -> None:
        self.length = length
        self.loadings = np.ones((1, size, 1))
        self._weights = np.empty((size, length))
        self._ends = np.zeros(size, dtype=np.int64)
        for position, row in enumerate(rows):
            # Scaled first, so that a huge kernel's squares do not overflow.
            scaled = row / max(np.abs(row).max(), 1.0)
            self._weights[position] = scaled / _norms(scaled)
            self._ends[position] = np.flatnonzero(row).max(initial=0) + 1

    def fill(self, stream: Stream, points: slice, sums: FloatArray) -> None:
        used = self._ends[points].max()
        normals = np.empty((sums.shape[2], used))
        stream.normals(normals, self.length)
        sums[:, 0] = self._weights[points, :used] @ normals.T


Process: TypeAlias = PolynomialProcesses | WeightedProcess


def _norms(weights: FloatArray) -> FloatArray:
    squares = np.square(weights).sum(axis=-1, keepdims=True)
    return np.sqrt(np.maximum(squares, _SMALLEST_SQUARED_NORM))
