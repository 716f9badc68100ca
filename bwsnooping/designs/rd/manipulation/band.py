"""The jump in the density of the running variable at every bandwidth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import Sample
from bwsnooping.designs._shared.assembly import assemble, grid_settings
from bwsnooping.designs._shared.calibration import Inference, grid_ratio
from bwsnooping.designs._shared.checks import check_path
from bwsnooping.designs.rd.manipulation import checks
from bwsnooping.designs.rd.manipulation.estimator import MIN_ROWS, DensityJump
from bwsnooping.designs.rd.manipulation.options import (
    Method,
    density_sample,
    difference_words,
    read_density,
)
from bwsnooping.designs.rd.manipulation.selector import largest_safe_bandwidth
from bwsnooping.designs.rd.manipulation.single import manipulation_test
from bwsnooping.designs.rd.manipulation.tally import Tallies, tallied
from bwsnooping.errors import InputError, SmoothnessWarning
from bwsnooping.kernels import Kernel
from bwsnooping.notes import Distrust, Note, warned
from bwsnooping.problem import Problem
from bwsnooping.results.band import Band
from bwsnooping.results.path import Description

# A row's score is the integral of the fit's weights beyond it. That is a polynomial which is zero
# at both ends of the window, twice at the far end if the kernel is zero there. With the moments
# that it must have, it is the equivalent kernel of a fit one order lower, with these weights.
PROCESS_KERNELS = {
    "uniform": Kernel("integrated uniform", (0.0, 1.0, -1.0)),
    "triangular": Kernel("integrated triangular", (0.0, 1.0, -2.0, 1.0)),
}
_DEFAULT_RATIO = 20
_FEWEST_CLUSTERS_BY_DEFAULT = 50
_SPARE_VALUES = 3
_TARGET = (
    "The band covers the jump that each bandwidth estimates; above the default range, curvature "
    "alone can make that differ from zero. A band that contains zero does not show that there is "
    "no manipulation: every jump inside it remains possible."
)


@arguments.like(manipulation_test)
def manipulation_band(
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    bandwidths: Any = None,
    order: int = 2,
    kernel: str = "triangular",
    treated: str = "at_or_above",
    cluster: Column = None,
    critical: str | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> Band:
    """The jump in the density of the running variable at every bandwidth, with a uniform band.

    Each row is the bias-corrected estimate of `manipulation_test` at that bandwidth.
    ``band.tests().some_significant`` is the one test of no jump that allows for the search.

    Parameters
    ----------
    h_range : (float, float), optional
        The smallest and largest bandwidth. By default the largest is the smaller of the two that
        `manipulation_test` chooses, or less for a coarse `x`. The smallest is a twentieth of it,
        but holds at least 30 rows, 50 clusters and ``order + 4`` distinct values on each side.
    critical : {"asymptotic", "design"}, optional
        "design" uses the covariance of these estimates, and holds on the grid only. It is the
        default with clusters and with the Epanechnikov kernel.
    alternative : {"two-sided", "greater", "less"}
        "greater" looks for an excess of rows on the treated side.

    Returns
    -------
    Band
        Its table also holds n_left, n_right, density_left and density_right.

    References
    ----------
    Cattaneo, Jansson and Ma (2020), "Simple Local Polynomial Density Estimators"; Armstrong and
    Kolesár (2018), Theorem 3.1.

    Examples
    --------
    >>> import bwsnooping as bws
    >>> band = bws.manipulation_band("margin", data=bws.datasets.load("lee08"))
    >>> band.tests().some_significant.rejected
    False
    """
    given = locals()
    return warned(arguments.call_with(density_jumps, given, read_density(given)))


def density_jumps(
    problem: Problem,
    h_range: Any = None,
    n_grid: int = 100,
    bandwidths: Any = None,
    order: int = 2,
    kernel: str = "triangular",
    critical: str | None = None,
    alternative: str = "two-sided",
) -> Band:
    """What `manipulation_band` gives."""
    how, (sample, notes) = Method.checked(order, kernel), density_sample(problem)
    has_process = how.kernel.name in PROCESS_KERNELS
    if critical is None:
        critical = "asymptotic" if has_process and sample.cluster is None else "design"
    inference = Inference.checked(critical, problem.options.alpha, alternative)
    if inference.critical == "asymptotic" and not has_process:
        raise InputError(f"With kernel={kernel!r}, give critical='design' or leave critical out.")
    grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
    name, is_given = sample.labels["x"], grid is not None
    tallies = tallied(sample, None if grid is None else float(grid[-1]))
    if grid is None:
        grid = _default_grid(sample, tallies, how, n_grid)
    inference.check_grid(len(grid))
    estimator = DensityJump(tallies, how.corrected_order, how.kernel, sample.sign)
    path = estimator.path(grid)
    cause = f"one side holds fewer than {MIN_ROWS} rows, or too few distinct values"
    check_path(path, notes, cause, "Use larger bandwidths.")
    smallest = float(grid[np.isfinite(path.estimate)][0])
    notes.extend(checks.window_notes(tallies, [smallest] * 2, f" at bandwidth {smallest:.4g}"))
    calibration = inference.calibrate(
        lambda: estimator.covariance(grid),
        grid_ratio(grid),
        PROCESS_KERNELS.get(how.kernel.name, how.kernel),
        order=how.corrected_order - 1,
    )
    significant = grid[np.abs(path.estimate) > calibration.critical_value * path.se]
    notes.extend(checks.tie_notes(tallies, [float(grid[-1])] * 2, name, len(significant) > 0))
    if is_given and len(significant):
        notes.extend(_curvature_notes(sample, how, float(significant[0])))
    description = Description(
        title="Manipulation band",
        method=f"{difference_words(sample.sign)}, {how.words(sample)}",
        effect=f"Jump in the density of {sample.title('x')}",
        target=_TARGET,
        range_source="as given" if is_given else "the default",
    )
    settings = how.settings("manipulation_band", sample) | grid_settings(
        grid, bandwidths is not None
    )
    return assemble(path, estimator, inference, calibration, description, settings, sample, notes)


def _default_grid(sample: Sample, tallies: Tallies, how: Method, n_grid: int) -> FloatArray:
    """Up to where bias correction still works, and down to where the normal limit does."""
    high = largest_safe_bandwidth(sample, tallies, how.order, how.kernel)
    low = high / _DEFAULT_RATIO
    for tally in tallies:
        rows = checks.FEW_ROWS
        if tally.cluster is not None:
            rows = int(tally.cluster_entries[:_FEWEST_CLUSTERS_BY_DEFAULT][-1]) + 1
        low = max(low, tally.to_row(rows), tally.to_value(how.corrected_order + _SPARE_VALUES))
    return arguments.log_grid(min(low, high), high, n_grid)


def _curvature_notes(sample: Sample, how: Method, first_significant: float) -> Iterator[Note]:
    """The warning for a jump that is significant only beyond the default range."""
    try:
        high = largest_safe_bandwidth(sample, tallied(sample), how.order, how.kernel)
    except InputError:
        return  # There is no default range to compare with.
    if first_significant > high:
        yield Distrust(
            f"The jump is significant only at bandwidths above {high:.4g}, where the default range "
            "ends. There the density's curvature alone can cause that. Use smaller bandwidths.",
            SmoothnessWarning,
        )
