"""What `rd_estimate` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth.choice import on_each_side
from bwsnooping.critical import normal
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.rd.effect.fitting import EffectOver, with_effect
from bwsnooping.designs.rd.effect.result import limits_in_words
from bwsnooping.designs.rd.estimate_rows import BAND_RATIO, Jump, KeptRows
from bwsnooping.designs.rd.options import cutoff_in_words
from bwsnooping.errors import InputError
from bwsnooping.notes import warned
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table
from bwsnooping.results.band import Band
from bwsnooping.results.base import Result
from bwsnooping.results.limits import SmallSampleInterval
from bwsnooping.results.path import Description, Reference
from bwsnooping.results.published import breakdown_ratio
from bwsnooping.results.tidy import Tabulated, confidence_set

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_WINDOWS = ("h_left", "h_right", "b_left", "b_right", "n_left", "n_right", "n_obs")
# Beyond this, no real search is wide enough for the number to matter.
_ANY_SEARCH = 1000
_NARROWEST_SHARE = 20
_ON_REQUEST = (
    *("small_sample", "breakdown_ratio", "mean_left", "mean_right"),
    *("first_stage", "reduced_form"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RdEstimate(Result, Tabulated, Jump):
    """The result of `rd_estimate`. Effects are treated minus untreated.

    Attributes
    ----------
    estimate, se : float
        The conventional estimate and its standard error.
    robust_estimate, robust_se : float
        The bias-corrected estimate, and the standard error that allows for the correction.
    lower, upper, p_value : float
        The robust interval, and the robust p-value for no effect, as in rdrobust.
    conventional
        `lower`, `upper` and `p_value` from `estimate` and `se`, with no regard to bias.
    h_left, h_right, b_left, b_right : float
        The bandwidths of the estimate, and of the pilot fit that corrects its bias.
    n_left, n_right : int
        The rows with positive weight at h.
    n_obs, n_dropped : int
        The complete rows, and those dropped for missing values.
    """

    h_left: float
    h_right: float
    b_left: float
    b_right: float
    n_left: int
    n_right: int
    n_obs: int
    n_dropped: int
    description: Description
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    rows: KeptRows
    _not_in_json = ("rows", "description")

    @property
    def bandwidth(self) -> float:
        """`h_right`, which is the bandwidth that a band's table lists."""
        return self.h_right

    @cached_property
    def small_sample(self) -> SmallSampleInterval | None:
        """The corrected `lower`, `upper` and `p_value`; None with ``small_sample=False``."""
        if not self.rows.estimator.spec.corrected:
            return None
        return SmallSampleInterval.of(self.rows.corrected, self.alpha, self.alternative)

    @cached_property
    def breakdown_ratio(self) -> float:
        """The largest ratio of bandwidths that a search may span, with this still significant.

        It is for the small-sample interval, if there is one. It is NaN if that holds zero, and inf
        if even a ratio of 1e6 would not overturn the finding. It takes no account of the bias that
        a search over wider bandwidths brings in.
        """
        spec = self.rows.estimator.spec
        p_value = (self.small_sample or self).p_value
        return min(self._survives(p_value, rho) for rho in {spec.rho, spec.left_rho or spec.rho})

    def _survives(self, p_value: float, rho: float | None) -> float:
        if not p_value < self.alpha:
            return math.nan
        spec = self.rows.estimator.spec
        tail = max(p_value / (2 if self.alternative == "two-sided" else 1), 1e-300)
        statistic = normal.upper_quantile(tail) * (-1 if self.alternative == "less" else 1)
        fit: dict[str, Any] = {"order": spec.order, "deriv": spec.deriv, "alpha": self.alpha}
        return breakdown_ratio(
            statistic, 1, spec.kernel, rho=rho, alternative=self.alternative, **fit
        )

    @cached_property
    def mean_left(self) -> float:
        """The outcome's mean just below the cutoff, from the local fit without covariates."""
        return self.rows.mean(0, self.h_left)

    @cached_property
    def mean_right(self) -> float:
        """The same just above it."""
        return self.rows.mean(1, self.h_right)

    @property
    def untreated_mean(self) -> float:
        """That of the untreated side, or in a fuzzy design of the less treated one."""
        uptake = 1 if self.first_stage is None else self.first_stage.estimate
        return self.mean_left if self.rows.estimator.spec.sign * uptake > 0 else self.mean_right

    @cached_property
    def first_stage(self) -> Jump | None:
        """In a fuzzy design, the jump in the treatment: `estimate`, `se`, `lower` and so on."""
        return self._stage(1)

    @cached_property
    def reduced_form(self) -> Jump | None:
        """In a fuzzy design, the jump in the outcome."""
        return self._stage(0)

    def _stage(self, column: int) -> Jump | None:
        if not self.rows.estimator.spec.fuzzy:
            return None
        return self.rows.stage(column, self.h_right, self.alpha, "two-sided")

    def band(
        self,
        h_range: tuple[float, float] | None = None,
        *,
        n_grid: int = 101,
        bandwidths: Sequence[float] | FloatArray | None = None,
        critical: str = "asymptotic",
    ) -> Band:
        """The bias-corrected estimate at every bandwidth from half this one to twice it.

        It covers each bandwidth's own target, which holds whatever bias the correction leaves. For
        a band that covers the effect, use `rd_effect`.

        The specification is this fit's, with both sides' bandwidths and pilots kept in proportion.
        The arguments are those of `rd_band`. The fit keeps no rows for a larger bandwidth.
        """
        estimator, h = self.rows.estimator, self.h_right
        inference = Inference.checked(critical, self.alpha, self.alternative, estimator.threads)
        grid, source = arguments.bandwidth_grid(h_range, n_grid, bandwidths), "as given"
        name = f"{self.settings['method'] or 'given'} bandwidth"
        if grid is None:
            grid = h * BAND_RATIO ** np.linspace(
                -1, 1, arguments.integer("n_grid", n_grid, 2, 10**6)
            )
            usable = estimator.fit(grid).usable
            start = "half" if usable.all() else "the first with an estimate"
            grid, source = grid[usable], f"from {start} to twice the {name}"
        elif grid[-1] > BAND_RATIO * h:
            spec = estimator.spec
            rho = spec.rho if spec.left_rho is None else (spec.left_rho, spec.rho)
            ratio = "" if spec.left_ratio == 1 else f", left_ratio={spec.left_ratio}"
            raise InputError(
                f"This fit keeps the rows for bandwidths up to {BAND_RATIO * h:.6g}. To reach "
                f"{grid[-1]:g}, call rd_band on the data with order={spec.order}, rho={rho}"
                f"{ratio}, small_sample={spec.corrected} and the fit's other options."
            )
        inference.check_grid(len(grid))
        listed = None if bandwidths is not None else len(grid)
        band = self.rows.band(grid, listed, inference, source, Reference(name, h))
        return warned(with_effect(band, self.rows), already_told=self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw `band()`."""
        return self.band().plot(ax)

    @property
    def table(self) -> pd.DataFrame:
        """The numbers as a DataFrame of one row, as `tidy()` gives them."""
        return self.tidy()

    def _tidy_values(self) -> dict[str, Any]:
        values = self._jump_values() | {name: getattr(self, name) for name in _WINDOWS}
        values["method"] = self.settings["method"]
        if self.small_sample is not None:
            values |= self.small_sample.as_columns(self.first_stage is not None)
        for name in ("first_stage", "reduced_form"):
            if (stage := getattr(self, name)) is not None:
                values |= {name: stage.estimate, f"{name}_se": stage.se}
        more = ("breakdown_ratio", "mean_left", "mean_right", "untreated_mean")
        return values | {name: getattr(self, name) for name in more}

    def _fields(self) -> dict[str, Any]:
        found = super()._fields() | {"conventional": self.conventional._asdict()}
        return found | {name: getattr(self, name) for name in _ON_REQUEST}

    def _blocks(self) -> list[Block]:
        return _summary(self)


def _summary(fit: RdEstimate) -> list[Block]:
    """The design, the estimates, and what they show."""
    heading = Heading(f"{fit.description.title}. {fit.description.effect}", fit.description.method)
    return [heading, _facts(fit), _estimates(fit), _verdict(fit)]


def _facts(fit: RdEstimate) -> Facts:
    given, show = fit.settings, words.to_precision_of([(fit.reduced_form or fit).se])
    source = f"by {given['method']}" if given["method"] else "as given"
    rows = f"{fit.n_left:,} left and {fit.n_right:,} right within h, of {fit.n_obs:,}"
    means = f"{show(fit.mean_left)} just below the cutoff, {show(fit.mean_right)} just above"
    pilot = on_each_side(fit.b_left, fit.b_right)
    return Facts(
        [
            ("Cutoff", cutoff_in_words(given)),
            ("Bandwidth h", f"{on_each_side(fit.h_left, fit.h_right)}, {source}; pilot b {pilot}"),
            ("Rows", rows),
            (
                "Mean outcome",
                means + (" (unadjusted)" if given["covariates"] or "absorb" in given else ""),
            ),
        ]
    )


def _estimates(fit: RdEstimate) -> Table:
    def line(name: str, estimate: float, se: float, tested: Any, scale: float) -> list[str]:
        show = words.to_precision_of([scale])
        interval = confidence_set(tested, show, ends="()")
        return [name, show(estimate), show(se), interval, words.p_cell(tested["p_value"])]

    lines = [
        line("Conventional", fit.estimate, fit.se, fit.conventional._asdict(), fit.se),
        line("Robust", fit.robust_estimate, fit.robust_se, vars(fit), fit.se),
    ]
    if (small := fit.small_sample) is not None:
        lines.append(line("Small-sample", fit.robust_estimate, small.se, vars(small), fit.se))
    for name, stage in (("First stage", fit.first_stage), ("Reduced form", fit.reduced_form)):
        if stage is not None:
            lines.append(
                line(name, stage.estimate, stage.se, stage.conventional._asdict(), stage.se)
            )
            lines.append(
                line("  robust", stage.robust_estimate, stage.robust_se, vars(stage), stage.se)
            )
    width = max(len(name) for name, *_ in lines)
    header = ["", "estimate", "se", f"{words.level(fit.alpha)} interval", "p-value"]
    return Table(header, [[name.ljust(width), *cells] for name, *cells in lines])


def _verdict(fit: RdEstimate) -> str:
    small, level = fit.small_sample, f"{100 * fit.alpha:.6g}%"
    if math.isnan(fit.p_value):
        return "With a standard error of zero there is no test."
    robust = fit.p_value < fit.alpha
    corrected = robust if small is None else small.p_value < fit.alpha
    if robust != corrected:
        yes, no = ("robust", "small-sample") if robust else ("small-sample", "robust")
        said = (
            f"The intervals disagree: it is significant at {level} by the {yes} one, and not by "
            f"the {no} one. Trust the small-sample one, which allows for {_allowances(fit)}."
        )
    else:
        by = ""
        if small is not None:
            by = " by both robust intervals" if robust else " by either robust interval"
        said = f"The effect is {'' if robust else 'not '}significant at {level}{by}."
    return f"{said} {_after_a_search(fit)}" if corrected else said


def _after_a_search(fit: RdEstimate) -> str:
    """A search toward wider bandwidths brings in bias, so only a bias-aware test can speak."""
    h, inference = fit.h_right, Inference("asymptotic", fit.alpha, fit.alternative)
    try:
        effect = EffectOver(fit.rows, (h / _NARROWEST_SHARE, BAND_RATIO * h), inference).interval()
    except InputError:
        return "Bias could not be checked, so it may not survive a search."
    if not effect.p_value < fit.alpha:
        shown = limits_in_words(effect, fit.alpha)
        return f"With the worst likely bias it is not: {shown}; see rd_effect."
    if (ratio := min(fit.breakdown_ratio, fit._survives(effect.p_value, None))) > _ANY_SEARCH:
        search = f"even if the largest tried were {_ANY_SEARCH:,} times the smallest"
    else:
        search = f"if the largest tried is at most {words.short(ratio, 3)} times the smallest"
    return f"It stays so after a search over bandwidths, {search}."


def _allowances(fit: RdEstimate) -> str:
    if fit.first_stage is not None:
        return "the noise in the first stage and in the standard error"
    if fit.settings["cluster"] or "serial" in fit.settings:
        return "few, unequal or shared clusters"
    if fit.settings["covariates"] or "absorb" in fit.settings:
        return "the covariates being fitted, and for the noise in the standard error"
    return "noise and skewness"
