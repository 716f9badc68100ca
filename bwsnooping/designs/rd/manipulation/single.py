"""The density test at one bandwidth on each side."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import Sample
from bwsnooping.designs.rd.manipulation import checks
from bwsnooping.designs.rd.manipulation.binomial import binomial_tests
from bwsnooping.designs.rd.manipulation.options import Method, density_sample, read_density
from bwsnooping.designs.rd.manipulation.result import ManipulationTest
from bwsnooping.designs.rd.manipulation.selector import (
    METHODS,
    largest_safe_bandwidth,
    select_bandwidths,
)
from bwsnooping.designs.rd.manipulation.tally import Slope, Tallies, Tally, count_clusters, tallied
from bwsnooping.errors import InputError, MassPointsWarning
from bwsnooping.local import SingularFit
from bwsnooping.notes import Distrust, Note, warned
from bwsnooping.problem import Problem
from bwsnooping.results.limits import normal_quantile

# Only with fewer distinct values in a window can the selector's floor have widened it.
_COARSE_VALUES = 100
_TOO_WIDE = 1.25


@arguments.public
def manipulation_test(
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    bandwidth: float | tuple[float, float] | None = None,
    method: str = "comb",
    order: int = 2,
    kernel: str = "triangular",
    treated: str = "at_or_above",
    cluster: Column = None,
    binomial_windows: Any = None,
    alpha: float = 0.05,
) -> ManipulationTest:
    """Test whether the density of the running variable jumps at the cutoff.

    On each side, the density is the slope of a local polynomial fitted to the empirical
    distribution function. At its defaults this is the test of the package rddensity.

    Parameters
    ----------
    bandwidth : float or (float, float), optional
        For both sides, or for the left and the right. By default `method` chooses them.
    method : {"comb", "each", "diff", "sum"}
        Minimise the mean squared error of each side's density, of their difference or of their
        sum. "comb" takes the median of the three on each side.
    order : int
        The bandwidth is for a polynomial of this order, from 1 to 4. The test uses the next order,
        which corrects the bias.
    treated : {"at_or_above", "above", "at_or_below", "below"}
        The jump is the treated side's density minus the other's.
    cluster : array_like or str, optional
        Labels of rows that are not independent, such as those that share one value of `x`.
    binomial_windows : float or array_like, optional
        How far each binomial test reaches on either side. By default, to the nearest 20, 40, 80
        and 160 rows, as far as those lie within the bandwidths.
    alpha : float
        The level of the verdict and of the interval.
    kernel : {"triangular", "uniform", "epanechnikov"}
        How rows are weighted.

    Returns
    -------
    ManipulationTest

    See Also
    --------
    manipulation_band : The same at every bandwidth, with one p-value.

    References
    ----------
    Cattaneo, Jansson and Ma (2020), "Simple Local Polynomial Density Estimators".

    Examples
    --------
    >>> import bwsnooping as bws
    >>> test = bws.manipulation_test("margin", data=bws.datasets.load("lee08"))
    >>> print(f"{test.statistic:.6f} {test.p_value:.3f}")
    1.432472 0.152
    """
    given = locals()
    return warned(arguments.call_with(density_test, given, read_density(given)))


def density_test(
    problem: Problem,
    bandwidth: Any = None,
    method: str = "comb",
    order: int = 2,
    kernel: str = "triangular",
    binomial_windows: Any = None,
) -> ManipulationTest:
    """What `manipulation_test` gives."""
    how, method = Method.checked(order, kernel), arguments.choice("method", method, METHODS)
    alpha = problem.options.alpha
    given = None if bandwidth is None else _pair(bandwidth)
    windows = None if binomial_windows is None else _windows(binomial_windows)
    sample, notes = density_sample(problem)
    if windows is not None and sample.cluster is not None:
        raise InputError("Binomial tests need independent rows. Drop binomial_windows or cluster.")
    tallies, name = tallied(sample), sample.labels["x"]
    widths = given or select_bandwidths(sample, tallies, how.order, how.kernel, method)
    left, right = (_density(t, h, how, name) for t, h in zip(tallies, widths, strict=True))
    variances = [left.variance, right.variance, left.variance + right.variance]
    if n_clusters := count_clusters(tallies):
        below = tallies[0].cluster_totals(left.scores, n_clusters)
        above = tallies[1].cluster_totals(right.scores, n_clusters)
        variances = [float(totals @ totals) for totals in (below, above, above - below)]
        notes.append(
            "The binomial tests need independent rows, so with clusters they are left out."
        )
    if not 0 < variances[2] < math.inf:
        raise InputError(f"The density's variance is {variances[2]:g}. Rescale {name}.")
    notes.extend(checks.window_notes(tallies, widths, ""))
    jump, se = right.estimate - left.estimate, math.sqrt(variances[2])
    rejected = abs(jump) > normal_quantile(alpha, "two-sided") * se
    notes.extend(checks.tie_notes(tallies, widths, name, rejected))
    if given is None and rejected:
        notes.extend(_coarseness_notes(sample, tallies, how, widths))
    if min(left.estimate, right.estimate) < 0:
        notes.append("A density estimate is negative: few rows lie near the cutoff on that side.")
    return ManipulationTest(
        density_left=left.estimate,
        density_right=right.estimate,
        se_left=math.sqrt(variances[0]),
        se_right=math.sqrt(variances[1]),
        estimate=sample.sign * jump,
        se=se,
        h_left=widths[0],
        h_right=widths[1],
        n_left=int(tallies[0].edges[len(left.scores)]),
        n_right=int(tallies[1].edges[len(right.scores)]),
        binomial=() if n_clusters else binomial_tests(tallies, windows, min(widths)),
        alpha=alpha,
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        settings=how.settings("manipulation_test", sample)
        | {
            "bandwidth": given and list(given),
            "method": method,
            "binomial_windows": None if windows is None else windows.tolist(),
            "alpha": alpha,
        },
        notes=tuple(notes),
        _tallies=tallies,
        _cutoff=sample.cutoff,
        _title=sample.title("x"),
        _unit=sample.x_unit,
        _sign=sample.sign,
        _method_words=how.words(sample),
    )


def _pair(bandwidth: Any) -> tuple[float, float]:
    values = list(bandwidth) if np.ndim(bandwidth) else [bandwidth] * 2
    if len(values) != 2:
        raise InputError(f"bandwidth must be a number or a pair (left, right); got {bandwidth!r}.")
    return arguments.positive("bandwidth", values[0]), arguments.positive("bandwidth", values[1])


def _windows(given: Any) -> FloatArray:
    values = list(given) if np.ndim(given) else [given]
    if not values:
        raise InputError("binomial_windows is empty. Give at least one, or leave it out.")
    return np.unique([arguments.positive("binomial_windows", value) for value in values])


def _density(tally: Tally, bandwidth: float, how: Method, name: str) -> Slope:
    try:
        return tally.slope(bandwidth, how.corrected_order, how.kernel)
    except SingularFit:
        raise InputError(
            f"{name} has {tally.n_values(bandwidth):,} distinct values within {bandwidth:g} of the "
            f"cutoff on the {'right' if tally.is_right else 'left'}, too few or too close together "
            f"for a polynomial of order {how.corrected_order}. Give a larger bandwidth, or a lower "
            "order."
        ) from None


def _coarseness_notes(
    sample: Sample, tallies: Tallies, how: Method, widths: tuple[float, float]
) -> Iterator[Note]:
    """The warning for chosen bandwidths that a coarse x has forced wide."""
    if min(int(tally.n_values(max(widths))) for tally in tallies) >= _COARSE_VALUES:
        return
    try:
        safe = largest_safe_bandwidth(sample, tallies, how.order, how.kernel)
    except InputError:
        return  # The narrower pilots have no fit, so there is nothing to compare with.
    if min(widths) > _TOO_WIDE * safe:
        yield Distrust(
            f"The bandwidths are well above {safe:.4g}, the best for this density, as when the "
            f"selector widens them to hold enough distinct values of {sample.labels['x']}. "
            "Curvature alone can then reject. Use manipulation_band, or a smaller bandwidth.",
            MassPointsWarning,
        )
