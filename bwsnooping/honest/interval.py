"""rd_honest: one interval for the effect at the cutoff, valid under a bound on curvature."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, Frame
from bwsnooping.columns import Reading
from bwsnooping.errors import SmoothnessWarning
from bwsnooping.honest.analysis import Analysis, with_kernel
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.honest.result import HonestInterval
from bwsnooping.honest.smoothness import Smoothness, evident_curvature
from bwsnooping.kernels import KernelLike
from bwsnooping.local import JumpFit
from bwsnooping.notes import Note, first_of_each_kind, warned
from bwsnooping.problem import Problem
from bwsnooping.results.jumps import as_path, fit_jumps
from bwsnooping.results.limits import SmallSampleInterval
from bwsnooping.results.notes import shared_noise


@arguments.public
def rd_honest(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    smoothness: float | Sequence[float] | str | None = None,
    smoothness_class: str = "holder",
    kernel: KernelLike = "triangular",
    criterion: str = "mse",
    bandwidth: float | None = None,
    treatment: Column = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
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
    small_sample: bool | str = "auto",
) -> HonestInterval:
    """A confidence interval for the RD effect that allows for the estimate's worst-case bias.

    The interval is estimate +/- cv se, where cv is the 1 - alpha quantile of
    ``|N(max_bias / se, 1)|``. A one-sided limit is estimate -/+ (max_bias + z se).

    A fuzzy design gives the effects theta for which that interval for ``y - theta * treatment``
    holds zero, with the bias bound taken at theta [3]_. Where the first stage cannot be told from
    zero, this set is the whole line, or the line less a gap.

    Parameters
    ----------
    smoothness : float or pair of floats, optional
        M, a bound on the second derivative of the conditional mean on each side. A fuzzy design
        takes a pair, for the outcome and the treatment. By default or with "rot", and with a
        warning, the largest second derivative of a quartic fitted to each side [2]_.
    kernel : {"triangular", "uniform", "epanechnikov", "optimal"} or callable
        Of the local linear fit. "optimal" is the best of all linear estimators for the Taylor
        class (Appendix E.2 of the supplement to [1]_).
    criterion : {"mse", "length", "one-sided"}
        What the bandwidth or weights minimise: worst-case mean squared error, the two-sided
        interval's length, or the `power` quantile of a one-sided interval's excess length.
        RDHonest's "MSE", "FLCI" and "OCI" mean the same.
    bandwidth : float, optional
        Use this one and skip the search.
    power : float
        For ``criterion="one-sided"``.
    effect_guess : float
        The effect for which a fuzzy design's bandwidth is optimal.
    weights : array_like or str, optional
        "nn" takes a weight as the number of observations that a row averages. For sampling weights,
        use ``vce="hc3"``.
    covariates : table, array_like or list of str, optional
        They enter linearly, with one slope for both sides. `smoothness` then bounds the part of the
        mean that they leave, and `max_bias` comes from the weights of the whole regression.
    small_sample : {"auto", True, False}
        Unless False, also give `small_sample`, the interval with the corrections of `rd_effect`.
        The other numbers stay RDHonest's.

    Returns
    -------
    HonestInterval
        With `estimate`, `se`, `max_bias`, `lower`, `upper`, `p_value`, `bandwidth`, `smoothness`,
        `table` and `summary()`. A fuzzy set leaves out `gap_lower` to `gap_upper` unless they are
        NaN; `contains(effect)` allows for that.

    References
    ----------
    .. [1] Armstrong and Kolesár (2018), Optimal inference in a class of regression models.
    .. [2] Armstrong and Kolesár (2020), Simple and honest confidence intervals in nonparametric
       regression.
    .. [3] Noack and Rothe (2024), Bias-aware inference in fuzzy regression discontinuity designs.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_honest
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = (x >= 0) + x * abs(x) + rng.normal(0, 0.3, 2000)
    >>> fit = rd_honest(y, x, smoothness=2)
    >>> fit.lower < 1 < fit.upper
    True
    """
    given = with_kernel(locals())
    reading = Reading(needs_all_rows="Choosing a bandwidth")
    if bandwidth is not None:
        has_bound = Smoothness.checked(smoothness, smoothness_class, treatment is not None).bounds
        reach = arguments.positive("bandwidth", bandwidth) if has_bound else None
        reading = Reading(reach, "The rule of thumb")
    return warned(honest_interval(Problem.read(given, reading), given))


def honest_interval(problem: Problem, given: Mapping[str, Any]) -> HonestInterval:
    """What `rd_honest` gives, for those of its own arguments that are `given`."""
    honest = HonestProblem(problem)
    kind = given.get("smoothness_class", "holder")
    smoothness = Smoothness.checked(given.get("smoothness"), kind, honest.fuzzy)
    analysis = arguments.call_with(Analysis, given, honest)
    result, cautions = analysis.interval(*analysis.bounds(smoothness))
    if problem.options.small_sample is not False and not given.get("optimal"):
        result = replace(result, small_sample=_corrected(problem, result))
    whole, effect = problem.less_controls, result.estimate * honest.fuzzy
    cautions += shared_noise(problem.sample, "y", whole, [side.columns for side in whole], effect)
    if not smoothness.bounds:
        honest.notes += _too_smooth(honest, result.smoothness)
    settings = analysis.settings("rd_honest", smoothness=smoothness.setting)
    if problem.options.small_sample is False:
        settings["small_sample"] = False
    return replace(
        result,
        settings=settings,
        outcome_title=problem.sample.title("y"),
        notes=(*honest.notes, *first_of_each_kind(cautions)),
    )


def _corrected(problem: Problem, fit: HonestInterval) -> SmallSampleInterval:
    spec = replace(problem.specification(), order=1, corrected=True)
    h, sides = np.array([fit.bandwidth]), problem.sides(fit.bandwidth)
    fitted = fit_jumps(lambda grid: JumpFit(sides, grid, spec, None, problem.threads), h, None)
    path = replace(as_path(h, *fitted[1:]), max_bias=np.array([fit.max_bias]), folded=True)
    if path.ratio is not None:
        bounds = np.array([[fit.smoothness, fit.treatment_smoothness]])
        at_estimate = bounds @ [1, abs(fit.estimate)] / abs(path.ratio.first_stage)
        bias = bounds * (fit.max_bias and fit.max_bias / at_estimate)
        path = replace(path, ratio=replace(path.ratio, bias=bias))
    return SmallSampleInterval.of(path, fit.alpha, fit.alternative)


def _too_smooth(problem: HonestProblem, bound: float) -> Iterator[Note]:
    if (least := evident_curvature(problem.less_controls)) > bound:
        yield Note(
            f"That rule is clearly too small here: nearer the cutoff the curvature is at least "
            f"{least:.3g}, as when {problem.sample.labels['x']} has long tails. Give a larger "
            "smoothness, or use rd_effect.",
            SmoothnessWarning,
        )
