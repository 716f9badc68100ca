"""The data-generating processes of three papers' Monte Carlo studies."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.montecarlo.process import Process

_NOISE_SD = 0.1295
# As in the tables and the figure of the optimal-inference supplement; its text swaps 2 and 3.
_KNOTS = {1: (0.45, 0.75), 2: (0.4, 0.9), 3: (0.25, 0.65)}


@dataclass(frozen=True)
class _StretchedBeta:
    """2 Beta(a, b) - 1, with the methods of a scipy distribution but not its import time."""

    a: int
    b: int

    def rvs(self, size: int, random_state: np.random.Generator) -> FloatArray:
        return 2 * random_state.beta(self.a, self.b, size) - 1

    def pdf(self, x: FloatArray) -> FloatArray:
        z = (x + 1) / 2
        scale = math.gamma(self.a + self.b) / (2 * math.gamma(self.a) * math.gamma(self.b))
        return np.where(np.abs(x) <= 1, scale * z ** (self.a - 1) * (1 - z) ** (self.b - 1), 0.0)

    def support(self) -> tuple[float, float]:
        return -1.0, 1.0


@dataclass(frozen=True)
class _TwoPolynomials:
    left: tuple[float, ...]
    right: tuple[float, ...]

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.where(x < 0, polyval(x, self.left), polyval(x, self.right))


@dataclass(frozen=True)
class _OddSpline:
    curvature: float
    knots: tuple[float, float]

    def __call__(self, x: FloatArray) -> FloatArray:
        first, second = (np.maximum(np.abs(x) - knot, 0) for knot in self.knots)
        return self.curvature * np.sign(x) * (x**2 - 2 * first**2 + 2 * second**2)


def optimal_inference_design(
    design: int, *, curvature: float = 1.0, noise_sd: float = _NOISE_SD
) -> Process:
    """A design of Appendix C.2 of Armstrong and Kolesár's optimal-inference supplement.

    Parameters
    ----------
    design : {1, 2, 3, 4}
        1 to 3 are odd quadratic splines, numbered as in the supplement's tables; 4 is zero.
    curvature : float
        The supplement's C, 1 or 3 there. The second derivative is at most 2C in size.
    noise_sd : float
        0.1295 or 0.518 there. The supplement calls these variances, but its biases and coverage
        are those of standard deviations.

    Examples
    --------
    >>> from bwsnooping.montecarlo import optimal_inference_design
    >>> optimal_inference_design(1, curvature=3).effect
    0.0
    """
    design = arguments.integer("design", design, 1, 4)
    curvature = arguments.number("curvature", curvature, 0)
    mean = _OddSpline(curvature, _KNOTS[design]) if design in _KNOTS else np.zeros_like
    return Process(mean, _StretchedBeta(1, 1), noise_sd=noise_sd, name=f"optimal-{design}")


def _polynomial_design(name: str, left: tuple[float, ...], right: tuple[float, ...]) -> Process:
    mean = _TwoPolynomials(left, right)
    return Process(mean, _StretchedBeta(2, 4), noise_sd=_NOISE_SD, name=name)


_LEE = (0.48, 1.27, 7.18, 20.21, 21.54, 7.33), (0.52, 0.84, -3.00, 7.99, -9.01, 3.56)
_CONSTANT_EFFECT = (0.84, 0.0, 7.99, -9.01, 3.56)

PROCESSES = {
    process.name: process
    for process in (
        _polynomial_design("snooping-1", *_LEE),
        _polynomial_design("snooping-2", (0.42, *_CONSTANT_EFFECT), (0.52, *_CONSTANT_EFFECT)),
        _polynomial_design("robust-1", *_LEE),
        _polynomial_design(
            "robust-2",
            (3.71, 2.30, 3.28, 1.45, 0.23, 0.03),
            (0.26, 18.49, -54.81, 74.30, -45.02, 9.83),
        ),
        _polynomial_design(
            "robust-3",
            (0.48, 1.27, -0.5 * 7.18, 0.7 * 20.21, 1.1 * 21.54, 1.5 * 7.33),
            (0.52, 0.84, -0.1 * 3.00, -0.3 * 7.99, -0.1 * 9.01, 3.56),
        ),
        *(optimal_inference_design(design) for design in (1, 2, 3, 4)),
    )
}
"""By name: Section S5 of the snooping paper, S.3.1 of the robust-RD supplement, and C.2 of the
optimal-inference supplement with C = 1."""
