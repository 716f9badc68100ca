"""Processes that were added after the methods were fixed, in the form of those in `curved`."""

import numpy as np
from scipy.signal import lfilter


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


def series(x, noise):
    return {"y": x / 1000 + (x >= 0) + noise, "x": x}, 1.0


def moving_average(rng, n=1460):
    return series(
        np.arange(n) - n / 2, np.convolve(rng.normal(size=n + 9), np.ones(10) / 3, "valid")
    )


def slow_under_white(rng, n=2190):
    slow = lfilter([0.15], [1, -0.93], rng.normal(size=n + 200))[200:]
    return series(np.arange(n) - n / 2, slow + rng.normal(size=n))


def weekly_echo(rng, n=1826):
    noise = lfilter([1], [1, -0.3, 0, 0, 0, 0, 0, -0.3], rng.normal(size=n + 200))[200:]
    return series(np.arange(n) - n // 2 + 0.0, noise)


def uneven_visits(rng, days=1500, n=4000):
    shock = lfilter([1], [1, -0.5, -0.2], rng.standard_t(5, days + 200))[200:]
    day = rng.choice(np.flatnonzero(np.arange(days) % 7 < 5), n)
    return series(day - days / 2, shock[day] + rng.normal(size=n))


def monthly_shocks(rng, n=1800):
    shocks = 0.6 * rng.normal(size=n // 30 + 1)[(np.arange(n) + 11) // 30]
    return series(np.arange(n) - n / 2, shocks + rng.normal(size=n))


def cycle(rng, n=1460):
    return series(
        np.arange(n) - n / 2, lfilter([1], [1, -1.2, 0.4], rng.normal(size=n + 200))[200:]
    )


# The method was changed in view of the first two, so only the other four are held out.
HELD_OUT_DEPENDENT = {
    own.__name__.replace("_", " "): own
    for own in (moving_average, slow_under_white, weekly_echo, uneven_visits, monthly_shocks, cycle)
}
