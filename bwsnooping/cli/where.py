"""--where: rows chosen by comparing a column with a value. Nothing is evaluated as code."""

from __future__ import annotations

import csv
import datetime
import functools
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from bwsnooping import arguments
from bwsnooping.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_NAME = rf"\s*(?P<column>{_QUOTED}|[^=!<>]+?)"
_COMPARISON = re.compile(rf"{_NAME}\s*(?P<how>[=!<>]=|[=<>])\s*(?P<value>{_QUOTED}|[^=<>&|]+?)\s*")
_MEMBERSHIP = re.compile(rf"{_NAME}\s+(?P<how>(?:not )?in)\s+(?P<value>[^=<>&|]+?)\s*")
_LOGICAL = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Condition:
    """One comparison, such as year >= 2010."""

    text: str
    column: str
    how: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> Condition:
        """The condition that `text` states."""
        if match := _COMPARISON.fullmatch(text):
            values = [match["value"]]
        elif match := _MEMBERSHIP.fullmatch(text):
            listed = " ".join(match["value"].strip("()[]").splitlines())
            quote = "'" if listed.startswith("'") else '"'
            values = next(csv.reader([listed], quotechar=quote, skipinitialspace=True)) or [""]
        else:
            raise ValueError(
                f"{text!r} is not one comparison. Write COLUMN, then ==, !=, <, <=, >, >=, in or "
                "not in, then a value, as in 'year >= 2010'. Repeat --where for several."
            )
        return cls(text, _unquoted(match["column"]), match["how"], tuple(map(_unquoted, values)))

    def holds(self, frame: pd.DataFrame) -> Any:
        """For each row, whether it does. Never where the column is missing."""
        if self.column not in frame:
            hint = arguments.suggestion(self.column, frame.columns)
            raise InputError(f"--where {self.text!r}: there is no column {self.column!r}.{hint}")
        from bwsnooping.columns.labels import code_for

        column = frame[self.column]
        codes = (code_for(column, self.column, text) for text in self.values)
        coded = tuple(code if isinstance(code, str) else f"{code:.15g}" for code in codes)
        if column.dtype == "category":
            column = column.astype(object).infer_objects()
        if column.dtype.kind not in "biufM":
            column = replace(self, values=coded)._comparable(column)
        values = [self._typed(text, column) for text in coded]
        if self.how in _ORDERINGS:
            chosen = _ORDERINGS[self.how](column, values[0])
        else:
            chosen = functools.reduce(operator.or_, (column == value for value in values))
            chosen = ~chosen if self.how in ("!=", "not in") else chosen
        return (chosen & column.notna()).to_numpy(dtype=bool, na_value=False)

    def _comparable(self, column: pd.Series[Any]) -> pd.Series[Any]:
        if self.how in _ORDERINGS:
            try:
                return column.astype(float)  # Years, say, that were read as labels of clusters.
            except (TypeError, ValueError):
                raise InputError(
                    f"--where {self.text!r}: {self.column!r} holds text, which has no order. "
                    "Use ==, != or in."
                ) from None
        column = column.astype("string")
        known = column.dropna().unique().tolist()
        # With != or in, a misspelt value would otherwise pass unnoticed.
        for text in set(self.values).difference(known):
            raise InputError(
                f"--where {self.text!r}: {self.column!r} is never {text!r}."
                f"{arguments.suggestion(text, known[:1000])} Give a value that it holds."
            )
        return column

    def _typed(self, text: str, column: pd.Series[Any]) -> Any:
        kind = column.dtype.kind
        try:
            if kind == "M":
                moment = datetime.datetime.fromisoformat(text)
                if moment.tzinfo and column.dt.tz is None:
                    raise ValueError
                return moment if moment.tzinfo else moment.replace(tzinfo=column.dt.tz)
            if kind not in "biuf":
                return text
            if kind in "iu" and re.fullmatch(r"[-+]?\d+", text):
                return int(text)  # Long identifiers would merge as floats.
            return arguments.number("value", float(_LOGICAL.get(text.lower(), text)))
        except ValueError:
            wanted = "dates such as 2020-01-31" if kind == "M" else "numbers"
            raise InputError(
                f"--where {self.text!r}: {self.column!r} holds {wanted}, and {text!r} is none."
            ) from None


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def select_rows(frame: pd.DataFrame, conditions: Sequence[Condition]) -> pd.DataFrame:
    """The rows that meet every condition, with a notice of how many they are."""
    if not conditions:
        return frame
    chosen = conditions[0].holds(frame)
    for condition in conditions[1:]:
        chosen = chosen & condition.holds(frame)
    stated = " and ".join(repr(condition.text) for condition in conditions)
    if not chosen.any():
        raise InputError(f"--where {stated} keeps none of the {len(frame):,} rows.")
    gaps = int(frame[[condition.column for condition in conditions]].isna().any(axis=1).sum())
    missing = f"; in {gaps:,} of the others a compared value is missing" if gaps else ""
    click.echo(
        f"--where {stated} keeps {chosen.sum():,} of {len(frame):,} rows{missing}.", err=True
    )
    return frame.loc[chosen]
