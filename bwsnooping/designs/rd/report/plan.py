"""A report's columns and options: checked once, then dealt out to the parts that take them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping.columns import Columns, Sample, Table, split_columns
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.columns.lazy import is_lazy
from bwsnooping.columns.lookup import listed_names
from bwsnooping.designs.rd.estimate import Bandwidths
from bwsnooping.designs.rd.manipulation import options as manipulation
from bwsnooping.designs.rd.options import BandRequest, blocks_in_words
from bwsnooping.designs.rd.report.section import TITLES
from bwsnooping.errors import InputError
from bwsnooping.honest.smoothness import Smoothness
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.report.blocks import Facts
from bwsnooping.results.joint_summary import listed

_FIT = tuple(field.name for field in fields(FitOptions))
_SHARED = ("y", "x", "treatment", "weights", *(field.name for field in fields(Columns)), *_FIT)
_OUTCOME = ("y", "covariates", "treatment")
# Every part uses the shared options but for these, and beside them its own.
_IGNORED = {
    "plot": ("treatment", "cluster", "serial", *_FIT),
    "honest": ("order", "deriv"),
    "manipulation": (*manipulation.IGNORED, *(name for name in _FIT if name != "alpha")),
    "balance": _OUTCOME,
}
_IGNORED["manipulation_band"] = _IGNORED["manipulation"]
OWN_OPTIONS = {
    "effect": ("smoothness", "smoothness_class"),
    "plot": (),
    "estimate": ("method", "bandwidth", "pilot", "rho", "scaleregul"),
    "band": ("rho", "h_range", "n_grid", "critical"),
    "honest": ("smoothness", "smoothness_class"),
    "manipulation": (),
    "manipulation_band": (),
    "balance": ("rho", "check_range"),
    "placebos": ("rho", "check_range", "cutoffs", "donuts"),
    "subgroups": ("rho", "check_range", "baseline"),
}
_NEEDS_NO_NOTE = ("y", "x", "by", "baseline", "cutoffs", "donuts", "alpha", "threads", "labels")
_FOLLOWS_ANOTHER = ("balance", "categorical", "treatment", "treatment_level", "smoothness_class")


@dataclass(frozen=True, eq=False)
class Plan:
    """The problem, and the arguments that differ from their defaults."""

    problem: Problem
    given: Mapping[str, Any]
    balanced: Table | None
    """With the covariates to test, if there are any."""
    grouped: Problem | None
    settings: Mapping[str, Any]
    facts: Facts

    @classmethod
    def checked(cls, problem: Problem, given: Mapping[str, Any]) -> Plan:
        """A mistake in the call is an error here, and not a page of parts that did not run."""
        if "baseline" in given and "by" not in given:
            raise InputError("baseline names a group. Give by= too, or leave baseline out.")
        if problem.options.deriv:
            given = {"order": problem.specification().order, **given}
        options = replace(problem.options, order=problem.specification().order)
        problem, table = problem.with_options(options), problem.table
        _check_options(options, given)
        checked_extents(problem.sample)
        balanced, grouped = table if table.converted.roles.covariates else None, None
        if "balance" in given:
            tested = split_columns("balance", given["balance"], table.columns.data)
            coded = coded_among(given.get("categorical"), tested)
            is_lazy_name = is_lazy(table.columns.data) and listed_names(given["balance"])
            covariates = list(tested) if is_lazy_name else tested
            balanced = table.with_covariates(covariates, coded) if tested else None
        if "by" in given:
            grouped = Problem.of(table.with_groups(given["by"]), options)
        names = _names(given, (grouped or problem).sample) | {"kernel": options.kernel.name}
        if "balance" in given:
            names["balance"] = list(tested)
        shown = (name for name in given if name != "threads")
        settings = {"function": "rd_report"} | {n: _plain(names.get(n, given[n])) for n in shown}
        return cls(problem, given, balanced, grouped, settings, design_facts(problem.sample))

    def arguments(self, part: str) -> dict[str, Any]:
        """Those of a part's own that were given."""
        own = {name: self.given[name] for name in OWN_OPTIONS[part] if name in self.given}
        if "check_range" in own:
            own["h_range"] = own.pop("check_range")
        return own

    @cached_property
    def bound(self) -> Smoothness | None:
        """The user's bound on curvature, which every verdict on the effect then takes."""
        kind, is_fuzzy = self.given.get("smoothness_class", "holder"), "treatment" in self.given
        bound = Smoothness.checked(self.given.get("smoothness"), kind, is_fuzzy)
        return bound if bound.bounds else None

    @cached_property
    def plotted(self) -> Problem:
        """The binned plots show the outcome in every row that has it."""
        return self.problem.without("treatment", "cluster", "serial")

    def option_notes(self, ran: list[str]) -> Iterator[str]:
        """For the options given, which of the parts that ran did not use them."""
        parts, groups = [part for part in OWN_OPTIONS if part in ran], dict[Any, list[str]]()
        for name in self.given:
            if name in self.settings and name not in (*_NEEDS_NO_NOTE, *_FOLLOWS_ANOTHER):
                using = tuple(part for part in parts if _uses(part, name))
                groups.setdefault(using, []).append(f"{name}=")
        for using, names in groups.items():
            others, one = [part for part in parts if part not in using], len(names) == 1
            subject = ", ".join(names)
            if not using:
                yield f"No part that takes {subject} ran."
            elif len(using) <= len(others):
                yield f"{subject} {'applies' if one else 'apply'} only to: {_titled(using)}."
            elif others:
                yield f"{subject} {'does' if one else 'do'} not apply to: {_titled(others)}."


