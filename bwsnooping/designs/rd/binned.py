"""The usual picture of a regression discontinuity: binned means, and a fit on each side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from bwsnooping import arguments
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.bandwidth import bins as binning
from bwsnooping.columns import Reading
from bwsnooping.designs.rd.binned_covariates import without_covariates
from bwsnooping.designs.rd.binned_limits import curve_margin
from bwsnooping.designs.rd.binned_result import SIDES, BinnedMeans
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel, KernelLike, get_kernel
from bwsnooping.limits import MAX_BINS, MAX_ORDER
from bwsnooping.local import Side, SingularFit
from bwsnooping.local.single import fitted_polynomial
from bwsnooping.notes import unused, warned
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.results.notes import shared_noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_PER_CURVE = 200


@arguments.public
def rd_plot(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    bins: int | tuple[int, int] | str | None = None,
    spacing: str = "even",
    bandwidth: float | None = None,
    order: int | None = None,
    kernel: KernelLike | None = None,
    weights: Column = None,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    zoom: bool = True,
    x_range: tuple[float, float] | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
    draw: bool = True,
    threads: int | None = None,
    limits: bool = False,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
) -> BinnedMeans:
    """Draw the means of `y` in bins of `x`, with a polynomial fit on each side of the cutoff.

    Parameters
    ----------
    cutoff : float or date
        No bin crosses it. With dates, `x` is shown in days since the cutoff.
    bins : int, (int, int), "mimic" or "imse", optional
        The number on each side, or a rule from [1]_: "mimic" makes the means about as variable as
        the data, and "imse" makes them trace the regression function best. The default is "mimic"
        up to 100 a side, or a bin for each value of a discrete `x`.
    spacing : {"even", "quantile"}
        Bins of equal width, or with equal numbers of rows.
    bandwidth : float, optional
        Draw the local fits whose gap `rd_band` estimates at this bandwidth, and bin only the rows
        within it. By default the fits are global.
    order : int, optional
        Of the fits: by default 1 with `bandwidth`, and otherwise 4 if the data allow it.
    kernel : str or callable, optional
        Needs `bandwidth`. By default "triangular".
    weights : array_like or str, optional
        For the means and the fits. Bins are placed by counting rows.
    zoom : bool
        False shows all the rows though there is a `bandwidth`.
    x_range : (float, float), optional
        Bin and show only these rows; a given number of even bins spans it. Local fits still use
        their whole window.
    alpha : float, optional
        Add a pointwise t interval of level 1 - alpha to each bin's mean.
    limits : bool
        Shade pointwise limits around the curves, at level 1 - `alpha` or 95%. They allow for
        `cluster` and `serial`, and not for bias.
    draw : bool
        False computes the bins and fits without drawing.
    covariates : table, array_like or list of str, optional
        The picture is of `y` less what they and fixed effects explain in the fit, at their mean.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    BinnedMeans
        With the bins as `table`, the curves as `fits`, and the axes as `ax`.

    References
    ----------
    .. [1] Calonico, Cattaneo and Titiunik (2015), Journal of the American Statistical Association
       110(512), 1753-1769.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = x + (x >= 0) + rng.normal(0, 0.1, 2000)
    >>> picture = bws.rd_plot(y, x, bins=10, bandwidth=0.5)
    >>> len(picture.table), round(picture.jump, 1)
    (20, 1.0)
    """
    given = locals()
    request = arguments.call_with(PlotRequest.checked, given)
    options = FitOptions.checked(threads=threads)
    reading = Reading(request.zoomed_to, "A plot that is not zoomed to a bandwidth")
    return drawn_if(draw, warned(binned_means(Problem.read(given, reading, options), request)), ax)


def drawn_if(draw: bool, means: BinnedMeans, ax: Axes | None) -> BinnedMeans:
    """The result, with its axes if it is to be drawn."""
    if not arguments.flag("draw", draw) and ax is not None:
        raise InputError("Give ax, or draw=False, but not both.")
    return replace(means, ax=means.plot(ax)) if draw else means


@dataclass(frozen=True)
class PlotRequest:
    """The checked arguments that are a binned plot's own."""

    bins: tuple[int | str | None, int | str | None]
    spacing: str
    bandwidth: float | None
    order: int | None
    kernel: Kernel
    zoom: bool
    x_range: tuple[float, float] | None
    alpha: float | None
    limits: bool

    @classmethod
    def checked(
        cls,
        bins: Any = None,
        spacing: Any = "even",
        bandwidth: Any = None,
        order: Any = None,
        kernel: Any = None,
        zoom: Any = True,
        x_range: Any = None,
        alpha: Any = None,
        limits: Any = False,
    ) -> PlotRequest:
        """From the user's arguments."""
        if bandwidth is None and kernel is not None:
            raise InputError(
                "kernel applies to local fits. Give bandwidth= too, or leave kernel out."
            )
        return cls(
            _checked_bins(bins),
            arguments.choice("spacing", spacing, binning.SPACINGS),
            None if bandwidth is None else arguments.positive("bandwidth", bandwidth),
            None if order is None else arguments.integer("order", order, 0, MAX_ORDER),
            get_kernel("triangular" if kernel is None else kernel),
            arguments.flag("zoom", zoom),
            None if x_range is None else arguments.interval("x_range", x_range),
            None if alpha is None else arguments.number("alpha", alpha, *arguments.ALPHA_RANGE),
            arguments.flag("limits", limits),
        )

    @property
    def zoomed_to(self) -> float | None:
        """The bandwidth, if only the rows within it are shown."""
        return self.bandwidth if self.zoom and self.x_range is None else None


