"""The peers' calls that repeat each kind of fit, and what they cannot repeat."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import bwsnooping as bws
from bwsnooping.bandwidth.choice import RDROBUST_METHODS
from bwsnooping.validation.translation.plan import Call, Plan

Fit: TypeAlias = Mapping[str, Any]
"""A result's JSON."""

_KERNELS = ("triangular", "uniform", "epanechnikov")
_RDROBUST_VARIANCES = ("nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3")
_RDHONEST_VARIANCES = {"nn": "nn", "hc0": "EHW", "cr0": "EHW"}
_CRITERIA = {"mse": "MSE", "length": "FLCI", "one-sided": "OCI"}
_ESTIMATES = ("estimate", "bias-corrected estimate")
_ERRORS = ("standard error", "robust standard error")
_COUNTS = ("rows on the left", "rows on the right")
_LIMITS = {"two-sided": ("lower", "upper"), "greater": ("lower",), "less": ("upper",)}
_MOST_BANDWIDTHS = 5
# What R's table of critical values covers.
_TABULATED_LEVELS, _TABULATED_ORDER, _TABULATED_RATIO = (0.1, 0.05, 0.01), 2, 99.9


def _named(names: tuple[str, ...], values: Any) -> dict[str, float]:
    return {name: float(v) for name, v in zip(names, values, strict=False) if v is not None}


def _has_kernel(fit: Fit, plan: Plan, peer: str, *further: str) -> bool:
    kernel = fit["settings"]["kernel"]
    if kernel not in (*_KERNELS, *further):
        plan.notes.append(f"No equivalent: {peer} does not have the kernel {kernel}.")
    return kernel in (*_KERNELS, *further)


def _has_variance(fit: Fit, plan: Plan, peer: str, known: Any) -> bool:
    given = fit["settings"]
    if given["vce"] == "nn" and not given.get("exact_ties"):
        plan.notes.append(
            "We count distances to neighbours as tied if they differ only by rounding, and R does "
            "not. Standard errors and selected bandwidths can then differ a little; a fit with "
            "exact_ties=True follows R."
        )
    if plan.columns.is_two_way or given["vce"] not in known:
        lacking = "two-way clusters" if plan.columns.is_two_way else f"the variance {given['vce']}"
        plan.notes.append(
            f"No equivalent: {peer} does not have {lacking}, so only the estimates will agree."
        )
        return False
    return True


def _rdrobust_options(fit: Fit, plan: Plan) -> tuple[dict[str, Any], bool]:
    """The options but for the bandwidths, and whether they give our standard errors."""
    given, same_errors = fit["settings"], _has_variance(fit, plan, "rdrobust", _RDROBUST_VARIANCES)
    options = {"p": int(given["order"]), "deriv": int(given["deriv"]), "kernel": given["kernel"]}
    options["vce"] = given["vce"] if same_errors else "cr1"
    if options["vce"] == "nn":
        options["nnmatch"] = int(given["neighbors"])
    if given.get("small_sample"):
        plan.notes.append(
            "No equivalent: our small-sample corrections. The numbers here lack them."
        )
    # A one-sided limit is one end of the two-sided interval with twice the error rate.
    alpha = float(given["alpha"]) * (1 if given["alternative"] == "two-sided" else 2)
    if alpha < 1:
        options["level"] = round(100 * (1 - alpha), 10)
    return options, same_errors


def _of_estimate(fit: Fit, plan: Plan) -> None:
    if not _has_kernel(fit, plan, "rdrobust"):
        return
    given, sides = fit["settings"], plan.columns.sides
    options, same_errors = _rdrobust_options(fit, plan)
    widths = {name: sides(float(fit[f"{name}_left"]), float(fit[f"{name}_right"])) for name in "hb"}
    expected = _named(_ESTIMATES, (fit["estimate"], fit["robust_estimate"]))
    if same_errors:
        expected |= _named(_ERRORS, (fit["se"], fit["robust_se"]))
    if same_errors and "level" in options:
        expected |= {f"robust {end} limit": float(fit[end]) for end in _LIMITS[fit["alternative"]]}
    expected |= _named(_COUNTS, sides(fit["n_left"], fit["n_right"]))
    plan.calls.append(Call("rdrobust", options | widths, "At our bandwidths", expected))

    method = given["method"]
    if method in RDROBUST_METHODS and same_errors and not any(plan.columns.covariates.values()):
        rule = {"bwselect": method, "scaleregul": float(given["scaleregul"])}
        chosen = _named(("h on the left", "h on the right"), widths["h"])
        if given["pilot"] is None and given["rho"] is None:
            chosen |= _named(("b on the left", "b on the right"), widths["b"])
        plan.calls.append(Call("rdrobust", options | rule, "With the peer's own selector", chosen))
    elif method is not None:
        plan.notes.append(f"No equivalent: the choice of bandwidth by {method} for this fit.")
    plan.notes.append("No equivalent: how wide a search over bandwidths the finding survives.")


