"""How long the quick commands take to answer, and what a band's table costs.

Run: python benchmarks/startup.py
"""

import functools

import numpy as np
from timing import best_time, command_time

import bwsnooping as bws

COMMANDS = (
    "--help",
    "cv 20",
    "cv 20 --kernel uniform --coverage",
    "adjust --estimate 3 --se 1 --ratio 4",
)


def main() -> None:
    seconds = functools.partial(command_time, repeats=7)
    print(f"{'importing numpy alone':<50}{seconds('-c', 'import numpy'):6.3f} s")
    for line in COMMANDS:
        taken = seconds("-m", "bwsnooping", *line.split())
        print(f"{'bwsnooping ' + line:<50}{taken:6.3f} s")
    x, y = np.random.default_rng(0).normal(size=(2, 5000))
    band = bws.rd_band(y, x, h_range=(0.1, 2))
    print(f"{'band.table, 100 bandwidths':<50}{1e6 * best_time(lambda: band.table, 5000):6.0f} us")


if __name__ == "__main__":
    main()
