"""Equivalent kernels near a boundary, with the integration error that R's have.

Exact moments move a critical value by up to 1e-4 at order 2. R's digits need its routine
(QUADPACK's QAGS, which scipy shares), its tolerance, and its range, which runs past the support.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel
from bwsnooping.rcompat.equivalent import KernelFunction

ACCURATE_ORDER = 4
"""Up to this order, R's integration moves a critical value by less than its simulation does."""

# The defaults of R's integrate().
_TOLERANCE = 2.0**-13
_SUBDIVISIONS = 100
# A relative error in the moments that no longer counts as R's rounding.
_FAILED = 0.01


class NearBoundaryKernels:
    """k(u; distance) in supplement S2.1 of Armstrong and Kolesár (2018), for one kernel."""

    def __init__(self, original: KernelFunction, order: int) -> None:
        self._original, self._order = original, order
        self._factors: dict[float, FloatArray] = {}

    def __call__(self, u: FloatArray, distance: float) -> FloatArray:
        if distance not in self._factors:
            self._factors[distance] = self._factor(distance)
        weights = self._original(u)
        # Far outside the support, powers of u could overflow.
        return weights * np.polyval(self._factors[distance][::-1], np.where(weights, u, 0))

    def _factor(self, distance: float) -> FloatArray:
        """The first row of the inverse of the matrix of moments."""
        moments = self._moments([-distance, 1.0])
        if moments is None or distance > 1:
            sound = self._moments([-distance, -min(distance, 1.0), 0.0, 1.0])
            # Far from the boundary R's points miss the support, and it stops or returns nonsense.
            if moments is None or (
                sound is not None and abs(moments - sound).max() > _FAILED * abs(sound).max()
            ):
                moments = sound
        if moments is not None:
            powers = np.arange(self._order + 1)
            matrix = moments[powers[:, None] + powers]
            if np.linalg.cond(matrix) < 1 / np.finfo(float).eps:
                return np.linalg.solve(matrix, powers == 0)
        raise InputError(
            f"kernel has no equivalent kernel of order {self._order}: its moments cannot be "
            "integrated or inverted. Give the original kernel, which is not negative."
        )

    def _moments(self, edges: Sequence[float]) -> FloatArray | None:
        """Integrals of u^j times the kernel, piece by piece; None if one fails."""
        from scipy.integrate import quad

        integrand = _integrand(self._original)
        moments = np.zeros(2 * self._order + 1)
        for power, (low, high) in itertools.product(range(len(moments)), itertools.pairwise(edges)):
            value, _, _, *complaint = quad(
                integrand,
                low,
                high,
                args=(power,),
                full_output=True,
                epsabs=_TOLERANCE,
                epsrel=_TOLERANCE,
                limit=_SUBDIVISIONS,
            )
            if complaint:
                return None
            moments[power] += value
        return moments


def _integrand(kernel: KernelFunction) -> Callable[[float, int], float]:
    """u^power times the kernel. Quadrature asks for one float at a time, where numpy is slow."""
    if isinstance(kernel, Kernel) and kernel.coefficients and len(kernel.coefficients) <= 3:
        a, b, c = (*kernel.coefficients, 0.0, 0.0)[:3]
        return lambda u, power: (a + b * abs(u) + c * u * u) * u**power if -1 <= u <= 1 else 0.0
    weight = functools.cache(lambda u: kernel(np.array([u])).item())
    return lambda u, power: weight(u) and weight(u) * u**power
