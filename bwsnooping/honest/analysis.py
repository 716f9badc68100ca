"""One sample and one set of options, from which an interval follows for any smoothness bound."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping.errors import InputError, SelectorWarning, SmoothnessWarning
from bwsnooping.honest import cautions, folded, inversion
from bwsnooping.honest.inversion import ConfidenceSet
from bwsnooping.honest.linear import LinearEstimator, local_linear
from bwsnooping.honest.optimal import Frontier, optimal_estimator
from bwsnooping.honest.pilot import Noise, pilot_noise
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.honest.result import HonestInterval
from bwsnooping.honest.search import BandwidthSearch, narrowest_bandwidth
from bwsnooping.honest.smoothness import Smoothness, checked_class, largest_curvature
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Sides
from bwsnooping.local.ratio import Ratio
from bwsnooping.notes import Note, unused

_NO_FIRST_STAGE = 1e-12
_KERNELS = (*KERNELS, "optimal")


class Analysis:
    """Checks rd_honest's options, and keeps the work that does not depend on the bound."""

    def __init__(
        self,
        problem: HonestProblem,
        smoothness_class: str = "holder",
        optimal: bool = False,
        criterion: str = "mse",
        bandwidth: float | None = None,
        power: float = 0.8,
        effect_guess: float = 0.0,
    ) -> None:
        """With `optimal`, the weights are the best of all, and no kernel's."""
        self.problem, self._class = problem, checked_class(smoothness_class)
        self._alpha, self._alternative = problem.options.alpha, problem.options.alternative
        self._bandwidth = None if bandwidth is None else arguments.positive("bandwidth", bandwidth)
        self._optimal = optimal
        self._kernel = KERNELS["triangular"] if optimal else problem.spec.kernel
        if self._optimal and self._class != "taylor":
            raise InputError(
                "kernel='optimal' is derived for the Taylor class. Give smoothness_class='taylor', "
                "or use kernel='triangular', which is nearly optimal for the Hölder class."
            )
        if self._optimal and bandwidth is not None:
            raise InputError("kernel='optimal' chooses all its weights. Leave bandwidth out.")
        if self._optimal and problem.adjusts:
            raise InputError(
                "kernel='optimal' is derived without covariates or fixed effects. Leave them out, "
                "or use kernel='triangular'."
            )
        self._criterion = folded.Criterion.checked(criterion, self._alpha, power)
        self._guess = arguments.number("effect_guess", effect_guess, -1e100, 1e100)
        if self._guess and not problem.fuzzy:
            problem.notes.append(unused("effect_guess", "the design is sharp"))

    def settings(self, function: str, **more: Any) -> dict[str, Any]:
        """The arguments that rerun the call."""
        return self.problem.settings(
            function,
            smoothness_class=self._class,
            kernel="optimal" if self._optimal else self._kernel.name,
            criterion=self._criterion.name,
            bandwidth=self._bandwidth,
            alpha=self._alpha,
            alternative=self._alternative,
            power=self._criterion.power,
            effect_guess=self._guess,
            **more,
        )

    def bounds(self, given: Smoothness) -> tuple[float, ...]:
        """The user's bounds; or, with a warning, the rule of thumb's."""
        if given.bounds:
            return given.bounds
        bounds = tuple(map(self.rule_of_thumb, ("y", "treatment")[: self.problem.n_outcomes]))
        shown = ", ".join(f"{bound:.4g}" for bound in bounds)
        self.announce_rule_of_thumb("smoothness", f"({shown})" if self.problem.fuzzy else shown)
        return bounds

    def rule_of_thumb(self, column: str) -> float:
        """For 'y' or 'treatment', less the part of any covariates."""
        return largest_curvature(self.problem.less_controls, int(column == "treatment"))

    def announce_rule_of_thumb(self, argument: str, shown: str) -> None:
        """Warn that the bound is not the user's own."""
        self.problem.notes.append(
            Note(
                f"Using {argument}={shown}, the rule of thumb from a quartic on each side. The "
                f"data cannot confirm such a bound: give {argument} from what you know of the "
                "subject.",
                SmoothnessWarning,
            )
        )

    @cached_property
    def _sides(self) -> Sides:
        return self.problem.sides(self._bandwidth or math.inf)

    @cached_property
    def _noise(self) -> Noise:
        combination = np.array([1.0, -self._guess][: self.problem.n_outcomes])
        return pilot_noise(self.problem, self._sides, combination)

    @cached_property
    def _search(self) -> BandwidthSearch:
        narrowest = narrowest_bandwidth(self._sides, self.problem.fewest_rows)
        return BandwidthSearch(self._sides, self._kernel, self._class, self._noise, narrowest)

    def frontier(self, bound: float) -> Frontier:
        """The optimal estimators under the Taylor class."""
        if not self._noise.scale > 1e-13 * max(abs(side.center()[0]) for side in self._sides):
            raise InputError(
                f"{self.problem.sample.labels['y']} does not vary about a line on each side of the "
                "cutoff, so there is no noise to weigh against bias. Check the outcome."
            )
        start = self._search.best(bound, self._criterion)
        return Frontier(self.problem, self._sides, self._noise, bound, start)

    @cached_property
    def _at(self) -> Callable[[float], LinearEstimator]:
        """The search checks a bandwidth's estimator just before the interval uses it."""
        return lru_cache(maxsize=1)(partial(local_linear, self.problem, self._sides, self._kernel))

    def _usable(self, bandwidth: float) -> bool:
        """Whether there is an estimate, and residuals from which to tell its variance."""
        try:
            estimator = self._at(bandwidth)
            if self.problem.fuzzy:
                _first_stage(estimator)
            return cautions.has_variation(estimator)
        except InputError:
            return False

    @cached_property
    def _widening_helps(self) -> bool:
        return self._usable(self._search.widest)

    def _searched(self, bound: float) -> tuple[float, list[Note]]:
        """The best usable bandwidth if there is one, and a warning if that is not the best."""
        best = self._search.best(bound, self._criterion)
        if self._usable(best) or not self._widening_helps:
            return best, []
        least = next(filter(self._usable, self._search.wider(best)), self._search.widest)
        chosen = self._search.best(bound, self._criterion, least)
        chosen = chosen if self._usable(chosen) else least
        widened = (
            f"The best bandwidth, {best:.4g}, gives no estimate or leaves no residual variation "
            f"for its standard error, so the search took {chosen:.4g}."
        )
        return chosen, [Note(widened, SelectorWarning)]

    def _estimator(self, bound: float) -> tuple[float, LinearEstimator, list[Note]]:
        if self._optimal:
            start = self._search.best(bound, self._criterion)
            estimator = optimal_estimator(
                self.problem, self._sides, self._noise, bound, self._criterion, start
            )
            return float(max(term.distance[-1] for term in estimator.terms)), estimator, []
        bandwidth, notes = (self._bandwidth, []) if self._bandwidth else self._searched(bound)
        return bandwidth, self._at(bandwidth), notes

    def interval(
        self, bound: float, treatment_bound: float | None = None
    ) -> tuple[HonestInterval, list[Note]]:
        """The interval, without settings or notes, and the warnings that it deserves."""
        searched_bound = bound + abs(self._guess) * (treatment_bound or 0)
        bandwidth, estimator, notes = self._estimator(searched_bound)
        jump, unit_bias = float(estimator.values[0]), estimator.bias(self._class)
        first_stage = 1.0 if treatment_bound is None else _first_stage(estimator)
        estimate = jump / first_stage
        # The delta method: a ratio's error is that of y - estimate * treatment, rescaled.
        combination = (1.0, -estimate)[: self.problem.n_outcomes]
        se = estimator.se(*combination) / abs(first_stage)
        bias = (bound + abs(estimate) * (treatment_bound or 0)) / abs(first_stage) * unit_bias
        if not math.isfinite(bias + se + (treatment_bound or 0) * unit_bias):
            raise InputError("The worst-case bias overflows. Rescale x, or lower smoothness.")
        notes += cautions.doubts(estimator, combination)
        fuzzy: dict[str, Any] = {}
        if treatment_bound is None:
            found = ConfidenceSet(
                *folded.limits(estimate, se, bias, self._alpha, self._alternative)
            )
            p_value = folded.p_value(estimate, se, bias, self._alternative)
        else:
            ratio = Ratio(
                center=np.array([estimate]),
                jump=np.zeros(1),
                first_stage=np.array([first_stage]),
                variance=estimator.covariance(estimate)[None],
                bias=unit_bias * np.array([[bound, treatment_bound]]),
            )
            found = inversion.confidence_set(ratio, self._alpha, self._alternative)
            p_value = inversion.p_value(ratio, self._alternative)
            notes += cautions.first_stage_doubts(self.problem, ratio, found, bandwidth)
            fuzzy = {
                "treatment_smoothness": treatment_bound,
                "first_stage": first_stage,
                "first_stage_se": inversion.first_stage(ratio)[1],
                "anderson_rubin": True,
            }
        result = HonestInterval(
            estimate=estimate,
            se=se,
            max_bias=bias,
            **found._asdict(),
            p_value=p_value,
            alpha=self._alpha,
            alternative=self._alternative,
            bandwidth=bandwidth,
            smoothness=bound,
            n_left=len(estimator.terms[0].weights),
            n_right=len(estimator.terms[1].weights),
            leverage=estimator.leverage,
            **fuzzy,
            settings={},
            n_obs=self.problem.sample.n_obs,
        )
        return result, notes


def with_kernel(given: Mapping[str, Any]) -> dict[str, Any]:
    """A call's arguments, with kernel='optimal' as the flag `optimal`."""
    kernel = given["kernel"]
    if isinstance(kernel, str) and arguments.choice("kernel", kernel, _KERNELS) == "optimal":
        return {**given, "kernel": "triangular", "optimal": True}
    return dict(given)


def _first_stage(estimator: LinearEstimator) -> float:
    jump = float(estimator.values[1])
    spread = max(np.abs(term.centered[1]).max() for term in estimator.terms)
    if abs(jump) <= _NO_FIRST_STAGE * spread:
        raise InputError(
            "treatment does not jump at the cutoff, so there is no effect to estimate. "
            "Check treatment and cutoff."
        )
    return jump
