"""A plan as a Stata do-file. It follows the commands' help files, and has never been run."""

import re
import textwrap
from typing import Any

from bwsnooping.validation.translation.plan import Call, Columns, Plan
from bwsnooping.validation.translation.script import WIDTH, comments, number, our_numbers

NOT_RUN = "The Stata text follows the help files of rdrobust and rdhonest. It has not been run."
_NAME = re.compile(r"[^\W\d]\w{0,31}")
_RESERVED = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|r_\w+)|byte|double|float|if|in|int|long|str(\d+|L)"
    r"|using|with|bws_\w+"
)


def literal(value: Any) -> str:
    """A Stata constant in ASCII, in which no macro can expand."""
    if not isinstance(value, str):
        return number(value)
    escaped = re.sub(r"[^A-Za-z0-9 _.,-]", lambda found: f"\\U{ord(found[0]):08X}", value)
    return f'"{value}"' if escaped == value else f'ustrunescape("{escaped}")'


def script(plan: Plan, title: str) -> str:
    """The whole text."""
    notes, calls = list(plan.notes), []
    for call in plan.calls:
        if call.function == "SnoopingCV":
            notes.append(f"No equivalent in Stata. {call.purpose.partition('. ')[0]}.")
        elif call.options.get("sclass") == "T":
            notes.append("No equivalent: Stata's rdhonest does not have the Taylor class.")
        elif call.function == "RDHonest" and plan.columns.covariates:
            notes.append("No equivalent: Stata's rdhonest ignores covariates.")
        else:
            calls.append(call)
    if not calls:
        return "\n".join(comments("*", [title, *notes])) + "\n"
    columns, names = plan.columns, _variables(plan.columns)
    notes += [
        f"The column {given!r} is no name that this script can use. Rename it to {name}."
        for given, name in names.items()
        if name != given
    ]
    notes += _cautions(columns)
    lines = comments("*", [title, NOT_RUN, "First load your data.", *notes])
    lines += ["", "preserve", *_preparation(columns, names)]
    for call in calls:
        lines += [*our_numbers("*", call), _call(call, columns)]
    return "\n".join([*lines, "", "restore"]) + "\n"


def _variables(columns: Columns) -> dict[str, str]:
    """Stata cannot quote a variable's name, so one that it would not accept is replaced."""
    given, names = columns.names(), {}
    for place, name in enumerate(given, 1):
        usable = name
        if not _NAME.fullmatch(name) or not name.isidentifier() or _RESERVED.fullmatch(name):
            usable = f"column{place}"
            while usable in given:
                usable += "_"
        names[name] = usable
    return names


def _cautions(columns: Columns) -> list[str]:
    cautions = {
        f"{columns.x} must be a daily date.": columns.cutoff_date is not None,
        "Covariates that hold text or categories must first be made into dummies, unless the fit "
        "named them as categorical.": not all(columns.covariates.values()),
        f"If {columns.treatment} has value labels, decode it first.": isinstance(
            columns.treatment_level, str
        ),
    }
    return [text for text, applies in cautions.items() if applies]


def _continued(command: str) -> str:
    lines = textwrap.wrap(
        command, WIDTH - 4, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return " ///\n".join(lines)


def _preparation(columns: Columns, names: dict[str, str]) -> list[str]:
    x, listed = names[columns.x], " ".join(names.values())
    if columns.cutoff_column is not None:
        x = f"({x} - {names[columns.cutoff_column]})"
    elif columns.cutoff_date is not None:
        x = f'({x} - date({literal(columns.cutoff_date)}, "YMD"))'
    lines = [
        _continued(f"confirm variable {listed}, exact"),
        _continued(f"keep {listed}"),
        *(f"drop if missing({name})" for name in names.values()),
        f"generate double bws_y = {'-' * columns.negated}{names[columns.y]}",
        f"generate double bws_x = {'-' * columns.mirrored}{x}",
    ]
    if columns.least_distance:
        distance = f"abs(bws_x - ({number(columns.cutoff)}))"
        lines.append(f"keep if {distance} >= {columns.least_distance:.12g}")
    lines.append(f'if _N != {columns.n_obs} display as error "Our fit had {columns.n_obs} rows."')
    if columns.weights is not None:
        lines += [f"generate double bws_w = {names[columns.weights]}", "keep if bws_w > 0"]
    if columns.treatment is not None:
        level = columns.treatment_level
        test = "" if level is None else f" == {literal(level)}"
        lines.append(f"generate double bws_treatment = {names[columns.treatment]}{test}")
    for place, (name, is_labels) in enumerate(columns.covariates.items(), 1):
        if is_labels:
            dummies = f"bws_z{place}_"
            lines += [f"quietly tabulate {names[name]}, generate({dummies})", f"drop {dummies}1"]
        else:
            lines.append(f"generate double bws_z{place} = {names[name]}")
    if columns.covariates:
        lines.append("unab covariates : bws_z*")
    if columns.cluster is not None:
        lines.append(f"egen long bws_cluster = group({names[columns.cluster]})")
    elif columns.is_clustered:
        lines.append(f"generate double bws_cluster = {columns.blocks('bws_x')}")
    return lines


def _call(call: Call, columns: Columns) -> str:
    options = {"c": columns.cutoff, **call.options}
    is_fuzzy, covariates = (
        columns.treatment is not None,
        ("`covariates'" if columns.covariates else ""),
    )
    weights = None if columns.weights is None else "bws_w"
    if call.function == "RDHonest":
        start = f"rdhonest bws_y {'(bws_treatment = bws_x)' if is_fuzzy else 'bws_x'}"
        del options["sclass"]
        options["kernel"] = f'"{options.pop("kern")[:3]}"'
        options["se_method"] = f'"{options.pop("se.method").upper()}"'
        options |= {"wgtvar": weights, "cluster": "bws_cluster" if columns.is_clustered else None}
    else:
        start, vce = "rdrobust bws_y bws_x", options["vce"]
        if vce == "nn":
            options["vce"] = f"nn {options.pop('nnmatch')}"
        elif vce.startswith("cr"):
            options["vce"] = f"{'cluster' if vce == 'cr1' else vce} bws_cluster"
        fuzzy = "bws_treatment" if is_fuzzy else None
        options |= {"fuzzy": fuzzy, "covs": covariates or None, "weights": weights}
    parts = [f"{name.lower()}({_value(v)})" for name, v in options.items() if v is not None]
    return _continued(
        f"{start.rstrip()}, {' '.join(parts)}{' all' * (call.function == 'rdrobust')}"
    )


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(number, value))
    return value if isinstance(value, str) else number(value)
