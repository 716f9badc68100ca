"""Hazards near a boundary, interpolated in a shipped table.

Time counts from when the window first reaches the boundary. The hazard is then smooth in the
distance except at 1, from where on the smallest window falls short of it. So each side of 1 is
interpolated by itself.
"""

import functools
import math
import os

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.critical.hazard import cubic_weights
from bwsnooping.critical.process import Process
from bwsnooping.critical.surface import LONGEST
from bwsnooping.kernels import KERNELS

TABLE_PATH = os.path.join(os.path.dirname(__file__), "near_boundary.npy")
ROOTS_WITHIN = np.linspace(0.0, 1.0, 25)
"""The roots of the table's distances up to 1."""
ROOTS_BEYOND = np.append(0.0, np.geomspace(0.01, 1.75, 15))
"""From 1 on, the roots of the times of arrival. After the last, a path has forgotten its start."""
TIMES_SINCE = np.append([1e-10, 1e-7, 1e-5, 2e-4, 1e-3, 4e-3], np.geomspace(0.01, LONGEST, 40))
UNIT = 1 / 2048
"""The table holds each log hazard as a 16-bit multiple of this."""


def table_key(process: Process) -> bytes | None:
    """The name that the table would hold this process under."""
    kernel, order, deriv, rho, _ = process
    if rho is not None or process.stationary or KERNELS.get(kernel.name) != kernel:
        return None
    return f"{kernel.name} {order} {deriv}".encode()


@functools.cache
def _table() -> dict[bytes | None, FloatArray]:
    table = np.load(TABLE_PATH)
    return dict(zip(table["key"].tolist(), table["log_hazard"], strict=True))


def tabled_hazard(process: Process, sides: int, since: FloatArray) -> FloatArray | None:
    """At these positive times since the arrival; None if the table does not hold the process."""
    if (key := table_key(process)) is None or key not in _table():
        return None
    logs, distance = _table()[key][sides - 1], process.distance
    if distance < 1:
        place, knots, logs = math.sqrt(distance), ROOTS_WITHIN, logs[: len(ROOTS_WITHIN)]
    else:
        place, knots = math.sqrt(math.log(distance)), ROOTS_BEYOND
        logs = logs[len(ROOTS_WITHIN) - 1 :]
    mixed = np.einsum("d,dtl->tl", cubic_weights(np.array([place]), knots)[0] * UNIT, logs)
    weights = cubic_weights(np.log(since), np.log(TIMES_SINCE))
    hazard: FloatArray = np.exp(weights @ mixed)
    return hazard
