"""A local polynomial on one side, at one bandwidth."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.local import running
from bwsnooping.local.absorb import effects_on_side
from bwsnooping.local.adjustment import adjust_for_covariates
from bwsnooping.local.direct import DirectFits
from bwsnooping.local.polynomial import SingularFit, polynomial_fit
from bwsnooping.local.running import RunningFits
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import enough_rows, find_windows, small_sample_factor

# Residuals this small beside a column's values are rounding errors.
_EXACT_FIT = 1e-13


def distinct_values(distance: FloatArray, count: int) -> list[float]:
    """The first `count` different values among ascending distances, or all if there are fewer."""
    nearest = list(dict.fromkeys(distance[:count].tolist()))
    while 0 < len(nearest) < count and nearest[-1] < distance[-1]:
        nearest.append(float(distance[distance.searchsorted(nearest[-1], "right")]))
    return nearest


class Coefficient:
    """The coefficient on distance^deriv, for each of the side's columns.

    Raises SingularFit if the window holds too little for it, or for its variance.
    """

    def __init__(self, side: Side, bandwidth: float, spec: Specification) -> None:
        self.side, self.bandwidth, self.spec = side, bandwidth, spec
        self._window = find_windows(side, np.array([bandwidth]), spec)
        if not enough_rows(side, self._window, spec)[0]:
            raise SingularFit
        self._factorial = math.factorial(spec.deriv)
        self._fit(RunningFits if running.suits(spec) else DirectFits)

    def _fit(self, method: type[RunningFits | DirectFits]) -> None:
        self._fits = method(self.side, self._window, self.spec, None)
        if not self._fits.accurate[0]:
            self._refit()

    def _refit(self) -> None:
        if isinstance(self._fits, DirectFits):
            raise SingularFit
        self._fit(DirectFits)

    @property
    def n_rows(self) -> int:
        """The rows of positive weight."""
        return int(self._window.size[0])

    @property
    def derivatives(self) -> FloatArray:
        """Each column's derivative in distance, at the cutoff."""
        return self._fits.values[0, 0] + (self.side.center() if self.spec.deriv == 0 else 0.0)

    @property
    def values(self) -> FloatArray:
        """The coefficient for each column."""
        return self.derivatives / self._factorial

    @property
    def bias(self) -> float:
        """The coefficient for distance^(order + 1), whose true value is zero."""
        return float(self._fits.bias[0]) / self._factorial

    def adjusted_outcomes(self) -> tuple[FloatArray, BoolArray]:
        """Weights on the columns that take the covariates out of each outcome; those dropped."""
        if len(self.side.columns) == self.spec.n_outcomes:
            return np.eye(self.spec.n_outcomes), np.zeros(0, dtype=np.bool_)
        adjustment = adjust_for_covariates(*self._fits.products(), self.spec.n_outcomes)
        if adjustment.nearly_collinear[0] and isinstance(self._fits, RunningFits):
            self._refit()
            return self.adjusted_outcomes()
        if self._window.size[0] <= self.spec.order + 1 + (~adjustment.dropped).sum():
            raise SingularFit
        return adjustment.combinations[0], adjustment.dropped[0]

    def variance(self, combination: FloatArray) -> float:
        """Of the coefficient for this combination of the columns."""
        variance = self._fits.variances([0], np.ascontiguousarray(combination[None, None]))[0]
        if not self._fits.accurate[0]:
            self._refit()
            return self.variance(combination)
        variance *= small_sample_factor(self._window, 0, self.spec)
        return float(variance[0]) / self._factorial**2


def fitted_exactly(side: Side, bandwidth: float, spec: Specification) -> list[bool]:
    """For each outcome, whether the controls and a polynomial two orders up leave no residual."""
    plain = Specification(KERNELS["uniform"], spec.order + 2, vce="hc0", fuzzy=spec.fuzzy)
    rows = Side(side.distance, side.columns, levels=side.levels).within(bandwidth)
    try:
        if rows.levels is None:
            fit = Coefficient(rows, bandwidth, plain)
            outcomes = combinations = fit.adjusted_outcomes()[0]
        else:
            absorbed = effects_on_side(rows, bandwidth, plain)
            fit = Coefficient(absorbed.taken_from(rows), bandwidth, plain)
            outcomes, combinations = np.eye(spec.n_outcomes), absorbed.combinations
        residuals = np.sqrt([fit.variance(outcome) * fit.n_rows for outcome in outcomes])
    except SingularFit:
        return [False] * spec.n_outcomes
    sizes = np.abs(combinations) @ np.maximum(rows.columns.max(axis=1), -rows.columns.min(axis=1))
    return list(residuals <= _EXACT_FIT * sizes)


def fitted_polynomial(side: Side, bandwidth: float, kernel: Kernel, order: int) -> Polynomial:
    """The fit to a lone outcome less `side.center()`, in distance. Raises SingularFit."""
    # A power of two moves no row across the window's edge, and keeps high powers in range.
    unit = 2.0 ** math.frexp(min(bandwidth, side.distance[-1]))[1]
    scaled = Side(side.distance / unit, side.columns - side.center()[:, None], side.weights)
    derivatives = _derivatives(scaled, bandwidth / unit, Specification(kernel, order))
    coefficients = [value / math.factorial(deriv) for deriv, value in enumerate(derivatives)]
    return Polynomial(coefficients, domain=[0, unit], window=[0, 1])


def _derivatives(side: Side, bandwidth: float, spec: Specification) -> list[float]:
    window, orders = find_windows(side, np.array([bandwidth]), spec), range(spec.order + 1)
    if not enough_rows(side, window, spec)[0]:
        raise SingularFit
    if running.suits(spec):
        fits = [RunningFits(side, window, replace(spec, deriv=deriv), None) for deriv in orders]
        if fits[0].accurate[0]:
            return [fit.values[0, 0, 0] for fit in fits]
    # One QR gives every derivative, where DirectFits would take one for each.
    rows = slice(0, window.size[0])
    weights = side.kernel_weights(spec.kernel, bandwidth, rows)
    fit = polynomial_fit(side.distance[rows], weights, spec.order)
    coefficients = fit.coefficients(side.columns[0, rows])
    return [float(fit.basis.derivatives(deriv) @ coefficients) for deriv in orders]
