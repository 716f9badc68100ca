"""Runs each analysis of a report, and says what it found."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from bwsnooping.designs.rd.binned import PlotRequest
from bwsnooping.designs.rd.estimate import Bandwidths, fit_estimate
from bwsnooping.designs.rd.falsification.balance import check_balance
from bwsnooping.designs.rd.falsification.placebos import check_placebos
from bwsnooping.designs.rd.falsification.subgroups import compare_subgroups
from bwsnooping.designs.rd.fitting import fit_band
from bwsnooping.designs.rd.manipulation.band import density_jumps
from bwsnooping.designs.rd.manipulation.single import density_test
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.designs.rd.report import methods
from bwsnooping.designs.rd.report.pictures import binned, binned_picture, drawn
from bwsnooping.designs.rd.report.plan import Plan
from bwsnooping.designs.rd.report.section import (
    CONCERN,
    NOT_REJECTED,
    NOT_RUN,
    Picture,
    Section,
    section_of,
)
from bwsnooping.errors import InputError
from bwsnooping.honest.interval import honest_interval
from bwsnooping.report import words
from bwsnooping.results import band_summary
from bwsnooping.results.band import Band
from bwsnooping.results.tidy import confidence_set

_FILLED = "A filled marker is significant after the whole search."


def _significance(p_value: float, alpha: float) -> str:
    if math.isnan(p_value):
        return "no test"
    return "significant" if p_value < alpha else "not significant"


def _plot(plan: Plan) -> Iterator[Section]:
    means, shown = binned(plan.plotted, PlotRequest.checked())
    x, pictures = plan.settings["x"], list[Picture]()
    caption = f"Means of {plan.settings['y']} in bins of {x}, with a global fit on each side."
    pictures.append(binned_picture("plot", caption, means, shown))
    if "treatment" in plan.given:
        with contextlib.suppress(InputError):
            uptake = binned(plan.problem.without("cluster").first_stage(), PlotRequest.checked())
            caption = (
                f"The first stage: means of {plan.settings['treatment']} in bins of {x}, from the "
                f"{uptake[0].n_obs:,} rows that have it."
            )
            pictures.append(binned_picture("plot_treatment", caption, *uptake))
    yield section_of("plot", shown, means._blocks(), pictures=tuple(pictures))


def _estimate(plan: Plan) -> Iterator[Section]:
    fit = fit_estimate(plan.problem, Bandwidths.checked(**plan.arguments("estimate")))
    show, small = words.to_precision_of([fit.se]), fit.small_sample
    findings = {_significance(own.p_value, fit.alpha) for own in (fit, small or fit)}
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
        finding=findings.pop() if len(findings) == 1 else "mixed",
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


def _band(plan: Plan) -> Iterator[Section]:
    given = plan.arguments("band")
    if "bandwidth" not in plan.given:
        given["reference"] = plan.given.get("method", "mserd")
    band = fit_band(plan.problem, BandRequest.checked(plan.problem.options, **given))
    everywhere, p_value, verdict = _band_findings(band)
    low, high = map(words.short, band.h_range)
    finding = _significance(p_value, band.alpha)
    if everywhere:
        finding = "significant"
    elif p_value < band.alpha:
        finding = "partly significant"
    caption = (
        "The estimate at each bandwidth. The uniform band holds at all of them at once, and a "
        "pointwise interval only at one that was chosen in advance."
    )
    if (varies := band.tests().not_constant) is not None and varies.rejected:
        verdict += f" {varies.conclusion}"
    if "rho" not in given:
        verdict += " The band does not allow for bias, which tends to grow with the bandwidth."
    if is_fuzzy := "treatment" in plan.given:
        caption += " Below are the first stage and the reduced form."
    yield section_of(
        "band",
        band,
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
        finding=_significance(fit.p_value, fit.alpha),
        verdict=verdict,
        p_value=fit.p_value,
        method=methods.honest(fit, is_rule),
    )


def _manipulation(plan: Plan) -> Iterator[Section]:
    test = density_test(plan.problem)
    caption = f"The histogram of {plan.settings['x']} near the cutoff, and each side's density."
    yield section_of(
        "manipulation",
        test,
        finding=CONCERN if test.rejected else NOT_REJECTED,
        verdict=test.conclusion,
        p_value=test.p_value,
        pictures=(drawn("manipulation", caption, test.plot),),
        method=methods.manipulation(test),
    )


def _manipulation_band(plan: Plan) -> Iterator[Section]:
    band = density_jumps(plan.problem)
    everywhere, p_value, verdict = _band_findings(band)
    rejected, (low, high) = everywhere or p_value < band.alpha, map(words.short, band.h_range)
    verdict = f"The jump in the density was estimated at bandwidths {low} to {high}. {verdict}"
    caption = "The jump in the density at the cutoff, at each bandwidth."
    yield section_of(
        "manipulation_band",
        band,
        finding=CONCERN if rejected else NOT_REJECTED,
        verdict=verdict if rejected else f"{verdict} Every jump inside the band remains possible.",
        p_value=p_value,
        pictures=(drawn("manipulation_band", caption, band.plot),),
        method=methods.manipulation_band(band),
    )


def _check(name: str, check: Any, caption: str, **fields: Any) -> Section:
    own = {
        "finding": CONCERN if check.rejected else NOT_REJECTED,
        "verdict": check.verdict,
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
    yield _check("balance", check, caption, method=methods.balance(check))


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
