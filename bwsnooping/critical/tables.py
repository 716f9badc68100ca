"""From a process to its surface, by way of the shipped table or a simulation."""

import functools
import math
import os

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.critical import normal
from bwsnooping.critical.corrected import corrected_surface
from bwsnooping.critical.hazard import LEVELS, cubic_weights
from bwsnooping.critical.near_boundary import tabled_hazard
from bwsnooping.critical.process import Process
from bwsnooping.critical.simulate import effort_for, near_boundary_hazard, stationary_hazard
from bwsnooping.critical.surface import LONGEST, TIMES, HazardSurface, Surface, dense_levels
from bwsnooping.kernels import KERNELS

TABLE_PATH = os.path.join(os.path.dirname(__file__), "hazards.npy")
TABLE_TIMES = np.append([1e-10, 1e-8, 1e-6, 1e-5, 1e-4], np.geomspace(1e-3, LONGEST, 23))
TABLE_UNIT = 1 / 2048
"""The table holds each log hazard as a 16-bit multiple of this."""

_PARTS = 8
_FINE_EDGES = LONGEST * np.linspace(0.0, 1.0, _PARTS * (len(TIMES) - 1) + 1) ** 4
FINE_TIMES = ((np.sqrt(_FINE_EDGES[1:]) + np.sqrt(_FINE_EDGES[:-1])) / 2) ** 2
"""Midpoints that split each interval between a surface's rows."""


def table_key(process: Process) -> bytes | None:
    """The name that the table would hold this process under."""
    kernel, order, deriv, rho, distance = process
    if rho is not None or not process.stationary or KERNELS.get(kernel.name) != kernel:
        return None
    if kernel.name == "uniform":
        # At every order and on one side or two, this is one Ornstein-Uhlenbeck process.
        order, distance = deriv, 0.0
    return f"{kernel.name} {order} {deriv} {'interior' if distance else 'boundary'}".encode()


@functools.cache
def _table() -> dict[bytes | None, FloatArray]:
    if not os.path.exists(TABLE_PATH):
        return {}
    table = np.load(TABLE_PATH)
    return dict(zip(table["key"].tolist(), table["log_hazard"], strict=True))


def hazard_at(
    process: Process, sides: int, times: FloatArray, simulated: bool = False
) -> FloatArray:
    """At ascending times. `simulated` passes over the tables that release 0.1 lacked."""
    stored = _table().get(table_key(process))
    if stored is not None:
        weights = cubic_weights(np.log(times), np.log(TABLE_TIMES))
        return np.exp(weights @ (stored[sides - 1] * TABLE_UNIT))
    effort = effort_for(process, simulated)
    if process.stationary:
        return stationary_hazard(process, sides, times, effort)
    interior = functools.partial(
        hazard_at, process.at_distance(math.inf), sides, simulated=simulated
    )
    since = times - math.log(max(process.distance, 1.0))
    later = None if simulated else tabled_hazard(process, sides, since[since > 0])
    if later is None:
        return near_boundary_hazard(process, sides, times, interior, effort)
    return later if since[0] > 0 else np.vstack([interior(times[since <= 0]), later])


@functools.lru_cache(maxsize=64)
def get_surface(process: Process, sides: int, release_0_1: bool = False) -> Surface:
    """The distribution of this process's supremum at every ratio."""
    interpolated = None if release_0_1 else corrected_surface(process, sides)
    return interpolated or surface_from(hazard_at(process, sides, FINE_TIMES, release_0_1), sides)


def surface_from(hazard: FloatArray, sides: int) -> Surface:
    """Integrate a scaled hazard at `FINE_TIMES`, and invert it at each pointwise knot."""
    levels = dense_levels(sides)
    parts = (hazard * np.diff(_FINE_EDGES)[:, None]).reshape(len(TIMES) - 1, _PARTS, -1)
    steps = np.exp(np.log(parts.sum(axis=1)) @ cubic_weights(levels, LEVELS[sides]).T)
    scale = sides * normal.density(levels) / (1 - sides * normal.upper_tail(levels))
    cumulative = np.vstack([np.zeros(len(levels)), steps]).cumsum(axis=0)
    return HazardSurface(cumulative * scale, sides)
