"""efficiency_bound: how much shorter than the minimax interval any valid interval could be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import Reading
from bwsnooping.errors import InputError
from bwsnooping.honest import folded
from bwsnooping.honest.analysis import Analysis
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.honest.result import BiasAwareResult
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.notes import warned
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading

# In large samples the modulus is proportional to delta to this power.
_RATE = 4 / 5
_NODES = 24
# The normal density is below 1e-9 past this many standard deviations.
_TAIL = 6.5

BestFor = Callable[[folded.Price], tuple[float, float]]
"""Gives the worst-case bias and standard deviation of the estimator that is best at a price."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EfficiencyBound(BiasAwareResult):
    """The least length of any valid interval at a flat mean, over that of the minimax interval."""

    efficiency: float
    """For these values of x and the estimated variances."""
    asymptotic_efficiency: float
    """Its limit in large samples, which depends on neither the data nor the bound."""
    minimax_length: float
    """The fixed length, or the `power` quantile of the one-sided interval's excess length."""
    least_length: float
    """The least expected length, or that quantile, of any valid interval."""
    smoothness: float

    @property
    def table(self) -> pd.DataFrame:
        """The numbers as a DataFrame of one row."""
        names = (
            "efficiency",
            "asymptotic_efficiency",
            "minimax_length",
            "least_length",
            "smoothness",
        )
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def _blocks(self) -> list[Block]:
        given, level = self.settings, words.level(self.settings["alpha"])
        kind, measure = "fixed-length", "expected length"
        if given["criterion"] == "one-sided":
            kind, measure = "one-sided minimax", f"{given['power']:g} quantile of excess length"
        lines = [
            self._data_line(),
            ("Smoothness", f"M = {words.short(self.smoothness)} (Taylor class)"),
            ("Measure", f"{measure}, where the mean is linear on each side"),
            ("This interval", words.short(self.minimax_length)),
            ("Any interval", f"at least {words.short(self.least_length)}"),
            (
                "Efficiency",
                f"{self.efficiency:.1%} ({self.asymptotic_efficiency:.1%} in the limit)",
            ),
        ]
        return [
            Heading(f"Efficiency of the optimal {kind} {level} interval"),
            Facts(lines),
            f"No interval that covers {level} of the time under this bound can be more than "
            f"{1 - self.efficiency:.1%} shorter there, however it adapts to the data.",
        ]


@arguments.public
def efficiency_bound(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    smoothness: float | str | None = None,
    criterion: str = "length",
    alpha: float = 0.05,
    power: float = 0.8,
    weights: Column = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    threads: int | None = None,
) -> EfficiencyBound:
    """How much shorter than the optimal bias-aware interval any valid interval could be.

    An interval that must cover over the whole Taylor class gains little by adapting to the data,
    even when the mean is in fact flat. With w the modulus of continuity and z the 1 - alpha normal
    quantile, the least expected length there is ``(1 - alpha) E[w(2 (z - Z)) | Z <= z]``. The
    one-sided efficiency is ``w(2 d) / (w(d) + d w'(d))``, with ``d = z + z_power`` (Theorem E.1 of
    the supplement to [1]_). The design is sharp, and rows are independent and normal with the
    variance on each side that `rd_honest` uses to choose its bandwidth.

    Parameters
    ----------
    criterion : {"length", "one-sided"}
        Which interval to judge. RDHonest's "FLCI" and "OCI" mean the same.
    power : float
        The quantile of a one-sided interval's excess length, from 0.5.
    smoothness : float, optional
        M for the Taylor class. By default, and with a warning, the rule of thumb of `rd_honest`.

    Returns
    -------
    EfficiencyBound
        With `efficiency`, `asymptotic_efficiency`, `minimax_length`, `least_length`, `table` and
        `summary()`.

    References
    ----------
    .. [1] Armstrong and Kolesár (2018), Optimal inference in a class of regression models.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import efficiency_bound
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = (x >= 0) + rng.normal(0, 0.3, 2000)
    >>> bound = efficiency_bound(y, x, smoothness=2)
    >>> round(bound.efficiency, 2), round(bound.asymptotic_efficiency, 3)
    (0.96, 0.957)
    """
    problem = HonestProblem(Problem.read(locals(), Reading()), reports_variance=False)
    given = Smoothness.checked(smoothness, "taylor", fuzzy=False)
    goal = folded.Criterion.checked(criterion, alpha, power, ("length", "one-sided"))
    if goal.alpha == 0.5:
        raise InputError("alpha must be below 0.5 for an efficiency bound.")
    analysis = Analysis(problem, "taylor", optimal=True, criterion=goal.name, power=goal.power)
    (bound,) = analysis.bounds(given)
    least, minimax = _lengths(analysis.frontier(bound).best, goal)
    least_in_limit, minimax_in_limit = _lengths(_best_in_the_limit, goal)
    settings = problem.settings(
        "efficiency_bound",
        smoothness=given.setting,
        criterion=goal.name,
        alpha=goal.alpha,
        power=goal.power,
    )
    del settings["vce"], settings["neighbors"], settings["exact_ties"]
    result = EfficiencyBound(
        efficiency=least / minimax,
        asymptotic_efficiency=least_in_limit / minimax_in_limit,
        minimax_length=minimax,
        least_length=least,
        smoothness=bound,
        settings=settings,
        n_obs=problem.sample.n_obs,
        notes=tuple(problem.notes),
    )
    return warned(result)


def _lengths(best: BestFor, goal: folded.Criterion) -> tuple[float, float]:
    """The least that any interval has at a flat mean, and what the minimax interval has there."""

    def modulus(delta: float) -> float:
        """The least of 2 bias + delta sd over linear estimators (Donoho 1994). Its slope is sd."""
        bias, sd = best(lambda _, sd: 2 * sd / delta)
        return 2 * bias + delta * sd

    z = -folded.normal_quantile(goal.alpha)
    bias, sd = best(goal.price)
    if goal.name == "one-sided":
        delta = z + folded.normal_quantile(goal.power)
        return modulus(2 * delta) / 2, bias + delta * sd
    # The modulus is steep at zero, and smooth in the root of z - Z.
    nodes, masses = np.polynomial.legendre.leggauss(_NODES)
    span = math.sqrt(z + _TAIL)
    roots = (nodes + 1) / 2 * span
    density = np.exp(-((z - roots**2) ** 2) / 2) / math.sqrt(2 * math.pi)
    least = (masses * span * roots * density) @ [modulus(2 * root**2) for root in roots]
    return float(least), 2 * float(folded.half_length(bias, sd, goal.alpha))


def _best_in_the_limit(price: folded.Price) -> tuple[float, float]:
    """Among the estimators of the modulus delta^_RATE."""
    from scipy.optimize import brentq

    def estimator(logarithm: float) -> tuple[float, float]:
        delta = math.exp(logarithm)
        return (1 - _RATE) / 2 * delta**_RATE, _RATE * delta ** (_RATE - 1)

    def surplus(logarithm: float) -> float:
        bias, sd = estimator(logarithm)
        return price(bias, sd) * math.exp(logarithm) / (2 * sd) - 1

    return estimator(brentq(surplus, -40, 6))
