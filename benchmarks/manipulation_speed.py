"""`manipulation_test` against rddensity on a million rows, once their answers are found equal.

python benchmarks/manipulation_speed.py [--rows N] [--cpu-time]
"""

import argparse
import time
import timeit
import warnings
from functools import partial

import numpy as np
from rddensity import rddensity

import bwsnooping as bws


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    given = parser.parse_args()
    clock = time.process_time if given.cpu_time else time.perf_counter
    warnings.simplefilter("ignore")
    smooth = np.random.default_rng(17).normal(0.5, 1, given.rows)
    for name, x in (("continuous", smooth), ("three decimals", smooth.round(3))):
        gap = abs(bws.manipulation_test(x).statistic - rddensity(x).test["t_jk"])
        assert gap < 1e-6, gap
        ours, peer, band = (
            min(timeit.repeat(partial(function, x), timer=clock, number=1, repeat=repeats))
            for function, repeats in (
                (bws.manipulation_test, 5),
                (rddensity, 2),
                (bws.manipulation_band, 3),
            )
        )
        print(
            f"{name}: {1000 * ours:.0f} ms against {1000 * peer:.0f} ms, {peer / ours:.1f} times "
            f"faster; statistics {gap:.0e} apart; "
            f"the band {1000 * band:.0f} ms"
        )


if __name__ == "__main__":
    main()
