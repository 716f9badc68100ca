"""A conditional mean or its derivative at a point, at every bandwidth (Section S2.1)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import collect
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs._shared.checks import (
    check_clusters,
    check_path,
)
from bwsnooping.designs._shared.small_windows import check_sizes, effective_ratio
from bwsnooping.designs._shared.support import mass_points_note
from bwsnooping.designs.point.mean_estimator import MeanEstimator
from bwsnooping.designs.point.place import Point
from bwsnooping.designs.rd.options import method_in_words
from bwsnooping.errors import MassPointsWarning
from bwsnooping.kernels import KernelLike, get_kernel
from bwsnooping.local import Specification, checked_variance, row_variances
from bwsnooping.local.noise import ROWS_FOR_SKEWNESS, skewness
from bwsnooping.notes import Note
from bwsnooping.results.band import Band

_ROWS_PER_COEFFICIENT = 25


@arguments.public
def mean_band(
    y: Column,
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
    weights: Column = None,
    cluster: Column = None,
    vce: str | None = None,
    neighbors: int = 3,
    critical: str = "asymptotic",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    small_sample: bool | str = "auto",
) -> Band:
    """Local polynomial estimates of E[y | x = at] or a derivative, with a uniform band.

    The critical value is the one for the interior, for a boundary, or for a point near one,
    according to where `at` lies in the support of `x`.

    Parameters
    ----------
    y, x : array_like or str
        The outcome and the regressor, or their names in `data`. `x` may hold dates, and
        bandwidths are then in days.
    at : float or date
        The point.
    data : DataFrame or mapping, optional
    h_range : (float, float), optional
        The smallest and largest bandwidth. By default, those whose windows hold the nearest
        ``n**0.8 / 4`` rows (at least 25 for each coefficient) and ``2 * n**0.8`` rows.
    n_grid : int
        The number of log-spaced bandwidths.
    bandwidths : array_like, optional
        The bandwidths themselves, in place of `h_range`.
    support : (float or None, float or None), optional
        The ends of the support of `x`, with None for no end; for dates, in days from `at`.
        By default, the range of the data.
    kernel : {"triangular", "uniform", "epanechnikov"} or callable
    order, deriv : int
        The polynomial's order, and the derivative to estimate.
    weights, cluster : array_like or str, optional
    vce : {"nn", "hc0", "hc1", "hc2", "hc3", "cr1"}, optional
        By default "nn", or "cr1" with `cluster`.
    neighbors : int
        For "nn". They are sought within the window, on both sides of `at`, ties included.
    critical : {"asymptotic", "design"}
        "design" uses the covariance of these estimates, and holds on the grid only.
    alpha : float
    alternative : {"two-sided", "greater", "less"}
    small_sample : {"auto", True, False}
        Correct the limits, p-values and tests as in `rd_band`. "auto" does, except on given
        bandwidths with no clusters.

    Returns
    -------
    Band
        Its table also counts the rows below the point (n_left) and from it on (n_right).

    References
    ----------
    Armstrong and Kolesár (2018), Theorem 3.1 and Section S2.1 of the supplement.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> x = np.linspace(0, 1, 2001)
    >>> y = 2 * x + 0.1 * (-1) ** np.arange(2001)
    >>> band = bws.mean_band(y, x, at=0.5, h_range=(0.05, 0.4))
    >>> band.ratio, round(float(band.table["estimate"].iloc[-1]), 3)
    (8.0, 1.0)
    """
    arguments.required("at", at)
    inference = Inference.checked(critical, alpha, alternative)
    grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
    is_given = grid is not None
    spec = Specification(
        get_kernel(kernel),
        *arguments.order_and_deriv(order, deriv),
        vce=checked_variance(vce, cluster is not None, allowed=(*row_variances(), "cr1")),
        corrected=arguments.small_sample(small_sample, not is_given or cluster is not None),
        neighbors=arguments.integer("neighbors", neighbors, 1, limits.MAX_NEIGHBORS),
    )
    columns = {"y": y, "x": x, "weights": weights}
    sample = collect(data, columns, cluster=cluster, cutoff=at, cutoff_name="at")
    fewest = _ROWS_PER_COEFFICIENT * (spec.order + 1)
    point = Point.checked(sample, inference, support, grid, n_grid, fewest)
    name, grid, t = sample.labels["x"], point.grid, sample["x"] - sample.cutoff
    estimator = MeanEstimator.around(
        t, sample["y"], grid[-1], spec, sample.get("weights"), sample.cluster
    )
    (path, correction), notes, rows = estimator.fitted(grid), list(sample.notes), estimator.rows
    check_path(
        path,
        notes,
        f"the window holds too few rows or values of {name} for order {spec.order}",
        "Use larger bandwidths or a lower order.",
    )
    pieces = [estimator.piece(grid)]
    notes.extend(check_clusters(pieces, path))
    t, y = rows.side.columns[:, :ROWS_FOR_SKEWNESS]
    order_of_t = t.argsort(kind="stable")
    skew = skewness(t[order_of_t], y[order_of_t]) if correction is None else correction.skewness
    notes.extend(check_sizes(path, pieces, spec.kernel, skew, sample.labels["y"], is_given))
    if correction is not None and inference.critical == "asymptotic":
        given = path, pieces, correction.profiles, notes, spec.kernel
        point = replace(
            point, ratio=effective_ratio(point.ratio, *given, **point.position.process(spec))
        )
    consequence = "Small windows then rest on a few values, and their bias may be large."
    if note := mass_points_note([rows.side.columns[0, rows.by_value]], name, consequence):
        notes.append(Note(note, MassPointsWarning))
    quantity = f"mean of {sample.labels['y']}"
    description = point.describe("Conditional mean", method_in_words(spec), quantity, spec.deriv)
    settings = {
        "function": "mean_band",
        "vce": spec.vce,
        "neighbors": spec.neighbors,
        "small_sample": spec.corrected,
    }
    return point.band(path, estimator, description, notes, bandwidths, **settings)
