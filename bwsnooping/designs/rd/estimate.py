"""One regression discontinuity estimate, at a selected or a given bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, Frame
from bwsnooping.bandwidth.choice import METHODS, RDROBUST_METHODS, on_each_side
from bwsnooping.bandwidth.options import OPTIONS
from bwsnooping.bandwidth.select import select_on
from bwsnooping.columns import Reading
from bwsnooping.designs._shared.small_windows import BAND, Wording
from bwsnooping.designs.rd.diagnostics import Subject, diagnose
from bwsnooping.designs.rd.estimate_result import RdEstimate
from bwsnooping.designs.rd.estimate_rows import BAND_RATIO, KeptRows, jump_from
from bwsnooping.designs.rd.estimator import estimator_for, less_fixed_effects
from bwsnooping.designs.rd.options import RATIO_RANGE, describe, fit_settings
from bwsnooping.errors import InputError, SelectorWarning, SmallSampleWarning
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.kernels import KernelLike
from bwsnooping.local import Specification
from bwsnooping.notes import Note, warned
from bwsnooping.problem import Pair, Problem
from bwsnooping.results.path import EstimatePath
from bwsnooping.results.tidy import MATERIALLY_LARGER

# A window reaches this much farther than asked, so that rounding loses no row at its edge.
_MARGIN = 1 + 1e-12


@arguments.public
def rd_estimate(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    method: str | None = "mserd",
    bandwidth: float | tuple[float, float] | None = None,
    pilot: float | tuple[float, float] | None = None,
    rho: float | None = None,
    scaleregul: float = 1.0,
    kernel: KernelLike = "triangular",
    order: int | None = None,
    deriv: int = 0,
    treatment: Column = None,
    covariates: Any = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment_level: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    small_sample: bool | str = "auto",
    threads: int | None = None,
) -> RdEstimate:
    """Select a bandwidth, and estimate a regression discontinuity with a robust interval.

    The numbers are rdrobust's [1]_. Beside them stand an interval that is corrected for small
    samples, and how wide a search over bandwidths the finding survives [2]_.

    Parameters
    ----------
    method : str
        The selector: any of `select_bandwidth`'s, such as "mserd", "msetwo", "cerrd" or "ik".
    bandwidth : float or (left, right), optional
        The bandwidth h, in place of a selector's.
    pilot : float or (left, right), optional
        The bandwidth b of the fit that corrects the bias. By default it is the selector's, or
        equal to a given `bandwidth`.
    rho : float, optional
        Sets the pilot to ``h / rho``.
    small_sample : {"auto", True, False}
        False leaves out the small-sample interval, and the same corrections in `band()`.

    Returns
    -------
    RdEstimate

    References
    ----------
    .. [1] Calonico, Cattaneo and Titiunik (2014), "Robust Nonparametric Confidence Intervals for
       Regression-Discontinuity Designs".
    .. [2] Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping".

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_estimate
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = (x >= 0) * (1 + 4 * x**2) + rng.normal(0, 0.5, 2000)
    >>> fit = rd_estimate(y, x)
    >>> round(fit.h_right, 2), round(fit.b_right, 2), fit.p_value < 0.05
    (0.33, 0.52, True)
    """
    given = locals()
    wanted = arguments.call_with(Bandwidths.checked, given)
    return warned(fit_estimate(Problem.read(given, wanted.reading()), wanted))


@dataclass(frozen=True)
class Bandwidths:
    """The checked arguments that say where h and b come from. Pairs are left and right."""

    method: str | None = "mserd"
    h: Pair | None = None
    b: Pair | None = None
    rho: float | None = None
    scaleregul: float = 1.0

    @classmethod
    def checked(
        cls,
        method: Any = "mserd",
        bandwidth: Any = None,
        pilot: Any = None,
        rho: Any = None,
        scaleregul: Any = 1.0,
    ) -> Bandwidths:
        """From the user's arguments."""
        h, b = _pair("bandwidth", bandwidth), _pair("pilot", pilot)
        scaleregul = arguments.number("scaleregul", scaleregul, 0, 1e6)
        if method is not None or h is None:
            method = arguments.choice("method", method, METHODS)
        if h is not None and (method not in (None, "mserd") or scaleregul != 1):
            raise InputError("method and scaleregul select a bandwidth. Give them or bandwidth.")
        if scaleregul != 1 and "scaleregul" not in OPTIONS[method]:
            raise InputError(f"method={method!r} cannot honour scaleregul. Leave it out.")
        if b is not None and rho is not None:
            raise InputError("Give pilot or rho, not both.")
        rho = None if rho is None else arguments.number("rho", rho, *RATIO_RANGE)
        return cls(method if h is None else None, h, b, rho, scaleregul)

    def pilot_for(self, h: Pair, selected: Pair) -> Pair:
        """b: as given, or from rho, or else `selected`."""
        return self.b or (selected if self.rho is None else (h[0] / self.rho, h[1] / self.rho))

    def reading(self) -> Reading:
        """How far the fit and its band look, if that is known without a selector."""
        reach = self.h and _reach(self.h, self.pilot_for(self.h, self.h))
        return Reading(reach, "Choosing a bandwidth")

    def settings(self) -> dict[str, Any]:
        """The arguments again."""
        h, b = (own and (own[0] if own[0] == own[1] else list(own)) for own in (self.h, self.b))
        given = {"bandwidth": h, "pilot": b, "rho": self.rho, "scaleregul": self.scaleregul}
        return {"method": self.method, **given}


