"""The complete rows of a call's columns."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.columns.assignment import (
    CUTOFF_IS_LEFT,
    LEFT_IS_TREATED,
    decimal_places,
    just_below,
)
from bwsnooping.columns.dummies import covariate_rows
from bwsnooping.columns.factors import Factor
from bwsnooping.errors import InputError
from bwsnooping.numbering import factorized

_MANY_AT_CUTOFF = 5

BLOCK_SLACK = 1e-9
"""A row at the very start of a block is in it, though its distance be rounded down."""
_MOST_BLOCKS = 1e15


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleFacts:
    """All that a result says of its sample. It holds no rows, so a result may keep it."""

    labels: Mapping[str, str]
    """Each argument's column name, or the argument's own name if the column has none."""
    checksums: Mapping[str, int]
    """Of each numeric column, to tell later whether rows are the same."""
    n_obs: int
    """The complete rows outside the donut. If `windowed`, the arrays hold only some of them."""
    n_dropped: int = 0
    """The rows with missing values."""
    covariate_labels: tuple[str, ...] = ()
    """The names of numeric and categorical covariates, in the order given."""
    cutoff: float = 0.0
    """On the scale of values['x']. It is 0 for dates, periods and a column of cutoffs."""
    cutoff_setting: float | str = 0.0
    """The cutoff as given: a number, a date or period in ISO form, or a column's name."""
    x_unit: str | None = None
    """What x and bandwidths count, such as 'days' or 'months'; None if x was given as numbers."""
    treated: str = "at_or_above"
    donut: float = 0.0
    options: Mapping[str, Any] = field(default_factory=dict)
    """What `column_settings` returns."""
    notes: tuple[str, ...] = ()
    kept_checksum: int = 0
    """Of which rows were complete and of positive weight; 0 if all were."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """By column name, what tables and figures call it, if that differs."""

    def title(self, argument: str) -> str:
        """What tables and figures call this argument's column."""
        return self.titles.get(self.labels[argument], self.labels[argument])

    def facts(self) -> dict[str, Any]:
        """These fields alone, by name."""
        return {own.name: getattr(self, own.name) for own in fields(SampleFacts)}

    @property
    def absorbed_labels(self) -> tuple[str, ...]:
        """The names of the fixed effects."""
        return tuple(self.options.get("absorb", ()))

    @property
    def has_controls(self) -> bool:
        """Whether there are covariates or fixed effects."""
        return bool(self.covariate_labels or self.absorbed_labels)

    @property
    def block_length(self) -> float | None:
        """In the units of x, if rows are clustered on blocks of it."""
        return self.options.get("serial")

    @property
    def is_clustered(self) -> bool:
        """By a column, or by blocks of x."""
        return "cluster" in self.labels or self.block_length is not None

    @property
    def sign(self) -> int:
        """What turns right minus left into treated minus untreated."""
        return -1 if self.treated in LEFT_IS_TREATED else 1

    @property
    def rows_key(self) -> tuple[float, ...]:
        """Equal for samples that hold the same rows of the same running variable."""
        return self.n_obs, self.cutoff, self.checksums["x"], self.kept_checksum

    def column_settings(self) -> dict[str, Any]:
        """The column options that differ from their defaults, as plain JSON arguments."""
        return {k: list(v) if isinstance(v, list) else v for k, v in self.options.items()}

    @property
    def at_cutoff(self) -> float:
        """Where the rows that lay exactly at the cutoff have been put."""
        return just_below(self.cutoff) if self.treated in CUTOFF_IS_LEFT else self.cutoff

    def at_cutoff_notes(self, distances: tuple[FloatArray, FloatArray]) -> list[str]:
        """From each side's ascending distances: where rows at the cutoff went, if they are many."""
        side = distances[self.treated not in CUTOFF_IS_LEFT]
        return self._at_cutoff_notes(int(side.searchsorted(self.cutoff - self.at_cutoff, "right")))

    def _at_cutoff_notes(self, count: int) -> list[str]:
        if count < _MANY_AT_CUTOFF:
            return []
        is_treated = self.treated.startswith("at_or_")
        other = self.treated.removeprefix("at_or_") if is_treated else f"at_or_{self.treated}"
        side = "left" if self.treated in CUTOFF_IS_LEFT else "right"
        return [
            f"{count:,} rows lie exactly at the cutoff. They count as "
            f"{'treated' if is_treated else 'untreated'}, on the {side} side; "
            f"treated={other!r} puts them on the other."
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(SampleFacts):
    """The complete rows of a call's columns. Arrays may be the user's own: never write to them."""

    values: Mapping[str, FloatArray]
    """Contiguous and finite, by argument name."""
    numeric_covariates: Mapping[str, FloatArray] = field(default_factory=dict)
    factors: Mapping[str, Factor] = field(default_factory=dict)
    """The categorical covariates."""
    absorbed: Mapping[str, Factor] = field(default_factory=dict)
    by: Factor | None = None
    """The subgroups."""
    clusters: tuple[Factor, ...] = ()
    """None, one or two, with levels in order of first appearance."""
    incomplete: tuple[str, ...] = ()
    """The arguments in `keep_gaps` that hold NaN."""
    left_out: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """For each reason to leave rows out, how many it took left and right of the cutoff."""
    windowed: bool = False
    """Whether rows beyond `reach` stayed in a lazy table, so that no selector may run."""
    given_index: Any = None
    """The pandas index of the rows as given, if they had one."""
    kept: BoolArray | None = None
    """Which of the rows as given are here; None if all are."""

    def all_notes(self) -> list[str]:
        """`notes` and `at_cutoff_notes`, for a calculation that has not sorted the rows."""
        weights, there = self.get("weights"), self["x"] == self.at_cutoff
        count = np.count_nonzero(there if weights is None else weights[there])
        return [*self.notes, *self._at_cutoff_notes(int(count))]

    @functools.cached_property
    def decimals(self) -> int | None:
        """The places to which distances from the cutoff are rounded, if x was typed to some."""
        return decimal_places(self["x"], np.array([self.cutoff])) if self.cutoff else None

    def less_absorbed_columns(self) -> Sample:
        """With zeros for an outcome or a treatment that is constant within a factor's levels.

        Nothing is left of such a column, and a fit would find jumps in its rounding errors.
        """
        values, notes = dict(self.values), list(self.notes)
        for label, factor in {**self.factors, **self.absorbed}.items():
            for name, column in self.values.items():
                if name not in ("x", "weights") and factor.determines(column):
                    values[name] = np.zeros(len(column))
                    notes.append(
                        f"{self.labels[name]} is constant within each {label}, so nothing is left "
                        "of it."
                    )
        return (
            self
            if len(notes) == len(self.notes)
            else replace(self, values=values, notes=tuple(notes))
        )

    @functools.cached_property
    def covariates(self) -> Mapping[str, FloatArray]:
        """By name, with a dummy for each level but the first of a categorical column."""
        expanded: dict[str, FloatArray] = {}
        for label in self.covariate_labels:
            if label in self.factors:
                expanded |= self.factors[label].dummies(label)
            else:
                expanded[label] = self.numeric_covariates[label]
            arguments.integer("The number of covariates", len(expanded), 0, limits.MAX_COVARIATES)
        return expanded

    @property
    def cluster(self) -> IntArray | None:
        """Codes from 0, in order of first appearance."""
        return self.clusters[0].codes if self.clusters else None

    @property
    def second_cluster(self) -> IntArray | None:
        """The same for the second way of two."""
        return self.clusters[1].codes if len(self.clusters) > 1 else None

    def cluster_keys(self, second: bool = False) -> IntArray | None:
        """For each cluster's code, a key that is the same in every sample with that label."""
        return self.clusters[second].keys() if len(self.clusters) > second else None

    def __getitem__(self, argument: str) -> FloatArray:
        return self.values[argument]

    def get(self, argument: str) -> FloatArray | None:
        """The argument's values, or None if it was not given."""
        return self.values.get(argument)

    def row_ids(self) -> IntArray | None:
        """Each row's pandas index where that is of unique integers, else its position as given.

        None stands for 0, 1, 2 and so on.
        """
        index = self.given_index
        if index is not None and index.dtype.kind in "iu" and index.is_unique and not index.hasnans:
            ids: IntArray = index.to_numpy(dtype=np.int64)
            return ids if self.kept is None else ids[self.kept]
        if self.kept is None:
            return None
        return np.flatnonzero(self.kept).astype(np.int64, copy=False)

    def subset(self, keep: BoolArray) -> Sample:
        """These rows, at least one, as a sample of their own. Notes and `n_dropped` stay.

        Of a window, `n_obs` then counts only the rows in memory.
        """
        values = {name: column[keep] for name, column in self.values.items()}
        kept = keep
        if self.kept is not None:
            kept = self.kept.copy()
            kept[self.kept] = keep
        return replace(
            self,
            values=values,
            checksums={name: ordering.scan(column)[1] for name, column in values.items()},
            n_obs=int(np.count_nonzero(keep)),
            numeric_covariates=covariate_rows(self.numeric_covariates, keep),
            factors={name: factor.subset(keep) for name, factor in self.factors.items()},
            absorbed={name: factor.subset(keep) for name, factor in self.absorbed.items()},
            by=self.by and self.by.subset(keep),
            clusters=tuple(factor.in_order_of_rows(keep) for factor in self.clusters),
            incomplete=tuple(
                name
                for name in self.incomplete
                if name not in values or np.isnan(values[name]).any()
            ),
            kept=kept,
            kept_checksum=rows_checksum(kept, values.get("weights")),
        )

    def in_blocks(self, length: float) -> Sample:
        """Also clustered on blocks of x, which run outward from the cutoff."""
        if len(self.clusters) > 1:
            raise InputError(
                "serial adds a way of clustering, and two is the most. Give one cluster."
            )
        offset = self["x"] - self.cutoff
        if np.abs(offset).max() > _MOST_BLOCKS * length:
            raise InputError(
                f"serial={length:g} is too short for x. Give a length in the units of x."
            )
        labels = 2 * np.floor(np.abs(offset) / length + BLOCK_SLACK).astype(np.int64) + (
            offset >= 0
        )
        blocks = Factor(*factorized(labels))
        return replace(
            self, clusters=(*self.clusters, blocks), options={**self.options, "serial": length}
        )


def rows_checksum(kept: BoolArray | None, weights: FloatArray | None) -> int:
    """Of which rows were kept, and which of those have a positive weight."""
    weighted = None if weights is None or weights.min() > 0 else weights > 0
    masks = [np.packbits(rows).tobytes() for rows in (kept, weighted) if rows is not None]
    return zlib.crc32(b"".join(masks))
