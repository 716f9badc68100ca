"""smoothness_bound: how much curvature the data show, as a floor under the smoothness bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Column, Frame, IntArray
from bwsnooping.columns import Reading
from bwsnooping.errors import InputError
from bwsnooping.honest import folded
from bwsnooping.honest.cautions import doubts
from bwsnooping.honest.linear import LinearEstimator, fit_side, make_term
from bwsnooping.honest.problem import SIDE_NAMES, HonestProblem, value_ends
from bwsnooping.honest.result import BiasAwareResult
from bwsnooping.honest.smoothness import CLASS_NAMES, checked_class
from bwsnooping.local import Side
from bwsnooping.notes import Note, first_of_each_kind, warned
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table

_USUAL_GROUP = 200
_LARGEST_GROUP = 10**12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SmoothnessBound(BiasAwareResult):
    """A lower bound on the smoothness constant M. No data can bound it from above."""

    estimate: float
    """Too high at most half the time."""
    lower: float
    """The one-sided confidence interval for M runs from here to infinity."""
    table: pd.DataFrame
    """Rows for the left, the right and both: side, estimate, lower, curvature, se, reach, n."""

    def _blocks(self) -> list[Block]:
        kind = CLASS_NAMES[self.settings["smoothness_class"]]
        level = words.level(self.settings["alpha"])
        shown = self.table[["side", "estimate", "lower", "reach"]].itertuples(index=False)
        rows = [[side, *map(words.short, numbers)] for side, *numbers in shown]
        groups = f"three on each side, of {self.settings['group_size']:,} values of x each"
        verdict = f"At {level} confidence the data " + (
            f"reject any M below {words.short(self.lower)}." if self.lower else "reject no M."
        )
        return [
            Heading(f"Lower bound on the smoothness M ({kind})"),
            Facts([self._data_line(), ("Groups", groups)]),
            Table(["side", "estimate", f"{level} lower limit", "rows within"], rows),
            f"{verdict} The true M may be any amount larger.",
        ]


@arguments.public
def smoothness_bound(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    smoothness_class: str = "holder",
    group_size: int | None = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    vce: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    treated: str = "at_or_above",
    donut: float = 0.0,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    exact_ties: bool = False,
    threads: int | None = None,
) -> SmoothnessBound:
    """Estimate a lower bound on the smoothness constant M, with a one-sided interval.

    On each side, the rows nearest the cutoff form three groups. The middle group's mean lies off
    the line through the other two by at most a known multiple of M, so the observed gap bounds M
    from below (Appendix E.3 of the supplement to [1]_, whose C is M / 2). The bound for both sides
    takes the larger side, with each at half the level.

    Parameters
    ----------
    group_size : int, optional
        Distinct values of x in each group. Larger groups are less noisy, but average the curvature
        over a longer stretch. By default 200, kept between a twentieth and a third of the values
        on the side that has fewer.
    covariates : table, array_like or list of str, optional
        What they explain beside a quartic on each side is taken out of the outcome first.

    Returns
    -------
    SmoothnessBound
        With `estimate` and `lower` for both sides together, `table` and `summary()`.

    References
    ----------
    .. [1] Armstrong and Kolesár (2018), Optimal inference in a class of regression models.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import smoothness_bound
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = x**2 + rng.normal(0, 0.1, 2000)
    >>> 1 < smoothness_bound(y, x, group_size=300).lower < 2
    True
    """
    problem = HonestProblem(Problem.read(locals(), Reading()))
    smoothness_class, alpha = checked_class(smoothness_class), problem.options.alpha
    rows: list[dict[str, Any]] = []
    cautions: list[Note] = []
    sides = problem.less_controls
    ends = [value_ends(side) for side in sides]
    group_size = _group_size(group_size, [len(side_ends) for side_ends in ends])
    for side, side_ends, name in zip(sides, ends, SIDE_NAMES, strict=True):
        contrast = _contrast(problem, side, name, side_ends[group_size * np.arange(1, 4) - 1])
        gap, se, unit = float(contrast.values[0]), contrast.se(1.0), contrast.bias(smoothness_class)
        if not (abs(gap) + se) < 1e300 * unit:
            raise InputError(f"The curvature {name} of the cutoff overflows. Rescale x.")
        cautions += doubts(contrast, (1.0,))
        distance = contrast.terms[0].distance
        found = {"curvature": gap / unit, "se": se / unit}
        rows.append({"side": name, **found, "reach": distance[-1], "n": len(distance)})
    problem.notes.extend(first_of_each_kind(cautions))
    both = {"side": "both", "reach": max(r["reach"] for r in rows), "n": sum(r["n"] for r in rows)}
    for column, level in (("estimate", 0.5), ("lower", alpha)):
        both[column] = max(_lower_limit(row["curvature"], row["se"], level / 2) for row in rows)
        for row in rows:
            row[column] = _lower_limit(row["curvature"], row["se"], level)
    order = ["side", "estimate", "lower", "curvature", "se", "reach", "n"]
    result = SmoothnessBound(
        estimate=both["estimate"],
        lower=both["lower"],
        table=pd.DataFrame([*rows, both], columns=order),
        settings=problem.settings(
            "smoothness_bound",
            smoothness_class=smoothness_class,
            group_size=group_size,
            alpha=alpha,
        ),
        n_obs=problem.sample.n_obs,
        notes=tuple(problem.notes),
    )
    return warned(result)


def _lower_limit(curvature: float, se: float, alpha: float) -> float:
    return se * folded.largest_shift(abs(curvature) / se, alpha) if se else abs(curvature)


def _group_size(given: Any, n_values: list[int]) -> int:
    fewest = min(n_values)
    found = f"x has {fewest:,} distinct values {SIDE_NAMES[n_values.index(fewest)]} of the cutoff"
    if fewest < 3:
        raise InputError(f"{found}, and curvature shows only in 3 or more. Check x and cutoff.")
    if given is None:
        return min(max(_USUAL_GROUP, fewest // 20), fewest // 3)
    size = arguments.integer("group_size", given, 1, _LARGEST_GROUP)
    if 3 * size > fewest:
        raise InputError(f"{found}, so group_size can be {fewest // 3:,} at most; got {size:,}.")
    return size


def _contrast(problem: HonestProblem, side: Side, name: str, ends: IntArray) -> LinearEstimator:
    """The line through the outer groups' means, less the middle group's mean."""
    distance, rows, starts = side.distance, slice(0, ends[-1]), np.append(0, ends[:-1])
    sizes = ends - starts
    row_weights = np.ones(ends[-1]) if side.weights is None else side.weights[rows]
    fit = fit_side(side, row_weights, 1, name)
    shares = row_weights / np.add.reduceat(row_weights, starts).repeat(sizes)
    near, middle, far = np.add.reduceat(shares * (distance[rows] - distance[0]), starts)
    nearness = (far - middle) / (far - near)
    weights = shares * np.repeat([nearness, -1, 1 - nearness], sizes)
    return LinearEstimator(problem, [make_term(problem, side, weights, fit)], (0,))
