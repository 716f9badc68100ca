"""What a user waits for: each call through to its printed summary, as ratios within one run.

Usage: python benchmarks/printed_speed.py
"""

import tempfile
import warnings

import numpy as np
import rdrobust_rust
from timing import best_times, command_time

import bwsnooping as bws


def drawn(n):
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-1, 1, n), rng.normal(size=(n, 5))
    d = 1.0 * (rng.random(n) < 0.2 + 0.6 * (x >= 0))
    return np.sin(2 * x) + d + rng.normal(size=n), x, d, z


def lee():
    """Lee's elections, with a made-up treatment and covariates."""
    data = bws.datasets.load("lee08")
    x, rng = data["margin"].to_numpy(), np.random.default_rng(0)
    d = 1.0 * (rng.random(len(x)) < 0.2 + 0.6 * (x >= 0))
    return data["voteshare"].to_numpy(), x, d, rng.normal(size=(len(x), 5))


def against_the_peer(y, x, d, z):
    cases = {"sharp": ({}, {}), "fuzzy": ({"treatment": d}, {"fuzzy": d})}
    cases["five covariates"] = {"covariates": z}, {"covs": z}
    for name, (ours, theirs) in cases.items():
        fit, peer = bws.rd_estimate(y, x, **ours), rdrobust_rust.rdrobust(y, x, **theirs)
        wanted = peer["coef"][0], *peer["ci"][2]
        np.testing.assert_allclose((fit.estimate, fit.lower, fit.upper), wanted, rtol=1e-5)
        times = best_times(
            5 if len(x) > 10**5 else 30,
            ours=lambda own=ours: str(bws.rd_estimate(y, x, **own)),
            peer=lambda own=theirs: rdrobust_rust.rdrobust(y, x, **own),
        )
        print(
            f"rdrobust-rust over rd_estimate, {name}, {len(x):,} rows: "
            f"{times['peer'] / times['ours']:.2g} ({1e3 * times['ours']:.0f} ms)"
        )


def against_a_plain_grid():
    y, x, _, _ = drawn(10**6)

    def study():
        own = bws.RdStudy(y, x)
        return list(map(str, (own.estimate(), own.band(), own.effect(), own.placebos())))

    separate = bws.rd_estimate, bws.rd_band, bws.rd_effect, bws.rd_placebos
    calls = {
        "a plain grid": lambda: bws.rd_band(y, x, h_range=(0.02, 0.4)).table,
        "printed": lambda: str(bws.rd_band(y, x, h_range=(0.02, 0.4))),
        "np.sort(x)": lambda: np.sort(x),
        "np.argsort(x)": lambda: np.argsort(x),
        "rd_band, the default range": lambda: str(bws.rd_band(y, x)),
        "rd_effect with its band": lambda: str(bws.rd_effect(y, x)),
    }
    times = best_times(7, **calls)
    times |= best_times(3, study=study, separate=lambda: [str(call(y, x)) for call in separate])
    for name, seconds in times.items():
        print(
            f"{name:30}{1e3 * seconds:8.1f} ms {seconds / times['a plain grid']:6.2f} plain grids"
        )


def commands():
    with tempfile.TemporaryDirectory() as folder:
        times = [
            command_time("-m", "bwsnooping", name, "--dataset", "lee08", "-o", path, repeats=5)
            for name, path in (("report", f"{folder}/lee.html"), ("estimate", f"{folder}/lee.txt"))
        ]
    print(f"The command report over estimate: {times[0] / times[1]:.2g} ({times[0]:.1f} s)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bws.BwsnoopingWarning)
    against_a_plain_grid()
    against_the_peer(*lee())
    against_the_peer(*drawn(10**6))
    commands()