def _pair(name: str, value: Any) -> Pair | None:
    if value is None:
        return None
    is_list = isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
    if is_list and len(value) != 2:
        raise InputError(
            f"{name} must be one number or a pair (left, right); got {len(value):,} numbers. "
            "For many bandwidths, use rd_band."
        )
    left, right = value if is_list else (value, value)
    return arguments.positive(name, left), arguments.positive(name, right)


def _reach(h: Pair, b: Pair) -> Pair:
    return BAND_RATIO * _MARGIN * max(h[0], b[0]), BAND_RATIO * _MARGIN * max(h[1], b[1])


def fit_estimate(
    problem: Problem, wanted: Bandwidths, bound: Smoothness | None = None
) -> RdEstimate:
    """What `rd_estimate` gives. Its verdict on a search takes `bound`, or else the rule's."""
    sample, options, spec = problem.sample, problem.options, problem.specification()
    selector_notes: list[str] = []
    h, b = _bandwidths(problem, spec, wanted, selector_notes)
    spec, subject = _at_bandwidths(spec, h, b), Subject.of(problem)
    estimator = estimator_for(problem, spec, BAND_RATIO * h[1], reach=_reach(h, b))
    rows = KeptRows.of(problem, estimator, bound)
    fitted = rows.uncorrected
    to_correct = "or report the small-sample interval" if spec.corrected else BAND.to_correct
    doubts = list(diagnose(subject, fitted, True, Wording("the robust interval", to_correct)))
    path = fitted.path
    if not math.isfinite(path.estimate.item() + path.se.item()):
        place = f"bandwidth {on_each_side(*h)} and pilot {on_each_side(*b)}"
        raise InputError(" ".join([f"There is no estimate at {place}.", *doubts]))
    at_cutoff = sample.at_cutoff_notes((estimator.sides[0].distance, estimator.sides[1].distance))
    settings = {"function": "rd_estimate", **fit_settings(sample, problem.outcome, spec)}
    settings |= {**wanted.settings(), "alpha": options.alpha, "alternative": options.alternative}
    fit = RdEstimate(
        **vars(jump_from(path, options.alpha, options.alternative)),
        h_left=h[0],
        h_right=h[1],
        b_left=b[0],
        b_right=b[1],
        n_left=int(path.columns["n_left"][0]),
        n_right=int(path.columns["n_right"][0]),
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        description=describe(sample, problem.outcome, problem.specification(), False, ""),
        settings=settings,
        notes=(*problem.notes, *at_cutoff, *selector_notes, *doubts),
        rows=rows,
    )
    if not (sample.has_controls or (spec.corrected and sample.is_clustered)):
        return fit

    return replace(fit, notes=(*fit.notes, *_too_small(fit, fit.rows.corrected)))


