"""Seeded coverage of the trimmed ATE, LATE, mean and density bands.

python benchmarks/designs_coverage.py [DESIGN ...] [--draws N] [--jobs N]
"""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.special import expit

import bwsnooping as bws
from bwsnooping.designs.ate.propensity import fit_logit
from bwsnooping.parallel import map_seeded

SEED = 20180101

_AXIS = (np.arange(150) + 0.5) / 150 * 4 - 2
POPULATION = np.column_stack([np.ones(150**2), np.repeat(_AXIS, 150), np.tile(_AXIS, 150)])
LOG_ODDS = np.array([-0.5, 1.0, 0.5])


def trimmed_ate(rng, known=False, n=2000, n_grid=101, **options):
    """Effects of 1 + x1, and scores from 0.03 to 0.92. The target follows the scores used."""
    design = np.column_stack([np.ones(n), rng.uniform(-2, 2, (n, 2))])
    x, score = design[:, 1:], expit(design @ LOG_ODDS)
    d = rng.uniform(size=n) < score
    y = x.sum(axis=1) / 2 + d * (1 + x[:, 0]) + rng.normal(size=n)
    given = {"propensity": score} if known else {"covariates": x}
    seed = int(rng.integers(2**31))
    band = bws.trimmed_ate_band(
        y, d, h_range=(0, 0.2), n_grid=n_grid, seed=seed, **given, **options
    )
    fitted = (
        LOG_ODDS if known else fit_logit(design, 2.0 * d - 1, np.ones(n), LOG_ODDS).coefficients
    )
    margin = expit(-np.abs(POPULATION @ fitted))
    order = np.argsort(-margin)
    kept = np.searchsorted(-margin[order], -band.path.bandwidth, side="right")
    return band, 1 + POPULATION[order, 1].cumsum()[kept - 1] / kept


def late(rng, n=5000, courts=0, **options):
    """Rows comply when u < 0.1 + 0.8 z, and their effect is 2 - u^2."""
    z, u = rng.uniform(size=(2, n))
    d = u < 0.1 + 0.8 * z
    y = d * (2 - u**2) + u + rng.normal(size=n)
    if courts:
        options["cluster"] = rng.integers(courts, size=n)
        y += d * rng.normal(size=courts)[options["cluster"]]
    band = bws.late_band(y, d, z, h_range=(0.04, 0.4), small_sample=False, **options)
    width = 0.8 * band.path.bandwidth

    def outcome(low, high):
        return (high**2 - high**4 / 12 - low**2 + low**4 / 12) / width

    return band, (outcome(0.9 - width, 0.9) - outcome(0.1, 0.1 + width)) / (0.8 - width)


def mean(rng, at, n=5000, **options):
    """A line with heteroskedastic noise. Curvature would move estimate and target alike."""
    x = rng.uniform(size=n)
    y = 1 + 2 * x + (0.5 + x / 2) * rng.normal(size=n)
    band = bws.mean_band(y, x, at=at, h_range=(0.04, 0.4), support=(0, 1), **options)
    return band, 2.0 if options.get("deriv") else 1 + 2 * at


def density(rng, at, n=5000, **options):
    """The density 2 (1 - x), which order 1 reproduces at every bandwidth."""
    band = bws.density_band(
        rng.beta(1, 2, n), at=at, h_range=(0.025, 0.25), support=(0, 1), **options
    )
    return band, -2.0 if options.get("deriv") else 2 * (1 - at)


# Each case, and by how much to divide the draws because it is slow.
CASES = {
    "trimmed_ate": {
        "weighting": (trimmed_ate, 2),
        "weighting, known scores": (partial(trimmed_ate, known=True), 2),
        "doubly robust": (partial(trimmed_ate, method="aipw"), 2),
        "weighting, refitted, 41 values": (partial(trimmed_ate, refit=True, n_grid=41), 4),
        "weighting, 21 values": (partial(trimmed_ate, n_grid=21), 2),
        "weighting, 21 values, design": (partial(trimmed_ate, n_grid=21, critical="design"), 1),
        "weighting, bootstrap of 200": (partial(trimmed_ate, vce="bootstrap", n_draws=200), 4),
    },
    "late": {
        "robust": (late, 1),
        "robust, 2,000 bandwidths": (partial(late, n_grid=2000), 1),
        "robust, design": (partial(late, critical="design", n_grid=25), 2),
        "200 clusters, design": (partial(late, courts=200, critical="design", n_grid=25), 2),
    },
    "mean": {
        "interior": (partial(mean, at=0.5), 1),
        "boundary": (partial(mean, at=0.0), 1),
        "near a boundary": (partial(mean, at=0.04), 1),
        "slope, order 2": (partial(mean, at=0.5, order=2, deriv=1), 1),
        "boundary, design": (partial(mean, at=0.0, critical="design", n_grid=25), 2),
    },
    "density": {
        "interior": (partial(density, at=0.5), 1),
        "boundary": (partial(density, at=0.0), 1),
        "near a boundary": (partial(density, at=0.025), 1),
        "slope, order 2": (partial(density, at=0.5, order=2, deriv=1), 1),
        "boundary, design": (partial(density, at=0.0, critical="design", n_grid=25), 2),
    },
}


def covers(case, rng):
    """Whether the pointwise and the uniform band hold the target everywhere, and any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bws.BwsnoopingWarning)
        band, target = case(rng)
    largest = np.max(np.abs(band.path.estimate - target) / band.path.se)
    return largest <= band.pointwise_critical_value, largest <= band.critical_value, bool(caught)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    print(f"{'coverage over the whole range, %':45} draws  pointwise  uniform (se)  warned")
    for design in args.designs or CASES:
        for name, (case, divisor) in CASES[design].items():
            draws = max(1, args.draws // divisor)
            results = map_seeded(partial(covers, case), draws, seed=SEED, n_jobs=args.jobs)
            naive, uniform, warned = 100 * np.mean(results, axis=0)
            se = np.sqrt(uniform * (100 - uniform) / draws)
            print(
                f"{design + ': ' + name:45} {draws:5} {naive:10.1f} {uniform:7.1f} ({se:.1f}) "
                f"{warned:7.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
