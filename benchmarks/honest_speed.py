"""An optimal-bandwidth fit against a plain grid at a million rows, and against PyPI's rdhonest.

Usage: python benchmarks/honest_speed.py [--no-peer]
"""

import sys
import warnings
from functools import partial

import numpy as np
from timing import best_time, best_times

from bwsnooping import rd_band, rd_honest
from bwsnooping.errors import SmoothnessWarning
from bwsnooping.montecarlo import PROCESSES


def against_a_grid() -> None:
    """On the snooping paper's design 1."""
    y, x = PROCESSES["snooping-1"].sample(np.random.default_rng(0), 1_000_000)
    warnings.simplefilter("ignore", SmoothnessWarning)
    calls = {
        "grid": lambda: rd_band(y, x, h_range=(0.02, 0.4)).table,
        "bound given": partial(rd_honest, y, x, smoothness=14),
        "rule of thumb": partial(rd_honest, y, x),
    }
    seconds = best_times(5, **calls)
    grid = seconds.pop("grid")
    print(f"A million rows. A plain grid of 100 bandwidths takes {1e3 * grid:.0f} ms.")
    for name, taken in seconds.items():
        print(f"{name}: {1e3 * taken:.0f} ms, {taken / grid:.1f} grids")


def against_the_peer() -> None:
    import rdhonest

    lee = rdhonest.load_lee08()
    lee_columns = lee["voteshare"].to_numpy(), lee["margin"].to_numpy()
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 100_000)
    large = (x >= 0) + x * np.abs(x) + rng.normal(0, 0.5, len(x)), x
    cases = [
        ("Lee", lee_columns, 0.1, "triangular", "MSE", 3),
        ("Lee", lee_columns, 0.1, "triangular", "FLCI", 3),
        ("Lee", lee_columns, 0.1, "epanechnikov", "MSE", 3),
        ("Lee", lee_columns, 0.1, "uniform", "MSE", 3),
        ("Lee", lee_columns, 0.1, "optimal", "MSE", 1),
        ("100,000 rows", large, 2.0, "triangular", "MSE", 1),
    ]
    for name, columns, bound, kernel, criterion, repeats in cases:
        kind = "taylor" if kernel == "optimal" else "holder"
        options = {"smoothness_class": kind, "kernel": kernel, "criterion": criterion}
        their_options = {"sclass": kind[0].upper(), "kern": kernel, "opt_criterion": criterion}
        ours = best_time(partial(rd_honest, *columns, smoothness=bound, **options), 20)
        theirs = best_time(partial(rdhonest.rd_honest, *columns, M=bound, **their_options), repeats)
        print(
            f"{name}, {kernel}, {criterion}: {1e3 * ours:.1f} ms against {1e3 * theirs:,.0f} ms, "
            f"{theirs / ours:.0f} times faster",
            flush=True,
        )


if __name__ == "__main__":
    against_a_grid()
    if "--no-peer" not in sys.argv:
        against_the_peer()