def _too_small(fit: RdEstimate, corrected: EstimatePath) -> Iterator[Note]:
    unbiased = float(corrected.columns.get("unbiased_se", corrected.se)[0])
    if unbiased > MATERIALLY_LARGER * fit.robust_se > 0:
        cause = "few or unequal clusters"
        if fit.settings["covariates"] or "absorb" in fit.settings:
            cause = "many covariates or small fixed effects"
        yield Note(
            f"rdrobust's standard error is {unbiased / fit.robust_se:.2g} times too small here, as "
            f"with {cause}, so its interval and p_value overstate the evidence. Report the "
            "small-sample interval.",
            SmallSampleWarning,
        )


def robust_test(problem: Problem, wanted: Bandwidths) -> dict[str, float]:
    """The few numbers of `fit_estimate` that a check shows, without its notes or its rows."""
    spec = replace(problem.specification(), corrected=False)
    h, b = _bandwidths(problem, spec, wanted, [])
    estimator = estimator_for(problem, _at_bandwidths(spec, h, b), h[1])
    path = estimator.path(np.array([h[1]]))
    if not math.isfinite(path.estimate.item()):
        return {}
    jump = jump_from(path, problem.options.alpha, problem.options.alternative)
    found = {name: getattr(jump, name) for name in ("estimate", "se", "p_value")}
    sides = less_fixed_effects(estimator.sides, max(h), spec)
    rows = KeptRows(replace(estimator, sides=sides), problem.outcome, (), {})
    means = [rows.mean(0, h[0]), rows.mean(1, h[1])][:: spec.sign]
    found |= {"untreated": means[0], "treated": means[1], "bandwidth": h[1]}
    return found | {"rows": float(path.columns["n_left"][0] + path.columns["n_right"][0])}


def _bandwidths(
    problem: Problem, spec: Specification, wanted: Bandwidths, notes: list[str]
) -> tuple[Pair, Pair]:
    if wanted.h is not None:
        return wanted.h, wanted.pilot_for(wanted.h, wanted.h)
    method, sample = wanted.method, problem.sample
    assert method is not None
    found = select_on(problem, spec, method, scaleregul=wanted.scaleregul)
    notes.extend(found.notes)
    if method not in RDROBUST_METHODS:
        used = {"order": spec.order != 1, "deriv": spec.deriv, "treatment": spec.fuzzy}
        used |= {"covariates": bool(sample.covariate_labels), "absorb": bool(sample.absorbed)}
        used |= {name: name in sample.labels for name in ("weights", "cluster")}
        used["serial"] = sample.block_length is not None
        if ignored := [name for name in used if used[name] and name not in OPTIONS[method]]:
            unused = f"The {method} rule chose the bandwidth without regard to {', '.join(ignored)}"
            notes.append(Note(f"{unused}. The estimate uses every option.", SelectorWarning))
    h, b = (found.h_left, found.h_right), (found.b_left, found.b_right)
    if math.isnan(found.b) and wanted.b is None and wanted.rho is None:
        notes.append("The pilot bandwidth is therefore set to h.")
        b = h
    return h, wanted.pilot_for(h, b)


def _at_bandwidths(spec: Specification, h: Pair, b: Pair) -> Specification:
    """The engine takes ratios. Their rounding must move no row across a window's edge."""
    for name, ratio in (
        ("The left bandwidth over the right", h[0] / h[1]),
        ("bandwidth / pilot", h[0] / b[0]),
        ("bandwidth / pilot", h[1] / b[1]),
    ):
        arguments.number(name, ratio, *RATIO_RANGE)

    def ratio_for(width: Callable[[float], float], target: float, guess: float) -> float:
        if width(guess) == target:
            return guess
        is_closed = spec.kernel.holds_edge
        near = guess, math.nextafter(guess, 0), math.nextafter(guess, math.inf)
        harmless = [r for r in near if (width(r) >= target if is_closed else width(r) <= target)]
        return min(harmless or near, key=lambda ratio: abs(width(ratio) - target))

    left_ratio = ratio_for(lambda ratio: h[1] * ratio, h[0], h[0] / h[1])
    left_rho = ratio_for(lambda rho: h[1] * left_ratio / rho, b[0], h[0] / b[0])
    rho = ratio_for(lambda rho: h[1] / rho, b[1], h[1] / b[1])
    own = None if left_rho == rho else left_rho
    return replace(spec, left_ratio=left_ratio, rho=rho, left_rho=own)
