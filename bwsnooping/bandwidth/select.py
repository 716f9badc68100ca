"""`select_bandwidth`: check the call, run one rule, and say what it found."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.bandwidth import cct, usable
from bwsnooping.bandwidth.choice import IK_METHODS, METHODS, BandwidthChoice, Selection
from bwsnooping.bandwidth.cross_validation import cross_validate
from bwsnooping.bandwidth.ik import PlugIn
from bwsnooping.bandwidth.options import refuse_unhonoured, settings
from bwsnooping.bandwidth.rows import outcome_sides, rows_used, selector_rows
from bwsnooping.columns import Sample, collect
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.errors import InputError, SelectorWarning
from bwsnooping.kernels import KernelLike, get_kernel
from bwsnooping.local import Sides, Specification, checked_variance
from bwsnooping.results.notes import Note, Notes
from bwsnooping.threads import threads_for

# The three-step rules start from a polynomial three orders higher.
_HIGHEST_ORDER = limits.MAX_ORDER - 3


@arguments.public
def select_bandwidth(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    method: str = "ik",
    kernel: KernelLike = "triangular",
    order: int = 1,
    deriv: int = 0,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment: Column = None,
    treatment_level: Any = None,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    weights: Column = None,
    cluster: Any = None,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    scaleregul: float = 1.0,
    share: float = 0.5,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    bandwidths: ArrayLike | None = None,
    threads: int | None = None,
) -> BandwidthChoice:
    """Choose one bandwidth, and a pilot for bias correction, for a regression discontinuity.

    An option that the method cannot honour is an error.

    Parameters
    ----------
    y, x : array_like or str
        The outcome and the running variable, or their names in `data`.
    data : DataFrame, optional
    cutoff : float or date
        With dates, bandwidths are in days.
    method : str
        "ik" is the published rule of [1]_. "ik_half", "dm" (DesJardins and McCall), "cv" (Ludwig
        and Miller's cross-validation) and "cct" follow Sections S.2.6 and S.3.2 of the supplement
        to [2]_. rdrobust's ten cover every design: "mserd", "msetwo", "msesum", "msecomb1" and
        "msecomb2" [3]_, and the same with "cer" in place of "mse" [4]_.
    kernel : str or callable
        As in `rd_band`. "cv" needs a polynomial one, such as the default.
    order : int
        Of the local polynomial, up to 5. For "cv", "cct" and rdrobust's selectors.
    deriv : int
        1 for a kink, where rdrobust's default order is 2. For "cct" and rdrobust's selectors.
    treated, donut : optional
        As in `rd_band`.
    treatment, treatment_level, covariates, categorical, absorb, cluster : optional
        As in `rd_band`. For rdrobust's selectors.
    weights : array_like or str, optional
        For "cv" and rdrobust's selectors. A row of weight zero counts as absent.
    vce, neighbors, exact_ties : optional
        As in `rd_band`. For "cct" and rdrobust's selectors.
    scaleregul : float
        For "cct" and rdrobust's selectors: its square weights the term that keeps a bandwidth
        small when the estimated bias is near zero, as in rdrobust. 0 leaves the term out.
    share : float
        For "cv": the share of each side, nearest the cutoff, that is predicted.
    h_range, n_grid, bandwidths : optional
        For "cv": the bandwidths to try, as in `rd_band`. By default they run from the smallest
        that predicts every row to the reach of the data.
    threads : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    BandwidthChoice
        With `h`, `b`, `rho`, each side's `h_left` to `b_right`, `table` and `summary()`.

    References
    ----------
    .. [1] Imbens and Kalyanaraman (2012), Review of Economic Studies 79(3), 933-959.
    .. [2] Calonico, Cattaneo and Titiunik (2014), Econometrica 82(6), 2295-2326.
    .. [3] Calonico, Cattaneo, Farrell and Titiunik (2017), Stata Journal 17(2), 372-404.
    .. [4] Calonico, Cattaneo and Farrell (2020), Econometrics Journal 23(2), 192-210.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = (x >= 0) * (1 + 4 * x**2) + rng.normal(0, 0.5, 2000)
    >>> choice = bws.select_bandwidth(y, x, method="mserd")
    >>> round(choice.h, 2), round(choice.b, 2)
    (0.33, 0.52)
    """
    method = arguments.choice("method", method, METHODS)
    order, deriv = arguments.order_and_deriv(order, deriv)
    options = {
        "order": order,
        "deriv": deriv,
        "treatment": treatment,
        "covariates": covariates,
        "absorb": absorb,
        "weights": weights,
        "cluster": cluster,
        "vce": vce,
        "exact_ties": arguments.flag("exact_ties", exact_ties),
        "scaleregul": arguments.number("scaleregul", scaleregul, 0, 1e6),
        "neighbors": arguments.integer("neighbors", neighbors, 1, limits.MAX_NEIGHBORS),
        "share": arguments.number("share", arguments.positive("share", share), 0, 1),
        "h_range": h_range,
        "n_grid": arguments.integer("n_grid", n_grid, 1, limits.MAX_GRID),
        "bandwidths": bandwidths,
    }
    vce = checked_variance(vce, cluster is not None)
    refuse_unhonoured(method, options)
    spec = Specification(
        get_kernel(kernel),
        order,
        deriv,
        vce,
        options["neighbors"],
        fuzzy=treatment is not None,
        exact_ties=options["exact_ties"],
    )
    grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
    sample = collect(
        data,
        {"y": y, "x": x, "treatment": treatment, "weights": weights},
        covariates=covariates,
        categorical=categorical,
        absorb=absorb,
        cluster=cluster,
        two_way=True,
        cutoff=arguments.required("cutoff", cutoff),
        treated=treated,
        donut=donut,
        treatment_level=treatment_level,
        needs_all_rows="Choosing a bandwidth",
        threads=threads,
    )
    tuning = {name: options[name] for name in ("scaleregul", "share", "n_grid")}
    n_threads = threads_for(sample.n_obs, threads)
    found = select_on(sample, "y", spec, method, n_threads, grid=grid, **tuning)

    notes = Notes([*sample.notes, *sample.at_cutoff_notes(None)])
    notes.extend([*found.notes, *usable.thin_levels(sample, spec, found)])
    if weights is not None and (n_zero := np.count_nonzero(sample["weights"] == 0)):
        notes.add(f"The {n_zero:,} rows of weight zero count as absent.")
    n_left, n_right = rows_used(sample, spec, found)
    return BandwidthChoice(
        h=found.h,
        b=found.b,
        h_left=found.h_left,
        b_left=found.b_left,
        method=method,
        n_left=n_left,
        n_right=n_right,
        n_obs=sample.n_obs,
        settings=settings(sample, spec, method, options, grid),
        notes=notes.sentences,
        criterion=found.criterion,
    )


def select_on(
    sample: Sample,
    outcome: str,
    spec: Specification,
    method: str,
    threads: int,
    sides: Sides | None = None,
    *,
    scaleregul: float = 1.0,
    share: float = 0.5,
    grid: FloatArray | None = None,
    n_grid: int = 100,
) -> Selection:
    """One rule's bandwidths for the sample's `outcome`. It warns of nothing, and raises InputError.

    `sides`, which stay as they are, save a sort: all rows, with the outcome, any treatment and the
    numeric covariates as their columns. A rule passes over the parts of a design that it does not
    know, as the IK rules do over covariates.
    """
    highest = limits.MAX_ORDER if method in IK_METHODS else _HIGHEST_ORDER
    arguments.integer(f"With method={method!r}, order", spec.order, 0, highest)
    if sides is None or not (len(sides[0].distance) and len(sides[1].distance)):
        widest = max(checked_extents(sample))
    else:
        widest = max(float(side.distance[-1]) for side in sides)
    spec = Specification(
        *(spec.kernel, spec.order, spec.deriv, spec.vce, spec.neighbors), exact_ties=spec.exact_ties
    )
    with np.errstate(all="ignore"):
        if method in IK_METHODS:
            found = _ik_family(sample, outcome, spec, method, threads, sides)
        elif method == "cv":
            sides = outcome_sides(sample, outcome, widest, threads, sides)
            found = cross_validate(sides, spec, share, grid, n_grid, threads)
        elif method == "cct":
            sides = outcome_sides(sample, outcome, widest, threads, sides)
            found = cct.cct_bandwidths(sides, spec, scaleregul, threads)
        else:
            rows = selector_rows(sample, outcome, widest, threads, sides)
            found, sides = (
                cct.rdrobust_bandwidths(rows, spec, method, scaleregul, threads),
                rows.sides,
            )
        found = usable.made_usable(
            found,
            lambda reach: outcome_sides(sample, outcome, min(reach, widest), threads, sides),
            spec,
            len(sample.numeric_covariates),
            sample.labels,
        )
    beyond = [] if method == "cv" else _beyond_data(found, widest)
    return found._replace(notes=(*found.notes, *beyond))


def _ik_family(
    sample: Sample,
    outcome: str,
    spec: Specification,
    method: str,
    threads: int,
    sides: Sides | None,
) -> Selection:
    y, x, weights = sample[outcome], sample["x"], sample.get("weights")
    if weights is not None:
        y, x = y[weights > 0], x[weights > 0]
    rule = PlugIn(y, x, sample.cutoff, spec.kernel, method != "ik", threads, sides)
    h = rule.bandwidth(order=1, separate_sides=method == "dm")
    try:
        return Selection(h, rule.bandwidth(order=2, separate_sides=method == "dm"))
    except InputError as error:
        return Selection(
            h, math.nan, (Note(f"The pilot bandwidth b is NaN. {error}", SelectorWarning),)
        )


def _beyond_data(found: Selection, widest: float) -> list[Note]:
    narrower = {"h": min(found.h_left, found.h), "b": min(found.b_left, found.b)}
    names = [name for name, value in narrower.items() if value >= widest]
    if not names:
        return []
    message = (
        f"At {' and '.join(names)} the window holds all the data, which reach {widest:.6g} from "
        "the cutoff. The selector found too little curvature to prefer a local fit."
    )
    return [Note(message, SelectorWarning if "h" in names else None)]
