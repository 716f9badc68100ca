"""The local linear jump's worst-case bias and working variance at any bandwidth."""

import numpy as np

from bwsnooping._core import leading_sums
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.honest.bias import BIASES
from bwsnooping.honest.linear import kernel_weights
from bwsnooping.honest.pilot import Noise
from bwsnooping.honest.problem import value_ends
from bwsnooping.kernels import Kernel
from bwsnooping.local import Side, Sides, SingularFit

# Past this many distinct values, a window may end only where the count has grown by its reciprocal.
_EXACT_VALUES = 65_536
# Windows whose spread of x is a smaller share of its mean square lose too many digits.
_LEAST_SPREAD = 1e-6
_LEAST_DIRECT_SPREAD = 1e-16
_WIDEST_RANGE = 1e20
# Sums are stored after each so many rows, and any other resumes from one of those.
_STRIDE = 32


class RunningRisk:
    """From running power sums: a bandwidth costs a binary search. For polynomial kernels."""

    first_grid, zoom_grid = 256, 257

    def __init__(self, sides: Sides, kernel: Kernel, smoothness_class: str, noise: Noise) -> None:
        self._sums = [_PowerSums(side, kernel) for side in sides]
        self._taylor, self._variances = smoothness_class == "taylor", noise.variances

    @staticmethod
    def suits(sides: Sides, kernel: Kernel, noise: Noise) -> bool:
        """Whether power sums can express the risk and keep their digits."""
        if kernel.coefficients is None or len(kernel.coefficients) > 5:
            return False
        if noise.shared or noise.second_shared:
            return False
        for distance in (side.distance for side in sides):
            middle = distance[len(distance) // 2]
            if not (1.1 * distance[0] <= middle and distance[-1] < _WIDEST_RANGE * middle):
                return False
        return True

    def steps(self) -> FloatArray:
        """The bandwidths at which a window gains rows."""
        return np.concatenate([sums.distance for sums in self._sums])

    def __call__(self, bandwidths: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The bias for a bound of 1, and the variance over scale^2; NaN where there is no fit."""
        (left_bias, left), (right_bias, right) = (
            sums.risk(bandwidths, self._taylor) for sums in self._sums
        )
        return left_bias + right_bias, self._variances[0] * left + self._variances[1] * right


class _PowerSums:
    """One side's sums of weight times t^j up to each distance, with t = distance / its largest."""

    def __init__(self, side: Side, kernel: Kernel) -> None:
        assert kernel.coefficients is not None
        self._kernel = np.array(kernel.coefficients)
        self._squared = np.convolve(self._kernel, self._kernel)
        ends = _thinned(value_ends(side))
        self.distance, self._unit = side.distance[ends - 1], side.distance[-1]
        self._side, self._ends = side, np.append(0, ends)
        self._known = np.zeros((max(len(self._squared) + 2, len(self._kernel) + 3), 1))
        self._known = self._sums(np.arange(0, len(side.distance), _STRIDE, dtype=np.int64))

    def _sums(self, n_rows: IntArray) -> FloatArray:
        side, sums = self._side, np.empty((len(self._known), len(n_rows)))
        leading_sums.power_sums(
            side.distance, side.weights, self._unit, self._known, _STRIDE, n_rows, sums
        )
        return sums

    def risk(self, bandwidths: FloatArray, taylor: bool) -> tuple[FloatArray, FloatArray]:
        ends = self.distance.searchsorted(bandwidths, "right")
        sums = self._sums(self._ends[ends])
        powers = np.vander(self._unit / bandwidths, len(self._squared), increasing=True).T
        s0, s1, s2, s3 = _kernel_sums(sums, self._kernel, powers, 4)
        q0, q1, q2 = _kernel_sums(sums, self._squared, powers, 3)
        determinant = s0 * s2 - s1 * s1
        determinant[(ends < 2) | ~(determinant > _LEAST_SPREAD * sums[0] * sums[2])] = np.nan
        # A row's weight in the estimate is its kernel weight times level + slope t.
        level, slope = s2 / determinant, -s1 / determinant
        # This sum of weight times t^2 is never positive, and t^2 / 2 is Hölder's worst case.
        bias = -(level * s2 + slope * s3)
        if taylor:
            turn = np.minimum(self.distance.searchsorted(self._unit * s2 / s1), ends)
            _, _, near2, near3 = _kernel_sums(self._sums(self._ends[turn]), self._kernel, powers, 4)
            bias += 2 * (level * near2 + slope * near3)
        variance = level * level * q0 + 2 * level * slope * q1 + slope * slope * q2
        return np.abs(bias) * (self._unit**2 / 2), variance


def _kernel_sums(sums: FloatArray, kernel: FloatArray, powers: FloatArray, n: int) -> FloatArray:
    """Sums of the kernel times t^j, for j below n."""
    total = kernel[0] * sums[:n]
    for degree in range(1, len(kernel)):
        if kernel[degree]:
            total += kernel[degree] * powers[degree] * sums[degree : degree + n]
    return total


def _thinned(ends: IntArray) -> IntArray:
    if len(ends) <= _EXACT_VALUES:
        return ends
    count = int(_EXACT_VALUES * np.log(len(ends) / _EXACT_VALUES)) + 2
    kept = np.geomspace(_EXACT_VALUES, len(ends), count).round().astype(np.int64)
    # They ascend, and np.unique would hash them at twenty times the cost.
    kept = kept[np.append(True, kept[1:] > kept[:-1])]
    return np.append(ends[: _EXACT_VALUES - 1], ends[kept - 1])


class DirectRisk:
    """From each bandwidth's weights: for clusters, any kernel, and where power sums cancel."""

    first_grid, zoom_grid = 64, 7

    def __init__(self, sides: Sides, kernel: Kernel, smoothness_class: str, noise: Noise) -> None:
        self._sides, self._kernel, self._noise = sides, kernel, noise
        self._bias = BIASES[smoothness_class]

    def __call__(self, bandwidths: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As for RunningRisk."""
        bias, variance = np.array([self._at(bandwidth) for bandwidth in bandwidths]).T
        return bias, variance

    def _at(self, bandwidth: float) -> tuple[float, float]:
        bias = variance = 0.0
        shared, groupings, signed = (self._noise.shared, self._noise.second_shared), [], []
        for side, own, sign in zip(self._sides, self._noise.variances, (-1, 1), strict=True):
            weights = kernel_weights(side, self._kernel, bandwidth)
            rows = slice(0, len(weights))
            distance = side.distance[rows]
            try:
                weights = _intercept_weights(distance, weights)
            except SingularFit:
                return np.nan, np.nan
            bias += self._bias(distance, weights)
            row_variances = own if side.weights is None else own / side.weights[rows]
            variance += np.sum(weights**2 * np.maximum(row_variances - sum(shared), 0))
            groupings.append([codes[rows] for codes in side.groupings()])
            signed.append(sign * weights)
        for shock, left, right in zip(shared, *groupings, strict=False):
            totals = np.bincount(np.append(left, right), np.concatenate(signed))
            variance += shock * float(totals @ totals)
        return bias, variance


def _intercept_weights(distance: FloatArray, weights: FloatArray) -> FloatArray:
    """Those of `polynomial_fit` for a line, in closed form: a search needs hundreds of them."""
    if len(distance) < 2 or not (width := distance[-1] - distance[0]) > 0:
        raise SingularFit
    shares, t = weights / weights.sum(), (distance - distance[0]) / width
    mean = shares @ t
    t -= mean
    spread = shares @ (t * t)
    if not spread > _LEAST_DIRECT_SPREAD:
        raise SingularFit
    slope: float = (mean + distance[0] / width) / spread
    return shares * (1 - slope * t)
