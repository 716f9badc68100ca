"""What `rd_effect` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Alternative
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.rd.effect.bandwidth import FEWEST_CLUSTERS
from bwsnooping.designs.rd.estimate_rows import BAND_RATIO, KeptRows
from bwsnooping.designs.rd.options import cutoff_in_words
from bwsnooping.notes import warned
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading
from bwsnooping.results.band import Band
from bwsnooping.results.band_summary import stretches
from bwsnooping.results.base import Result
from bwsnooping.results.limits import SmallSampleInterval, excesses, testable
from bwsnooping.results.path import Description, KnownReference, Reference
from bwsnooping.results.tidy import Tabulated, confidence_set

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_N_GRID = 25
_NOT_NUMBERS = ("alternative", "description", "settings", "notes", "rows", "n_dropped")
# Beyond this, the number no longer matters to anyone.
_ANY_CURVATURE = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RdEffect(Result, Tabulated):
    """The result of `rd_effect`. Effects are treated minus untreated.

    Attributes
    ----------
    estimate, se, df : float
        The estimate, and the standard error and degrees of freedom that the interval uses.
    max_bias : float
        The estimate's largest bias under the bound on curvature.
    lower, upper, p_value : float
        The interval, and the p-value for no effect, with the bias at its worst.
    gap_lower, gap_upper : float
        A fuzzy set may leave out the effects between these. They are NaN if it does not.
    bandwidth : float
    smoothness, treatment_smoothness : float
        The bounds on the second derivatives of the outcome's mean and, if fuzzy, the treatment's.
    detectable : float
        The least effect that the test finds with 80% power, if the estimate has no bias in fact.
        It is inf where a fuzzy set is unbounded.
    breakdown_curvature : float
        How many times `smoothness` the curvature may be, with the test at this bandwidth still
        significant. NaN if it is not significant.
    first_stage, first_stage_se : float or None
    n_left, n_right : int
        The rows with positive weight at the bandwidth.
    n_obs, n_dropped : int
        The complete rows, and those dropped for missing values.
    """

    estimate: float
    se: float
    df: float
    max_bias: float
    lower: float
    upper: float
    gap_lower: float
    gap_upper: float
    p_value: float
    bandwidth: float
    smoothness: float
    treatment_smoothness: float | None
    detectable: float
    breakdown_curvature: float
    first_stage: float | None = None
    first_stage_se: float | None = None
    n_left: int
    n_right: int
    n_obs: int
    n_dropped: int
    alpha: float
    alternative: Alternative
    description: Description
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    rows: KeptRows
    _not_in_json = ("rows", "description")

    @property
    def significant(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.p_value < self.alpha

    def contains(self, effect: float) -> bool:
        """Whether the confidence set holds this effect."""
        return self.lower <= effect <= self.upper and not self.gap_lower < effect < self.gap_upper

    def band(self) -> Band:
        """A band that covers the effect at all its bandwidths at once.

        They run from half of `bandwidth` to twice it, or over the `h_range` that was given.
        """
        return warned(self._band, already_told=self.notes)

    @cached_property
    def _band(self) -> Band:
        estimator, h = self.rows.estimator, self.bandwidth
        if (h_range := self.settings["h_range"]) is not None:
            grid, source = (
                np.union1d(arguments.log_grid(h_range[0], h_range[1], _N_GRID), [h]),
                "as given",
            )
            # The rule's bandwidth may be one of the grid's but for rounding.
            grid = grid[(grid == h) | (np.abs(grid / h - 1) > 1e-9)]
        else:
            grid = h * BAND_RATIO ** np.linspace(-1, 1, _N_GRID)
            usable = estimator.fit(grid).usable & estimator.has_clusters(grid, FEWEST_CLUSTERS)
            start = "half" if usable.all() else "the first usable one"
            grid, source = grid[usable], f"from {start} to twice the chosen one"
        inference = Inference("asymptotic", self.alpha, self.alternative, estimator.threads)
        band = self.rows.band(grid, None, inference, source, Reference("Chosen bandwidth", h))
        # A copy, so that this result and its band do not hold each other.
        return replace(band, settings=self.settings, find_effect=KnownReference(replace(self)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw `band()`."""
        return self._band.plot(ax)

    @property
    def table(self) -> pd.DataFrame:
        """The numbers as a DataFrame of one row, as `tidy()` gives them."""
        return self.tidy()

    def _tidy_values(self) -> dict[str, Any]:
        names = (name for name in self.__dataclass_fields__ if name not in _NOT_NUMBERS)
        values = {name: getattr(self, name) for name in names}
        if self.first_stage is None:
            del values["gap_lower"], values["gap_upper"]
        h_left = self.bandwidth * self.rows.estimator.spec.left_ratio
        return values | {"h_left": h_left, "h_right": self.bandwidth, "inference": "bias-aware"}

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"verdict": self.verdict, "assumption": self.assumption}

    @property
    def interval_in_words(self) -> str:
        """'95% interval (3.1, 8.6)'"""
        return limits_in_words(self, self.alpha)

    @property
    def verdict(self) -> str:
        """The finding, in a sentence or two."""
        if math.isnan(self.p_value):
            return "With a standard error of zero there is no test."
        return self._if_significant() if self.significant else self._if_not()

    def _if_significant(self) -> str:
        band = self._band
        grid, usable = band.path.bandwidth, testable(band.path)
        statistics = excesses(band.path, 0.0, self.alternative).directed(self.alternative)
        holds = statistics > band.critical_value
        searched = f"a search from {' to '.join(words.short(h, 3) for h in band.h_range)}"
        if (holds == usable).all():
            across = f"and holds at every bandwidth after {searched}"
        elif holds.any():
            across = f"and holds at {stretches('bandwidth', grid, holds, 3)} after {searched}"
        else:
            across = f"but would not survive {searched}"
        times = words.short(self.breakdown_curvature, 2 if self.breakdown_curvature >= 1.5 else 3)
        if times == "1":
            times = "just over 1"
        if self.breakdown_curvature > _ANY_CURVATURE:
            times = f"over {_ANY_CURVATURE:,}"
        needed = f"the curvature would have to be {times} times the bound"
        if not self.smoothness:
            needed = "the mean would have to bend, which the bound rules out"
        level = f"{100 * self.alpha:.6g}%"
        return f"The effect is significant at {level}, {across}. To overturn it, {needed}."

    def _if_not(self) -> str:
        show = words.to_precision_of([10 * self.se])
        ends = (("below", self.lower), ("above", self.upper))
        excluded = " or ".join(f"{hand} {show(end)}" for hand, end in ends if math.isfinite(end))
        ruled_out = f"rule out only effects {excluded}"
        if not math.isnan(self.gap_lower):
            ruled_out = (
                f"rule out only effects from {show(self.gap_lower)} to {show(self.gap_upper)}"
            )
        elif not excluded:
            ruled_out = "rule out no size, since the first stage could be zero"
        size = f"{show(self.detectable)} or more"
        if self.alternative == "less":
            size = f"{show(-self.detectable)} or less"
        power = (
            ""
            if math.isinf(self.detectable)
            else f", and would detect one of {size} with 80% power"
        )
        level = f"{100 * self.alpha:.6g}%"
        return f"The effect is not significant at {level}. The data {ruled_out}{power}."

    @property
    def assumption(self) -> str:
        """The bound on curvature, in the outcome's units."""
        given, h = self.settings, self.bandwidth
        bounds = {given["y"]: self.smoothness}
        if self.treatment_smoothness is not None:
            bounds[given["treatment"]] = self.treatment_smoothness
        # A function with |f''| <= M departs from its chord by at most M h^2 / 8, and may depart
        # from its tangent by M h^2 / 2, which is all that the Taylor class says.
        share, line = (1 / 8, "a straight line")
        if given["smoothness_class"] == "taylor":
            share, line = (1 / 2, "its tangent at the cutoff")
        gaps = {name: words.short(bound * h * h * share, 2) for name, bound in bounds.items()}
        outcome = given["y"]
        bends = f"{outcome} departs from {line} by at most {gaps.pop(outcome)}"
        for treatment, gap in gaps.items():
            bends += f" and that of {treatment} by at most {gap}"
        source = "by a rule of thumb" if given["smoothness"] is None else "as given"
        listed = " and ".join(words.short(bound, 3) for bound in bounds.values())
        return (
            f"Assumed: over the {words.short(h, 3)} of {given['x']} on either side of the cutoff, "
            f"the mean of {bends} (smoothness {listed}, {source})."
        )

    def _blocks(self) -> list[Block]:
        about, show = self.description, words.to_precision_of([self.se])
        rows = f"{self.n_left:,} rows left and {self.n_right:,} right, of {self.n_obs:,}"
        tested = "" if math.isnan(self.p_value) else f", {words.p_value(self.p_value)}"
        facts = [
            ("Effect", f"{show(self.estimate)}, {self.interval_in_words}{tested}"),
            ("Allowing for", f"noise (se {show(self.se)}) and bias (up to {show(self.max_bias)})"),
            ("Cutoff", cutoff_in_words(self.settings)),
            ("Bandwidth", f"{words.short(self.bandwidth)}, with {rows}"),
        ]
        if self.first_stage is not None and self.first_stage_se is not None:
            show = words.to_precision_of([self.first_stage_se])
            facts.append(
                ("First stage", f"{show(self.first_stage)} (se {show(self.first_stage_se)})")
            )
        heading = Heading(f"{about.title}. {about.effect}", about.method)
        return [heading, Facts(facts), self.verdict, self.assumption]


def limits_in_words(found: RdEffect | SmallSampleInterval, alpha: float) -> str:
    """'95% interval (3.1, 8.6)'"""
    shown = confidence_set(vars(found), words.to_precision_of([found.se]), ends="()")
    return f"{words.level(alpha)} {'interval' if math.isnan(found.gap_lower) else 'set'} {shown}"
