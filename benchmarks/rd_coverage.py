"""Uniform coverage of theta(h) by rd_band in several designs, each with 5,000 rows.

python benchmarks/rd_coverage.py [--draws 5000] [--n-jobs -1] [CASE ...]
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
from scipy import special, stats

import bwsnooping as bws
from bwsnooping.errors import MassPointsWarning
from bwsnooping.montecarlo import PROCESSES, Process, band_coverage

N_ROWS = 5_000
N_CLUSTERS = 500
H_RANGE = (0.2, 0.8)
TOLERANCE = 0.015
LEE = PROCESSES["snooping-1"]


def noise_sd(x):
    return 0.1295 * (1 + np.abs(x))


def sharp(rng, process, **options):
    return bws.rd_band(*process.sample(rng), h_range=H_RANGE, **options)


def uptake_index(x):
    return -0.8 + 0.3 * x + 1.6 * (x >= 0)


def uptake(x):
    return special.ndtr(uptake_index(x))


def fuzzy(rng):
    """The taste for treatment also raises the outcome."""
    untreated, x = SHARP.sample(rng)
    taste = rng.standard_normal(N_ROWS)
    treated = uptake_index(x) + taste > 0
    y = untreated + 0.3 * treated + 0.1 * taste
    return bws.rd_band(y, x, treatment=treated, h_range=H_RANGE)


def fuzzy_theta(bandwidths):
    return 0.3 + SHARP.theta(bandwidths) / Process(uptake, LEE.running).theta(bandwidths)


def kinked_mean(x):
    return LEE.mean(x) - LEE.effect * (x >= 0)


def clustered(rng, across):
    """Clusters vary in size and share half the variance of x and of the error.

    Most have rows on both sides of the cutoff. With `across`, one shock serves both.
    """
    cluster = rng.integers(N_CLUSTERS, size=N_ROWS)
    shared = rng.standard_normal((3, N_CLUSTERS))[:, cluster]
    x = 2 * special.ndtr((shared[0] + rng.standard_normal(N_ROWS)) / np.sqrt(2)) - 1
    error = np.where(across | (x < 0), shared[1], shared[2]) + rng.standard_normal(N_ROWS)
    y = LEE.mean(x) + noise_sd(x) * error / np.sqrt(2)
    return bws.rd_band(y, x, cluster=cluster, h_range=H_RANGE, critical="design")


def discrete(rng):
    with warnings.catch_warnings(action="ignore", category=MassPointsWarning):
        return sharp(rng, DISCRETE, critical="design")


SHARP = Process(LEE.mean, LEE.running, noise_sd=noise_sd, n=N_ROWS)
KINK = Process(kinked_mean, LEE.running, noise_sd=noise_sd, n=N_ROWS)
CLUSTERED = Process(LEE.mean, stats.uniform(-1, 2))
DISCRETE = Process(LEE.mean, np.linspace(-0.975, 0.975, 40), noise_sd=noise_sd, n=N_ROWS)
CASES = {
    "sharp": (partial(sharp, process=SHARP), SHARP.theta),
    "fuzzy": (fuzzy, fuzzy_theta),
    "kink": (partial(sharp, process=KINK, deriv=1, order=2), partial(KINK.theta, deriv=1, order=2)),
    "clustered": (partial(clustered, across=False), CLUSTERED.theta),
    "spanning": (partial(clustered, across=True), CLUSTERED.theta),
    "discrete": (discrete, DISCRETE.theta),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=5_000)
    parser.add_argument("--n-jobs", type=int, default=-1)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no case is called {unknown.pop()}")
    print(f"{given.draws:,} draws. Target: adjusted coverage within {TOLERANCE:.1%} of 95%.")
    print(f"{'case':<10}{'pointwise':>16}{'naive':>8}{'adjusted':>10}{'se':>6}{'mean cv':>9}")
    all_met = True
    for seed, (name, (experiment, theta)) in enumerate(CASES.items()):
        if given.cases and name not in given.cases:
            continue
        truth = theta(np.geomspace(*H_RANGE, 100))
        found = band_coverage(experiment, truth, draws=given.draws, seed=seed, n_jobs=given.n_jobs)
        met = abs(found.adjusted - 0.95) <= TOLERANCE
        all_met &= met
        pointwise = f"{found.pointwise.min():.1%} to {found.pointwise.max():.1%}"
        print(
            f"{name:<10}{pointwise:>16}{found.naive:>8.1%}{found.adjusted:>10.1%}"
            f"{100 * found.table['se'].iloc[-1]:>6.2f}{found.critical_value:>9.3f}"
            f"  {'met' if met else 'MISSED'}",
            flush=True,
        )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
