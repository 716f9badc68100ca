"""Speed of the drop-in for the R package: python benchmarks/r_compat.py [--quick].

R's times were recorded once under R 4.2.2, on another run, so they are a guide and no ratio.
"""

import argparse
import logging
import resource
import sys
import timeit

import numpy as np
from timing import best_time

import bwsnooping as bws
from bwsnooping.rcompat import SnoopingCV, table
from bwsnooping.rcompat.gaussian import simulate_designs

CALLS = 20_000


def report(what: str, value: float, unit: str, in_r: str = "") -> None:
    aside = f"  (R: {in_r})" if in_r else ""
    print(f"{what:<42}{value:>9.3g} {unit:<3}{aside}", flush=True)


def look_up() -> None:
    timer = timeit.Timer(lambda: SnoopingCV(6.2, "triangular", True, 1))
    seconds = best_time(lambda: timer.timeit(CALLS)) / CALLS
    report("table look-up", seconds * 1e6, "us", "2.6 ms")


def simulation() -> None:
    seconds = best_time(lambda: SnoopingCV(110, "triangular", True, 1))
    report('SnoopingCV(110, "triangular", True, 1)', seconds, "s", "19 s")


def whole_table() -> None:
    frames = []

    def regenerate() -> None:
        frames.append(table.designs_frame(*simulate_designs(table.DRAWS, table.LENGTH, table.GRID)))

    seconds = best_time(regenerate, repeats=1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    fresh, shipped = (frame.select_dtypes("float") for frame in (frames[0], bws.snoopingcvs))
    gap = np.abs(fresh - shipped).to_numpy().max()
    report("the whole of snoopingcvs", seconds, "s")
    report("  peak memory of the process", peak, "GB")
    assert gap < 1e-9, f"It differs from the shipped table by {gap:.1e}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the whole table")
    steps = [look_up, simulation] + ([] if parser.parse_args().quick else [whole_table])
    logging.getLogger("bwsnooping.rcompat").setLevel(logging.ERROR)
    for step in steps:
        step()


if __name__ == "__main__":
    main()
