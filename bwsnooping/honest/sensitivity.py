"""smoothness_sensitivity: the bias-aware interval at every smoothness bound."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, Frame
from bwsnooping.columns import Reading
from bwsnooping.errors import InputError
from bwsnooping.honest.analysis import Analysis, with_kernel
from bwsnooping.honest.interval import rd_honest
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.honest.result import FUZZY_METHODS, BiasAwareResult, HonestInterval
from bwsnooping.honest.smoothness import CLASS_NAMES
from bwsnooping.kernels import KernelLike
from bwsnooping.limits import MAX_SMOOTHNESS_GRID
from bwsnooping.notes import Note, about, first_of_each_kind, warned
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table
from bwsnooping.results.tidy import confidence_set

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_IN_SUMMARY = 8
# The default range runs from a twentieth of the landmarks to three times them.
_MARGINS = (1 / 20, 3)
_STRIDE = 1.5
_TOLERANCE = 1e-6
_NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SmoothnessSensitivity(BiasAwareResult):
    """Bias-aware intervals over a range of smoothness bounds M."""

    table: pd.DataFrame
    """A row for each M, ascending: smoothness, the columns of rd_honest's table, significant."""
    breakdown: float
    """The smallest M at which the interval holds `null`; 0 if it does so without any bias."""
    rule_of_thumb: float | None
    """None if x has too few distinct values for it."""

    def _blocks(self) -> list[Block]:
        given, show = self.settings, words.to_precision_of(self.table["se"])
        level, null = words.level(given["alpha"]), words.short(given["null"])
        picked = np.unique(np.linspace(0, len(self.table) - 1, _ROWS_IN_SUMMARY).round())
        rows = [
            [
                *(words.short(row[name]) for name in ("smoothness", "bandwidth")),
                show(row["estimate"]),
                confidence_set(row, show, ends="()"),
            ]
            for row in (dict(self.table.iloc[int(place)]) for place in picked)
        ]
        inverted = "gap_lower" in self.table
        method = FUZZY_METHODS[inverted] if "first_stage" in self.table else ""
        name = f"{level} {'set' if inverted else 'interval'}"
        lines = self._design_lines()
        if "treatment_smoothness" in self.table:
            bound = words.short(self.table["treatment_smoothness"].iloc[0])
            lines.append(("Treatment's M", f"{bound} throughout"))
        if self.rule_of_thumb is not None:
            lines.append(("Rule of thumb", f"M = {words.short(self.rule_of_thumb)}"))
        verdict = f"The {name} holds {null} even at M = 0."
        if self.breakdown:
            verdict = f"The {name} excludes {null} until M = {self.breakdown:.4g}."
        kind = CLASS_NAMES[given["smoothness_class"]]
        return [
            Heading(f"Sensitivity to the smoothness M ({kind})", method),
            Facts(lines),
            Table(["M", "bandwidth", "estimate", name], rows),
            verdict,
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The estimate and interval against M, marking where significance is lost."""
        from bwsnooping.honest.sensitivity_plot import plot_sensitivity

        landmarks = self.breakdown, self.rule_of_thumb
        return plot_sensitivity(self.table, self.settings, *landmarks, ax)


@arguments.like(rd_honest)
def smoothness_sensitivity(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    smoothness_range: tuple[float, float] | None = None,
    n_grid: int = 50,
    null: float = 0.0,
    smoothness_class: str = "holder",
    kernel: KernelLike = "triangular",
    criterion: str = "mse",
    bandwidth: float | None = None,
    treatment: Column = None,
    treatment_smoothness: float | None = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    power: float = 0.8,
    effect_guess: float = 0.0,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment_level: Any = None,
    threads: int | None = None,
) -> SmoothnessSensitivity:
    """`rd_honest` over a range of smoothness bounds, and the bound at which significance is lost.

    Each M gets its own optimal bandwidth unless `bandwidth` is given. Each interval is valid for
    its own M; a reader picks the M they believe, not the interval they like.

    Parameters
    ----------
    smoothness_range : (float, float), optional
        The least and greatest M: log-spaced, or evenly if the least is 0. By default the range
        takes in the rule of thumb and the breakdown value.
    n_grid : int
        How many values of M.
    null : float
        The effect whose exclusion counts as significance.
    treatment_smoothness : float, optional
        In a fuzzy design, the treatment's bound, which stays fixed while the outcome's varies.
        By default, and with a warning, the rule of thumb.

    Returns
    -------
    SmoothnessSensitivity
        With `table`, `breakdown`, `rule_of_thumb`, `summary()` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import smoothness_sensitivity
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = 0.3 * (x >= 0) + rng.normal(0, 0.3, 2000)
    >>> smoothness_sensitivity(y, x, bandwidth=0.5).breakdown > 2
    True
    """
    given = with_kernel(locals())
    n_grid = arguments.integer("n_grid", n_grid, 2, MAX_SMOOTHNESS_GRID)
    null, span = arguments.number("null", null, -1e100, 1e100), _given_range(smoothness_range)
    if treatment_smoothness is not None:
        if treatment is None:
            raise InputError("treatment_smoothness needs treatment. Give it, or leave both out.")
        treatment_smoothness = arguments.number("treatment_smoothness", treatment_smoothness, 0)
    problem = HonestProblem(Problem.read(given, Reading(needs_all_rows="The rule of thumb")))
    analysis = arguments.call_with(Analysis, given, problem)
    settings = analysis.settings(
        "smoothness_sensitivity",
        smoothness_range=span and list(span),
        n_grid=n_grid,
        null=null,
        treatment_smoothness=treatment_smoothness,
    )
    if problem.fuzzy and treatment_smoothness is None:
        treatment_smoothness = analysis.rule_of_thumb("treatment")
        analysis.announce_rule_of_thumb("treatment_smoothness", f"{treatment_smoothness:.4g}")
    try:
        thumb = analysis.rule_of_thumb("y")
    except InputError:
        thumb = None

    search = Breakdown(analysis, treatment_smoothness, null)
    if span is None:
        landmarks = [m for m in (search.locate(), thumb) if m and m > search.negligible]
        landmarks = landmarks or [100 * search.negligible]
        span = min(landmarks) * _MARGINS[0], max(landmarks) * _MARGINS[1]
    grid = (np.geomspace if span[0] else np.linspace)(*span, n_grid).tolist()
    table = pd.DataFrame([search.row(bound) for bound in grid])
    breakdown = search.locate()
    regained = table["smoothness"][table["significant"] & (table["smoothness"] > breakdown)]
    if len(regained):
        problem.notes.append(
            f"As the bandwidth narrows the estimate moves, and the interval excludes {null:g} at "
            f"some larger M, between {regained.min():.4g} and {regained.max():.4g}."
        )
    problem.notes.extend(search.cautions(grid))
    result = SmoothnessSensitivity(
        table=table,
        breakdown=breakdown,
        rule_of_thumb=thumb,
        settings=settings,
        n_obs=problem.sample.n_obs,
        notes=tuple(problem.notes),
    )
    return warned(result)


def _given_range(smoothness_range: Any) -> tuple[float, float] | None:
    if smoothness_range is None:
        return None
    low, high = arguments.interval("smoothness_range", smoothness_range)
    if not 0 <= low < high < math.inf:
        raise InputError(
            f"smoothness_range must rise from 0 or above; got ({low:g}, {high:g}). "
            "For one bound, use rd_honest."
        )
    return low, high


class Breakdown:
    """Remembers each interval, so that the table and the search never disagree."""

    def __init__(self, analysis: Analysis, treatment_bound: float | None, null: float) -> None:
        self._analysis, self._treatment_bound, self._null = analysis, treatment_bound, null
        self._found: dict[float, tuple[HonestInterval, list[Note]]] = {}
        start = self._interval(0.0)
        size = max(start.se, 1e-6 * abs(start.estimate - null)) or 1.0
        # An estimator that spans h has a bias of the order of M h^2.
        reach = min(start.bandwidth, analysis.problem.reach)
        self.negligible = _NEGLIGIBLE_SHARE * size * abs(start.first_stage or 1) / reach / reach
        """A bound too small to move the interval."""
        if not 1e-290 < self.negligible < 1e290:
            raise InputError("Smoothness bounds are out of range in these units. Rescale x.")

    def _interval(self, bound: float) -> HonestInterval:
        if bound not in self._found:
            self._found[bound] = self._analysis.interval(bound, self._treatment_bound)
        return self._found[bound][0]

    def _significant(self, bound: float) -> bool:
        return not self._interval(bound).contains(self._null)

    def row(self, bound: float) -> dict[str, Any]:
        """Of the sensitivity table."""
        numbers = self._interval(bound).row()
        return {"smoothness": bound, **numbers, "significant": self._significant(bound)}

    def locate(self) -> float:
        """The first loss of significance: by strides up from zero, then by bisection."""
        if not self._significant(0.0):
            return 0.0
        bound = self.negligible
        while self._significant(bound):
            bound *= _STRIDE
        high = min(bound for bound in self._found if not self._significant(bound))
        low = max(bound for bound in self._found if bound < high)
        while high - low > _TOLERANCE * max(high, _TOLERANCE * self.negligible):
            middle = (low + high) / 2
            low, high = (middle, high) if self._significant(middle) else (low, middle)
        return high

    def cautions(self, grid: list[float]) -> list[Note]:
        """Each kind of warning once, at the least of these bounds that deserves it."""
        return first_of_each_kind(
            about(f"First at M = {bound:.4g}", note)
            for bound in sorted({*grid, self.locate()})
            for note in self._found[bound][1]
        )