def _titled(parts: Any) -> str:
    return ", ".join(TITLES[part].lower() for part in parts)


def _uses(part: str, option: str) -> bool:
    return option in OWN_OPTIONS[part] or (
        option in _SHARED and option not in _IGNORED.get(part, ())
    )


def _check_options(options: FitOptions, given: Mapping[str, Any]) -> None:
    arguments.call_with(BandRequest.checked, given, options)
    arguments.call_with(Bandwidths.checked, given)
    if "check_range" in given:
        low, _ = arguments.interval("check_range", given["check_range"])
        arguments.positive("The lower end of check_range", low)


def coded_among(categorical: Any, tested: Collection[str]) -> Any:
    """`categorical` for the columns of a balance check."""
    if names := listed_names(categorical):
        return [name for name in names if name in tested] or None
    return categorical if isinstance(categorical, bool) else None


def categorical_for_fits(given: Mapping[str, Any]) -> Any:
    """A column that only `categorical` names becomes a covariate, and one of `balance` must not."""
    names, data = listed_names(given["categorical"]), given["data"]
    if given["balance"] is None or not names:
        return given["categorical"]
    tested, adjusted = split_columns("balance", given["balance"], data), given["covariates"]
    adjusted = {} if adjusted is None else split_columns("covariates", adjusted, data)
    return [name for name in names if name in adjusted or name not in tested] or None


def _names(given: Mapping[str, Any], sample: Sample) -> dict[str, Any]:
    """What stands for each column in the settings, which must hold no values."""
    names: dict[str, Any] = {**sample.labels, **sample.column_settings()}
    names |= {"cutoff": sample.cutoff_setting, "covariates": list(sample.covariate_labels)}
    names.setdefault("absorb", [])
    coded = given.get("categorical")
    if listed_names(coded) is not None:
        names["categorical"] = coded if isinstance(coded, bool) else listed_names(coded)
    return names


def _plain(value: Any) -> Any:
    """As JSON would hold it."""
    if isinstance(value, Mapping):
        return {str(name): str(text) for name, text in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    return [_plain(item) for item in value] if np.iterable(value) else str(value)


def design_facts(sample: Sample) -> Facts:
    """The design, the rows and the columns."""
    labels, cutoff = sample.labels, str(sample.cutoff_setting).removesuffix(".0")
    rule = f"{labels['x']} {sample.treated.replace('_', ' ')} {cutoff}"
    design = f"sharp: {rule} is treated"
    if "treatment" in labels:
        design = f"fuzzy: {rule} shifts the treatment, {labels['treatment']}"
    rows = f"{sample.n_obs:,} complete"
    if sample.n_dropped:
        rows += f"; {sample.n_dropped:,} more have missing values"
    if sample.donut:
        rows += f"; those within {sample.donut:g} of the cutoff are left out"
    pairs = {
        "Design": design,
        "Rows": rows,
        "Covariates": listed(sample.covariate_labels) if sample.covariate_labels else "",
        "Fixed effects": ", ".join(sample.absorbed),
        "Weights": labels.get("weights"),
        "Clusters": ", ".join(sample.options.get("cluster", ())) or labels.get("cluster"),
        "Serial": blocks_in_words(sample),
    }
    return Facts([(label, value) for label, value in pairs.items() if value])
