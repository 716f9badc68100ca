"""smoothness_bound: how much curvature the data show, as a floor under the smoothness bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Column, Frame
from bwsnooping.errors import InputError
from bwsnooping.honest import folded
from bwsnooping.honest.linear import LinearEstimator, checked_class, fit_side, make_term
from bwsnooping.honest.result import CLASS_NAMES, Result
from bwsnooping.honest.study import SIDE_NAMES, Doubts, Study, prepare
from bwsnooping.local import Side
from bwsnooping.report import words

_MOST_ROWS = 10**12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SmoothnessBound(Result):
    """A lower bound on the smoothness constant M. No data can bound it from above."""

    estimate: float
    """Too high at most half the time."""
    lower: float
    """The one-sided confidence interval for M runs from here to infinity."""
    table: pd.DataFrame
    """Rows for the left, the right and both: side, estimate, lower, curvature, se, reach, n."""

    def _sections(self) -> list[str]:
        level = words.level(self.settings["alpha"])
        shown = self.table[["side", "estimate", "lower", "reach"]].itertuples(index=False)
        rows = [[side, *map(words.short, numbers)] for side, *numbers in shown]
        verdict = f"At {level} confidence the data " + (
            f"reject any M below {words.short(self.lower)}." if self.lower else "reject no M."
        )
        return [
            f"Lower bound on the smoothness M ({CLASS_NAMES[self.settings['smoothness_class']]})",
            words.labelled([self._data_line()]),
            words.aligned(["side", "estimate", f"{level} lower limit", "rows within"], rows),
            words.paragraph(f"{verdict} The true M may be any amount larger."),
        ]


def smoothness_bound(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    smoothness_class: str = "holder",
    group_size: int = 200,
    weights: Column = None,
    cluster: Column = None,
    vce: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
) -> SmoothnessBound:
    """Estimate a lower bound on the smoothness constant M, with a one-sided interval.

    On each side, the rows nearest the cutoff form three groups. The middle group's mean lies off
    the line through the other two by at most a known multiple of M, so the observed gap bounds M
    from below (Appendix E.3 of the supplement to [1]_, whose C is M / 2). The bound for both sides
    takes the larger side, with each at half the level.

    Parameters
    ----------
    y, x, data, cutoff, smoothness_class, weights, cluster, vce, neighbors, alpha
        As for `rd_honest`.
    group_size : int
        Rows in each group, plus any tied with its last. Larger groups are less noisy, but average
        the curvature over a longer stretch.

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
    smoothness_class = checked_class(smoothness_class)
    group_size = arguments.integer("group_size", group_size, 1, _MOST_ROWS)
    alpha, _ = arguments.level(alpha, "two-sided")
    study = prepare(y, x, data, cutoff, None, weights, cluster, vce, neighbors)
    rows: list[dict[str, Any]] = []
    doubts: Doubts = {}
    for side, name in zip(study.sides(), SIDE_NAMES, strict=True):
        contrast = _contrast(study, side, name, group_size)
        gap, se, unit = float(contrast.values[0]), contrast.se(1.0), contrast.bias(smoothness_class)
        if not (abs(gap) + se) < 1e300 * unit:
            raise InputError(f"The curvature {name} of the cutoff overflows. Rescale x.")
        doubts |= contrast.doubts(se)
        distance = contrast.terms[0].distance
        found = {"curvature": gap / unit, "se": se / unit}
        rows.append({"side": name, **found, "reach": distance[-1], "n": len(distance)})
    study.warn_of(doubts)
    both = {"side": "both", "reach": max(r["reach"] for r in rows), "n": sum(r["n"] for r in rows)}
    for column, level in (("estimate", 0.5), ("lower", alpha)):
        both[column] = max(_lower_limit(row["curvature"], row["se"], level / 2) for row in rows)
        for row in rows:
            row[column] = _lower_limit(row["curvature"], row["se"], level)
    order = ["side", "estimate", "lower", "curvature", "se", "reach", "n"]
    return SmoothnessBound(
        estimate=both["estimate"],
        lower=both["lower"],
        table=pd.DataFrame([*rows, both], columns=order),
        settings=study.settings(
            "smoothness_bound",
            smoothness_class=smoothness_class,
            group_size=group_size,
            alpha=alpha,
        ),
        n_obs=study.sample.n_obs,
        notes=tuple(study.notes),
    )


def _lower_limit(curvature: float, se: float, alpha: float) -> float:
    return se * folded.largest_shift(abs(curvature) / se, alpha) if se else abs(curvature)


def _contrast(study: Study, side: Side, name: str, group_size: int) -> LinearEstimator:
    """The line through the outer groups' means, less the middle group's mean."""
    distance, edges = side.distance, [0]
    for _ in range(3):
        last = edges[-1] + group_size - 1
        if last >= len(distance):
            raise InputError(
                f"The {len(distance):,} rows {name} of the cutoff do not make three groups of "
                f"group_size={group_size:,} with different values of x. Give a smaller group_size."
            )
        edges.append(int(distance.searchsorted(distance[last], "right")))
    rows, starts, sizes = slice(0, edges[-1]), edges[:-1], np.diff(edges)
    row_weights = np.ones(edges[-1]) if side.weights is None else side.weights[rows]
    fit = fit_side(side, row_weights, 1, name)
    shares = row_weights / np.add.reduceat(row_weights, starts).repeat(sizes)
    near, middle, far = np.add.reduceat(shares * (distance[rows] - distance[0]), starts)
    nearness = (far - middle) / (far - near)
    weights = shares * np.repeat([nearness, -1, 1 - nearness], sizes)
    return LinearEstimator(study, [make_term(study, side, weights, fit)], (0,))
