"""R's critical values from the extreme-value limit."""

import math
from typing import Any

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.rcompat import checks, equivalent
from bwsnooping.rcompat.equivalent import KernelArgument, KernelFunction

# The midpoint rule on this many steps integrates a smooth kernel to about 1e-9.
_STEPS = 2**15


def EVSnoopingCV(
    bwratio: Any,
    kernel: KernelArgument,
    boundary: bool | None = None,
    order: int | None = None,
    onesided: bool = False,
    alpha: float = 0.05,
) -> float | FloatArray:
    """R's extreme-value approximation to the critical value. It is for illustration only.

    The arguments are those of `SnoopingCV`, and `bwratio` may be an array. As in R, log log of the
    ratio is floored at 1, so the value is constant up to a ratio of 15.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", equation (3) and
    Theorem S4.1.

    Examples
    --------
    >>> from bwsnooping import EVSnoopingCV
    >>> EVSnoopingCV([2, 100], "triangular", True, 1).round(4)
    array([2.7839, 2.856 ])
    """
    ratios = checks.ratios("bwratio", bwratio)
    tails = 1 if checks.flag("onesided", onesided) else 2
    gumbel = -math.log(-math.log1p(-checks.alpha(alpha)) / tails)
    if callable(kernel):
        function = equivalent.given_kernel(kernel, reach=1)
    else:
        function = equivalent.EqKern(*equivalent.design(kernel, boundary, order))
    log_log = np.log(np.maximum(np.log(ratios), math.e))
    scale = np.sqrt(2 * log_log)
    values = (gumbel + _centring(function, log_log)) / scale + scale
    return values if np.ndim(bwratio) else values.item()


def _centring(kernel: KernelFunction, log_log: FloatArray) -> FloatArray | float:
    """The paper's b(t, k), with integrals over [0, 1]."""
    u = np.linspace(0, 1, _STEPS + 1)
    # From just inside, in case the function's support is open.
    values = kernel(u.clip(1e-12, 1 - 1e-12))
    peak = np.abs(values).max()
    middle, steps = (values[1:] + values[:-1]) / (2 * peak), np.diff(values) / peak
    squared_norm = np.mean(middle**2)
    if np.abs(steps).max() > 0.05:
        raise InputError(
            "kernel jumps inside (0, 1), where the extreme-value formula needs it smooth. "
            "Rescale it so that its support ends at 1."
        )
    if edge := equivalent.edge_value(kernel) / peak:
        return math.log(edge**2 / (2 * math.sqrt(math.pi) * squared_norm)) + np.log(log_log) / 2
    drift = steps * _STEPS * (u[1:] + u[:-1]) / 2 + middle / 2
    return math.log(math.sqrt(np.mean(drift**2) / squared_norm) / (2 * math.pi))
