"""Regenerate bwsnooping/critical/hazards.npy, the table behind the common critical values.

It is the simulation that serves every other case, with a little more effort. Run
`python data/make_critical_values.py`; it takes about a minute on one core.
"""

import numpy as np
from tqdm import tqdm

from bwsnooping import limits
from bwsnooping.critical import tables
from bwsnooping.critical.hazard import Effort
from bwsnooping.critical.process import Process, get_process
from bwsnooping.critical.simulate import stationary_hazard
from bwsnooping.kernels import KERNELS

SMOOTH = Effort(log2_draws=15, coarseness=0.8)
# Most published numbers come from the triangular and Epanechnikov kernels at low orders.
USUAL = Effort(log2_draws=16, seeds=range(2), coarseness=0.4)
# A rough path's bridge is nearly exact, and its draws are noisier.
ROUGH = Effort(log2_draws=16, seeds=range(4), coarseness=0.8)


def common_processes() -> dict[bytes, Process]:
    """Orders 0 to 4 with each derivative, the bias-corrected order 4, and all of the uniform."""
    cases = [("uniform", deriv, True, deriv) for deriv in range(limits.MAX_ORDER + 1)]
    for kernel in KERNELS:
        cases.append((kernel, 5, True, 0))
        for order in range(5):
            for deriv in range(order + 1):
                cases += [(kernel, order, True, deriv), (kernel, order, False, deriv)]
    processes = [get_process(*case, rho=None, distance=None) for case in cases]
    return {tables.table_key(process): process for process in reversed(processes)}


def effort_for(process: Process) -> Effort:
    name = process.kernel.name
    if name in ("triangular", "epanechnikov") and process.order <= 2:
        return USUAL if process.deriv == 0 and process.distance == 0 else SMOOTH
    return ROUGH if name == "uniform" else SMOOTH


def log_hazard(process: Process) -> np.ndarray:
    """One row of the table: (sides, times, levels)."""
    effort = effort_for(process)
    hazards = [stationary_hazard(process, sides, tables.TABLE_TIMES, effort) for sides in (1, 2)]
    units = np.round(np.log(hazards) / tables.TABLE_UNIT)
    assert np.abs(units).max() < 2**15
    return units.astype("<i2")


def main() -> None:
    processes = sorted(common_processes().items())
    rows = [(key, log_hazard(process)) for key, process in tqdm(processes, disable=None)]
    layout = [("key", "S32"), ("log_hazard", "<i2", rows[0][1].shape)]
    np.save(tables.TABLE_PATH, np.array(rows, layout))


if __name__ == "__main__":
    main()
