"""The error of critical values, measured against exact solutions and against far more work.

Name parts to run only those: recorded, exact, refined, any_rho, warned.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from bwsnooping import critical_value, validation
from bwsnooping.critical import GaussianMaximum, simulate, tables
from bwsnooping.critical.hazard import Effort
from bwsnooping.critical.process import get_process
from bwsnooping.critical.supremum import find_supremum
from bwsnooping.kernels import KERNELS

TESTS = Path(__file__).parents[1] / "tests"
sys.path.append(str(TESTS / "critical"))
from exact_maxima import equicorrelated_tail, ornstein_uhlenbeck_tail  # noqa: E402

RATIOS = np.array([1.1, 2, 20, 1e3, 1e6])
ALTERNATIVES = {1: "greater", 2: "two-sided"}
OPTIONS = ("kernel", "order", "boundary", "deriv", "rho", "distance")
REFINED = {
    "table": [
        {"kernel": "triangular"},
        {"kernel": "epanechnikov", "order": 2},
        {"kernel": "triweight", "order": 4, "deriv": 2},
    ],
    "simulated": [
        {"kernel": "triangular", "order": 4, "rho": 0.6},
        {"kernel": "biweight", "order": 8},
        {"kernel": lambda u: 0.54 + 0.46 * np.cos(np.pi * u)},
    ],
    "near a boundary": [
        {"kernel": "triangular", "distance": 2},
        {"kernel": "triangular", "distance": 0.2},
        {"kernel": "epanechnikov", "order": 3, "distance": 0.5},
        {"kernel": "epanechnikov", "order": 4, "distance": 2},
    ],
    "uniform kernel near a boundary": [
        {"kernel": "uniform", "distance": 1.5},
        {"kernel": "uniform", "order": 2, "distance": 0.5},
        {"kernel": "uniform", "order": 4, "distance": 2},
    ],
}


def report(name: str, errors: list[float]) -> None:
    worst = np.abs(errors).max()
    print(f"{name:66}{worst:.4f}")


def root(tail, alpha: float, near: float, *arguments: float) -> float:
    return brentq(lambda level: tail(level, *arguments) - alpha, near - 0.1, near + 0.1, xtol=1e-5)


def recorded() -> None:
    rows = validation.recorded("continuous_critical_values")
    for method in ("exact", "simulated"):
        errors = [
            critical_value(
                row.ratio,
                row.kernel,
                order=row.order,
                alpha=row.alpha,
                alternative=ALTERNATIVES[row.sides],
            )
            - row.value
            for row in rows[rows["method"] == method].itertuples()
        ]
        report(f"recorded {method} rows", errors)


def exact() -> None:
    """A constant function goes through the simulation, and has the uniform kernel's answer."""
    for name, kernel in (("table", "uniform"), ("simulated", np.ones_like)):
        errors = []
        for sides, alternative in ALTERNATIVES.items():
            for deriv in (0, 2):
                found = critical_value(
                    RATIOS, kernel, order=4, deriv=deriv, alternative=alternative
                )
                for value, time in zip(found, (2 * deriv + 1) * np.log(RATIOS), strict=True):
                    errors.append(value - root(ornstein_uhlenbeck_tail, 0.05, value, time, sides))
        report(f"alpha 0.05, exact solution, {name}", errors)
    errors = []
    for size, shared in ((3, 0.9), (20, 0.5), (100, 0.9), (500, 0.3)):
        for sides, alternative in ALTERNATIVES.items():
            maximum = GaussianMaximum(shared + (1 - shared) * np.eye(size), alternative)
            value = maximum.critical_value(0.05)
            errors.append(value - root(equicorrelated_tail, 0.05, value, size, shared, sides))
    report("alpha 0.05, exact solution, maximum of 3 to 500 estimates", errors)


def refined_values(kernel, order=1, deriv=0, rho=None, distance=None) -> np.ndarray:
    """With steps about half as long, and four or more times the draws from other shifts."""
    process, times = get_process(kernel, order, True, deriv, rho, distance), tables.FINE_TIMES
    effort = Effort(log2_draws=16, seeds=range(100, 102), coarseness=0.5)
    if process.stationary:
        hazard = simulate.stationary_hazard(process, 2, times, effort)
    else:
        inside = process.at_distance(np.inf)
        hazard = simulate.near_boundary_hazard(
            process,
            2,
            times,
            lambda early: simulate.stationary_hazard(inside, 2, early, effort),
            Effort(log2_draws=14, coarseness=0.35),
        )
    return tables.surface_from(hazard, 2).critical_values(RATIOS, 0.05)


def refined() -> None:
    for name, cases in REFINED.items():
        errors = [critical_value(RATIOS, **case) - refined_values(**case) for case in cases]
        report(f"alpha 0.05, refined run, {name}", errors)


def error_and_note(sides: int, alphas=(0.05,), **case) -> tuple[np.ndarray, str | None]:
    """Against a new run with shorter steps and at least twice the draws: (alphas, ratios)."""
    case = {"order": 1, "deriv": 0, "rho": None, "boundary": True, "distance": None} | case
    process = get_process(**case)
    seeds = range(100, 104 if case["kernel"] == "uniform" else 101)
    effort = Effort(log2_draws=16, seeds=seeds, coarseness=0.45, widening=2.0)
    hazard = simulate.stationary_hazard(process, sides, tables.FINE_TIMES, effort)
    refined = tables.surface_from(hazard, sides)
    found = find_supremum(*(case[name] for name in OPTIONS), ALTERNATIVES[sides])
    errors = [found.critical_values(RATIOS, a) - refined.critical_values(RATIOS, a) for a in alphas]
    return np.array(errors), found.note(RATIOS[-1])


def any_rho() -> None:
    """The table at random orders, derivatives, sides and `rho`; for the uniform, not near 1."""
    random, alphas = np.random.default_rng(0), (0.5, 0.1, 0.05, 1e-4)
    for kernel in KERNELS:
        errors = []
        while len(errors) < 16:
            order = random.integers(4)
            rho = random.choice([2.0, 2.0, 8.0, 100.0]) ** random.uniform(-1, 1)
            case = {"kernel": kernel, "order": order, "deriv": random.integers(order + 1)}
            sides = random.integers(1, 3)
            if kernel != "uniform" or abs(np.log(rho)) >= 0.1:
                errors.append(error_and_note(sides, alphas, rho=rho, **case)[0])
        for alpha, rows in zip(alphas, np.swapaxes(errors, 0, 1), strict=True):
            report(f"alpha {alpha}, refined run, random rho, {kernel}", rows)


def warned() -> None:
    """On both sides of the limits at which an AccuracyWarning starts."""
    cases = {
        f"uniform, order {order}, rho {rho}": {"kernel": "uniform", "order": order, "rho": rho}
        for order in (1, 3)
        for rho in (0.9, 0.98, 1.004, 1.23)
    }
    for width in (0.17, 0.005):
        cases[f"order 3, a fall over the last {width}"] = {
            "kernel": lambda u, width=width: np.clip((1 - abs(u)) / width, 0, 1),
            "order": 3,
        }
    for name, case in cases.items():
        errors, note = error_and_note(2, **case)
        print(f"{name:66}{np.abs(errors).max():.4f}  {'warns' if note else 'no warning'}")


if __name__ == "__main__":
    for part in (recorded, exact, refined, any_rho, warned):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
