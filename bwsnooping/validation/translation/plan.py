"""What another language must do to repeat a fit: prepare columns, then make some calls."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bwsnooping.columns.assignment import CUTOFF_IS_LEFT, LEFT_IS_TREATED
from bwsnooping.columns.running import names_a_time
from bwsnooping.columns.sample import BLOCK_SLACK

# A row at the very edge of the donut stays, though its distance be rounded down.
_DONUT_SLACK = 1 - 1e-9


@dataclass(frozen=True)
class Columns:
    """The user's columns, and how they become the peers' y, x and the rest."""

    y: str
    x: str
    cutoff: float
    """On the scale of the prepared x."""
    cutoff_column: str | None
    cutoff_date: str | None
    mirrored: bool
    """The peers put rows at the cutoff on the right, so x changes sign to have them on ours."""
    negated: bool
    """y changes sign, so that the peers' right less left is our treated less untreated."""
    treatment: str | None
    treatment_level: Any
    covariates: Mapping[str, bool]
    """By name, whether it is known to hold labels."""
    weights: str | None
    cluster: str | None
    others: tuple[str, ...]
    """Columns that the peers cannot use, but whose missing values drop rows."""
    block_length: float | None
    """Without a `cluster`, blocks of x of this length are the clusters."""
    least_distance: float
    n_obs: int

    @property
    def is_clustered(self) -> bool:
        """By a column or by blocks."""
        return self.cluster is not None or self.block_length is not None

    @property
    def is_two_way(self) -> bool:
        """Which no peer offers."""
        return bool(self.others or (self.cluster and self.block_length))

    def blocks(self, x: str) -> str:
        """Each row's block, as both R and Stata write it."""
        distance = f"abs({x} - ({self.cutoff!r})) / {self.block_length!r} + {BLOCK_SLACK!r}"
        return f"2 * floor({distance}) + ({x} >= {self.cutoff!r})"

    def names(self) -> list[str]:
        """Every column that is read."""
        single = self.y, self.x, self.cutoff_column, self.treatment, self.weights, self.cluster
        return list(dict.fromkeys(filter(None, (*single, *self.covariates, *self.others))))

    def sides(self, left: Any, right: Any) -> tuple[Any, Any]:
        """Our left and right, in the peers' order."""
        return (right, left) if self.mirrored else (left, right)


@dataclass(frozen=True)
class Call:
    """One call of a peer's function, with R's names for it and for its options."""

    function: str
    options: Mapping[str, Any]
    purpose: str
    expected: Mapping[str, float]
    """Our numbers, which the call should give."""


@dataclass
class Plan:
    """The columns, the calls, and what has no equivalent."""

    columns: Columns
    calls: list[Call] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def planned_columns(fit: Mapping[str, Any]) -> Plan:
    """A plan without calls, from a fit's JSON."""
    given, notes = fit["settings"], _selections(fit.get("command", []))
    cutoff, column, date = given["cutoff"], None, None
    if isinstance(cutoff, str):
        if not names_a_time(cutoff):
            column = cutoff
        elif _is_a_day(cutoff):
            date = cutoff
        else:
            notes.append(
                f"First recode {given['x']} as the number of days or periods since {cutoff}, the "
                "unit of our bandwidths."
            )
        cutoff = 0.0
    treated, is_fuzzy = given.get("treated"), given.get("treatment") is not None
    mirrored = treated in CUTOFF_IS_LEFT
    # A mirror swaps the sides, and turns odd derivatives round. A fuzzy ratio keeps its sign.
    flips = (treated in LEFT_IS_TREATED) + mirrored * (1 + given.get("deriv", 0))
    labelled = _listed(given.get("categorical")) + _listed(given.get("absorb"))
    clusters = _listed(given.get("cluster"))
    columns = Columns(
        y=str(given["y"]),
        x=str(given["x"]),
        cutoff=float(cutoff) * (-1 if mirrored else 1) + 0.0,
        cutoff_column=column,
        cutoff_date=date,
        mirrored=mirrored,
        negated=flips % 2 == 1 and not is_fuzzy,
        treatment=str(given["treatment"]) if is_fuzzy else None,
        treatment_level=given.get("treatment_level"),
        covariates={name: name in labelled for name in _listed(given.get("covariates")) + labelled},
        weights=next(iter(_listed(given.get("weights"))), None),
        cluster=next(iter(clusters), None),
        others=tuple(clusters[1:]),
        block_length=given.get("serial"),
        least_distance=float(given.get("donut", 0)) * _DONUT_SLACK,
        n_obs=int(fit["n_obs"]),
    )
    if labelled:
        notes.append(
            "rdrobust depends on which level of a factor comes first, and we do not. So its robust "
            "numbers differ if a level has rows in the pilot's window alone, and so may the "
            "bandwidth that it selects, if the design is fuzzy or a window lacks a level."
        )
    if mirrored:
        notes.append(
            "The running variable changes sign, so that rows at the cutoff join the same side as "
            "in our fit. Left and right below are those of the new variable."
        )
    if columns.negated:
        notes.append("The outcome changes sign, so that the effect is treated less untreated.")
    return Plan(columns, notes=notes)


def _listed(names: Any) -> list[str]:
    return [str(name) for name in ([names] if isinstance(names, str) else names or [])]


def _is_a_day(text: str) -> bool:
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _selections(command: list[str]) -> list[str]:
    """The command line's --where is no argument of the fit, so its settings do not have it."""
    words = [part for word in command for part in _split_flag(word)]
    conditions = [words[place + 1] for place, word in enumerate(words[:-1]) if word == "--where"]
    return [f"First keep only the rows where {condition}." for condition in conditions]


def _split_flag(word: str) -> list[str]:
    return word.split("=", 1) if word.startswith("--where=") else [word]
