"""How often the density tests reject at 5%, without manipulation and with it.

python benchmarks/manipulation_size.py [TABLE ...] [--scale S] [--jobs N]
"""

import argparse
import warnings
from functools import partial

import numpy as np

import bwsnooping as bws
from bwsnooping.parallel import map_seeded

SEED = 20200901


def normal(rng, n):
    """The cutoff is 0.7 standard deviations from the mode, near the largest third derivative."""
    return rng.normal(0.7, 1, n)


def exponential(rng, n):
    return rng.exponential(1, n) - 1


def beta(rng, n):
    return 2 * rng.beta(2, 4, n) - 1


def mixture(rng, n):
    """The cutoff is on the flank of the narrower of two modes."""
    return np.where(rng.random(n) < 0.4, rng.normal(-0.5, 0.5, n), rng.normal(1.5, 1, n))


def whole_numbers(rng, n, spread=30):
    return np.floor(spread * normal(rng, n))


def heaped(rng, n):
    """A fifth of those whole numbers are rounded to a multiple of five."""
    x = whole_numbers(rng, n)
    return np.where(rng.random(n) < 0.2, 5 * np.round(x / 5), x)


def shared(rng, n, noise=0.0):
    """Groups of 1 to 9 rows around one value each."""
    cluster = np.repeat(np.arange(n // 5), rng.integers(1, 10, n // 5))
    return normal(rng, n // 5)[cluster] + noise * rng.normal(size=len(cluster)), cluster


def moved(share, reach, rng, n):
    """This share of the rows within `reach` left of the cutoff cross to the right."""
    x = normal(rng, n)
    return np.where((x < 0) & (x > -reach) & (rng.random(n) < share), -x, x)


def rejections(design, n, options, rng):
    """The band, the single test, any pointwise interval, and whether either call warned."""
    x = design(rng, n)
    x, cluster = x if isinstance(x, tuple) else (x, None)
    options = {"cluster": cluster} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        band = bws.manipulation_band(x, **options)
        single = bws.manipulation_test(x, cluster=options["cluster"])
    largest = np.nanmax(np.abs(band.path.estimate / band.path.se))
    return largest > band.critical_value, single.rejected, largest > 1.96, bool(caught)


# Name, design, rows, options and draws.
TABLES = {
    "size": [
        ("normal", normal, 500, {}, 1000),
        ("normal", normal, 5000, {}, 1000),
        ("normal", normal, 50_000, {}, 300),
        ("exponential", exponential, 500, {}, 1000),
        ("exponential", exponential, 5000, {}, 1000),
        ("beta", beta, 500, {}, 600),
        ("beta", beta, 5000, {}, 500),
        ("mixture", mixture, 500, {}, 600),
        ("mixture", mixture, 5000, {}, 500),
        ("mixture", mixture, 50_000, {}, 200),
        ("clusters share x", shared, 2500, {"n_grid": 20}, 400),
        ("clusters near one x", partial(shared, noise=0.1), 2500, {"n_grid": 20}, 400),
        ("normal, windows from 10 rows", normal, 5000, {"h_range": (0.006, 0.6)}, 400),
        ("whole numbers, sd 30", whole_numbers, 5000, {}, 500),
        ("whole numbers, sd 12", partial(whole_numbers, spread=12), 50_000, {}, 1200),
    ],
    "misuse": [
        ("clusters share x, no cluster=", shared, 5000, {"cluster": None}, 50),
        ("heaps at multiples of 5", heaped, 5000, {}, 50),
        ("mixture, h_range=(0.1, 3)", mixture, 5000, {"h_range": (0.1, 3)}, 50),
    ],
    "power": [
        (f"{share:.0%} cross from within {reach}", partial(moved, share, reach), 5000, {}, 150)
        for share, reach in ((0.15, 1.0), (0.15, 0.2), (0.3, 0.05), (0.6, 0.02))
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the draws")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    for table in given.tables:
        print(f"\n{table:32}    rows  draws   band single snooped warned")
        for place, (name, design, n, options, draws) in enumerate(TABLES[table]):
            draws = round(draws * given.scale)
            draw = partial(rejections, design, n, options)
            rates = 100 * np.mean(map_seeded(draw, draws, seed=SEED + place, n_jobs=given.jobs), 0)
            cells = "".join(f"{rate:7.1f}" for rate in rates)
            print(f"{name:32}{n:8,}{draws:7,}{cells}", flush=True)


if __name__ == "__main__":
    main()
