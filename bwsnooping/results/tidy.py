"""One estimate as a row of named values, for `results_table` and for other packages' tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bwsnooping.report import words

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

TERM = "RD effect"
MATERIALLY_LARGER = 1.15
"""A standard error too small by this factor takes a 5% test to 9%."""
_LEADING = ("term", "outcome", "estimate", "se", "lower", "upper", "p_value", "inference", "alpha")
_STAT_LABELS = {
    "bandwidth": "Bandwidth",
    "n_effective": "Rows within the bandwidth",
    "untreated_mean": "Untreated mean at the cutoff",
    "first_stage": "First stage",
    "max_bias": "Worst-case bias",
    "breakdown_ratio": "Breakdown ratio",
}


def tidy_row(settings: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` in the common order, with the outcome's name and without those that are None."""
    row = {"term": TERM, "outcome": settings.get("y"), **values}
    return {name: row[name] for name in (*_LEADING, *row) if row.get(name) is not None}


def is_overstated(row: Mapping[str, Any]) -> bool:
    """Whether a fit's own interval rests on a standard error that is materially too small."""
    return bool(row.get("small_sample_se", 0) > MATERIALLY_LARGER * row.get("robust_se", row["se"]))


class Tabulated:
    """A mixin for a result that is one estimate with an interval."""

    if TYPE_CHECKING:

        @property
        def settings(self) -> Mapping[str, Any]: ...

    def _tidy_values(self) -> dict[str, Any]:
        """estimate, se, lower, upper, p_value, alpha, `inference` (a word), and any more."""
        raise NotImplementedError

    def _tidy_row(self) -> dict[str, Any]:
        return tidy_row(self.settings, self._tidy_values())

    def _outcome_title(self) -> str:
        """Empty where it is the column's name."""
        return str(self.description.outcome)  # type: ignore[attr-defined]

    def tidy(self) -> pd.DataFrame:
        """One row, whose first columns are the same for every kind of fit, so that rows stack.

        They are term, outcome, estimate, se, lower, upper, p_value, inference (the kind of the
        interval and the p-value) and alpha.
        """
        import pandas as pd

        return pd.DataFrame([self._tidy_row()])

    # The plug-in interface of the package maketables.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        import pandas as pd

        row = self._tidy_row()
        columns = {"b": row["estimate"], "se": row["se"], "p": row["p_value"]}
        # Its stars must not rest on a standard error that is far too small.
        if is_overstated(row):
            row |= {name: row[f"small_sample_{name}"] for name in ("lower", "upper", "p_value")}
            columns["p"] = row["p_value"]
        # Its names for the limits state their level, and cannot show a gap.
        if row["alpha"] in (0.05, 0.1) and pd.isna(row.get("gap_lower")):
            level = round(100 * (1 - row["alpha"]))
            columns |= {f"ci{level}l": row["lower"], f"ci{level}u": row["upper"]}
        return pd.DataFrame(columns, index=[row["term"]])

    def __maketables_stat__(self, key: str) -> Any:
        row = self._tidy_row()
        if key == "interval":
            return f"{confidence_set(row, words.to_precision_of([row['se']]))} {row['inference']}"
        if key == "bandwidth" and row["h_left"] != row["h_right"]:
            return f"{words.short(row['h_left'])} / {words.short(row['h_right'])}"
        if key == "n_effective":
            return row["n_left"] + row["n_right"]
        return row.get({"N": "n_obs", "bandwidth": "h_right"}.get(key, key))

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"interval": "Confidence interval", **_STAT_LABELS}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["interval", "bandwidth", "n_effective", "N"]

    @property
    def __maketables_depvar__(self) -> str:
        return self._outcome_title() or str(self.settings["y"])

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.settings.get("absorb") or ()) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self.settings.get("vce"), "clustervar": self.settings.get("cluster")}


def confidence_set(row: Mapping[str, Any], show: Any, prefix: str = "", ends: str = "[]") -> str:
    """'[3.82, 9.54]', or two rays. The row's limits have names that start with `prefix`."""
    lower, upper, gap_lower, gap_upper = (
        row.get(prefix + name) for name in ("lower", "upper", "gap_lower", "gap_upper")
    )
    has_gap = gap_lower is not None and gap_lower == gap_lower
    pieces = [(lower, gap_lower), (gap_upper, upper)] if has_gap else [(lower, upper)]
    return " and ".join(f"{ends[0]}{show(low)}, {show(high)}{ends[1]}" for low, high in pieces)
