"""The peers, called in a loop over bandwidths, and the check that their answers equal ours."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import rdrobust
import rdrobust_rust

_NAMES = {"treatment": "fuzzy", "covariates": "covs"}


def rust(y, x, h, options):
    fit = rdrobust_rust.rdrobust(y, x, h=h, b=h, masspoints="off", **options)
    return fit["coef"][2], fit["se"][2]


def python(y, x, h, options):
    fit = rdrobust.rdrobust(y, x, h=h, b=h, masspoints="off", **options)
    return fit.coef.iloc[2, 0], fit.se.iloc[2, 0]


def checked_seconds(peer, table, y, x, options, threads=1, every=1):
    """The peer's time for the table's bandwidths. With `every`, a share is timed and scaled up."""
    rows = table.iloc[every // 2 :: every]
    renamed = {_NAMES.get(name, name): value for name, value in options.items()}
    if "cluster" in options:
        renamed |= {"vce": "cr1", "cluster": options["cluster"].astype(float)}
    with ThreadPoolExecutor(threads) as pool:
        loop = map if threads == 1 else pool.map
        start = time.perf_counter()
        answers = list(loop(lambda h: peer(y, x, h, renamed), rows.bandwidth))
        seconds = time.perf_counter() - start
    np.testing.assert_allclose(answers, rows[["estimate", "se"]], rtol=1e-7)
    return seconds * len(table) / len(rows)
