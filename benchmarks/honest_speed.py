"""An optimal-bandwidth fit against the PyPI package rdhonest, on Lee and at 100,000 rows.

Usage: python benchmarks/honest_speed.py
"""

import sys
from functools import partial

import numpy as np
import rdhonest
from timing import best_time

from bwsnooping import rd_honest

TARGET = 20


def main() -> int:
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
    ratios = []
    for name, columns, bound, kernel, criterion, repeats in cases:
        kind = "taylor" if kernel == "optimal" else "holder"
        options = {"smoothness_class": kind, "kernel": kernel, "criterion": criterion}
        their_options = {"sclass": kind[0].upper(), "kern": kernel, "opt_criterion": criterion}
        ours = best_time(partial(rd_honest, *columns, smoothness=bound, **options), 20)
        theirs = best_time(partial(rdhonest.rd_honest, *columns, M=bound, **their_options), repeats)
        ratios.append(theirs / ours)
        print(
            f"{name}, {kernel}, {criterion}: {1e3 * ours:.1f} ms against {1e3 * theirs:,.0f} ms, "
            f"{ratios[-1]:.0f} times faster (target: {TARGET})",
            flush=True,
        )
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
