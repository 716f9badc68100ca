"""The lines of `results_table`. One exists if any of the fits has something to put in it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from bwsnooping.report import words
from bwsnooping.results.tidy import MATERIALLY_LARGER, confidence_set, is_overstated

Row: TypeAlias = Mapping[str, Any]
STAR_LEVELS = (0.1, 0.05, 0.01)
INFERENCES = ("conventional", "robust", "small-sample")
LEGENDS = {
    "conventional": "Conventional intervals and p-values make no allowance for bias.",
    "robust": "Robust intervals and p-values are bias-corrected (Calonico, Cattaneo and Titiunik "
    "2014).",
    "small-sample": "Small-sample ones also allow for leverage, few clusters and skewness.",
    "bias-aware": "Bias-aware intervals allow for the worst-case bias under the smoothness bound.",
    "uniform": "Uniform intervals hold at every bandwidth in the range at once (Armstrong and "
    "Kolesár 2018).",
}
SPECIFICATION = {
    "method": "Selector",
    "order": "Polynomial order",
    "kernel": "Kernel",
    "vce": "Variance",
    "cluster": "Clusters",
    "serial": "Length of blocks",
    "weights": "Weights",
    "absorb": "Fixed effects",
    "donut": "Donut",
    "covariates": "Covariates",
}
GROUPS = (
    (
        *("outcome", "estimate", "corrected_estimate", "interval", "p_value"),
        *("small_sample_interval", "small_sample_p_value", "max_bias", "first_stage"),
        *("reduced_form", "untreated_mean"),
    ),
    ("bandwidth", "pilot", "range", "smoothness", "n_effective", "n_obs"),
    tuple(SPECIFICATION),
)
"""The lines' keys in order. A rule divides the groups."""
KEYS = tuple(key for group in GROUPS for key in group)


class Line(NamedTuple):
    """A row of the table. That of a standard error has its estimate's key, and no label."""

    key: str
    label: str
    cells: list[str]


@dataclass(frozen=True)
class Style:
    """The options that decide what a cell says."""

    digits: int | None
    stars: bool
    inference: str | None

    def format_for(self, se: float) -> Callable[[float], str]:
        """Of estimates that have this standard error."""
        if self.digits is None:
            return words.to_precision_of([se])
        return lambda value: f"{value:z.{self.digits}f}"

    def kind(self, row: Row) -> tuple[str, str]:
        """The fit's leading inference, and the prefix of its values in the row."""
        prefix = f"{self.inference}_".replace("-", "_")
        if self.inference is not None and f"{prefix}lower" in row:
            return self.inference, prefix
        return row["inference"], ""

    def starred_kind(self, row: Row) -> tuple[str, str]:
        """By default, stars never rest on a standard error that is too small."""
        if self.inference is None and small_sample_matters(row):
            return "small-sample", "small_sample_"
        return self.kind(row)


def small_sample_matters(row: Row) -> bool:
    """Whether the small-sample inference says anything that the fit's own does not."""
    if "small_sample_p_value" not in row:
        return False
    own, small = row["p_value"], row["small_sample_p_value"]
    disagrees = any((own < level) != (small < level) for level in (*STAR_LEVELS, row["alpha"]))
    # A ratio's small-sample set is not symmetric, and may be far wider with the same se.
    is_wider = row["small_sample_upper"] - row["small_sample_lower"] > MATERIALLY_LARGER * (
        row["upper"] - row["lower"]
    )
    return disagrees or is_wider or is_overstated(row)


def all_lines(rows: Sequence[Row | None], style: Style) -> list[Line]:
    """In the order of KEYS. A column without a fit is empty."""
    columns = [{} if row is None else _cells(row, style) for row in rows]
    names = sorted(
        dict.fromkeys(name for own in columns for name in own), key=lambda n: KEYS.index(n[0])
    )
    # Each kind of interval is followed by its own p-value.
    paired = [name for name in names if name[0] in ("interval", "p_value")]
    kinds = list(dict.fromkeys(label.split()[0] for _, label in paired))
    by_kind = iter(sorted(paired, key=lambda name: kinds.index(name[1].split()[0])))
    names = [next(by_kind) if name in paired else name for name in names]
    lines = [Line(*name, [own.get(name, "") for own in columns]) for name in names]
    return [line for line in lines if any(line.cells)]


