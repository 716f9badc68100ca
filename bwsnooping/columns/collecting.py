"""From a call's arguments to its `Sample`: `Columns` says which data, and `Table` holds them."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import roles
from bwsnooping.columns.assignment import TREATED
from bwsnooping.columns.converted import Converted
from bwsnooping.columns.labels import code_for, titles
from bwsnooping.columns.lazy import LazyTable, is_lazy
from bwsnooping.columns.lookup import check_aligned, listed_names, look_up
from bwsnooping.columns.roles import Roles
from bwsnooping.columns.rows import Rows
from bwsnooping.columns.running import is_cutoff_column
from bwsnooping.columns.sample import Sample
from bwsnooping.columns.window import Beyond, load_all, load_window, window_around
from bwsnooping.errors import InputError
from bwsnooping.notes import warned

_NUMERIC = ("y", "x", "treatment", "weights")
_OTHERS = ("covariates", "categorical", "absorb", "cluster", "by")


@dataclass(frozen=True)
class Reading:
    """How much of a lazy table a calculation needs."""

    reach: float | tuple[float, float] | None = None
    """From the cutoff, on the left and the right. None for every row."""
    needs_all_rows: str = "This calculation"
    """Without `reach`, the subject of the warning that says why all rows are loaded."""


@dataclass(frozen=True, eq=False)
class Columns:
    """The options that say which data to use, as the user gave them."""

    data: Frame
    numeric: Mapping[str, Column]
    """By argument. Optional ones ('treatment', 'weights', 'propensity') may be None."""
    cutoff: Any = None
    """With it, the column 'x' may hold dates or periods."""
    treated: str = "at_or_above"
    donut: float = 0.0
    treatment_level: Any = None
    covariates: Any = None
    categorical: Any = None
    absorb: Any = None
    cluster: Any = None
    serial: bool | float = False
    by: Column = None
    two_way: bool = False
    """Whether `cluster` may be two columns."""
    cutoff_name: str = "cutoff"
    labels: Mapping[str, str] | None = None
    """Names for the columns of `numeric`."""
    exact_ties: bool = False
    """Whether distances are taken to the last bit, as R takes them, and not as decimals."""
    titles: Any = None
    """The user's `labels`: by column name, what tables and figures call it."""

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Columns:
        """From all the arguments of an RD function."""
        arguments.required("cutoff", given["cutoff"])
        options = {field.name: given[field.name] for field in fields(cls) if field.name in given}
        numeric = {name: given[name] for name in _NUMERIC if name in given}
        options["titles"] = options.pop("labels", None)
        return cls(**{"two_way": True, **options}, numeric=numeric)

    def read(
        self, reading: Reading, threads: int | None = 1, keep_gaps: Collection[str] = ()
    ) -> Table:
        """Look up, check and convert the columns."""
        columns = replace(
            self,
            treated=arguments.choice("treated", self.treated, TREATED),
            donut=arguments.number("donut", self.donut, 0),
            serial=_checked_serial(self.serial),
        )
        data, beyond = self.data, Beyond()
        if is_lazy(data):
            data, beyond = _load(columns, reading, keep_gaps)
        numeric = roles.numeric_columns(data, self.numeric, self.labels)
        n_rows = len(numeric[0].values)
        has_own_cutoffs = self.cutoff_name == "cutoff" and is_cutoff_column(self.cutoff, data)
        found = Roles(
            numeric,
            *roles.covariate_columns(data, self.covariates, self.categorical),
            absorbed=roles.label_columns("absorb", self.absorb, data, n_rows),
            clusters=roles.cluster_columns(data, self.cluster, n_rows, self.two_way),
            by=[] if self.by is None else [look_up("by", self.by, data)],
            cutoffs=[look_up("cutoff", self.cutoff, data)] if has_own_cutoffs else [],
        )
        arguments.integer("The number of rows", check_aligned(found.all()), 1, limits.MAX_ROWS)
        converted = Converted(found, self.cutoff, self.cutoff_name, self.treatment_level, threads)
        return Table(columns, converted, beyond)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns that have been read. An analysis that uses fewer of them keeps more of the rows."""

    columns: Columns
    converted: Converted
    beyond: Beyond

    def sample(self, keep_gaps: Collection[str] = ()) -> Sample:
        """The complete rows. Missing values of the arguments in `keep_gaps` drop none."""
        columns, rows = self.columns, Rows(self.converted, self.beyond)
        rows.drop_incomplete(keep_gaps)
        rows.place(
            columns.treated,
            columns.donut,
            columns.cutoff_name == "cutoff",
            columns.exact_ties is True,
        )
        rows.report_doubtful_labels(
            columns.categorical is False, columns.treatment_level is not None
        )
        return replace(
            rows.sample(),
            treated=columns.treated,
            donut=columns.donut,
            options=self._settings(),
            titles=titles(self.converted.roles.all(), columns.titles),
        )

    def _settings(self) -> dict[str, Any]:
        """The options that differ from their defaults, as plain JSON arguments."""
        columns, found = self.columns, self.converted.roles
        settings = {
            "treated": columns.treated != TREATED[0] and columns.treated,
            "donut": columns.donut,
            "categorical": found.categorical,
            "absorb": [column.label for column in found.absorbed],
            "cluster": len(found.clusters) > 1 and [column.label for column in found.clusters],
        }
        settings = {name: value for name, value in settings.items() if value}
        if (level := columns.treatment_level) is not None:
            for column in found.numeric:
                if column.argument == "treatment":
                    level = code_for(column.values, column.label, level)
            settings["treatment_level"] = level.item() if isinstance(level, np.generic) else level
        return settings

    def without(self, *options: str) -> Table:
        """As if these had not been given; itself if they were not. One may be 'second_cluster'."""
        found = self.converted.roles
        fewer = found.without(options)
        defaults: dict[str, Any] = {f.name: f.default for f in fields(Columns) if f.name in options}
        if "treatment" in options:
            defaults["treatment_level"] = None
        is_set = any(
            name in options and getattr(self.columns, name) for name in ("donut", "serial")
        )
        if fewer.all() == found.all() and not is_set:
            return self
        columns = replace(self.columns, **defaults)
        return Table(columns, self.converted.with_roles(fewer), self.beyond)

    def with_covariates(self, covariates: Any, categorical: Any) -> Table:
        """With these in place of its own."""
        data = self._holding(covariates=covariates, categorical=categorical)
        listed, coded = roles.covariate_columns(data, covariates, categorical)
        found = replace(self.converted.roles, covariates=listed, categorical=coded)
        columns = replace(self.columns, covariates=covariates, categorical=categorical)
        return Table(columns, self.converted.with_roles(found), self.beyond)

    def with_groups(self, by: Column) -> Table:
        """With a column of subgroups."""
        found = replace(self.converted.roles, by=[look_up("by", by, self._holding(by=by))])
        return Table(replace(self.columns, by=by), self.converted.with_roles(found), self.beyond)

    def _holding(self, **further: Any) -> Frame:
        """A table in memory with the columns that these arguments name."""
        if not is_lazy(data := self.columns.data):
            return data
        assert not self.beyond.n_rows
        table = LazyTable(data)
        if not (wanted := _flat(_names(table, further))):
            return None
        # Columns are joined by position, so those that were read before must still be the same.
        known = [
            column
            for column in self.converted.roles.numeric
            if isinstance(self.columns.numeric[column.argument], str)
        ]
        frame = load_all(table, list(dict.fromkeys(wanted + [c.label for c in known])), None)
        for column in known:
            again = look_up(column.argument, column.label, frame)
            if not pd.Series(again.values).equals(pd.Series(column.values)):
                raise InputError(
                    f"{column} has changed since the lazy table was first read, so its other "
                    "columns no longer line up. Make the study again, from a table in memory if "
                    "its rows come in no fixed order."
                )
        return frame


def collect(
    data: Frame,
    numeric: Mapping[str, Column],
    *,
    reach: float | tuple[float, float] | None = None,
    needs_all_rows: str = "This calculation",
    keep_gaps: Collection[str] = (),
    **options: Any,
) -> Sample:
    """The sample in one step, with its warnings issued, for the designs that are not RD.

    `options` are those of `Columns`.
    """
    table = Columns(data, numeric, **options).read(Reading(reach, needs_all_rows), 1, keep_gaps)
    return warned(table.sample(keep_gaps))


def _checked_serial(serial: Any) -> bool | float:
    if isinstance(serial, datetime.timedelta | np.timedelta64):
        raise InputError(f"serial={serial!r} must be a number: with dates, the length in days.")
    return (
        bool(serial)
        if isinstance(serial, bool | np.bool_)
        else arguments.positive("serial", serial)
    )


def _names(table: LazyTable, columns: Mapping[str, Any]) -> dict[str, list[str] | None]:
    """Each argument's column names, checked; None for one that is given by its values."""
    named = {argument: listed_names(given) for argument, given in columns.items()}
    for argument, names in named.items():
        for name in names or ():
            look_up(argument, name, table.empty.to_native())
    return named


