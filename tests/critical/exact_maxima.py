"""Distributions of maxima that need no simulation."""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.stats import norm


def ornstein_uhlenbeck_tail(level, time, sides):
    """P(sup > level) for correlation exp(-lag / 2), from the eigenfunctions of its generator."""

    def survival(cells):
        x, step = np.linspace(-level if sides == 2 else -7, level, cells + 1, retstep=True)
        mass, flow = norm.pdf(x[1:-1]), norm.pdf(x[1:] - step / 2) / (2 * step**2)
        rates, modes = eigh_tridiagonal(
            (flow[1:] + flow[:-1]) / mass, -flow[1:-1] / np.sqrt(mass[1:] * mass[:-1])
        )
        return (np.sqrt(mass * step) @ modes) ** 2 @ np.exp(-rates * time)

    return 1 - (4 * survival(300) - survival(150)) / 3


def equicorrelated_tail(level, size, correlation, sides):
    """P(max > level) when the estimates share one common factor."""
    common, weights = np.polynomial.hermite_e.hermegauss(150)
    mean, sd = np.sqrt(correlation) * common, np.sqrt(1 - correlation)
    inside = norm.cdf(level, mean, sd) - (sides - 1) * norm.cdf(-level, mean, sd)
    return 1 - weights @ inside**size / weights.sum()


def plain_maxima(correlation, sides, draws):
    """Sorted maxima of seeded draws, with no trick at all."""
    variances, directions = np.linalg.eigh(correlation)
    factor = (directions * np.sqrt(variances.clip(0)))[:, variances > 1e-7]
    paths = factor @ np.random.default_rng(1).standard_normal((factor.shape[1], draws))
    return np.sort((np.abs(paths) if sides == 2 else paths).max(axis=0))
