"""Runs each analysis of a report, and says what it found."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from bwsnooping.designs.rd.binned import PlotRequest
from bwsnooping.designs.rd.effect.fitting import EffectRequest, band_with_effect, fit_effect
from bwsnooping.designs.rd.estimate import Bandwidths, fit_estimate
from bwsnooping.designs.rd.falsification.balance import check_balance
from bwsnooping.designs.rd.falsification.placebos import check_placebos
from bwsnooping.designs.rd.falsification.subgroups import compare_subgroups
from bwsnooping.designs.rd.manipulation.band import density_jumps
from bwsnooping.designs.rd.manipulation.single import density_test
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.designs.rd.report import methods
from bwsnooping.designs.rd.report.pictures import binned, binned_picture, drawn
from bwsnooping.designs.rd.report.plan import Plan
from bwsnooping.designs.rd.report.section import (
    CONCERN,
    INCONCLUSIVE,
    NOT_REJECTED,
    NOT_RUN,
    Picture,
    Section,
    section_of,
)
from bwsnooping.errors import InputError
from bwsnooping.honest.interval import honest_interval
from bwsnooping.notes import Distrust
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block
from bwsnooping.results import band_summary
from bwsnooping.results.band import Band
from bwsnooping.results.tidy import confidence_set

_FILLED = "A filled marker is significant after the whole search."
# Cells are evenly spaced but for rounding, for months of unequal length, and for a few empty ones.
_EVEN, _MOST_GAPS = 1.15, 0.75


def _significance(p_value: float, alpha: float) -> str:
    if math.isnan(p_value):
        return "no test"
    return "significant" if p_value < alpha else "not significant"


def _agreed(fit: Any, small_sample: Any) -> str:
    """The finding of a peer's interval, if the small-sample one bears it out."""
    findings = {_significance(own.p_value, fit.alpha) for own in (fit, small_sample or fit)}
    return findings.pop() if len(findings) == 1 else "mixed"


def _effect(plan: Plan) -> Iterator[Section]:
    given = {"treatment": plan.given.get("treatment"), **plan.arguments("effect")}
    effect = fit_effect(plan.problem, EffectRequest.checked(**given))
    caption = (
        "The estimate at each bandwidth, and a band that covers the effect at all of them at once. "
        "It widens with noise on the left and with bias on the right."
    )
    estimate = words.to_precision_of([effect.se])(effect.estimate)
    yield section_of(
        "effect",
        effect,
        finding=_significance(effect.p_value, effect.alpha),
        verdict=f"The estimate is {estimate}, with {effect.interval_in_words}. {effect.verdict}",
        p_value=effect.p_value,
        pictures=(drawn("effect", caption, effect.plot),),
        method=methods.effect(effect),
    )


def _plot(plan: Plan) -> Iterator[Section]:
    means, shown = binned(plan.plotted, PlotRequest.checked())
    title = plan.problem.sample.title
    x, pictures = title("x"), list[Picture]()
    caption = f"Means of {title('y')} in bins of {x}, with a global fit on each side."
    pictures.append(binned_picture("plot", caption, means, shown))
    if "treatment" in plan.given:
        with contextlib.suppress(InputError):
            uptake = binned(
                plan.problem.without("cluster", "serial").first_stage(), PlotRequest.checked()
            )
            caption = (
                f"The first stage: means of {title('treatment')} in bins of {x}, from the "
                f"{uptake[0].n_obs:,} rows that have it."
            )
            pictures.append(binned_picture("plot_treatment", caption, *uptake))
    yield section_of("plot", shown, means._blocks(), pictures=tuple(pictures))


def _estimate(plan: Plan) -> Iterator[Section]:
    fit = fit_estimate(plan.problem, Bandwidths.checked(**plan.arguments("estimate")), plan.bound)
    show, small = words.to_precision_of([fit.se]), fit.small_sample

    verdict = (
        f"The estimate is {show(fit.estimate)}. Corrected for bias it is "
        f"{show(fit.robust_estimate)}, with a robust {words.level(fit.alpha)} interval of "
        f"{confidence_set(vars(fit), show, ends='()')}"
    )
    if small is not None:
        verdict += f" and a small-sample one of {confidence_set(vars(small), show, ends='()')}"
    pictures = []
    if fit.h_left == fit.h_right:
        local = {"bandwidth": fit.h_right, "order": fit.settings["order"]}
        local["kernel"] = plan.problem.options.kernel
        caption = "The rows within the bandwidth, in bins, with the local fits of the outcome."
        with contextlib.suppress(InputError):
            near = binned(plan.plotted, PlotRequest.checked(**local))
            pictures.append(binned_picture("estimate", caption, *near))
    yield section_of(
        "estimate",
        fit,
        finding=_agreed(fit, small),
        verdict=f"{verdict}. {fit._blocks()[-1]}",
        p_value=(small or fit).p_value,
        pictures=tuple(pictures),
        method=methods.estimate(fit),
    )


