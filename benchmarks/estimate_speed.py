"""rd_estimate, selector included, against rdrobust-rust; and the selectors against a plain grid.

Run `python benchmarks/estimate_speed.py`. It takes about half a minute. Lee's data must be at hand
(docs/datasets.md).
"""

import time

import numpy as np
import rdrobust_rust
from timing import best_times

import bwsnooping as bws
from bwsnooping.bandwidth import ik_bandwidth
from bwsnooping.bandwidth.select import select_on
from bwsnooping.columns import collect
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Specification
from bwsnooping.problem import FitOptions, Problem

H_RANGE = (0.02, 0.4)


def design_1(n):
    """Armstrong and Kolesár's first design, which is fitted to Lee's data."""
    rng = np.random.default_rng(0)
    x = 2 * rng.beta(2, 4, n) - 1
    left = np.polyval([7.33, 21.54, 20.21, 7.18, 1.27, 0.48], x)
    right = np.polyval([3.56, -9.01, 7.99, -3.00, 0.84, 0.52], x)
    return np.where(x < 0, left, right) + rng.normal(0, 0.1295, n), x


def checked_peer_seconds(y, x):
    """One call of the peer, whose answers must be ours."""
    start = time.perf_counter()
    peer = rdrobust_rust.rdrobust(y, x)
    seconds, fit = time.perf_counter() - start, bws.rd_estimate(y, x)
    theirs = [*np.ravel(peer["bws"]), peer["coef"][0], peer["se"][0], *peer["ci"][2]]
    ours = [fit.h_left, fit.h_right, fit.b_left, fit.b_right, fit.estimate, fit.se]
    np.testing.assert_allclose([*ours, fit.lower, fit.upper], theirs, rtol=1e-6)
    return seconds


def against_the_peer(name, y, x, rounds):
    calls = {
        "rd_estimate": lambda: bws.rd_estimate(y, x),
        "on one thread": lambda: bws.rd_estimate(y, x, threads=1),
        "with its summary": lambda: bws.rd_estimate(y, x).summary(),
    }
    peer = min(checked_peer_seconds(y, x) for _ in range(2))
    if peer < 1:
        calls["peer"] = lambda: rdrobust_rust.rdrobust(y, x)
    times = best_times(rounds, **calls)
    peer = times.pop("peer", peer)
    print(f"{name}: rdrobust-rust {1e3 * peer:.1f} ms")
    for call, seconds in times.items():
        print(f"  {call:24}{1e3 * seconds:8.2f} ms, {peer / seconds:6.1f} times faster")


def against_a_plain_grid(y, x):
    sample, kernel = collect(None, {"y": y, "x": x}, cutoff=0.0), KERNELS["triangular"]
    problem = Problem(sample, FitOptions.checked())
    sides, threads = problem.sides(), problem.threads
    times = best_times(
        5,
        grid=lambda: bws.rd_band(y, x, h_range=H_RANGE),
        ik=lambda: ik_bandwidth(y, x, 0.0, kernel, None, threads, sides),
        mserd=lambda: select_on(problem, Specification(kernel), "mserd"),
    )
    grid = times.pop("grid")
    print(f"On sorted rows, beside a plain grid of {1e3 * grid:.1f} ms")
    for call, seconds in times.items():
        print(f"  {call:24}{1e3 * seconds:8.2f} ms, {seconds / grid:6.2f} plain grids")


if __name__ == "__main__":
    lee = bws.datasets.load("lee08")
    against_the_peer("Lee, 6,558 rows", lee["voteshare"].to_numpy(), lee["margin"].to_numpy(), 50)
    million = design_1(1_000_000)
    against_the_peer("A million rows", *million, 3)
    against_a_plain_grid(*million)
