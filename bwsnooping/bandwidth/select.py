"""`select_bandwidth`: check the call, run one rule, and say what it found."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.bandwidth import cct, usable
from bwsnooping.bandwidth.choice import (
    IK_METHODS,
    METHODS,
    RDROBUST_METHODS,
    BandwidthChoice,
    Selection,
)
from bwsnooping.bandwidth.cross_validation import cross_validate
from bwsnooping.bandwidth.ik import PlugIn
from bwsnooping.bandwidth.options import refuse_unhonoured, settings
from bwsnooping.bandwidth.rows import outcome_alone, rows_used, selector_rows
from bwsnooping.columns import Reading
from bwsnooping.errors import InputError, SelectorWarning
from bwsnooping.kernels import KernelLike
from bwsnooping.local import Specification
from bwsnooping.notes import Note, warned
from bwsnooping.problem import Problem
from bwsnooping.results.base import Listing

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
    serial: bool | float = False,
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

    An option that the method cannot honour is an error. rdrobust's selectors honour all that
    describe the design, "cct" those of a sharp one without covariates, weights or clusters, "cv"
    `order` and `weights`, and the others only `kernel`.

    Parameters
    ----------
    method : str
        "ik" is the published rule of [1]_. "ik_half", "dm" (DesJardins and McCall), "cv" (Ludwig
        and Miller's cross-validation) and "cct" follow Sections S.2.6 and S.3.2 of the supplement
        to [2]_. rdrobust's ten cover every design: "mserd", "msetwo", "msesum", "msecomb1" and
        "msecomb2" [3]_, and the same with "cer" in place of "mse" [4]_.
    share : float
        For "cv": the share of each side, nearest the cutoff, that is predicted.
    order : int
        Of the local polynomial, up to 5. For a kink, rdrobust's default is 2.
    h_range, n_grid, bandwidths : optional
        For "cv": the bandwidths to try, as a range or a list. By default they run from the smallest
        that predicts every row to the reach of the data.

    Returns
    -------
    BandwidthChoice
        With `h`, `b`, `rho`, each side's `h_left` to `b_right`, `table` and `summary()`.
        With ``method="all"``, a result whose `table` has a row for each of rdrobust's ten.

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
    given = locals()
    problem = Problem.read(given, Reading(needs_all_rows="Choosing a bandwidth"))
    return warned(arguments.call_with(choose_bandwidth, given, problem))


def choose_bandwidth(
    problem: Problem,
    method: str,
    scaleregul: float,
    share: float,
    h_range: Any,
    n_grid: int,
    bandwidths: Any,
) -> Any:
    """What `select_bandwidth` gives."""
    if isinstance(method, str) and method == "all":
        others = scaleregul, share, h_range, n_grid, bandwidths
        return _side_by_side([choose_bandwidth(problem, own, *others) for own in RDROBUST_METHODS])
    method, sample = arguments.choice("method", method, METHODS), problem.sample
    spec, labels = problem.specification(order=1), problem.sample.labels
    options = {
        "order": spec.order,
        "deriv": spec.deriv,
        **{name: labels.get(name) for name in ("treatment", "weights", "cluster")},
        "serial": sample.block_length,
        "covariates": list(sample.covariate_labels) or None,
        "absorb": list(sample.absorbed) or None,
        "vce": problem.options.vce,
        "exact_ties": spec.exact_ties,
        "scaleregul": arguments.number("scaleregul", scaleregul, 0, 1e6),
        "neighbors": spec.neighbors,
        "share": arguments.number("share", arguments.positive("share", share), 0, 1),
        "h_range": h_range,
        "n_grid": arguments.integer("n_grid", n_grid, 1, limits.MAX_GRID),
        "bandwidths": bandwidths,
    }
    # Release 0.2.0 let the other rules pass over covariates that only `categorical` names.
    is_named = problem.table.columns.covariates is not None
    refuse_unhonoured(method, options if is_named else options | {"covariates": None})
    grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
    tuning = {name: options[name] for name in ("scaleregul", "share", "n_grid")}
    chosen = select_on(problem, spec, method, grid=grid, **tuning)
    notes = [*problem.options.notes, *sample.all_notes(), *chosen.notes]
    notes += usable.thin_levels(sample, spec, chosen)
    if "weights" in labels and (n_zero := np.count_nonzero(sample["weights"] == 0)):
        notes.append(f"The {n_zero:,} rows of weight zero count as absent.")
    n_left, n_right = rows_used(sample, spec, chosen)
    return BandwidthChoice(
        h=chosen.h,
        b=chosen.b,
        h_left=chosen.h_left,
        b_left=chosen.b_left,
        method=method,
        n_left=n_left,
        n_right=n_right,
        n_obs=sample.n_obs,
        settings=settings(sample, spec, method, options, grid),
        notes=tuple(notes),
        criterion=chosen.criterion,
    )


def select_on(
    problem: Problem,
    spec: Specification,
    method: str,
    *,
    scaleregul: float = 1.0,
    share: float = 0.5,
    grid: FloatArray | None = None,
    n_grid: int = 100,
) -> Selection:
    """One rule's bandwidths. Raises InputError if the data give none.

    A rule passes over the parts of a design that it does not know, as the IK rules do over
    covariates.
    """
    highest = limits.MAX_ORDER if method in IK_METHODS else _HIGHEST_ORDER
    arguments.integer(f"With method={method!r}, order", spec.order, 0, highest)
    sample, threads, widest = problem.sample, problem.threads, max(problem.extents)
    spec = Specification(
        spec.kernel, spec.order, spec.deriv, spec.vce, spec.neighbors, exact_ties=spec.exact_ties
    )
    rows = None
    with np.errstate(all="ignore"):
        if method in IK_METHODS:
            chosen = _ik_family(problem, spec, method)
        elif method == "cv":
            sides = outcome_alone(problem.sides())
            chosen = cross_validate(sides, spec, share, grid, n_grid, threads)
        elif method == "cct":
            chosen = cct.cct_bandwidths(outcome_alone(problem.sides()), spec, scaleregul, threads)
        else:
            rows = selector_rows(problem)
            rule = partial(cct.rdrobust_bandwidths, rows, spec, method, scaleregul, threads)
            chosen = problem.remembered((method, spec, scaleregul), rule)
        chosen = usable.made_usable(
            chosen,
            lambda reach: outcome_alone(rows.sides if rows else problem.sides(reach)),
            spec,
            len(sample.numeric_covariates),
            sample.labels,
        )
    beyond = [] if method == "cv" else _beyond_data(chosen, widest)
    return chosen._replace(notes=(*chosen.notes, *beyond))


def _ik_family(problem: Problem, spec: Specification, method: str) -> Selection:
    sample, sides = problem.sample, problem.sorted_so_far
    y, x, weights = sample[problem.outcome], sample["x"], sample.get("weights")
    if weights is not None:
        y, x = y[weights > 0], x[weights > 0]
    rule = PlugIn(y, x, sample.cutoff, spec.kernel, method != "ik", problem.threads, sides)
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


def _side_by_side(choices: list[BandwidthChoice]) -> Listing:
    names = ("method", "h_left", "h_right", "b_left", "b_right")
    columns = {name: [getattr(own, name) for own in choices] for name in names}
    notes = tuple(dict.fromkeys(note for own in choices for note in own.notes))
    return Listing(columns, {**choices[0].settings, "method": "all"}, notes=notes)