def _band_findings(band: Band) -> tuple[bool, float, str]:
    """Whether every bandwidth is significant, the p-value that one is, and that in words."""
    tests = band.tests()
    return (
        tests.all_significant.rejected,
        tests.some_significant.p_value,
        band_summary.findings(band)[0],
    )


def _without_findings(band: Band) -> list[Block]:
    """The band's summary less its paragraph, which the section's verdict has."""
    return [block for block in band_summary.blocks(band) if not isinstance(block, str)]


def _band(plan: Plan) -> Iterator[Section]:
    given = plan.arguments("band")
    if "bandwidth" not in plan.given:
        given["reference"] = plan.given.get("method", "mserd")
    band = band_with_effect(
        plan.problem, BandRequest.checked(plan.problem.options, **given), plan.bound
    )
    low, high = map(words.short, band.h_range)
    verdict, finding, p_value = " ".join(band_summary.findings(band)), "bias not checked", math.nan
    with contextlib.suppress(InputError):
        p_value = band._effect.p_value
        finding = _significance(p_value, band.alpha)
    caption = (
        "The estimate at each bandwidth. The uniform band covers the effect plus each bandwidth's "
        "bias at all of them at once, and a pointwise interval only at one chosen in advance."
    )
    if is_fuzzy := "treatment" in plan.given:
        caption += " Below are the first stage and the reduced form."
    yield section_of(
        "band",
        band,
        _without_findings(band),
        finding=finding,
        verdict=f"Bandwidths from {low} to {high} were tried. {verdict}",
        p_value=p_value,
        pictures=(drawn("band", caption, band.plot_stages if is_fuzzy else band.plot),),
        method=methods.band(band),
    )


def _honest(plan: Plan) -> Iterator[Section]:
    given = plan.arguments("honest")
    fit = honest_interval(plan.problem, given)
    is_rule = given.get("smoothness") is None or isinstance(given["smoothness"], str)
    verdict = (
        f"Allowing for the worst-case bias, the {words.level(fit.alpha)} "
        f"{'set' if fit.anderson_rubin else 'interval'} is "
        f"{confidence_set(fit.row(), words.to_precision_of([fit.se]), ends='()')}, which "
        f"{'contains' if fit.contains(0) else 'excludes'} zero. It rests on "
        f"{'a rule of thumb for' if is_rule else 'the given bound on'} the curvature, which the "
        "data cannot confirm."
    )
    yield section_of(
        "honest",
        fit,
        finding=_agreed(fit, fit.small_sample),
        verdict=verdict,
        p_value=(fit.small_sample or fit).p_value,
        method=methods.honest(fit, is_rule),
    )


def _judged(rejected: bool, notes: Iterable[str], verdict: str) -> dict[str, Any]:
    """A check's finding and verdict. A rejection that its own warnings distrust shows nothing."""
    if not rejected:
        return {"finding": NOT_REJECTED, "verdict": verdict}
    if any(isinstance(note, Distrust) for note in notes):
        doubt = "But by its own warning it can reject when nothing is wrong, so it is inconclusive."
        return {"finding": INCONCLUSIVE, "verdict": f"{verdict} {doubt}"}
    return {"finding": CONCERN, "verdict": verdict}


def _with_a_density(plan: Plan) -> Problem:
    """The problem, unless its rows are cell means or a time series, whose x has no density."""
    gaps = np.concatenate([np.diff(side.distance) for side in plan.problem.all_sides()])
    if len(gaps) and gaps.min() > 0 and np.mean(gaps < _EVEN * gaps.min()) >= _MOST_GAPS:
        raise InputError(
            f"Each row has its own, evenly spaced value of {plan.settings['x']}, as cell means or "
            "a time series have, so there is no density to test."
        )
    return plan.problem


