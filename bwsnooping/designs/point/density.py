"""A kernel density or its derivative at a point, at every bandwidth."""

from __future__ import annotations

from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import collect
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs._shared.checks import check_path
from bwsnooping.designs._shared.support import mass_points_note
from bwsnooping.designs.point.density_estimator import HIGHEST_ORDER, MIN_ROWS, DensityEstimator
from bwsnooping.designs.point.place import Point
from bwsnooping.errors import MassPointsWarning, SparseWindowWarning
from bwsnooping.kernels import KernelLike, get_kernel
from bwsnooping.local import Specification, arrange
from bwsnooping.notes import Note
from bwsnooping.results.band import Band
from bwsnooping.results.notes import where
from bwsnooping.results.path import EstimatePath

_FEWEST_BY_DEFAULT = 100
# With fewer rows in a window, their count is too skewed for a normal interval.
_FEW_ROWS = 20


@arguments.public
def density_band(
    x: Column,
    *,
    at: Any,
    data: Frame = None,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    bandwidths: Any = None,
    support: tuple[float | None, float | None] | None = None,
    kernel: KernelLike = "triangular",
    order: int = 1,
    deriv: int = 0,
    critical: str = "asymptotic",
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> Band:
    """Kernel estimates of the density of `x` at a point, or a derivative, with a uniform band.

    The estimate is ``mean(k((x - at) / h)) / h**(1 + deriv)``, where k is the equivalent kernel of
    a local polynomial on the part of the window inside the support. For order 0 or 1 in the
    interior, k is the kernel itself, and this is the usual kernel density estimate.

    Parameters
    ----------
    x : array_like or str
        The variable, or its name in `data`. It may hold dates, and the unit is then a day.
    at : float or date
        The point.
    data : DataFrame or mapping, optional
    h_range : (float, float), optional
        The smallest and largest bandwidth. By default, those whose windows hold the nearest
        ``n**0.8 / 4`` rows (at least 100) and ``2 * n**0.8`` rows.
    n_grid : int
        The number of log-spaced bandwidths.
    bandwidths : array_like, optional
        The bandwidths themselves, in place of `h_range`.
    support : (float or None, float or None), optional
        The ends of the support, with None for no end; for dates, in days from `at`. By default,
        the range of the data. ``(None, None)`` turns the boundary correction off.
    kernel : {"triangular", "uniform", "epanechnikov"} or callable
    order, deriv : int
        The polynomial's order, at most 4, and the derivative to estimate. At a boundary, order 0
        rescales the kernel, and order 1 also removes the bias from the density's slope.
    critical : {"asymptotic", "design"}
        "design" uses the covariance of these estimates, and holds on the grid only.
    alpha : float
    alternative : {"two-sided", "greater", "less"}

    Returns
    -------
    Band
        Its table also counts the rows below the point (n_left) and from it on (n_right).

    References
    ----------
    Armstrong and Kolesár (2018), Section 3, and equation (2) of the supplement for the kernel.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> band = bws.density_band(np.linspace(0, 2, 20001), at=0, h_range=(0.1, 0.5))
    >>> round(float(band.table["estimate"].iloc[-1]), 2)
    0.5
    """
    arguments.required("at", at)
    inference = Inference.checked(critical, alpha, alternative)
    order = arguments.integer("order", order, 0, HIGHEST_ORDER)
    spec = Specification(get_kernel(kernel), *arguments.order_and_deriv(order, deriv))
    grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
    sample = collect(data, {"x": x}, cutoff=at, cutoff_name="at")
    point = Point.checked(sample, inference, support, grid, n_grid, _FEWEST_BY_DEFAULT)
    name, grid = sample.labels["x"], point.grid
    sides = arrange(sample["x"], sample.cutoff, float(grid[-1]), [sample["x"]])
    to_ends = sample.cutoff - point.ends[0], point.ends[1] - sample.cutoff
    estimator = DensityEstimator(sides, sample.n_obs, to_ends, spec)
    path, notes = estimator.path(grid), list(sample.notes)
    _check_counts(path, sample.n_obs, inference, notes)
    consequence = "A density is meaningful only in windows that span many of them."
    if note := mass_points_note([side.distance for side in sides], name, consequence):
        notes.append(Note(note, MassPointsWarning))
    if point.position.boundary and support is None:
        notes.append(
            f"The kernel is corrected for a boundary where a window passes the range of {name}. "
            "Give support= if the true ends are elsewhere, or (None, None) if there are none."
        )
    method = f"{spec.kernel.name} kernel, polynomial of order {spec.order}"
    description = point.describe("Kernel density", method, f"density of {name}", spec.deriv)
    return point.band(path, estimator, description, notes, bandwidths, function="density_band")


def _check_counts(path: EstimatePath, n_rows: int, inference: Inference, notes: list[str]) -> None:
    remedy = "Use larger bandwidths."
    check_path(path, notes, f"the window holds fewer than {MIN_ROWS} rows", remedy)
    counts = path.columns["n_left"] + path.columns["n_right"]
    if (few := (counts < _FEW_ROWS) & np.isfinite(path.estimate)).any():
        notes.append(
            Note(
                f"The window holds fewer than {_FEW_ROWS} rows {where(path.bandwidth, few)}, too "
                f"few for a normal interval. {remedy}",
                SparseWindowWarning,
            )
        )
    if inference.critical == "asymptotic" and counts[-1] > n_rows / 2 and len(counts) > 1:
        notes.append(
            f"The largest window holds {counts[-1] / n_rows:.0%} of the rows, while the critical "
            "value assumes a small share and may be too low. critical='design' does not."
        )
