"""Regenerate bwsnooping/critical/near_boundary.npy, the table behind values near a boundary.

It reads hazards.npy, so make that first. Run `python data/make_near_boundary_values.py`; it takes
a few minutes.
"""

import functools
import itertools
import math

import numpy as np
from tqdm import tqdm

from bwsnooping.critical import near_boundary, tables
from bwsnooping.critical.hazard import Effort
from bwsnooping.critical.process import get_process
from bwsnooping.critical.simulate import near_boundary_hazard
from bwsnooping.critical.surface import LONGEST

EFFORT = Effort(log2_draws=14, coarseness=0.5)
# With the uniform kernel or higher orders, the hazard changes too quickly for so few distances.
KERNELS = ("triangular", "epanechnikov")
ORDERS_AND_DERIVS = ((0, 0), (1, 0))
DISTANCES = np.append(near_boundary.ROOTS_WITHIN**2, np.exp(near_boundary.ROOTS_BEYOND[1:] ** 2))


def logs(kernel: str, order: int, deriv: int, sides: int, distance: float) -> np.ndarray:
    """One entry of the table: (times, levels)."""
    process = get_process(kernel, order, True, deriv, None, distance)
    times = np.minimum(math.log(max(distance, 1.0)) + near_boundary.TIMES_SINCE, LONGEST)
    interior = functools.partial(tables.hazard_at, process.at_distance(math.inf), sides)
    if process.stationary:
        hazard = tables.hazard_at(process, sides, times)
    else:
        hazard = near_boundary_hazard(process, sides, times, interior, EFFORT)
    units = np.round(np.log(hazard) / near_boundary.UNIT)
    assert np.abs(units).max() < 2**15
    return units.astype("<i2")


def main() -> None:
    entries = []
    for kernel, fit in tqdm(list(itertools.product(KERNELS, ORDERS_AND_DERIVS)), disable=None):
        key = near_boundary.table_key(get_process(kernel, fit[0], True, fit[1], None, 1.0))
        by_sides = [[logs(kernel, *fit, sides, d) for d in DISTANCES.tolist()] for sides in (1, 2)]
        entries.append((key, np.array(by_sides)))
    layout = [("key", "S24"), ("log_hazard", "<i2", entries[0][1].shape)]
    np.save(near_boundary.TABLE_PATH, np.array(entries, layout))


if __name__ == "__main__":
    main()
