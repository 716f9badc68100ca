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


def report(what: str, value: float, target: float, unit: str, in_r: str = "") -> bool:
    verdict = "met" if value < target else "MISSED"
    aside = f"  (R: {in_r})" if in_r else ""
    print(f"{what:<42}{value:>9.3g} {unit:<3} target {target:g}: {verdict}{aside}", flush=True)
    return value < target


def look_up() -> bool:
    timer = timeit.Timer(lambda: SnoopingCV(6.2, "triangular", True, 1))
    seconds = best_time(lambda: timer.timeit(CALLS)) / CALLS
    return report("table look-up", seconds * 1e6, 20, "us", "2.6 ms")


def simulation() -> bool:
    seconds = best_time(lambda: SnoopingCV(110, "triangular", True, 1))
    return report('SnoopingCV(110, "triangular", True, 1)', seconds, 0.2, "s", "19 s")


def whole_table() -> bool:
    frames = []

    def regenerate() -> None:
        frames.append(table.designs_frame(*simulate_designs(table.DRAWS, table.LENGTH, table.GRID)))

    seconds = best_time(regenerate, repeats=1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    fresh, shipped = (frame.select_dtypes("float") for frame in (frames[0], bws.snoopingcvs))
    gap = np.abs(fresh - shipped).to_numpy().max()
    return all(
        [
            report("the whole of snoopingcvs", seconds, 120, "s"),
            report("  peak memory of the process", peak, 2, "GB"),
            report("  largest gap to the shipped table", gap, 1e-9, ""),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the whole table")
    steps = [look_up, simulation] + ([] if parser.parse_args().quick else [whole_table])
    logging.getLogger("bwsnooping.rcompat").setLevel(logging.ERROR)
    met = [step() for step in steps]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
