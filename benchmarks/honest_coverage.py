"""Coverage of bias-aware intervals and bands on the designs of Armstrong and Kolesár's Table S1.

Usage: python benchmarks/honest_coverage.py [--draws N] [--jobs N]
"""

import argparse
import functools
import sys
import warnings

import numpy as np

from bwsnooping import rd_band, rd_honest
from bwsnooping.errors import LeverageWarning
from bwsnooping.montecarlo import Process, optimal_inference_design
from bwsnooping.parallel import map_seeded

# Table S1 of the supplement to "Optimal inference in a class of regression models", by design and
# noise: coverage in percent of the fixed-length intervals for C = 1 and C = 3, where C is M / 2.
PUBLISHED = {
    (1, 0.1295): (94.6, 96.7),
    (2, 0.1295): (94.5, 96.8),
    (3, 0.1295): (94.7, 96.8),
    (4, 0.1295): (96.8, 96.8),
    (1, 0.518): (94.9, 96.5),
    (2, 0.518): (95.0, 96.5),
    (3, 0.518): (96.7, 96.6),
    (4, 0.518): (96.9, 96.8),
}
TRUE_BOUND, CAUTIOUS_BOUND = 2.0, 6.0
H_RANGE = (0.1, 1.0)
LARGEST_GAP, LEAST_BAND_COVERAGE = 1.5, 94.0


def draw(process: Process, rng: np.random.Generator) -> list[float]:
    """Whether each interval covers the true effect of zero, then the first one's estimate."""
    y, x = process.sample(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeverageWarning)
        fits = [
            rd_honest(y, x, smoothness=bound, criterion="length")
            for bound in (TRUE_BOUND, CAUTIOUS_BOUND)
        ]
    band = rd_band(y, x, h_range=H_RANGE, smoothness=TRUE_BOUND)
    path = band.path
    # The smallest p-value is where the estimate, less its worst-case bias, is most errors from 0.
    picked = np.nanargmax((np.abs(path.estimate) - path.max_bias) / path.se)
    row = band.table.iloc[picked]
    return [
        *(fit.lower <= 0 <= fit.upper for fit in fits),
        row["uniform_lower"] <= 0 <= row["uniform_upper"],
        row["pointwise_lower"] <= 0 <= row["pointwise_upper"],
        np.nanmax(np.abs(path.estimate) / path.se) <= band.critical_value,
        fits[0].estimate,
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print(f"Coverage in percent over {options.draws:,} draws; the paper's in brackets.")
    print("design   noise   fixed, M=2   fixed, M=6     bias   band  pointwise  band without bias")
    gaps, bands = [], []
    for seed, ((design, noise), published) in enumerate(PUBLISHED.items()):
        one = functools.partial(draw, optimal_inference_design(design, noise_sd=noise))
        *shares, bias = np.mean(map_seeded(one, options.draws, seed=seed, n_jobs=options.jobs), 0)
        *fixed, band, pointwise, unadjusted = 100 * np.array(shares)
        pairs = list(zip(fixed, published, strict=True))
        gaps += [abs(ours - theirs) for ours, theirs in pairs]
        bands.append(band)
        cells = "".join(f"  {ours:4.1f} ({theirs})" for ours, theirs in pairs)
        print(
            f"{design:6}  {noise:6}{cells}  {bias:7.3f}  {band:5.1f}  {pointwise:9.1f}"
            f"  {unadjusted:17.1f}",
            flush=True,
        )
    print(f"Largest gap to the paper: {max(gaps):.2f} points (target: at most {LARGEST_GAP})")
    print(f"Least band coverage: {min(bands):.1f}% (target: at least {LEAST_BAND_COVERAGE:g}%)")
    return int(max(gaps) > LARGEST_GAP or min(bands) < LEAST_BAND_COVERAGE)


if __name__ == "__main__":
    sys.exit(main())
