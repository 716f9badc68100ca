"""The running variable's distribution: draws from it, and weighted points that stand for it."""

from typing import Any

import numpy as np

from bwsnooping import limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(5)
_PANELS = 128
_NEGLIGIBLE_TAIL = 1e-14


class Continuous:
    """A distribution with a density."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self.low, self.high = _effective_support(distribution)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return np.asarray(self._distribution.rvs(size=size, random_state=rng), dtype=np.float64)

    def points(self, radii: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Gauss-Legendre nodes and masses. Panels end at each radius, where kernels have kinks."""
        nodes, widths = [], []
        for sign, extent in ((-1, -self.low), (1, self.high)):
            ends = np.minimum(radii, extent)
            first, last = ends.min(), ends.max()
            inner = np.linspace(0, first, _PANELS // 4, endpoint=False)
            edges = np.unique(np.concatenate([inner, ends, np.geomspace(first, last, _PANELS)]))
            half = np.diff(edges)[:, None] / 2
            nodes.append(sign * (edges[:-1, None] + half * (1 + _NODES)).ravel())
            widths.append((half * _NODE_WEIGHTS).ravel())
        x = np.concatenate(nodes)
        return x, np.concatenate(widths) * self._distribution.pdf(x)


class Discrete:
    """Ascending values with their probabilities."""

    def __init__(self, values: FloatArray, masses: FloatArray) -> None:
        self._values, self._masses = values, masses / masses.sum()
        self.low, self.high = float(values[0]), float(values[-1])

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return rng.choice(self._values, size, p=self._masses)

    def points(self, radii: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The values within the largest radius, and their masses."""
        near = np.abs(self._values) <= radii.max()
        return self._values[near], self._masses[near]


def distribution_of(running: Any) -> Continuous | Discrete:
    """The distribution that a user's `running` describes."""
    found: Continuous | Discrete
    if all(hasattr(running, method) for method in ("rvs", "pdf", "support")):
        found = Continuous(running)
    elif hasattr(running, "pmf"):
        found = _from_pmf(running)
    else:
        found = _from_values(running)
    if not found.low < 0 < found.high:
        raise InputError(
            f"running lies from {found.low:g} to {found.high:g}, so not on both sides of 0. "
            "Shift it to put the cutoff at 0."
        )
    return found


def _effective_support(distribution: Any) -> tuple[float, float]:
    try:
        low, high = distribution.support()
    except TypeError:
        raise InputError("running needs its parameters, as in scipy.stats.t(5).") from None
    return (
        float(low if np.isfinite(low) else distribution.ppf(_NEGLIGIBLE_TAIL)),
        float(high if np.isfinite(high) else distribution.ppf(1 - _NEGLIGIBLE_TAIL)),
    )


def _from_pmf(distribution: Any) -> Discrete:
    low, high = _effective_support(distribution)
    listed = getattr(distribution, "dist", distribution)
    if hasattr(listed, "xk"):
        return Discrete(np.asarray(listed.xk + (low - listed.xk[0]), dtype=np.float64), listed.pk)
    if not high - low < limits.MAX_SAMPLE:
        raise InputError(f"running spans {low:g} to {high:g}; give a continuous distribution.")
    values = low + np.arange(round(high - low) + 1.0)
    return Discrete(values, distribution.pmf(values))


def _from_values(running: Any) -> Discrete:
    wanted = "running must be a scipy.stats distribution, or a flat list of finite values"
    try:
        values = np.asarray(running, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}; got {type(running).__name__}.") from None
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{wanted}, without missing ones.")
    distinct, counts = np.unique(values, return_counts=True)
    return Discrete(distinct, counts.astype(np.float64))
