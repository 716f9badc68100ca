"""The surface of a process."""

import functools

import numpy as np

from bwsnooping.critical import normal
from bwsnooping.critical.process import Process
from bwsnooping.critical.surface import LONGEST, TIMES, Surface, pointwise_knots


@functools.lru_cache(maxsize=64)
def get_surface(process: Process, sides: int) -> Surface:
    """By plain simulation on a grid."""
    times = LONGEST * np.linspace(0, 1, 120) ** 2
    correlation = process.correlation(times)
    values, vectors = np.linalg.eigh(correlation)
    factor = (vectors * np.sqrt(values.clip(0))).astype(np.float32)
    paths = factor @ np.random.default_rng(0).standard_normal((120, 40_000), dtype=np.float32)
    peaks = np.sort(np.maximum.accumulate(np.abs(paths) if sides == 2 else paths), axis=1)
    knots = pointwise_knots(sides)
    ranks = (40_000 * (1 - sides * normal.upper_tail(knots))).astype(int).clip(200, 39_800)
    excess = np.array([np.interp(TIMES, times, peaks[:, r] - peaks[0, r]) for r in ranks]).T
    return Surface(np.maximum.accumulate(knots + excess, axis=1), sides)
