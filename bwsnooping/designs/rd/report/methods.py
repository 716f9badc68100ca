"""The methods paragraph. Each sentence is made from the result that it describes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bwsnooping.bandwidth.choice import on_each_side
from bwsnooping.honest.smoothness import CLASS_NAMES
from bwsnooping.report import words

if TYPE_CHECKING:
    from bwsnooping.designs.rd.effect.result import RdEffect
    from bwsnooping.designs.rd.estimate_result import RdEstimate
    from bwsnooping.designs.rd.falsification.check import Check
    from bwsnooping.designs.rd.falsification.placebos import PlaceboCheck
    from bwsnooping.designs.rd.manipulation.result import ManipulationTest
    from bwsnooping.honest.result import HonestInterval
    from bwsnooping.results.band import Band

_SNOOPING, _OPTIMAL = "Armstrong and Kolesár (2018a)", "Armstrong and Kolesár (2018b)"
_SIMPLE, _BELL = "Armstrong and Kolesár (2020)", "Bell and McCaffrey (2002)"
_DONUT = "Barreca, Guldi, Lindo and Waddell (2011)"
_ROBUST, _DENSITY = "Calonico, Cattaneo and Titiunik (2014)", "Cattaneo, Jansson and Ma (2020)"
_IK, _GUIDE = "Imbens and Kalyanaraman (2012)", "Imbens and Lemieux (2008)"
_BALANCE, _FUZZY = "Lee and Lemieux (2010)", "Noack and Rothe (2024)"
_CLUSTERS, _WELCH = "Imbens and Kolesár (2016)", "Welch (1947)"
_COVERAGE_ERROR = "Calonico, Cattaneo and Farrell (2020)"
_SOFTWARE = "Calonico, Cattaneo, Farrell and Titiunik (2017)"
_COVARIATES = "Calonico, Cattaneo, Farrell and Titiunik (2019)"
_RULES = {"mse": _SOFTWARE, "cer": _COVERAGE_ERROR, "cct": _ROBUST, "ik": _IK}
_WORKS = {
    _SNOOPING: "A simple adjustment for bandwidth snooping. Review of Economic Studies 85(2).",
    _OPTIMAL: "Optimal inference in a class of regression models. Econometrica 86(2).",
    _SIMPLE: "Simple and honest confidence intervals in nonparametric regression. Quantitative "
    "Economics 11(1).",
    _DONUT: "Saving babies? Revisiting the effect of very low birth weight classification. "
    "Quarterly Journal of Economics 126(4).",
    _BELL: "Bias reduction in standard errors for linear regression with multi-stage samples. "
    "Survey Methodology 28(2).",
    _COVERAGE_ERROR: "Optimal bandwidth choice for robust bias corrected inference in regression "
    "discontinuity designs. Econometrics Journal 23(2).",
    _SOFTWARE: "rdrobust: software for regression discontinuity designs. Stata Journal 17(2).",
    _COVARIATES: "Regression discontinuity designs using covariates. Review of Economics and "
    "Statistics 101(3).",
    _ROBUST: "Robust nonparametric confidence intervals for regression-discontinuity designs. "
    "Econometrica 82(6).",
    _DENSITY: "Simple local polynomial density estimators. Journal of the American Statistical "
    "Association 115(531).",
    _IK: "Optimal bandwidth choice for the regression discontinuity estimator. Review of Economic "
    "Studies 79(3).",
    _CLUSTERS: "Robust standard errors in small samples: some practical advice. Review of "
    "Economics and Statistics 98(4).",
    _GUIDE: "Regression discontinuity designs: a guide to practice. Journal of Econometrics "
    "142(2).",
    _BALANCE: "Regression discontinuity designs in economics. Journal of Economic Literature "
    "48(2).",
    _FUZZY: "Bias-aware inference in fuzzy regression discontinuity designs. Econometrica 92(3).",
    _WELCH: "The generalization of Student's problem when several different population variances "
    "are involved. Biometrika 34(1/2).",
}


def references(paragraph: str) -> list[str]:
    """The works that the paragraph cites."""
    return [f"{cited}. {work}" for cited, work in _WORKS.items() if cited in paragraph]


def _span(band: Band) -> str:
    low, high = map(words.short, band.h_range)
    return f"{len(band.path.bandwidth):,} bandwidths from {low} to {high}"


def _fits(check: Check) -> str:
    """The kernel, the order and the variance are the estimate's."""
    return f"the same fits, bias-corrected with rho = {check.settings['rho']:g}"


def _bound(fit: RdEffect | HonestInterval) -> str:
    bound = words.short(fit.smoothness)
    if fit.treatment_smoothness is None:
        return bound
    return f"{bound} for the outcome and {words.short(fit.treatment_smoothness)} for the treatment"


