"""Kernels as the R package takes them: 18 named designs, or a function used as given."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError, RKernelWarning, warn
from bwsnooping.rcompat import checks

KernelFunction: TypeAlias = Callable[[Any], Any]
KernelArgument: TypeAlias = str | KernelFunction
Design: TypeAlias = tuple[str, bool, int]
"""Kernel, boundary and order."""

KERNEL_NAMES = ("uniform", "triangular", "epanechnikov")
DESIGNS: tuple[Design, ...] = tuple(
    (kernel, boundary, order)
    for order, boundary, kernel in itertools.product(range(3), (True, False), KERNEL_NAMES)
)
# In the interior, orders 0 and 1 have the kernel of order 0 at a boundary, up to a factor.
DISTINCT_DESIGNS = tuple(design for design in DESIGNS if design[1] or design[2] == 2)
DISTINCT_POSITION = {
    design: DISTINCT_DESIGNS.index(design if design in DISTINCT_DESIGNS else (design[0], True, 0))
    for design in DESIGNS
}

_DEGREES = {"uniform": 0, "triangular": 1, "epanechnikov": 2}
_INSIDE = np.linspace(0, 1, 257)
# Below this, R's floor on the sum of squared weights decides the result.
_SMALLEST_PEAK = 1e-5
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class PolynomialKernel:
    """An equivalent kernel: a polynomial in |u| on [0, 1] at a boundary, else on [-1, 1]."""

    coefficients: tuple[float, ...]
    """Of 1, |u|, |u|^2, ..."""
    boundary: bool

    def __call__(self, u: Any) -> Any:
        u = np.asarray(u, dtype=np.float64)
        values = np.polyval(self.coefficients[::-1], np.minimum(np.abs(u), 1))
        return np.where((u > 1) | (u < (0 if self.boundary else -1)), 0.0, values)[()]


def design(kernel: Any, boundary: Any, order: Any) -> Design:
    """The checked name, boundary flag and order."""
    name = arguments.choice("kernel", kernel, KERNEL_NAMES)
    if boundary is None or order is None:
        raise InputError(
            "A named kernel needs boundary and order; a local linear regression discontinuity "
            "has boundary=True, order=1."
        )
    return name, checks.flag("boundary", boundary), arguments.integer("order", order, 0, 2)


def EqKern(kernel: str = "uniform", boundary: bool = True, order: int = 0) -> PolynomialKernel:
    """The equivalent kernel of a local polynomial, as a function of a number or an array.

    Parameters
    ----------
    kernel : {"uniform", "triangular", "epanechnikov"}
    boundary : bool
    order : {0, 1, 2}

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Table S3.

    Examples
    --------
    >>> from bwsnooping import EqKern
    >>> EqKern("triangular", boundary=True, order=1)([0, 0.25, 2]).round(12).tolist()
    [6.0, 2.25, 0.0]
    """
    return _polynomial_kernel(*design(kernel, boundary, order))


@functools.cache
def _polynomial_kernel(name: str, boundary: bool, order: int) -> PolynomialKernel:
    # A look-up in the table needs no kernel, and should not wait for this import.
    from bwsnooping.critical import equivalent_kernel

    # Running sums need coefficients, which as many values determine.
    u = np.linspace(0, 1, _DEGREES[name] + order + 1)
    values = equivalent_kernel(u, name, order=order, boundary=boundary)
    coefficients = np.linalg.solve(np.vander(u, increasing=True), values)
    return PolynomialKernel(tuple(coefficients.tolist()), boundary)


def given_kernel(function: KernelFunction, reach: float, behind: float = 0) -> KernelFunction:
    """A user's function made to take arrays, and checked from -behind to reach."""
    kernel = functools.partial(_evaluate, function)
    peak = np.abs(kernel(_INSIDE)).max()
    if peak < _SMALLEST_PEAK:
        raise InputError(f"kernel is zero, or nearly, on [0, 1]; scale its peak of {peak:g} to 1.")
    outside = [
        sign * (end ** _INSIDE[1:] + 1e-9) for sign, end in ((1, reach), (-1, behind)) if end > 1
    ]
    if outside and np.abs(kernel(np.concatenate(outside))).max() > _NEGLIGIBLE * peak:
        warn(
            "kernel is not zero outside [-1, 1]. It is used as given, as in R, but the simulation "
            "assumes that support; multiply it by (abs(u) <= 1), or rescale it.",
            RKernelWarning,
        )
    return kernel


def _evaluate(function: KernelFunction, u: FloatArray) -> FloatArray:
    # A function may compute nonsense outside its support and then discard it.
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(u.copy())).astype(np.float64, casting="same_kind")
        except Exception:
            values = None
        if values is None or values.shape != u.shape:
            try:
                values = np.array([float(function(point)) for point in u.tolist()])
            except Exception as error:
                raise InputError(
                    f"kernel must turn a number into a number, but raised {error!r}."
                ) from error
    if not np.isfinite(values).all():
        raise InputError(f"kernel is not finite at u = {u[~np.isfinite(values)][0]:g}.")
    return values


def edge_value(kernel: KernelFunction) -> float:
    """The kernel just inside u = 1; exactly 0 if it vanishes there."""
    values = kernel(_INSIDE * (1 - 1e-14))
    return float(values[-1]) if abs(values[-1]) > _NEGLIGIBLE * np.abs(values).max() else 0.0
