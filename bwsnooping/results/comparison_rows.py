"""The lines of `results_table`. One appears if any of the fits has something to put in it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from bwsnooping.report import words
from bwsnooping.results.tidy import confidence_set

Line: TypeAlias = tuple[str, list[str]]
Show: TypeAlias = Callable[[float], str]
STAR_LEVELS = (0.1, 0.05, 0.01)
LEGENDS = {
    "robust": "Robust intervals and p-values are bias-corrected (Calonico, Cattaneo and Titiunik "
    "2014), so they are not centred on the estimate.",
    "bias-aware": "Bias-aware intervals allow for the worst-case bias under the smoothness bound.",
    "uniform": "Uniform intervals hold at every bandwidth in the range at once (Armstrong and "
    "Kolesár 2018).",
}
_SPECIFICATION = {
    "method": "Selector",
    "order": "Polynomial order",
    "kernel": "Kernel",
    "vce": "Variance",
    "cluster": "Clusters",
    "weights": "Weights",
    "absorb": "Fixed effects",
    "donut": "Donut",
}


def panels(
    rows: Sequence[Mapping[str, Any]], format_for: Callable[[float], Show], stars: bool
) -> list[list[Line]]:
    """The estimates, the windows, and the specifications. `format_for` takes a standard error."""
    columns = [_cells(row, format_for, stars) for row in rows]
    found = []
    for parts in zip(*columns, strict=True):
        keys: list[str] = []
        for part in parts:
            place = 0
            # A line that only a later fit has goes after the one that it follows in that fit.
            for key in part:
                if key not in keys:
                    # Each kind of interval goes after those of earlier fits.
                    while place < len(keys) and keys[place].endswith(("interval", "p-value")):
                        place += 1
                    keys.insert(place, key)
                place = keys.index(key) + 1
        lines = [(key, [part.get(key, "") for part in parts]) for key in keys]
        found.append([("" if key.endswith(" se") else key, c) for key, c in lines if any(c)])
    return [panel for panel in found if panel]


def _cells(
    row: Mapping[str, Any], format_for: Callable[[float], Show], stars: bool
) -> tuple[dict[str, str], ...]:
    show, level = format_for(row["se"]), words.level(row["alpha"])
    marks = "*" * sum(row["p_value"] < p for p in STAR_LEVELS) if stars else ""
    estimates = {
        "Outcome": row.get("outcome", ""),
        "Estimate": show(row["estimate"]) + marks,
        "Estimate se": f"({show(row['se'])})",
    }
    for kind, prefix in ((row["inference"], ""), ("small-sample", "small_sample_")):
        if f"{prefix}lower" in row:
            estimates[f"{kind.capitalize()} {level} interval"] = confidence_set(row, show, prefix)
            estimates[f"{kind.capitalize()} p-value"] = _p_value(row[f"{prefix}p_value"])
    if "max_bias" in row:
        estimates["Worst-case bias"] = show(row["max_bias"])
    for name, label in (("first_stage", "First stage"), ("reduced_form", "Reduced form")):
        if name in row:
            own = format_for(se := row[f"{name}_se"])
            estimates |= {label: own(row[name]), f"{label} se": f"({own(se)})"}
    if "untreated_mean" in row:
        own = format_for(row.get("reduced_form_se", row["se"]))
        estimates["Untreated mean at the cutoff"] = own(row["untreated_mean"])
    return estimates, _windows(row), _specification(row)


def _p_value(p: float) -> str:
    return "-" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _windows(row: Mapping[str, Any]) -> dict[str, str]:
    cells = {}
    for name, label in (("h", "Bandwidth"), ("b", "Pilot bandwidth")):
        if f"{name}_left" in row:
            sides = (words.short(row[f"{name}_{side}"]) for side in ("left", "right"))
            cells[label] = " / ".join(dict.fromkeys(sides))
    if "h_low" in row:
        cells["Range of bandwidths"] = (
            f"[{words.short(row['h_low'])}, {words.short(row['h_high'])}]"
        )
    if "smoothness" in row:
        cells["Smoothness bound"] = words.short(row["smoothness"])
    if "n_left" in row:
        cells["Rows within the bandwidth"] = f"{row['n_left']:,} / {row['n_right']:,}"
    return cells | {"Observations": f"{row['n_obs']:,}"}


def _specification(row: Mapping[str, Any]) -> dict[str, str]:
    cells = {label: str(row.get(name, "")) for name, label in _SPECIFICATION.items()}
    return cells | {"Covariates": "yes" if "covariates" in row else ""}
