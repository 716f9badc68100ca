"""Critical values, coverage and p-values for the supremum over a range of bandwidths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bwsnooping import arguments, limits
from bwsnooping._typing import FloatArray
from bwsnooping.critical import inputs, normal
from bwsnooping.critical.maximum import GaussianMaximum
from bwsnooping.critical.process import MAX_RATIO, Process, get_process
from bwsnooping.critical.supremum import Supremum, find_supremum
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike, get_kernel
from bwsnooping.storage import Stored


def critical_value(
    ratio: ArrayLike,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> Any:
    """The critical value that makes an interval valid at every bandwidth in a range at once.

    Parameters
    ----------
    ratio : float or array
        The largest bandwidth over the smallest, from 1 to 1e6.
    kernel : str or callable
        "uniform", "triangular", "epanechnikov", "biweight", "triweight", "cosine", or a symmetric
        non-negative function on [-1, 1]. It is the original kernel, not the equivalent one.
    order : int
        Of the local polynomial.
    boundary : bool
        Whether the point is at a boundary, as in regression discontinuity, or in the interior.
    deriv : int
        The derivative estimated; 1 for a kink.
    rho : float, optional
        For the bias-corrected estimator with pilot bandwidth h / rho.
    distance : float, optional
        For a point near a boundary: its distance from it, over the smallest bandwidth.
    alpha : float
        One minus the confidence level, from 0.0001 to 0.5.
    alternative : {"two-sided", "greater", "less"}
        The two one-sided alternatives share one positive critical value.

    Returns
    -------
    float or ndarray
        The 1 - alpha quantile of the supremum, in the shape of `ratio`.

    Warns
    -----
    AccuracyWarning
        If the value's own error may exceed 0.005.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping": Theorem 3.1,
    Theorem S4.1 (one-sided) and S2.1 (near a boundary).

    Examples
    --------
    >>> round(critical_value(20), 2)
    2.52
    >>> critical_value([1, 2, 20], "uniform").round(2).tolist()
    [1.96, 2.52, 2.93]
    """
    alpha = inputs.alpha(alpha)
    if isinstance(ratio, float | int) and ratio is not True and 1 <= ratio <= MAX_RATIO:
        supremum = find_supremum(kernel, order, boundary, deriv, rho, distance, alternative)
        supremum.warn(ratio, alpha)
        return supremum.critical_value(ratio, alpha)
    ratios = inputs.ratios(ratio)
    supremum = find_supremum(kernel, order, boundary, deriv, rho, distance, alternative)
    supremum.warn(ratios.max(initial=1), alpha)
    return inputs.plain(supremum.critical_values(ratios, alpha))


def tail_probability(
    value: ArrayLike,
    ratio: float,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
    alternative: str = "two-sided",
) -> Any:
    """The probability that the supremum exceeds `value`: the inverse of `critical_value`.

    Parameters
    ----------
    value : float or array
        For an adjusted p-value: abs(t) if two-sided, t for "greater" and -t for "less".
        NaN gives NaN.
    ratio : float
        The largest bandwidth over the smallest.
    kernel, order, boundary, deriv, rho, distance, alternative
        As in `critical_value`.

    Returns
    -------
    float or ndarray
        In the shape of `value`.

    Examples
    --------
    >>> round(tail_probability(critical_value(20), 20), 6)
    0.05
    """
    values, ratio = inputs.numbers("value", value), inputs.ratio(ratio)
    supremum = find_supremum(kernel, order, boundary, deriv, rho, distance, alternative)
    supremum.warn(ratio)
    return inputs.plain(supremum.tail(values, ratio))


@dataclass(frozen=True)
class SupremumTail(Stored):
    """`tail_probability` with all but the values fixed, in a form that a band can store.

    It never warns: the band says once what `value_and_note` tells it.
    """

    process: Mapping[str, Any]
    release_0_1: bool = False
    """Simulate as that release did, so that a band stored by it keeps its p-values."""

    def __call__(self, values: FloatArray) -> FloatArray:
        supremum, ratio = self._supremum(**self.process)
        return inputs.plain(supremum.tail(inputs.numbers("value", values), ratio))

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        process = state["process"]
        if version != 2 or process.get("distance") is None or process.get("rho") not in (None, 1):
            return state
        # Release 0.2 simulated a named kernel here as 0.1 did. There is now a table.
        is_named = get_kernel(process.get("kernel", "triangular")).name != "custom"
        return state | {"release_0_1": True} if is_named else state

    def value_and_note(self, alpha: float) -> tuple[float, str | None]:
        """The critical value, and the text of its `AccuracyWarning` if it deserves one."""
        (supremum, ratio), alpha = self._supremum(**self.process), inputs.alpha(alpha)
        return supremum.critical_value(ratio, alpha), supremum.note(ratio, alpha)

    def _supremum(
        self,
        ratio: float,
        kernel: KernelLike = "triangular",
        order: int = 1,
        boundary: bool = True,
        deriv: int = 0,
        rho: float | None = None,
        distance: float | None = None,
        alternative: str = "two-sided",
    ) -> tuple[Supremum, float]:
        ratio = inputs.ratio(ratio)
        found = find_supremum(kernel, order, boundary, deriv, rho, distance, alternative)
        return Supremum(found.process, found.sides, True) if self.release_0_1 else found, ratio


def coverage(
    ratio: ArrayLike,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
    cv: ArrayLike | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> Any:
    """The probability that a band covers at every bandwidth in a range, in large samples.

    Parameters
    ----------
    ratio : float or array
        The largest bandwidth over the smallest.
    cv : float or array, optional
        The band's critical value. The default is the unadjusted, normal one for `alpha`.
    kernel, order, boundary, deriv, rho, distance, alpha, alternative
        As in `critical_value`.

    Returns
    -------
    float or ndarray
        In the shape that `ratio` and `cv` broadcast to.

    Examples
    --------
    >>> round(coverage(4), 2)
    0.89
    """
    ratios, alpha = inputs.ratios(ratio), inputs.alpha(alpha)
    if cv is None:
        cv = normal.upper_quantile(alpha / inputs.sides(alternative))
    values = inputs.numbers("cv", cv)
    if np.isnan(values).any():
        raise InputError("cv must be a number; got nan.")
    try:
        ratios, values = np.broadcast_arrays(ratios, values)
    except ValueError:
        raise InputError(
            f"ratio and cv must have matching shapes; got {ratios.shape} and {values.shape}."
        ) from None
    supremum = find_supremum(kernel, order, boundary, deriv, rho, distance, alternative)
    supremum.warn(ratios.max(initial=1))
    pairs = zip(values.flat, ratios.flat, strict=True)
    tails = np.array([supremum.tail(np.array(value), each) for value, each in pairs])
    return inputs.plain(1 - tails.reshape(ratios.shape))


def finite_critical_value(
    bandwidths: ArrayLike,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> float:
    """The critical value for a set of bandwidths that was fixed in advance.

    Parameters
    ----------
    bandwidths : array
        Up to 2,000 positive numbers. Only their ratios matter.
    kernel, order, boundary, deriv, rho, distance, alpha, alternative
        As in `critical_value`.

    References
    ----------
    Armstrong and Kolesár (2018), the discussion after Corollary 3.1.

    Examples
    --------
    >>> round(finite_critical_value([0.5, 1, 2], order=0), 2)
    2.23
    """
    alpha = inputs.alpha(alpha)
    process = get_process(kernel, order, boundary, deriv, rho, distance)
    return finite_maximum(bandwidths, process, alternative).critical_value(alpha)


def finite_maximum(bandwidths: ArrayLike, process: Process, alternative: str) -> GaussianMaximum:
    """The largest t-statistic of a limit process at a few bandwidths."""
    grid = arguments.bandwidth_grid(None, 1, inputs.numbers("bandwidths", bandwidths))
    assert grid is not None
    if len(grid) > limits.MAX_COVARIANCE_GRID:
        raise InputError(
            f"bandwidths has {len(grid):,} values and the limit is "
            f"{limits.MAX_COVARIANCE_GRID:,}; use critical_value for the whole range."
        )
    inputs.ratio(float(grid[-1]) / float(grid[0]))
    correlation = process.correlation(np.log(grid / grid[0]))
    return GaussianMaximum(correlation, alternative)


def equivalent_kernel(
    u: ArrayLike,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
) -> Any:
    """The weight that a local polynomial estimator gives in large samples to a row at u = x / h.

    It integrates to 1 against u^deriv, and to 0 against the other powers in the fit.

    Parameters
    ----------
    u : float or array
        The weight is 0 beyond the boundary, which is at u = -distance (0 by default).
    kernel, order, boundary, deriv, rho, distance
        As in `critical_value`, with `distance` in units of this bandwidth.

    References
    ----------
    Armstrong and Kolesár (2018), S2.1 and Table S3.

    Examples
    --------
    >>> equivalent_kernel([0, 0.25, 0.75]).round(6).tolist()  # 6 (1 - 2u) (1 - u)
    [6.0, 2.25, -0.75]
    """
    points = inputs.numbers("u", u)
    process = get_process(kernel, order, boundary, deriv, rho, distance)
    if not boundary or (distance and process.stationary):
        process = process._replace(distance=np.inf)
    weights = process.weights(np.ones(1), points.ravel()).reshape(points.shape)
    weights[points < -process.distance] = 0.0
    weights[np.isnan(points)] = np.nan
    return inputs.plain(weights)
