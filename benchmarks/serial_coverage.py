"""Coverage where rows are not independent, with `serial=True` and without.

Usage: python benchmarks/serial_coverage.py [--draws N] [--only REGEX] [--held-out | --independent]

Columns, in percent unless they say otherwise:
  effect, band, small   with serial=True, the coverage of `rd_effect`, of its band, and of the
                        small-sample interval of `rd_estimate`
  paper's               the same for the default `rd_band`; these means are linear
  length, width         the median block length, and the effect's width over that without the option
  silent                without the option, how often `rd_effect` misses with no warning
  warned                how often it, `rd_band` or `rd_estimate` gives a DependenceWarning
"""

import argparse
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import bwsnooping as bws
from bwsnooping.errors import DependenceWarning
from bwsnooping.notes import warning_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "coverage"))
from curved import CURVED, DEPENDENT
from held_out import HELD_OUT_DEPENDENT

HEADER = "effect band small paper's length width silent warned"


def covers(band, truth):
    table = band.table
    return not ((table.uniform_lower > truth) | (table.uniform_upper < truth)).any()


def one_process(name, draws):
    warnings.simplefilter("ignore")
    rows = []
    for draw in range(draws):
        given, truth = (CURVED | DEPENDENT | HELD_OUT_DEPENDENT)[name](
            np.random.default_rng([24, draw])
        )
        study = bws.RdStudy(**given, threads=1)
        plain = study.effect()
        kinds = [
            set(map(warning_of, own.notes))
            for own in (plain, study.band(n_grid=4), study.estimate())
        ]
        row = [np.nan] * 6
        if name not in CURVED:
            study = study.but(serial=True)
            effect, small = study.effect(), study.estimate().small_sample
            row = [
                effect.contains(truth),
                covers(effect.band(), truth),
                small.lower <= truth <= small.upper,
            ]
            row += [covers(study.band(n_grid=25), truth), effect.settings["serial"]]
            row.append((effect.upper - effect.lower) / (plain.upper - plain.lower))
        is_silent = not plain.contains(truth) and not kinds[0] - {None}
        rows.append([*row, is_silent, any(DependenceWarning in own for own in kinds)])
    found = 100 * np.mean(rows, axis=0)
    found[4:6] = np.median(rows, axis=0)[4:6]
    return found


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--only", default="")
    parser.add_argument("--held-out", dest="set", action="store_const", const=HELD_OUT_DEPENDENT)
    parser.add_argument("--independent", dest="set", action="store_const", const=CURVED)
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    names = [name for name in given.set or DEPENDENT if re.search(given.only, name)]
    print(" " * 18 + "".join(f"{name:>9}" for name in HEADER.split()))
    with ProcessPoolExecutor(given.processes) as pool:
        results = pool.map(partial(one_process, draws=given.draws), names)
        for name, found in zip(names, results, strict=True):
            cells = (f"{value:9.{2 if i == 5 else 1}f}" for i, value in enumerate(found))
            print(f"{name:18}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
