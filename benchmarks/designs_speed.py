"""The bootstrap's time on rhc, and what 100 bandwidths cost beside one in the other designs.

python benchmarks/designs_speed.py
"""

from functools import partial

import numpy as np
from timing import best_time

import bwsnooping as bws

N_ROWS = 1_000_000


def main():
    rhc = bws.datasets.load("rhc")
    columns = rhc.survival, rhc.rhc, rhc.drop(columns=["survival", "rhc"])
    seconds = best_time(partial(bws.trimmed_ate_band, *columns, vce="bootstrap"), repeats=1)
    print(f"rhc, 1,000 draws over 21 trimming values, one process: {seconds:.1f} s")

    rng = np.random.default_rng(0)
    x = rng.uniform(size=N_ROWS)
    d = 1.0 * (rng.uniform(size=N_ROWS) < x)
    y = x + d + rng.normal(size=N_ROWS)
    designs = {
        "mean_band": partial(bws.mean_band, y, x, at=0.5),
        "density_band": partial(bws.density_band, x, at=0.5),
        "late_band": partial(bws.late_band, y, d, x),
    }
    for name, design in designs.items():
        one = best_time(partial(design, bandwidths=[0.4]), repeats=3)
        grid = best_time(partial(design, h_range=(0.04, 0.4)), repeats=3)
        print(
            f"{name}, {N_ROWS:,} rows, 100 bandwidths: {grid:.3f} s, "
            f"{grid / one:.2f} times the largest bandwidth alone"
        )


if __name__ == "__main__":
    main()