def _manipulation(plan: Plan) -> Iterator[Section]:
    test = density_test(_with_a_density(plan))
    caption = f"The histogram of {plan.settings['x']} near the cutoff, and each side's density."
    yield section_of(
        "manipulation",
        test,
        **_judged(test.rejected, test.notes, test.conclusion),
        p_value=test.p_value,
        pictures=(drawn("manipulation", caption, test.plot),),
        method=methods.manipulation(test),
    )


def _manipulation_band(plan: Plan) -> Iterator[Section]:
    band = density_jumps(_with_a_density(plan))
    everywhere, p_value, verdict = _band_findings(band)
    rejected, (low, high) = everywhere or p_value < band.alpha, map(words.short, band.h_range)
    verdict = f"The jump in the density was estimated at bandwidths {low} to {high}. {verdict}"
    caption = "The jump in the density at the cutoff, at each bandwidth."
    remains = "Every jump inside the band remains possible."
    yield section_of(
        "manipulation_band",
        band,
        _without_findings(band),
        **_judged(rejected, band.notes, verdict if rejected else f"{verdict} {remains}"),
        p_value=p_value,
        pictures=(drawn("manipulation_band", caption, band.plot),),
        method=methods.manipulation_band(band),
    )


def _check(name: str, check: Any, caption: str, **fields: Any) -> Section:
    own = {
        **_judged(check.rejected, check.notes, fields.pop("verdict", check.verdict)),
        "p_value": check.p_value,
        "pictures": (drawn(name, f"{caption} {_FILLED}", check.plot),),
    }
    return section_of(name, check, **own | fields)


def _balance(plan: Plan) -> Iterator[Section]:
    if plan.balanced is None:
        raise InputError(
            "No covariates were named. List those that were settled before treatment in balance= "
            "(--balance on the command line)."
        )
    check = check_balance(plan.balanced, plan.problem.options, plan.arguments("balance"))
    caption = "Each covariate's jump at the cutoff, with intervals that hold together."
    doubted = {"finding": INCONCLUSIVE} if check.disputed and not check.rejected else {}
    yield _check("balance", check, caption, method=methods.balance(check), **doubted)


def _placebos(plan: Plan) -> Iterator[Section]:
    check = check_placebos(plan.problem, plan.arguments("placebos"))
    blocks, donuts, caption = check._blocks(), check.donuts, "The jump at each false cutoff."
    caution = (
        "" if check.rejected else " That does not show that its mean is smooth at the true one."
    )
    told = {"verdict": check.verdict + caution, "method": methods.placebos(check)}
    if len(donuts) < 2:
        yield _check("placebos", check, caption, **told)
        reasons = [why for name, why in check.skipped.items() if "donut" in name]
        yield Section(
            name="donut", finding=NOT_RUN, verdict=" ".join([check.donut_verdict, *reasons[:1]])
        )
        return
    # The donuts' table and verdict end the summary.
    split = blocks.index(check.donut_verdict) - 1
    caption += " Beside it, the estimate at the true cutoff without the nearest rows."
    yield (found := _check("placebos", check, caption, blocks=blocks[:split], **told))
    refitted = (
        "The rows nearest the cutoff were left out of a bias-corrected fit at bandwidth "
        f"{words.short(donuts['bandwidth'].iloc[0], 3)}."
    )
    yield section_of(
        "donut",
        check,
        blocks[split:],
        finding=CONCERN if donuts["lower"].max() > donuts["upper"].min() else NOT_REJECTED,
        verdict=f"{refitted} {check.donut_verdict}",
        numbers={"table": found.numbers["donuts"]},
        notes=(),
        method=methods.donuts(check),
    )


def _subgroups(plan: Plan) -> Iterator[Section]:
    assert plan.grouped is not None
    check = compare_subgroups(plan.grouped, plan.arguments("subgroups"))
    caption = "The effect in each group and their differences, with intervals that hold together."
    finding = "effects differ" if check.rejected else NOT_REJECTED
    yield _check("subgroups", check, caption, finding=finding, method=methods.subgroups(check))


PARTS: dict[tuple[str, ...], Callable[[Plan], Iterator[Section]]] = {
    ("effect",): _effect,
    ("plot",): _plot,
    ("estimate",): _estimate,
    ("band",): _band,
    ("honest",): _honest,
    ("manipulation",): _manipulation,
    ("manipulation_band",): _manipulation_band,
    ("balance",): _balance,
    ("placebos", "donut"): _placebos,
    ("subgroups",): _subgroups,
}
"""By the sections that each gives."""
