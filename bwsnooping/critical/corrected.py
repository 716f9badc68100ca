"""Surfaces of bias-corrected estimators at any `rho`, interpolated in a shipped table.

As `rho` goes from 0 through 1 to infinity, the process goes from the uncorrected estimator's,
through that of the next order, to that of the pilot's highest derivative. It is smooth in `rho`
except at 1, where the two windows end together, so each side of 1 is interpolated by itself.

What is interpolated is the log of the *excess*, the adjusted value less the pointwise one.
"""

import bisect
import functools
import math
import os

import numpy as np
from numpy.typing import NDArray

from bwsnooping._typing import FloatArray
from bwsnooping.critical.hazard import cubic_weights
from bwsnooping.critical.process import Process
from bwsnooping.critical.surface import TIMES, Surface, pointwise_knots
from bwsnooping.kernels import KERNELS

TABLE_PATH = os.path.join(os.path.dirname(__file__), "corrected.npy")
ROWS = np.array(
    [
        1,
        4,
        9,
        15,
        21,
        27,
        33,
        39,
        46,
        53,
        60,
        68,
        77,
        87,
        98,
        110,
        124,
        140,
        158,
        179,
        203,
        229,
        256,
    ]
)
COLUMNS = np.array([0, 24, 46, 64, 78, 90, 102, 118, 138, 160, 192])
"""The rows and columns of a surface that the table keeps."""
UNIT = 1 / 2048
"""The table holds each log as a 16-bit multiple of this."""
# An excess starts like the time if paths are smooth, and like its root if they are rough. Dividing
# by a power between the two keeps its log within 16 bits.
_GROWTH = TIMES[:, None] ** 0.75


class InterpolatedSurface(Surface):
    """Made from `kept_logs` in place of quantiles, and filled in only where it is read."""

    def _block(self, rows: slice, columns: slice) -> FloatArray:
        down, across = _expansions()
        excess = _GROWTH[rows] * np.exp(down[rows] @ (self.quantiles @ across[:, columns]))
        return self.pointwise[columns] + excess


@functools.cache
def _expansions() -> tuple[FloatArray, FloatArray]:
    times, columns = np.log(np.maximum(TIMES, TIMES[1])), np.arange(COLUMNS[-1] + 1.0)
    return cubic_weights(times, times[ROWS]), cubic_weights(columns, columns[COLUMNS]).T


def kept_logs(surface: Surface) -> FloatArray:
    """What the table keeps of a simulated surface."""
    excess = surface.every_quantile() - pointwise_knots(surface.sides)
    return np.log(excess[np.ix_(ROWS, COLUMNS)] / _GROWTH[ROWS])


def table_key(kernel: str, order: int, deriv: int, above_one: bool) -> bytes:
    """The name of the entries on one side of `rho` = 1."""
    return f"{kernel} {order} {deriv} {'above' if above_one else 'below'}".encode()


def position_of(kernel: str, rho: float) -> float:
    """From 0 where `rho` is 1, to 1 where it is 0 or infinite."""
    gap = 1 - min(rho, 1 / rho)
    # A rough path moves by the root of the gap between the ends of the two windows.
    return math.sqrt(gap) if kernel == "uniform" else gap


@functools.cache
def _table() -> NDArray[np.void]:
    return np.load(TABLE_PATH)


@functools.cache
def _entries(key: bytes) -> tuple[list[float], FloatArray]:
    entries = _table()[_table()["key"] == key]
    return entries["position"].tolist(), entries["logs"] * UNIT


def corrected_surface(process: Process, sides: int) -> Surface | None:
    """By a cubic through the four nearest entries; None if the table does not hold the process."""
    kernel, order, deriv, rho, distance = process
    if rho is None or distance != 0 or KERNELS.get(kernel.name) != kernel:
        return None
    positions, logs = _entries(table_key(kernel.name, order, deriv, rho > 1))
    if not positions:
        return None
    position = position_of(kernel.name, rho)
    first = min(max(bisect.bisect(positions, position) - 2, 0), len(positions) - 4)
    nearest = positions[first : first + 4]
    # As `cubic_weights`, which for one point takes longer than all the rest.
    weights = [
        math.prod((position - other) / (own - other) for other in nearest if other != own)
        for own in nearest
    ]
    mixed = weights @ logs[first : first + 4, sides - 1].reshape(4, -1)
    return InterpolatedSurface(mixed.reshape(len(ROWS), -1), sides)
