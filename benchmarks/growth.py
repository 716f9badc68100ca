"""How the cost of a printed result grows with each size of a request, as ratios within one run.

Usage: python benchmarks/growth.py [WORD]    (only the sweeps whose name holds WORD)

A sweep's steepest step is its time over that of the step before. Sizes grow by a half at most, and
each size at which the code changes route is taken from both sides.
"""

import contextlib
import itertools
import sys
import time
import tracemalloc
import warnings

import numpy as np
from timing import best_time, best_times

import bwsnooping as bws

RANGE = {"h_range": (0.1, 0.8)}
CALLS = {
    "rd_estimate": bws.rd_estimate,
    "rd_effect": bws.rd_effect,
    "rd_band": lambda y, x, **options: bws.rd_band(y, x, **RANGE, **options),
}


def drawn(n, n_columns=0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return np.sin(2 * x) + (x >= 0) + rng.normal(size=n), x, rng.normal(size=(n, n_columns))


def ladder(low, high, *routes):
    steps = np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / np.log(1.5))))
    return sorted({*steps.round().astype(int).tolist(), *routes, *(size + 1 for size in routes)})


def with_option(name, n):
    def case(size):
        y, x, z = drawn(n, size if "covariates" in name else 0)
        return y, x, {name: z if "covariates" in name else np.arange(n) % size}

    return case


def with_rows(n_covariates=0, **groups):
    def case(n):
        y, x, z = drawn(n, n_covariates)
        options = {name: np.arange(n) % count for name, count in groups.items()}
        return y, x, options | ({"covariates": z} if n_covariates else {})

    return case


def dummies(count):
    y, x, _ = drawn(50_000)
    return y, x, {"covariates": np.eye(count + 1)[np.arange(len(x)) % (count + 1), 1:]}


ROWS = ladder(1000, 500_000, 5_000, 20_000, 50_000, 199_999)
SWEEPS = {
    "rows": (with_rows(), ROWS),
    "rows, with 5 covariates": (with_rows(5), ROWS),
    "rows, with 50 clusters": (with_rows(cluster=50), ROWS),
    "rows, with 50 absorbed levels": (with_rows(absorb=50), ROWS),
    "levels, at 20,000 rows": (with_option("absorb", 20_000), ladder(2, 2000, 499, 500, 728)),
    "clusters, at 50,000 rows": (with_option("cluster", 50_000), ladder(20, 25_000)),
    "covariates, at 20,000 rows": (with_option("covariates", 20_000), ladder(2, 100)),
    "dummy columns, at 50,000 rows": (dummies, ladder(4, 110, 20, 100)),
}


def sweep(name, case, sizes):
    times = {call: [] for call in CALLS}
    for y, x, options in map(case, sizes):
        for call, function in CALLS.items():
            times[call].append(best_time(lambda: str(function(y, x, **options)), 3))  # noqa: B023
    for call, own in times.items():
        steps = [max(b / a, a / b) for a, b in itertools.pairwise(own)]
        at = int(np.argmax(steps))
        print(
            f"{name:32}{call:12} steepest step {steps[at]:4.1f}, from {sizes[at]:,} to "
            f"{sizes[at + 1]:,}; {1e3 * own[0]:.0f} to {1e3 * own[-1]:.0f} ms"
        )


def held_bytes(count):
    _, x, outcomes = drawn(5000, count)
    tracemalloc.start()
    bands = bws.rd_bands(outcomes, x, **RANGE)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(bands) == count
    return held


def refused(function, *columns, **options):
    with contextlib.suppress(bws.InputError):
        function(*columns, **options)
        raise AssertionError("It was not refused.")


def tenfold():
    y, x, z = drawn(20_000, 200)
    rows = np.arange(len(x))
    pairs = {
        "rd_balance, 100 covariates over 10": [
            lambda k=k: str(bws.rd_balance(z[:, :k], x)) for k in (100, 10)
        ],
        "rd_subgroups, 40 groups over 4": [
            lambda k=k: str(bws.rd_subgroups(y, x, by=rows % k)) for k in (40, 4)
        ],
        "the selector, 499 levels over 501": [
            lambda k=k: str(bws.select_bandwidth(y, x, method="mserd", absorb=rows % k))
            for k in (499, 501)
        ],
        "rd_balance, refusing 200 over fitting 10": [
            lambda: refused(bws.rd_balance, z, x),
            lambda: str(bws.rd_balance(z[:, :10], x)),
        ],
    }
    for name, (many, few) in pairs.items():
        times = best_times(3, many=many, few=few)
        print(f"{name:44}{times['many'] / times['few']:6.2f} ({1e3 * times['many']:.0f} ms)")
    held_bytes(2)
    print(f"{'memory of rd_bands, 100 outcomes over 10':44}{held_bytes(100) / held_bytes(10):6.2f}")


def densities():
    """In some samples a window reaches the smallest row, which changes the critical value."""
    samples = [np.random.default_rng(seed).exponential(size=2000) for seed in range(60)]
    times = {"interior": [], "near a boundary": []}
    for x in samples:
        start = time.perf_counter()
        text = str(bws.density_band(x, at=0.28))
        times["interior" if "interior" in text else "near a boundary"].append(
            time.perf_counter() - start
        )
    for place, own in times.items():
        print(f"density_band, {len(own)} samples of 2,000, {place}: {1e3 * np.median(own):.1f} ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bws.BwsnoopingWarning)
    jobs = {name: lambda name=name: sweep(name, *SWEEPS[name]) for name in SWEEPS}
    for name, job in {"tenfold": tenfold, "densities": densities, **jobs}.items():
        if "".join(sys.argv[1:2]) in name:
            job()