def _cells(row: Row, style: Style) -> dict[tuple[str, str], str]:
    """By key and label."""
    show, level = style.format_for(row["se"]), words.level(row["alpha"])
    (kind, prefix), (starred, star_prefix) = style.kind(row), style.starred_kind(row)
    marks = "*" * sum(row[f"{star_prefix}p_value"] < p for p in STAR_LEVELS) * style.stars
    error = (
        row["small_sample_se"] if starred == "small-sample" and "small_sample_se" in row else None
    )
    cells = {("outcome", "Outcome"): row.get("outcome_label", row.get("outcome", ""))}

    def add(key: str, label: str, estimate: str, se: str) -> None:
        cells.update({(key, label): estimate, (key, ""): f"({se})"})

    # Stars go on the estimate and the standard error that their p-value comes from.
    if "robust_estimate" not in row or starred == "conventional":
        add("estimate", "Estimate", show(row["estimate"]) + marks, show(error or row["se"]))
    else:
        corrected = show(row["robust_estimate"]) + marks, show(error or row["robust_se"])
        if style.inference is not None:
            add("estimate", "Estimate", *corrected)
        else:
            add("estimate", "Estimate", show(row["estimate"]), show(row["se"]))
            add("corrected_estimate", "Bias-corrected estimate", *corrected)
    tested = [("", kind, prefix)]
    if "small_sample_lower" in row and kind != "small-sample":
        tested.append(("small_sample_", "small-sample", "small_sample_"))
    for key, name, own in tested:
        cells[f"{key}interval", f"{name.capitalize()} {level} interval"] = confidence_set(
            row, show, own
        )
        cells[f"{key}p_value", f"{name.capitalize()} p-value"] = p_in_a_table(row[f"{own}p_value"])
    if "max_bias" in row:
        cells["max_bias", "Worst-case bias"] = show(row["max_bias"])
    for key, label in (("first_stage", "First stage"), ("reduced_form", "Reduced form")):
        if key in row:
            show = style.format_for(row[f"{key}_se"])
            add(key, label, show(row[key]), show(row[f"{key}_se"]))
    if "untreated_mean" in row:
        cells["untreated_mean", "Untreated mean at the cutoff"] = show(row["untreated_mean"])
    given = {(key, label): str(row.get(key, "")) for key, label in SPECIFICATION.items()}
    return (
        cells
        | _windows(row)
        | given
        | {("covariates", "Covariates"): "yes" * ("covariates" in row)}
    )


def p_in_a_table(p: float) -> str:
    """To three decimals."""
    return "-" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _windows(row: Row) -> dict[tuple[str, str], str]:
    cells = {}
    for name, key, label in (("h", "bandwidth", "Bandwidth"), ("b", "pilot", "Pilot bandwidth")):
        if f"{name}_left" in row:
            sides = (words.short(row[f"{name}_{side}"]) for side in ("left", "right"))
            cells[key, label] = " / ".join(dict.fromkeys(sides))
    if "h_low" in row:
        ends = (words.short(row[name]) for name in ("h_low", "h_high"))
        cells["range", "Range of bandwidths"] = f"[{', '.join(ends)}]"
    if "smoothness" in row:
        cells["smoothness", "Smoothness bound"] = words.short(row["smoothness"])
    if "n_left" in row:
        cells["n_effective", "Rows within the bandwidth"] = (
            f"{row['n_left']:,} / {row['n_right']:,}"
        )
    if "n_obs" in row:
        cells["n_obs", "Observations"] = f"{row['n_obs']:,}"
    return cells
