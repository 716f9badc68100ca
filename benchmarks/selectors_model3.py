"""Mean bandwidths of the 2014 selectors, beside those published for the same simulation.

The published figures are from Table S.A.II in the supplement to Calonico, Cattaneo and Titiunik
(2014), with 500 rows a sample.

    python benchmarks/selectors_model3.py [--draws 5000] [--model 3] [--jobs 1]
"""

import argparse
import functools
import warnings

import numpy as np

import bwsnooping as bws
from bwsnooping.errors import SelectorWarning
from bwsnooping.montecarlo import PROCESSES
from bwsnooping.parallel import map_seeded

METHODS = ("ik_half", "dm", "cv", "cct")
# h and b for each of METHODS.
PUBLISHED = {
    1: [(0.375, 0.350), (0.501, 0.429), (0.428, 0.428), (0.204, 0.332)],
    2: [(0.184, 0.325), (0.198, 0.347), (0.124, 0.124), (0.097, 0.223)],
    3: [(0.241, 0.352), (0.215, 0.437), (0.177, 0.177), (0.183, 0.329)],
}


def bandwidths(model: int, rng: np.random.Generator) -> np.ndarray:
    """h and b from each method on one sample; NaN where it refuses."""
    y, x = PROCESSES[f"robust-{model}"].sample(rng)
    found = np.full((len(METHODS), 2), np.nan)
    for row, method in zip(found, METHODS, strict=True):
        with warnings.catch_warnings(action="ignore", category=SelectorWarning):
            try:
                choice = bws.select_bandwidth(y, x, method=method)
            except bws.InputError:
                continue
        row[:] = choice.h, choice.b
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--model", type=int, choices=list(PUBLISHED), default=3)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    draw = functools.partial(bandwidths, given.model)
    found = np.array(map_seeded(draw, given.draws, seed=2014, n_jobs=given.jobs))

    print(f"Model {given.model}, {given.draws:,} samples.")
    print("method      mean   (se)     published     gap  refused")
    for place, method in enumerate(METHODS):
        for column, name in enumerate("hb"):
            values = found[:, place, column]
            values = values[~np.isnan(values)]
            published = PUBLISHED[given.model][place][column]
            gap = values.mean() / published - 1
            print(
                f"{method:<8}{name}  {values.mean():.3f}  ({values.std() / len(values) ** 0.5:.4f})"
                f"  {published:9.3f} {gap:+7.1%}  {given.draws - len(values):7}"
            )


if __name__ == "__main__":
    main()
