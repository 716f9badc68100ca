"""The hazard of a process at every time, from looks back at one time or at many."""

import math
from collections.abc import Callable

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.critical.hazard import (
    Effort,
    LookBack,
    choose_lags,
    find_steps,
)
from bwsnooping.critical.process import Process
from bwsnooping.critical.surface import LONGEST

STATIONARY_EFFORT = Effort(log2_draws=15)
NEAR_BOUNDARY_EFFORT = Effort(log2_draws=11)

# Correlations fade like exp(-(deriv + 1/2) lag), and the hazard forgets what has faded this far.
_MEMORY = 3.0


def stationary_hazard(
    process: Process, sides: int, times: FloatArray, effort: Effort = STATIONARY_EFFORT
) -> FloatArray:
    """The scaled hazard at these times, (times, levels). One look back serves them all."""
    steps = find_steps(process, 0.0, effort.coarseness)
    span = min(2 * _memory(process), LONGEST)
    lags = choose_lags(steps.first, lambda lag: steps.longest, span, effort.coarseness)
    return LookBack(process, 0.0, lags, steps).hazard(sides, effort, times)


def near_boundary_hazard(
    process: Process,
    sides: int,
    times: FloatArray,
    interior: Callable[[FloatArray], FloatArray],
    effort: Effort = NEAR_BOUNDARY_EFFORT,
) -> FloatArray:
    """The same near a boundary. Until a window reaches it, the hazard is the `interior` one."""
    arrivals = np.sort(np.log(process.distance / process.breaks))
    start = max(arrivals[0], 0.0)
    knots = _knots(process, start, arrivals, effort.coarseness)
    hazards, longest = [], []
    for count, time in enumerate(knots, 1):
        steps = find_steps(process, time, effort.coarseness)
        longest.append(steps.longest)
        span = min(_memory(process), time)
        lags = choose_lags(
            steps.first,
            lambda lag: float(np.interp(time - lag, knots[:count], longest)),  # noqa: B023
            span,
            effort.coarseness,
        )
        seeds = range(count * len(effort.seeds), (count + 1) * len(effort.seeds))
        look = LookBack(process, time, lags, steps)
        hazards.append(look.hazard(sides, effort._replace(seeds=seeds), np.array([span]))[0])
    # The hazard of a rough path falls like a power of the time since it began or changed.
    since, known = np.log(np.maximum(times - start, 1e-12)), np.log(knots - start)
    logs = np.log(hazards)
    hazard = np.exp([np.interp(since, known, column) for column in logs.T]).T
    if start == 0:
        slope = (logs[1] - logs[0]) / (known[1] - known[0])
        hazard *= np.exp(np.minimum(since - known[0], 0.0)[:, None] * slope.clip(-0.5, 0.0))
    else:
        hazard[times <= start] = interior(times[times <= start])
    return hazard


def _memory(process: Process) -> float:
    pilot = abs(math.log(process.rho or 1.0))
    return _MEMORY / (process.deriv + 0.5) + min(pilot, 3.0)


def _knots(process: Process, start: float, arrivals: FloatArray, coarseness: float) -> FloatArray:
    """The times to look back from: dense while the boundary sweeps across the window."""
    since_start = np.geomspace(2e-4, LONGEST - start + 0.01, round(16 / coarseness))
    knots = [start + since_start]
    count = round((12 + 3 * process.order) / coarseness)
    # A polynomial's oscillations are even in the root of the window's share left of the point.
    sweep = -2 * np.log(np.arange(count, 0, -1) / count)
    for arrival in (arrivals[0], arrivals[-1]):
        knots.append(arrival + np.append([-1e-3, 1e-3], sweep[1:]))
    merged = np.unique(np.concatenate(knots))
    return merged[(merged >= knots[0][0]) & (merged <= knots[0][-1])]