def _of_band(fit: Fit, plan: Plan) -> None:
    if not _has_kernel(fit, plan, "rdrobust"):
        return
    given, sides = fit["settings"], plan.columns.sides
    options, same_errors = _rdrobust_options(fit, plan)
    rows = [row for row in fit["table"] if row["estimate"] is not None]
    if len(rows) > _MOST_BANDWIDTHS:
        plan.notes.append(
            f"The calls are for the first, middle and last of {len(rows):,} bandwidths."
        )
        rows = [rows[0], rows[len(rows) // 2], rows[-1]]
    rho = given["rho"]
    left_rho, right_rho = rho if isinstance(rho, list) else (rho or 1.0,) * 2
    for row in rows:
        right = float(row["bandwidth"])
        left = right * float(given["left_ratio"])
        widths = {"h": sides(left, right), "b": sides(left / left_rho, right / right_rho)}
        prefixes = ("",) if rho is None else ("conventional_", "")
        expected = _named(_ESTIMATES, (row[f"{prefix}estimate"] for prefix in prefixes))
        if same_errors:
            expected |= _named(_ERRORS, (row[f"{prefix}se"] for prefix in prefixes))
        expected |= _named(_COUNTS, sides(row["n_left"], row["n_right"]))
        plan.calls.append(Call("rdrobust", options | widths, f"At bandwidth {right:.6g}", expected))
    _critical_value(fit, plan)


def _critical_value(fit: Fit, plan: Plan) -> None:
    given, ours = fit["settings"], float(fit["critical_value"])
    if given["smoothness"] is not None:
        plan.notes.append("No equivalent: the band's allowance for the worst-case bias.")
    # Bias correction at rho = 1 is a fit of the next order.
    order, ratio = int(given["order"]) + (given["rho"] == 1), float(fit["ratio"])
    is_plain = given["deriv"] == 0 and given["rho"] in (None, 1) and not fit["grid_only"]
    is_tabulated = order <= _TABULATED_ORDER and ratio <= _TABULATED_RATIO
    if not (is_plain and is_tabulated and given["alpha"] in _TABULATED_LEVELS):
        plan.notes.append(f"No equivalent: the band's critical value, {ours:.4f}.")
        return
    options = {"bwratio": ratio, "kernel": given["kernel"], "boundary": True, "order": order}
    options |= {"onesided": given["alternative"] != "two-sided", "alpha": given["alpha"]}
    purpose = f"The band's critical value is {ours:.4f}. R's is simulated, on a grid of bandwidths"
    expected = {"SnoopingCV": float(bws.SnoopingCV(**options))}
    plan.calls.append(Call("SnoopingCV", options, purpose, expected))


def _of_honest(fit: Fit, plan: Plan) -> None:
    if not _has_kernel(fit, plan, "RDHonest", "optimal"):
        return
    given, columns = fit["settings"], plan.columns
    is_fuzzy = columns.treatment is not None
    is_plain = not (is_fuzzy or columns.covariates or columns.weights or columns.is_clustered)
    if given["kernel"] == "optimal" and not (is_plain and given["vce"] == "nn"):
        plan.notes.append("No equivalent: the optimal estimator beyond a plain sharp design.")
        return
    same_errors = _has_variance(fit, plan, "RDHonest", _RDHONEST_VARIANCES)
    bound = float(fit["smoothness"])
    options: dict[str, Any] = {
        "M": (bound, float(fit["treatment_smoothness"])) if is_fuzzy else bound,
        "kern": given["kernel"],
        "sclass": {"holder": "H", "taylor": "T"}[given["smoothness_class"]],
        "se.method": _RDHONEST_VARIANCES.get(given["vce"], "EHW"),
        "J": int(given["neighbors"]),
        "alpha": float(given["alpha"]),
    }
    if given["kernel"] == "optimal":
        options |= {"opt.criterion": _CRITERIA[given["criterion"]], "beta": float(given["power"])}
    else:
        options["h"] = float(fit["bandwidth"])
    expected = {"estimate": float(fit["estimate"]), "maximum bias": float(fit["max_bias"])}
    if same_errors:
        expected["standard error"] = float(fit["se"])
    if fit.get("anderson_rubin"):
        plan.notes.append(
            "No equivalent: our limits invert a test; RDHonest's use the delta method."
        )
    elif same_errors:
        kind = "" if fit["alternative"] == "two-sided" else "one-sided "
        expected |= {f"{kind}{end} limit": float(fit[end]) for end in _LIMITS[fit["alternative"]]}
    plan.calls.append(Call("RDHonest", options, "With our smoothness bound", expected))


PLANNERS: dict[str, Callable[[Fit, Plan], None]] = {
    "rd_estimate": _of_estimate,
    "rd_band": _of_band,
    "rd_honest": _of_honest,
}
"""By the function that made a fit, what adds its calls and notes to a plan."""
