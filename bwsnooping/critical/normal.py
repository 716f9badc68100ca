"""The normal distribution from the standard library, since scipy is slow to import."""

import math
from statistics import NormalDist

import numpy as np

from bwsnooping._typing import FloatArray

_STANDARD = NormalDist()


def upper_quantile(probability: float) -> float:
    """The value that a standard normal exceeds with this probability."""
    return 0.0 - _STANDARD.inv_cdf(probability)


def upper_quantiles(probabilities: FloatArray) -> FloatArray:
    """`upper_quantile` of each entry of a flat array."""
    return np.array([upper_quantile(probability) for probability in probabilities.tolist()])


def upper_tail(values: FloatArray) -> FloatArray:
    """The probability that a standard normal exceeds each value."""
    scaled = (np.ravel(values) * math.sqrt(0.5)).tolist()
    return 0.5 * np.fromiter(map(math.erfc, scaled), np.float64).reshape(np.shape(values))


def density(values: FloatArray) -> FloatArray:
    """The standard normal density."""
    return np.exp(-0.5 * values**2) / math.sqrt(2 * math.pi)
