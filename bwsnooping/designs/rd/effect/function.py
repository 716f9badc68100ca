"""`rd_effect`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, Frame
from bwsnooping.designs.rd.effect.fitting import EffectRequest, fit_effect
from bwsnooping.designs.rd.effect.result import RdEffect
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import warned
from bwsnooping.problem import Problem


@arguments.public
def rd_effect(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    smoothness: float | tuple[float, float] | str | None = None,
    smoothness_class: str = "holder",
    h_range: tuple[float, float] | None = None,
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
    labels: Mapping[str, str] | None = None,
    kernel: KernelLike = "triangular",
    order: int = 1,
    deriv: int = 0,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    small_sample: bool | str = "auto",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    threads: int | None = None,
) -> RdEffect:
    """Is there an effect at the cutoff, allowing for bias, small samples and the search?

    The interval allows for the worst bias that a bound on the mean's curvature permits [1]_, at a
    bandwidth that weighs that bias against the noise. The result's `band()` holds at every
    bandwidth from half that one to twice it [2]_. A fuzzy design inverts a test [3]_.

    Parameters
    ----------
    smoothness : float or (float, float), optional
        A bound on the absolute second derivative of the outcome's mean on each side. A fuzzy design
        takes a pair, for the outcome and the treatment. By default, the largest that a quartic
        shows, on all of a side or on its nearest 90%. No such rule is valid for every mean, so
        judge the assumption that the summary states.
    h_range : (float, float), optional
        The bandwidths that you looked at. The band covers them, and the rule picks one among them.
        With `smoothness` too, only this window of a lazy table is loaded.
    small_sample : {"auto", True, False}
        Correct the limits for leverage, few clusters and skewed outcomes, as "auto" does.

    Returns
    -------
    RdEffect

    References
    ----------
    .. [1] Armstrong and Kolesár (2020), "Simple and Honest Confidence Intervals in Nonparametric
       Regression".
    .. [2] Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping".
    .. [3] Noack and Rothe (2024), "Bias-Aware Inference in Fuzzy Regression Discontinuity Designs".

    Examples
    --------
    >>> import bwsnooping as bws
    >>> effect = bws.rd_effect("voteshare", "margin", data=bws.datasets.load("lee08"))
    >>> effect.significant
    True
    >>> bool((effect.band().table.uniform_lower > 0).any())
    True
    """
    given = locals()
    request = arguments.call_with(EffectRequest.checked, given)
    return warned(fit_effect(Problem.read(given, request.reading()), request))
