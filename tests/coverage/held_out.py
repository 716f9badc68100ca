"""Processes on which nothing was tuned. Each maps a numpy Generator to (arguments, effect)."""

import numpy as np


def kink(rng, n=4000):
    x = rng.uniform(-1, 1, n)
    return {
        "y": np.exp(x) + 0.4 * np.sin(3 * x) + 0.3 * rng.normal(size=n),
        "x": x,
        "deriv": 1,
    }, 0.0


def lognormal_score(rng, n=5000):
    x = rng.lognormal(0, 0.8, n)
    return {"y": np.log(x) + 0.6 * rng.normal(size=n), "x": x - 1}, 0.0


def rare_outcome(rng, n=8000):
    x = rng.normal(size=n)
    return {"y": 1.0 * (rng.uniform(size=n) < 1 / (1 + np.exp(3.2 - x + x**2 / 3))), "x": x}, 0.0


def whole_years(rng, n=20_000):
    x = rng.integers(-20, 20, n) + 0.5
    return {"y": np.sqrt(x + 21) - 0.002 * x * np.abs(x) + rng.normal(size=n), "x": x}, 0.0


def survey(rng, n=3000):
    x, weights = rng.beta(3, 2, n) - 0.5, rng.lognormal(0, 1, n)
    y = np.cos(5 * x + 1) + (0.4 + np.abs(x)) * rng.standard_t(5, n)
    return {"y": y, "x": x, "weights": weights}, 0.0


def schools(rng, n=6000, count=60):
    x, school = rng.uniform(-2, 2, n), rng.integers(count, size=n)
    y = np.abs(x) ** 1.5 * np.sign(x) + rng.normal(size=count)[school] * (1 + x / 4)
    return {"y": y + rng.normal(size=n), "x": x, "cluster": school, "absorb": school}, 0.0


HELD_OUT = {
    own.__name__.replace("_", " "): own
    for own in (kink, lognormal_score, rare_outcome, whole_years, survey, schools)
}


HELD_OUT_DEPENDENT = {}
