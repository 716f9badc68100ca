"""A plan as an R script."""

import re
from collections.abc import Iterable
from typing import Any

from bwsnooping.validation.translation.plan import Call, Columns, Plan
from bwsnooping.validation.translation.script import WIDTH, comments, number, our_numbers

_PACKAGES = {"rdrobust": "rdrobust", "RDHonest": "RDHonest", "SnoopingCV": "BWSnooping"}


def literal(value: Any) -> str:
    """An R constant in ASCII. A user's names enter the script only through this."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        escaped = re.sub(r'["\\]', r"\\\g<0>", value)
        return '"' + re.sub("[^ -~]", lambda found: f"\\U{{{ord(found[0]):X}}}", escaped) + '"'
    if isinstance(value, tuple):
        return f"c({', '.join(map(literal, value))})"
    return number(value)


def script(plan: Plan, title: str) -> str:
    """The whole text."""
    if not plan.calls:
        return "\n".join(comments("#", [title, *plan.notes])) + "\n"
    lines = comments(
        "#", [title, "First read your table into a data frame named dat.", *plan.notes]
    )
    packages = dict.fromkeys(_PACKAGES[call.function] for call in plan.calls)
    lines += ["", *(f"library({name})" for name in packages), "", *_preparation(plan.columns)]
    for call in plan.calls:
        lines += [*our_numbers("#", call), _call(call, plan.columns)]
    return "\n".join(lines) + "\n"


def _applied(function: str, parts: Iterable[str], end: str = ")") -> str:
    lines = [f"{function}("]
    for part in parts:
        if len(lines[-1]) + len(part) > WIDTH - 2:
            lines.append("  ")
        lines[-1] += f"{part}, "
    return "\n".join(line.rstrip() for line in lines).removesuffix(",") + end


def _column(name: str) -> str:
    return f"dat[[{literal(name)}]]"


def _covariates(columns: Columns) -> str:
    return " + ".join(f"z{place}" for place in range(1, len(columns.covariates) + 1))


def _preparation(columns: Columns) -> list[str]:
    x = _column(columns.x)
    if columns.cutoff_column is not None:
        x = f"as.numeric({x} - {_column(columns.cutoff_column)})"
    elif columns.cutoff_date is not None:
        times = (
            f'as.POSIXct({t}, tz = "UTC")' for t in (f"format({x})", literal(columns.cutoff_date))
        )
        x = f'as.numeric(difftime({", ".join(times)}, units = "days"))'
    made = {
        "y": f"{'-' * columns.negated}as.numeric({_column(columns.y)})",
        "x": "-" * columns.mirrored + x,
    }
    if columns.treatment is not None:
        level = columns.treatment_level
        test = "" if level is None else f" == {literal(level)}"
        made["treatment"] = f"as.numeric({_column(columns.treatment)}{test})"
    for place, (name, is_labels) in enumerate(columns.covariates.items(), 1):
        made[f"z{place}"] = f"factor({_column(name)})" if is_labels else _column(name)
    if columns.weights is not None:
        made["w"] = _column(columns.weights)
    if columns.cluster is not None:
        made["cluster"] = f"as.integer(factor({_column(columns.cluster)}))"
    made |= {f"other{place}": _column(name) for place, name in enumerate(columns.others, 1)}
    lines = [
        _applied("stopifnot(c", map(literal, columns.names()), ") %in% names(dat))"),
        _applied("d <- data.frame", (f"{name} = {value}" for name, value in made.items())),
        "d <- d[complete.cases(d), ]",
    ]
    if columns.is_clustered and columns.cluster is None:
        lines.append(f"d$cluster <- {columns.blocks('d$x')}")
    if columns.least_distance:
        distance = f"abs(d$x - {number(columns.cutoff)})"
        lines.append(f"d <- d[{distance} >= {columns.least_distance:.12g}, ]")
    lines.append(f'if (nrow(d) != {columns.n_obs}) warning("Our fit had {columns.n_obs} rows.")')
    return lines + ["d <- d[d$w > 0, ]"] * (columns.weights is not None)


def _call(call: Call, columns: Columns) -> str:
    options = [f"{name} = {literal(value)}" for name, value in call.options.items()]
    cutoff, covariates = number(columns.cutoff), _covariates(columns)
    is_fuzzy, is_weighted = columns.treatment is not None, columns.weights is not None
    is_clustered = columns.is_clustered
    if call.function == "SnoopingCV":
        return _applied("print(SnoopingCV", options, "))")
    if call.function == "RDHonest":
        formula = f"y{' | treatment' * is_fuzzy} ~ x{covariates and f' | {covariates}'}"
        parts = [formula, "data = d", f"cutoff = {cutoff}", *options]
        parts += ["weights = w"] * is_weighted + ["clusterid = cluster"] * is_clustered
        return _applied("fit <- RDHonest", parts) + "\nprint(fit$coefficients, digits = 10)"
    parts = ["y = d$y", "x = d$x", f"c = {cutoff}", *options, *["fuzzy = d$treatment"] * is_fuzzy]
    if covariates:
        parts.append(f"covs = model.matrix(~ {covariates}, droplevels(d))[, -1, drop = FALSE]")
    parts += ["weights = d$w"] * is_weighted + ["cluster = d$cluster"] * is_clustered
    shown = "fit$bws" if "bwselect" in call.options else "cbind(fit$coef, fit$se, fit$ci)"
    return _applied("fit <- rdrobust", parts) + f"\nprint({shown}, digits = 10)"