def _flat(named: Mapping[str, list[str] | None]) -> list[str]:
    return list(dict.fromkeys(name for names in named.values() for name in names or ()))


def _load(columns: Columns, reading: Reading, keep_gaps: Collection[str]) -> tuple[Frame, Beyond]:
    """The named columns of a lazy table: the rows within reach if that can be, else all."""
    table, cutoff, why = LazyTable(columns.data), columns.cutoff, reading.needs_all_rows
    own_cutoffs = is_cutoff_column(cutoff, table.empty.to_native())
    others = {name: getattr(columns, name) for name in _OTHERS}
    named = _names(table, {**columns.numeric, **others, "cutoff": cutoff if own_cutoffs else None})
    if not (wanted := _flat(named)):
        raise InputError("The columns of a lazy table must be given by their names, as text.")
    if None in named.values():
        why = "A column that is given by its values, and not by name,"
    elif reading.reach is not None and columns.serial is True:
        why = "Choosing the length of the blocks for serial=True"
    elif reading.reach is not None:
        # The donut's rows are loaded to be counted.
        left, right = np.maximum(np.broadcast_to(reading.reach, 2), columns.donut).tolist()
        dropping = _flat({name: own for name, own in named.items() if name not in keep_gaps})
        required = {name: name in dropping for name in wanted}
        x = columns.numeric["x"]
        if window := window_around(table, x, cutoff, own_cutoffs, (left, right), required):
            return load_window(table, wanted, window)
        why = "A running variable that holds periods or text"
    return load_all(table, wanted, why), Beyond()
