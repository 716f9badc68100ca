"""R's critical values from the Gaussian process: looked up, or simulated on a grid of ratios."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.rcompat import checks, equivalent, table
from bwsnooping.rcompat.equivalent import KernelArgument, KernelFunction
from bwsnooping.rcompat.processes import (
    PolynomialProcesses,
    Process,
    WeightedProcess,
    design_points,
    shrinking_grid,
)
from bwsnooping.rcompat.simulation import final_suprema, running_summaries, summarise

if TYPE_CHECKING:
    import pandas as pd

_SIMULATED_GRID = 100
# Like R's message(): it reaches standard error, and is no warning.
_logger = logging.getLogger("bwsnooping.rcompat")


def SnoopingCV(
    bwratio: float,
    kernel: KernelArgument,
    boundary: bool | None = None,
    order: int | None = None,
    onesided: bool = False,
    coverage: bool = False,
    alpha: float = 0.05,
    S: int = 10000,
    T: int = 1000,
) -> float:
    """R's snooping-adjusted critical value, or the coverage of an unadjusted band.

    The value comes from `snoopingcvs` if it has a ratio at most 1% above `bwratio` at this level.
    Otherwise it is simulated, with R's random numbers. New work should use `critical_value`.

    Parameters
    ----------
    bwratio : float
        The largest bandwidth over the smallest.
    kernel : {"uniform", "triangular", "epanechnikov"} or callable
        A function is the equivalent kernel, used as given. It need not be vectorised.
    boundary, order : bool, {0, 1, 2}
        Whether the estimate is at a boundary, and the order of the local polynomial.
        Needed with a named kernel and ignored with a function.
    onesided : bool
    coverage : bool
        Return the coverage of the band that uses the normal critical value.
    alpha : float
        One minus the confidence level.
    S, T : int
        Draws of the process in a simulation, and normals in each draw.

    Warns
    -----
    UndercoverageWarning
        When the value is simulated and known to be too small, as for the uniform kernel.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Theorem 3.1.

    Examples
    --------
    >>> from bwsnooping import SnoopingCV
    >>> round(SnoopingCV(6.2, "triangular", boundary=True, order=1), 6)
    2.379285
    """
    bwratio = checks.ratio("bwratio", bwratio)
    statistic = 2 * checks.flag("coverage", coverage) + (not checks.flag("onesided", onesided))
    alpha = checks.alpha(alpha)
    if not callable(kernel):
        design = equivalent.design(kernel, boundary, order)
        value = table.look_up(bwratio, design, statistic, alpha)
        if value is not None:
            return value
        kernel = equivalent.EqKern(*design)
    draws, length = checks.sizes(S, T, _SIMULATED_GRID)
    process = _process(kernel, 1 / shrinking_grid(1 / bwratio, _SIMULATED_GRID), length)
    _logger.warning("Simulating the critical value, since it is not in snoopingcvs.")
    (suprema,) = final_suprema(process, draws)
    return summarise(suprema, [alpha]).item(statistic, 0)


def GridSnoopingCV(
    S: int, T: int, ngr: Any, kernel: KernelFunction, alpha: Any = table.ALPHAS
) -> "pd.DataFrame":
    """R's critical values and unadjusted coverage for one kernel, along a grid of ratios.

    Parameters
    ----------
    S, T : int
        Draws of the process, and normals in each draw.
    ngr : int or array_like
        The number of log-spaced ratios from 1 to 100, or the reciprocals of ascending ratios.
    kernel : callable
        The equivalent kernel, such as `EqKern` returns.
    alpha : float or array_like

    Returns
    -------
    pandas.DataFrame
        Columns ``t, level, onesided, twosided, ua.onesided, ua.twosided``.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Theorem 3.1.

    Examples
    --------
    >>> from bwsnooping import EqKern, GridSnoopingCV
    >>> GridSnoopingCV(400, 200, 12, EqKern("triangular", True, 1)).shape
    (36, 6)
    """
    if not callable(kernel):
        raise InputError(
            f"kernel must be a function, such as EqKern('triangular', True, 1); got {kernel!r}."
        )
    ratios, alphas = _grid(ngr), checks.alphas(alpha)
    draws, length = checks.sizes(S, T, len(ratios))
    summaries = running_summaries(_process(kernel, ratios, length), draws, alphas)
    return table.summary_frame(ratios, alphas, summaries)


def DFSnoopingCV(S: int, T: int, ngr: Any) -> "pd.DataFrame":
    """R's table of critical values for three kernels, orders 0 to 2, interior and boundary.

    ``DFSnoopingCV(60000, 10000, 1000)`` is `snoopingcvs`. A long run shows a progress bar on a
    terminal.

    Parameters
    ----------
    S, T : int
        Draws of the process, and normals in each draw.
    ngr : int or array_like
        The number of log-spaced ratios from 1 to 100, or the reciprocals of ascending ratios.

    Returns
    -------
    pandas.DataFrame
        Columns ``kernel, boundary, order, t, level, onesided, twosided, ua.onesided,
        ua.twosided``. The last two are the coverage of an unadjusted band.

    Warns
    -----
    UndercoverageWarning
        The rows of the uniform kernel are too small.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Theorem 3.1.

    Examples
    --------
    >>> import warnings
    >>> from bwsnooping import DFSnoopingCV
    >>> with warnings.catch_warnings(action="ignore"):
    ...     DFSnoopingCV(400, 200, 12).shape
    (648, 9)
    """
    ratios, summaries = simulate_designs(S, T, ngr)
    checks.warn_of_undercoverage(True, ratios[-1], T)
    return table.designs_frame(ratios, summaries)


def simulate_designs(S: int, T: int, ngr: Any) -> tuple[FloatArray, FloatArray]:
    """The ratios and the summaries of the distinct designs, which all share one stream."""
    ratios = _grid(ngr)
    draws, length = checks.sizes(S, T, len(ratios))
    kernels = [equivalent.EqKern(*design).coefficients for design in equivalent.DISTINCT_DESIGNS]
    process = PolynomialProcesses(kernels, ratios, length)
    return ratios, running_summaries(process, draws, table.ALPHAS)


def _grid(ngr: Any) -> FloatArray:
    given = checks.vector("ngr", ngr)
    if len(given) == 1:
        size = arguments.integer("ngr", given[0], 1, limits.MAX_GRID)
        return 1 / shrinking_grid(1 / table.LARGEST_RATIO, size)
    reciprocals = np.array([arguments.number("ngr", value) for value in given])
    if reciprocals[-1] < 1 / checks.LARGEST_RATIO or (np.diff(reciprocals, prepend=1) > 0).any():
        raise InputError(
            "A vector ngr holds the reciprocals of ascending ratios, so it must fall from at most "
            "1 and stay positive, like [1, 0.5, 0.1]."
        )
    return 1 / reciprocals


def _process(kernel: KernelFunction, ratios: FloatArray, length: int) -> Process:
    process: Process
    if isinstance(kernel, equivalent.PolynomialKernel):
        process = PolynomialProcesses([kernel.coefficients], ratios, length)
    else:
        kernel = equivalent.given_kernel(kernel, reach=ratios[-1])
        points = design_points(length)
        process = WeightedProcess((kernel(points * t) for t in ratios), len(ratios), length)
    checks.warn_of_undercoverage(equivalent.edge_value(kernel) != 0, ratios[-1], length)
    return process
