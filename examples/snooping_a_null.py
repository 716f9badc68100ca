"""Search for a significant bandwidth where there is no effect, and count the false findings."""

import numpy as np

import bwsnooping as bws

SAMPLES, ROWS = 400, 2000

rng = np.random.default_rng(0)
smallest = []
for _ in range(SAMPLES):
    x = rng.uniform(-1, 1, ROWS)
    band = bws.rd_band(x + rng.normal(size=ROWS), x, h_range=(0.1, 1), n_grid=30)
    smallest.append(band.p_values().min())

for kind in ("pointwise", "adjusted"):
    share = np.mean([found[f"{kind}_p_value"] < 0.05 for found in smallest])
    print(f"Samples with some {kind} p-value below 0.05: {share:.1%}")