def binned_means(problem: Problem, request: PlotRequest) -> BinnedMeans:
    """What `rd_plot` gives, not yet drawn. The problem has no treatment."""
    sample, extents, origin = problem.sample, problem.extents, problem.sample.cutoff
    h, order, local_kernel = request.bandwidth, request.order, request.kernel
    per_side, spacing, zoomed = request.bins, request.spacing, request.zoomed_to
    low, high = request.x_range or (-math.inf, math.inf)
    views = origin - low, high - origin
    if zoomed is not None:
        views = min(zoomed, extents[0]), min(zoomed, extents[1])
    sides = problem.owned_sides(max(*views, h or 0.0))
    notes = [*sample.notes, *sample.at_cutoff_notes((sides[0].distance, sides[1].distance))]
    if sample.clusters and not request.limits:
        notes.append(unused("cluster", "it applies to the curves' limits, which limits=True draws"))
    if request.limits:
        whole = problem.less_controls
        notes += shared_noise(sample, "y", whole, [side.columns for side in whole], 0.0)
    shown = [_within(*parts) for parts in zip(sides, views, SIDES, strict=True)]
    if sample.covariate_labels or sample.absorbed:
        names = list(problem.controls.covariates)
        adjusted = without_covariates(sides, shown, h, local_kernel, order, names, notes)
        left, right = (
            replace(s, columns=own.columns, levels=None)
            for s, own in zip(sides, adjusted, strict=True)
        )
        sides = left, right
        shown = [side.within(view) for side, view in zip(sides, views, strict=True)]
    n_shown = sum(len(side.distance) for side in shown)
    # Fits leave these out, so that a small jump in a large outcome keeps its digits.
    levels = [side.center()[0] for side in (shown if h is None else sides)]
    tables, curves, fits = [], [], []
    with np.errstate(all="ignore"):
        for place, (name, view) in enumerate(zip(SIDES, shown, strict=True)):
            edges = _edges(view, per_side[place], spacing, views[place], n_shown)
            columns = binning.bin_means(view, edges, name == "right", origin)
            tables.append(_in_x(name, origin, columns))
            fits.append(_fit(view if h is None else sides[place], name, h, local_kernel, order))
            distance = np.linspace(0, min(h or math.inf, view.distance[-1]), _POINTS_PER_CURVE)
            curve = levels[place] + fits[place](distance)
            drawn = {"distance": distance, "fit": curve}
            if request.limits:
                rows = view if h is None else sides[place].within(h)
                margin = curve_margin(
                    rows, h, local_kernel, fits[place].degree(), distance, request.alpha or 0.05
                )
                drawn |= {"lower": curve - margin, "upper": curve + margin}
            curves.append(_in_x(name, origin, drawn))

    return BinnedMeans(
        table=_with_intervals(pd.concat(tables, ignore_index=True), request.alpha),
        fits=pd.concat(curves, ignore_index=True),
        jump=sample.sign * float((levels[1] - levels[0]) + (fits[1].coef[0] - fits[0].coef[0])),
        orders=(fits[0].degree(), fits[1].degree()),
        n_obs=sample.n_obs,
        settings={
            "function": "rd_plot",
            "y": sample.labels["y"],
            "x": sample.labels["x"],
            "cutoff": sample.cutoff_setting,
            "bins": per_side[0] if per_side[0] == per_side[1] else list(per_side),
            "spacing": spacing,
            "bandwidth": h,
            "order": order,
            "kernel": None if h is None else local_kernel.name,
            "weights": sample.labels.get("weights"),
            "covariates": list(sample.covariate_labels) or None,
            "zoom": request.zoom,
            "x_range": request.x_range and [low, high],
            "alpha": request.alpha,
            **({"limits": True} if request.limits else {}),
            **({"cluster": sample.labels["cluster"]} if "cluster" in sample.labels else {}),
            **sample.column_settings(),
        },
        notes=tuple(notes),
        x_unit=sample.x_unit,
        titles={name: sample.title(name) for name in ("y", "x")},
    )


