"""What a kernel contributes to the bias and variance of a local polynomial at a boundary."""

import functools
import math
from typing import NamedTuple

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.kernels import Kernel
from bwsnooping.local import polynomial_fit

# Exact for polynomial kernels at every order allowed; the panels are for kernels with corners.
_NODES_PER_PANEL = 16
_PANELS = 64


class BoundaryConstants(NamedTuple):
    """Of the coefficient on u^deriv, in the notation of Calonico, Cattaneo and Titiunik (2014)."""

    bias: float
    """e' Gamma^-1 theta."""
    variance: float
    """e' Gamma^-1 Psi Gamma^-1 e."""


def boundary_constants(kernel: Kernel, order: int, deriv: int) -> BoundaryConstants:
    """The constants of a fit of this order on one side."""
    # A user's function need not be hashable, nor give the same values next time.
    integrate = _integrate if kernel.coefficients is None else _integrate_once
    return integrate(kernel, order, deriv)


def mse_constant(kernel: Kernel, order: int, deriv: int) -> float:
    """C such that h^(2 order + 3) = C variance / (n density coefficient^2) minimises the MSE."""
    bias, variance = boundary_constants(kernel, order, deriv)
    return (2 * deriv + 1) * variance / (2 * (order + 1 - deriv) * bias**2)


def silverman_constant(kernel: Kernel) -> float:
    """C in the bandwidth C sd n^(-1/5), which is best for estimating a normal density."""
    u, du = _quadrature(kernel)
    values = kernel(u)
    roughness, second_moment = 2 * values**2 @ du, 2 * (values * u**2) @ du
    return float(8 * math.sqrt(math.pi) * roughness / (3 * second_moment**2)) ** (1 / 5)


def _quadrature(kernel: Kernel) -> tuple[FloatArray, FloatArray]:
    panels = 1 if kernel.coefficients is not None and len(kernel.coefficients) < 8 else _PANELS
    nodes, masses = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    u = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() / panels
    return u, np.tile(masses, panels) / (2 * panels)


def _integrate(kernel: Kernel, order: int, deriv: int) -> BoundaryConstants:
    u, du = _quadrature(kernel)
    fit = polynomial_fit(u, kernel(u) * du, order)
    weights = fit.estimator_weights(deriv) / math.factorial(deriv)
    return BoundaryConstants(float(weights @ u ** (order + 1)), float(weights**2 @ (1 / du)))


_integrate_once = functools.lru_cache(maxsize=256)(_integrate)
