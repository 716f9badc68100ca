"""Coverage of bias-aware intervals and bands on the designs of Armstrong and Kolesár's Table S1.

Usage: python benchmarks/honest_coverage.py [--draws N] [--jobs N]
"""

import argparse
import functools
import warnings
from dataclasses import replace

import numpy as np

from bwsnooping import Band, rd_band, rd_honest
from bwsnooping.errors import LeverageWarning, SmallSampleWarning
from bwsnooping.montecarlo import Process, optimal_inference_design
from bwsnooping.parallel import map_seeded
from bwsnooping.results.limits import excesses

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
# The default range; one from about 50 rows a side; and one from about 25, which is fewer effective
# rows than the snooping paper advises. The last shows the cost of that.
H_RANGES = (None, (0.2, 1.0), (0.1, 1.0))


def covers_when_picked(band: Band) -> bool:
    """Whether the band holds the true effect of zero where the p-value against it is smallest."""
    picked = np.nanargmax(excesses(band.path, 0.0).either)
    return band.table["uniform_lower"][picked] <= 0 <= band.table["uniform_upper"][picked]


def draw(process: Process, rng: np.random.Generator) -> list[float]:
    """Whether each interval covers the true effect, then the first one's estimate."""
    y, x = process.sample(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeverageWarning)
        warnings.simplefilter("ignore", SmallSampleWarning)
        fits = [
            rd_honest(y, x, smoothness=bound, criterion="length")
            for bound in (TRUE_BOUND, CAUTIOUS_BOUND)
        ]
        bands = [rd_band(y, x, h_range=h_range, smoothness=TRUE_BOUND) for h_range in H_RANGES]
    usual = bands[0]
    return [
        *(fit.lower <= 0 <= fit.upper for fit in fits),
        *map(covers_when_picked, bands),
        np.nanmax(excesses(replace(usual.path, max_bias=None), 0.0).either) <= usual.critical_value,
        fits[0].estimate,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print(f"Coverage in percent over {options.draws:,} draws; the paper's in brackets.")
    print("design   noise   fixed, M=2   fixed, M=6     bias    band  from .2  from .1  no bias")
    gaps, bands = [], []
    for seed, ((design, noise), published) in enumerate(PUBLISHED.items()):
        one = functools.partial(draw, optimal_inference_design(design, noise_sd=noise))
        *shares, bias = np.mean(map_seeded(one, options.draws, seed=seed, n_jobs=options.jobs), 0)
        fixed, picked = np.split(100 * np.array(shares), [2])
        pairs = list(zip(fixed, published, strict=True))
        gaps += [abs(ours - theirs) for ours, theirs in pairs]
        bands += list(picked[:2])
        cells = "".join(f"  {ours:4.1f} ({theirs})" for ours, theirs in pairs)
        rest = "".join(f"{share:9.1f}" for share in picked)
        print(f"{design:6}  {noise:6}{cells} {bias:7.3f}{rest}", flush=True)
    print(f"Largest gap to the paper: {max(gaps):.2f} points")
    print(f"Least band coverage: {min(bands):.1f}%")


if __name__ == "__main__":
    main()