def _checked_bins(bins: Any) -> tuple[int | str | None, int | str | None]:
    if bins is None or isinstance(bins, str):
        rule = None if bins is None else arguments.choice("bins", bins, binning.RULES)
        return rule, rule
    is_list = isinstance(bins, tuple | list) or getattr(bins, "ndim", 0) > 0
    if is_list and len(bins) != 2:
        raise InputError(f"bins must be one number or a pair (left, right); got {len(bins):,}.")
    left, right = (
        arguments.integer("bins", count, 1, MAX_BINS)
        for count in (bins if is_list else (bins, bins))
    )
    return left, right


def _within(side: Side, reach: float, name: str) -> Side:
    rows = side.within(reach)
    if not len(rows.distance):
        raise InputError(
            f"No row with a positive weight lies in range on the {name} of the cutoff. "
            "Widen bandwidth or x_range, and check any weights."
        )
    return rows


def _edges(
    side: Side, bins: int | str | None, spacing: str, view: float, n_total: int
) -> FloatArray | None:
    if isinstance(bins, int):
        reach = view if view < math.inf else side.distance[-1]
        return binning.bin_edges(side.distance, bins, spacing, reach)
    count = binning.bin_count(side, bins, spacing, n_total)
    if count is None:
        return None
    return binning.bin_edges(side.distance, count, spacing, side.distance[-1])


def _fit(side: Side, name: str, h: float | None, kernel: Kernel, order: int | None) -> Polynomial:
    try:
        if h is not None:
            return fitted_polynomial(side, h, kernel, 1 if order is None else order)
        fit = binning.global_polynomial(side, binning.GLOBAL_ORDER if order is None else order)
        if order in (None, fit.degree()):
            return fit
    except SingularFit:
        pass
    remedy = "Lower order" if h is None else "Widen bandwidth or lower order"
    raise InputError(f"The {name} side has too few distinct values of x for its fit. {remedy}.")


def _in_x(name: str, origin: float, columns: dict[str, Any]) -> pd.DataFrame:
    """A side's columns by ascending x, with distances from the cutoff as values of x."""
    sign = 1 if name == "right" else -1
    placed = {"side": name}
    if "near" in columns:
        edges = [origin + sign * columns.pop(edge) for edge in ("near", "far")]
        placed["x_low"], placed["x_high"] = edges[::sign]
    placed["x"] = origin + sign * columns.pop("distance")
    return pd.DataFrame(placed | columns).iloc[::sign]


def _with_intervals(table: pd.DataFrame, alpha: float | None) -> pd.DataFrame:
    if alpha is None:
        return table
    from scipy.special import stdtrit

    margin = stdtrit(np.maximum(table["n"] - 1, 1), 1 - alpha / 2) * table["se"]
    return table.assign(lower=table["mean"] - margin, upper=table["mean"] + margin)
