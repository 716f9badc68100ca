"""Whether `rd_effect` and the summaries keep their promise where the mean is curved.

Usage: python benchmarks/effect_coverage.py [--draws N] [--only REGEX] [--held-out]

Columns, in percent or as ratios to the width of rdrobust's robust interval:
  interval, band   coverage of the true effect
  robust           the same for rdrobust's interval
  width, narrowest median width of the interval, and of the band's narrowest row
  claims           how often `rd_band`'s summary calls the effect significant, at no effect
  detected         how often the test rejects at the median detectable effect
  power            at three of rdrobust's robust standard errors: the interval, the band anywhere,
                   rdrobust, and rdrobust's band from half its bandwidth to twice it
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

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "coverage"))
from curved import CURVED
from held_out import HELD_OUT

HEADER = "interval band robust width narrowest claims detected power band robust searched"


def rejects(band, null):
    return band.p_values(null=null).adjusted_p_value.min() < band.alpha


def one_process(name, draws):
    warnings.simplefilter("ignore")
    process, fits = (CURVED | HELD_OUT)[name], []
    for draw in range(draws):
        given, truth = process(np.random.default_rng([23, draw]))
        if "treatment" in given:
            given["y"] = given["y"] - truth * given["treatment"]
        study = bws.RdStudy(**given, threads=1)
        effect, robust = study.effect(), study.estimate()
        claims = "the effect is significant" in " ".join(study.band(n_grid=12).summary().split())
        fits.append((effect, effect.band(), robust, robust.band(n_grid=25), claims))
    # An effect of this size is found exactly where a null value of minus this size is rejected.
    detectable = np.median([fit[0].detectable for fit in fits])
    size = 3 * np.median([fit[2].robust_se for fit in fits])
    rows = []
    for effect, band, robust, robust_band, claims in fits:
        width, table = robust.upper - robust.lower, band.table
        rows.append(
            [
                effect.contains(0),
                not rejects(band, 0),
                robust.lower <= 0 <= robust.upper,
                (effect.upper - effect.lower) / width,
                (table.uniform_upper - table.uniform_lower).min() / width,
                claims,
                not effect.contains(-detectable),
                effect.lower > -size,
                table.uniform_lower.max() > -size,
                robust.lower > -size,
                robust_band.table.uniform_lower.max() > -size,
            ]
        )
    found = 100 * np.mean(rows, axis=0)
    found[3:5] = np.median(rows, axis=0)[3:5]
    return found


def line(name, found):
    cells = (f"{value:10.2f}" if i in (3, 4) else f"{value:10.1f}" for i, value in enumerate(found))
    return f"{name:18}{''.join(cells)}"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--only", default="")
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    names = [n for n in (HELD_OUT if given.held_out else CURVED) if re.search(given.only, n)]
    print(" " * 18 + "".join(f"{name:>10}" for name in HEADER.split()))
    results = []
    with ProcessPoolExecutor(given.processes) as pool:
        found = pool.map(partial(one_process, draws=given.draws), names)
        for name, own in zip(names, found, strict=True):
            results.append(own)
            print(line(name, own), flush=True)
    print(line("average", np.mean(results, axis=0)))


if __name__ == "__main__":
    main()