def estimate(fit: RdEstimate) -> str:
    """The design, the bandwidths and the intervals."""
    given, about = fit.settings, fit.description
    rule, clusters = given["method"], given["cluster"]
    clusters = " and ".join(clusters) if isinstance(clusters, list) else clusters
    source = "was given" if rule is None else f"was chosen by the {rule} rule"
    source += "".join(f", after {work}" for s, work in _RULES.items() if str(rule).startswith(s))
    text = (
        f"We estimate a {about.title.lower()} in {given['y']} at {given['x']} = "
        f"{str(given['cutoff']).removesuffix('.0')} on {fit.n_obs:,} observations"
        + (f", with {given['treatment']} as the treatment" if given["treatment"] else "")
        + (f", leaving out those within {given['donut']:g} of it" if given.get("donut") else "")
        + (f", in clusters of {clusters}" if clusters else "")
        + f" ({about.method}). The bandwidth, {on_each_side(fit.h_left, fit.h_right)}, {source}. "
        f"The robust {words.level(fit.alpha)} interval is that of {_ROBUST}, with a pilot "
        f"bandwidth of {on_each_side(fit.b_left, fit.b_right)}."
    )
    if given["covariates"] or "absorb" in given:
        text += f" Covariates enter as in {_COVARIATES}."
    if fit.small_sample is None:
        return text
    inverted = ", and inverts the Anderson-Rubin test" if fit.first_stage is not None else ""
    clustered = fit.settings["cluster"] is not None or "serial" in fit.settings
    if (
        clustered
        or fit.settings["vce"] != "nn"
        or any(map(fit.settings.get, ("covariates", "absorb")))
    ):
        how = "corrects it for leverage and takes its degrees of freedom as in"
        how += f" {_CLUSTERS if clustered else _BELL}"
    else:
        how = f"uses Student's t with the degrees of freedom of {_WELCH}"
    return f"{text} The small-sample interval {how}{inverted}."


def effect(fit: RdEffect) -> str:
    """The bound, the bandwidth and the band."""
    bound = _bound(fit)
    source = "by assumption"
    if fit.settings["smoothness"] is None:
        source = "the most that a quartic shows on all of a side or on its nearest 90%"
    inverted = f", and inverts a test as in {_FUZZY}" if fit.first_stage is not None else ""
    return (
        f"Our interval for the effect allows for the worst-case bias as in {_SIMPLE}{inverted}. "
        f"It bounds the second derivative at {bound}, {source}, and takes the bandwidth with the "
        f"least worst-case mean squared error, {words.short(fit.bandwidth)}. Its band allows for "
        f"a search from half that to twice it, after {_SNOOPING}."
    )


def band(found: Band) -> str:
    """The range and the critical value."""
    held = "these" if found.grid_only else "the whole range"
    corrected = "with" if found.settings["small_sample"] else "without"
    return (
        f"To allow for a search over bandwidths, we refit at {_span(found)} "
        f"({found.description.method}), and report the band of {_SNOOPING}, {corrected} "
        f"small-sample corrections. It is uniform over {held}, with a critical value of "
        f"{found.critical_value:.3f}."
    )


def honest(fit: HonestInterval, is_rule: bool) -> str:
    """The smoothness class and where its bound came from."""
    bound = _bound(fit)
    source = f"by the rule of thumb of {_SIMPLE}" if is_rule else "by assumption"
    inverted = f", and inverts a test as in {_FUZZY}" if fit.anderson_rubin else ""
    return (
        f"The bias-aware interval follows {_OPTIMAL}, for a local linear fit at bandwidth "
        f"{words.short(fit.bandwidth)}{inverted}. It bounds the second derivative "
        f"({CLASS_NAMES[fit.settings['smoothness_class']]}) at {bound}, {source}."
    )


def manipulation(test: ManipulationTest) -> str:
    """The density test."""
    return (
        f"We test for a jump in the density of {test.settings['x']} as in {_DENSITY}, at a "
        f"bandwidth of {on_each_side(test.h_left, test.h_right)}."
    )


def manipulation_band(found: Band) -> str:
    """The density test over its range."""
    return (
        f"The density estimator of {_DENSITY} is also computed at {_span(found)}, with a band "
        f"after {_SNOOPING}."
    )


def balance(check: Check) -> str:
    """The covariates."""
    count = len(check.overview)
    return (
        f"Following {_BALANCE}, we test for a jump in {count:,} covariate{'s' * (count > 1)} "
        f"({_fits(check)}, without covariates), with one p-value that allows for every covariate "
        "and bandwidth."
    )


def placebos(check: PlaceboCheck) -> str:
    """The false cutoffs."""
    count = len(check.overview)
    return (
        f"Following {_GUIDE}, we test for a jump in the outcome at {count:,} false "
        f"cutoff{'s' * (count > 1)}, each on the rows from its side of the true one "
        f"({_fits(check)}), with one p-value that allows for every cutoff and bandwidth."
    )


def donuts(check: PlaceboCheck) -> str:
    """The donuts."""
    last = check.donuts.iloc[-1]
    return (
        f"As in {_DONUT}, we refit at bandwidth {words.short(last['bandwidth'])} without the rows "
        f"nearest the cutoff, to a distance of {words.short(last['donut'])}."
    )


def subgroups(check: Check) -> str:
    """The groups."""
    return (
        f"We fit {len(check.overview):,} groups of {check.settings['by']} apart ({_fits(check)}), "
        "and test that their effects are equal with one p-value that allows for every difference "
        "and bandwidth."
    )
