"""The result of rd_honest, and what the other bias-aware results share with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bwsnooping._typing import Alternative
from bwsnooping.honest.smoothness import CLASS_NAMES
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading
from bwsnooping.results.base import Result
from bwsnooping.results.limits import SmallSampleInterval
from bwsnooping.results.tidy import Tabulated, confidence_set

_CRITERIA = {
    "mse": "worst-case mean squared error",
    "length": "interval length",
    "one-sided": "one-sided excess length",
}
FUZZY_METHODS = {
    True: "Anderson-Rubin set, with the bias bound taken at each effect tested",
    False: "Delta-method limits of release 0.1.0, which can cover far less than stated: refit.",
}
_COLUMNS = (
    "estimate",
    "se",
    "max_bias",
    "lower",
    "upper",
    "gap_lower",
    "gap_upper",
    "p_value",
    "bandwidth",
    "smoothness",
    "n_left",
    "n_right",
    "leverage",
    "treatment_smoothness",
    "first_stage",
    "first_stage_se",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BiasAwareResult(Result):
    """The fields and the words that the bias-aware results share."""

    settings: Mapping[str, Any]
    """'function', the name of what made this, and its arguments as plain JSON values."""
    n_obs: int
    notes: tuple[str, ...] = ()
    """Sentences for the summary, including each warning that the call issued."""

    def _data_line(self) -> tuple[str, str]:
        given = self.settings
        parts = [
            f"{given['y']} on {given['x']}",
            f"{self.n_obs:,} rows",
            f"cutoff {given['cutoff']}",
        ]
        if "treated" in given:
            parts.append(f"treated {given['treated'].replace('_', ' ')} it")
        if "vce" in given:
            parts.append(f"{given['vce']} variance")
        if "serial" in given:
            parts.append(f"blocks of {given['serial']:g}")
        return "Data", ", ".join(parts)

    def _design_lines(self) -> list[tuple[str, str]]:
        """The data, what is adjusted for, and the estimator."""
        given = self.settings
        adjusted = [("Covariates", given.get("covariates")), ("Fixed effects", given.get("absorb"))]
        return [
            self._data_line(),
            *((label, ", ".join(names)) for label, names in adjusted if names),
            ("Estimator", _describe_estimator(given)),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HonestInterval(BiasAwareResult, Tabulated):
    """An interval for the effect at the cutoff that allows for the estimate's worst-case bias."""

    estimate: float
    se: float
    max_bias: float
    lower: float
    upper: float
    p_value: float
    """For no effect, against `alternative`, with the bias at its worst."""
    alpha: float
    alternative: Alternative
    bandwidth: float
    """With kernel='optimal', the distance of the farthest row that is used."""
    smoothness: float
    """The bound on the outcome's second derivative."""
    n_left: int
    n_right: int
    leverage: float
    """The largest share that one row has in the sum of squared weights."""
    treatment_smoothness: float | None = None
    first_stage: float | None = None
    first_stage_se: float | None = None
    gap_lower: float = math.nan
    """Where a fuzzy set is two rays, it leaves out the effects from here to `gap_upper`."""
    gap_upper: float = math.nan
    anderson_rubin: bool = False
    """Whether the limits invert a test, as in every fuzzy fit but those stored by release 0.1.0."""
    small_sample: SmallSampleInterval | None = None
    """The interval at this bandwidth with the corrections of `rd_effect`. None with
    ``small_sample=False`` or the optimal kernel."""
    outcome_title: str = ""

    def contains(self, effect: float) -> bool:
        """Whether the confidence set holds this effect."""
        return self.lower <= effect <= self.upper and not self.gap_lower < effect < self.gap_upper

    @property
    def h(self) -> float:
        """`bandwidth`, by its name in the papers."""
        return self.bandwidth

    def row(self) -> dict[str, float]:
        """The table's one row."""
        names = (name for name in _COLUMNS if self.anderson_rubin or not name.startswith("gap"))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def table(self) -> pd.DataFrame:
        """The numbers as a DataFrame of one row."""
        return pd.DataFrame([self.row()])

    def _tidy_values(self) -> dict[str, Any]:
        sides: dict[str, Any] = {
            "h_left": self.bandwidth,
            "h_right": self.bandwidth,
            "n_obs": self.n_obs,
        }
        if self.small_sample is not None:
            sides |= self.small_sample.as_columns(self.anderson_rubin)
        return {**self.row(), **sides, "alpha": self.alpha, "inference": "bias-aware"}

    def _outcome_title(self) -> str:
        return self.outcome_title

    def _blocks(self) -> list[Block]:
        given, show = self.settings, words.to_precision_of([self.se])
        bound = words.short(self.smoothness)
        if self.treatment_smoothness is not None:
            bound += f" for the outcome, {words.short(self.treatment_smoothness)} for the treatment"
        interval = confidence_set(self.row(), show, ends="()")
        if not math.isnan(self.p_value):
            interval += f", {words.p_value(self.p_value)}"
        lines = [
            *self._design_lines(),
            ("Smoothness", f"M = {bound} ({CLASS_NAMES[given['smoothness_class']]})"),
            (
                "Bandwidth",
                f"{words.short(self.bandwidth)}, with {self.n_left:,} rows on the left and "
                f"{self.n_right:,} on the right",
            ),
            ("Estimate", f"{show(self.estimate)} (se {show(self.se)})"),
            ("Worst-case bias", show(self.max_bias)),
            (f"{words.level(self.alpha)} {'set' if self.anderson_rubin else 'interval'}", interval),
        ]
        if (small := self.small_sample) is not None:
            corrected = confidence_set(vars(small), show, ends="()")
            tested = "" if math.isnan(small.p_value) else f", {words.p_value(small.p_value)}"
            lines.append(("Small-sample", corrected + tested))
        if self.first_stage is None or self.first_stage_se is None:
            return [Heading("Bias-aware sharp regression discontinuity"), Facts(lines)]
        stage = f"{words.short(self.first_stage)} (se {words.short(self.first_stage_se, 3)})"
        lines.insert(-3 - (small is not None), ("First stage", stage))
        method = FUZZY_METHODS[self.anderson_rubin]
        return [Heading("Bias-aware fuzzy regression discontinuity", method), Facts(lines)]


def _describe_estimator(settings: Mapping[str, Any]) -> str:
    """'local linear, triangular kernel, bandwidth chosen for interval length'"""
    goal = _CRITERIA[settings["criterion"]]
    if settings["kernel"] == "optimal":
        return f"the linear estimator with the least {goal}"
    choice = f"chosen for {goal}" if settings["bandwidth"] is None else "as given"
    return f"local linear, {settings['kernel']} kernel, bandwidth {choice}"
