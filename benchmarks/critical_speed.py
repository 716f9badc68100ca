"""The time that critical values take."""

import functools
import timeit
from collections.abc import Callable

import numpy as np
from timing import best_time

from bwsnooping import breakdown_ratio, critical_value
from bwsnooping.critical import GaussianMaximum, supremum, tables
from bwsnooping.critical.process import get_process

COMMON = {
    "default": {},
    "uniform, one-sided": {"kernel": "uniform", "alternative": "greater"},
    "bias-corrected, rho 1": {"rho": 1},
}
UNCOMMON = {
    "a user's kernel": {"kernel": lambda u: (1 - np.abs(u) ** 3) ** 3},
    "order 4, rho 0.6": {"order": 4, "rho": 0.6},
    "uniform, order 4, rho 0.6": {"kernel": "uniform", "order": 4, "rho": 0.6},
    "order 8, deriv 3": {"order": 8, "deriv": 3},
    "near a boundary": {"distance": 2},
    "near a boundary, order 2": {"order": 2, "distance": 2},
    "near a boundary, uniform": {"kernel": "uniform", "distance": 2},
    "near a boundary, uniform, order 4": {"kernel": "uniform", "order": 4, "distance": 2},
    "near a boundary, order 4, rho 0.6": {"order": 4, "rho": 0.6, "distance": 2},
}


def report(name: str, seconds: float) -> None:
    print(f"{name:48}{seconds * 1e3:10.4f} ms")


def cold(**options: object) -> None:
    supremum._checked_supremum.cache_clear()
    tables.get_surface.cache_clear()
    critical_value(20, **options)


def at_new_rho(call: Callable[[float], object]) -> float:
    rhos = iter(np.random.default_rng(0).uniform(0.3, 0.9, 1000).tolist())
    return min(timeit.repeat(lambda: call(next(rhos)), number=200, repeat=5)) / 200


def correlations(rho: float) -> np.ndarray:
    return get_process("triangular", 1, True, 0, rho, None).correlation(np.linspace(0, 3, 10))


def main() -> None:
    report("new rho, critical value", at_new_rho(lambda rho: critical_value(20, rho=rho)))
    report("new rho, breakdown", at_new_rho(lambda rho: breakdown_ratio(2.5, 1, rho=rho)))
    report("new rho, correlations at 10 times", at_new_rho(correlations))
    for name, options in COMMON.items():
        call = functools.partial(critical_value, 20.0, **options)
        report(f"table, {name}", min(timeit.repeat(call, number=2000)) / 2000)
    report("table, first call", best_time(cold))
    for name, options in UNCOMMON.items():
        report(f"cold, {name}", best_time(functools.partial(cold, **options), 3))
    for size, repeats in ((100, 5), (2000, 1)):
        for kernel in ("triangular", "uniform"):
            process = get_process(kernel, 1, True, 0, None, None)
            correlation = process.correlation(np.linspace(0, np.log(20), size))
            seconds = best_time(functools.partial(GaussianMaximum, correlation), repeats)
            report(f"maximum of {size} estimates, {kernel}", seconds)


if __name__ == "__main__":
    main()
