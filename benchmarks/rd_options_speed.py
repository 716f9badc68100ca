"""What each option costs at a million rows, over a plain grid in the same run.

Run with nothing else on the machine: python benchmarks/rd_options_speed.py [REGEX]
"""

import re
import sys
import warnings

import numpy as np
import pandas as pd
from timing import best_times

import bwsnooping as bws
from bwsnooping.montecarlo import PROCESSES

N = 1_000_000
RNG = np.random.default_rng(0)
Y, X = PROCESSES["snooping-1"].sample(RNG, N)
CODES = {count: RNG.integers(count, size=N) for count in (50, 300, 1000, 10_000)}
CASES = {
    "plain grid": {},
    "default range, corrected": {"h_range": None},
    "small_sample=True": {"small_sample": True},
    "50 levels, categorical": {"covariates": pd.Series(pd.Categorical(CODES[50]))},
    "50 levels, as 49 dummy columns": {"covariates": pd.get_dummies(CODES[50], drop_first=True)},
    "50 levels, as a matrix of floats": {"covariates": np.eye(50)[CODES[50], 1:]},
    "300 levels, categorical": {"covariates": pd.Series(pd.Categorical(CODES[300]))},
    "300 levels, absorbed": {"absorb": CODES[300]},
    "10,000 levels, absorbed": {"absorb": CODES[10_000]},
    "cosine kernel": {"kernel": "cosine"},
    "a user's smooth kernel": {"kernel": lambda u: np.exp(-2 * u**2) * (abs(u) <= 1)},
    "a user's kernel with a corner": {"kernel": lambda u: np.clip(2 * (1 - abs(u)), 0, 1)},
    "1,000 clusters, with CR2": {"cluster": CODES[1000]},
    "50 clusters, with CR2": {"cluster": CODES[50]},
    "five covariates, with HC2": {"covariates": list(RNG.normal(size=(5, N)))},
    'critical="design"': {"critical": "design"},
    "a new rho": {"rho": 0.6137},
}


def table(options):
    return bws.rd_band(Y, X, **{"h_range": (0.02, 0.4)} | options).table


if __name__ == "__main__":
    warnings.simplefilter("ignore", bws.BwsnoopingWarning)
    for name, options in CASES.items():
        if re.search("".join(sys.argv[1:]), name):
            times = best_times(3, plain=lambda: table({}), own=lambda o=options: table(o))
            ratio = times["own"] / times["plain"]
            print(f"{name:<34}{1e3 * times['own']:>8.1f} ms{ratio:>7.1f} plain grids", flush=True)
