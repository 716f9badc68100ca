"""Which rows of a call's columns stay: those that are complete, and outside any donut."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.columns import doubts
from bwsnooping.columns.assignment import (
    CUTOFF_IS_LEFT,
    as_typed,
    decimal_places,
    in_donut,
    just_below,
)
from bwsnooping.columns.converted import Converted
from bwsnooping.columns.dummies import WithDummies, find_dummies
from bwsnooping.columns.factors import Factor
from bwsnooping.columns.lookup import Given
from bwsnooping.columns.sample import Sample, rows_checksum
from bwsnooping.columns.window import Beyond
from bwsnooping.errors import (
    BwsnoopingWarning,
    InputError,
    LabelsWarning,
    MissingValuesWarning,
    RoundingWarning,
)
from bwsnooping.notes import Note


class Rows:
    """Call `drop_incomplete`, then `place`, then `sample`."""

    def __init__(self, converted: Converted, beyond: Beyond) -> None:
        self.roles, self.beyond, self.threads = converted.roles, beyond, converted.threads
        self.n_rows, self.x, self.running = converted.n_rows, converted.x, converted.running
        self.numbers, self.checksums = dict(converted.numbers), dict(converted.checksums)
        self.factors, self.gaps = converted.factors, converted.gaps
        self.numeric, self.dummies = converted.numeric_covariates, converted.dummies
        self.notes: list[str] = []
        self.keep: BoolArray | None = None
        self.reasons: dict[str, BoolArray] = {}

    def drop_incomplete(self, keep_gaps: Collection[str]) -> None:
        """Mark the rows with a missing value, unless it is of an argument in `keep_gaps`."""
        gaps = self.gaps
        self.incomplete = tuple(
            column.argument
            for column in [*self.numbers, *self.factors]
            if column.argument in keep_gaps
            and (column in gaps or self.beyond.gaps.get(column.label))
        )
        gaps = {one: gap for one, gap in gaps.items() if one.argument not in self.incomplete}
        self.n_dropped = self.beyond.n_incomplete
        if gaps:
            self.keep = ~np.logical_or.reduce(list(gaps.values()))
            self.n_dropped += self.n_rows - int(np.count_nonzero(self.keep))
            self.reasons = {f"{column.label} is missing": gap for column, gap in gaps.items()}
        if self.n_dropped:
            self._report_gaps(gaps)

    def _report_gaps(self, gaps: dict[Given, BoolArray]) -> None:
        totals = {
            column: np.count_nonzero(gaps.get(column, ())) + self.beyond.gaps.get(column.label, 0)
            for column in [*self.numbers, *self.factors]
            if column.argument not in self.incomplete
        }
        counts = ", ".join(f"{one.label}: {count:,}" for one, count in totals.items() if count)
        if self.keep is not None and not self.keep.any():
            row = "row within reach of the cutoff" if self.beyond.n_rows else "row"
            raise InputError(f"Every {row} has a missing value ({counts}). Check those columns.")
        n_rows = self.n_rows + self.beyond.n_rows
        note = f"Dropped {self.n_dropped:,} of {n_rows:,} rows with missing values ({counts})."
        self._report(note, MissingValuesWarning)

    def _report(self, note: str | None, category: type[BwsnoopingWarning]) -> None:
        if note is not None and note not in self.notes:
            self.notes.append(Note(note, category))

    def report_doubtful_labels(self, codes_are_numbers: bool, names_a_level: bool) -> None:
        """Tell of codes that enter as numbers, and of groups that may be several or none."""
        for column in () if codes_are_numbers else self.numeric:
            self._report(doubts.codes_as_numbers(column), LabelsWarning)
        for column, values in self.numbers.items():
            self._report(doubts.code_among_measurements(column, values), LabelsWarning)
            if column.argument == "treatment" and not names_a_level:
                self._report(doubts.treatment_as_codes(column, values), LabelsWarning)
        for column, factor in self.factors.items():
            self._report(doubts.merged_identifiers(column, factor), RoundingWarning)
            self._report(doubts.spelt_twice(column, factor), LabelsWarning)
        for column in [*self.roles.clusters, *self.roles.absorbed]:
            self._report(doubts.gap_as_label(column, self.factors[column]), LabelsWarning)

    def place(self, treated: str, donut: float, is_cutoff: bool, exact_ties: bool) -> None:
        """Put each row on its side of the cutoff, and mark those in the donut."""
        if self.running is None:
            return
        x, cutoff, unit = self.running.values, self.running.cutoff, self.running.unit
        subtracted: Any = cutoff
        if self.roles.cutoffs:
            subtracted = self.numbers.pop(self.roles.cutoffs[0])
            x = as_typed(x - subtracted, None if exact_ties else decimal_places(x, subtracted))
            self.notes.append(
                f"Each row has its own cutoff, so x is {self.x.label} minus {self.running.setting}."
            )
        elif not donut and is_cutoff:
            doubt = doubts.rounded_across_cutoff(self.x.label, x, cutoff, treated in CUTOFF_IS_LEFT)
            self._report(doubt, RoundingWarning)
        if unit not in (None, "days"):
            self.notes.append(f"{self.x.label} and the bandwidths count {unit} from the cutoff.")
        if donut:
            self._leave_out_donut(in_donut(x - cutoff, donut, subtracted), donut)
        elif treated in CUTOFF_IS_LEFT and (at_cutoff := x == cutoff).any():
            x = np.where(at_cutoff, just_below(cutoff), x)
        if x is not self.running.values:
            self.numbers[self.x], self.checksums[self.x] = x, ordering.scan(x)[1]

    def _leave_out_donut(self, inside: BoolArray, donut: float) -> None:
        inside = inside if self.keep is None else inside & self.keep
        count = int(np.count_nonzero(inside))
        if count == (self.n_rows if self.keep is None else np.count_nonzero(self.keep)):
            raise InputError(f"donut={donut:g} leaves no rows to fit. Give a smaller one.")
        rows = "1 row" if count == 1 else f"{count:,} rows"
        self.notes.append(f"The donut leaves out {rows} nearer to the cutoff than {donut:g}.")
        if count:
            self.keep = ~inside if self.keep is None else self.keep & ~inside
            self.reasons[f"the distance is under donut={donut:g}"] = inside

    def sample(self) -> Sample:
        """The rows that stay."""
        roles, running = self.roles, self.running
        keep = slice(None) if self.keep is None else self.keep
        numbers = self.numbers
        if self.keep is not None:
            numbers = {column: values[keep] for column, values in numbers.items()}
            self.checksums = {column: ordering.scan(numbers[column])[1] for column in roles.numeric}
        values = {column.argument: numbers[column] for column in roles.numeric}
        _check_weights(values.get("weights"))
        labels = {column.argument: column.label for column in [*roles.numeric, *roles.by]}
        for argument, column in zip(("cluster", "second_cluster"), roles.clusters, strict=False):
            labels[argument] = column.label

        def factors(columns: list[Given]) -> dict[str, Factor]:
            return {c.label: self.factors[c].subset(keep) for c in columns if c in self.factors}

        indexes = (c.values.index for c in roles.all() if isinstance(c.values, pd.Series))
        beyond = self.beyond
        index = (
            next(indexes, None)
            if beyond.positions is None
            else pd.Index(beyond.positions, copy=False)
        )
        return Sample(
            values=values,
            labels=labels,
            checksums={column.argument: self.checksums[column] for column in roles.numeric},
            n_obs=len(numbers[self.x]) + beyond.n_rows - beyond.n_incomplete,
            n_dropped=self.n_dropped,
            numeric_covariates=self._numeric_covariates(numbers),
            factors=factors(roles.covariates),
            covariate_labels=tuple(column.label for column in roles.covariates),
            absorbed=factors(roles.absorbed),
            by=next(iter(factors(roles.by).values()), None),
            clusters=tuple(map(self._clusters, roles.clusters)),
            cutoff=running.cutoff if running else 0.0,
            cutoff_setting=running.setting if running else 0.0,
            x_unit=running.unit if running else None,
            notes=tuple(self.notes),
            incomplete=self.incomplete,
            kept_checksum=rows_checksum(self.keep, values.get("weights")),
            left_out=self._left_out(),
            windowed=beyond.n_rows > 0,
            given_index=index,
            kept=self.keep,
        )

    def _numeric_covariates(self, numbers: dict[Given, FloatArray]) -> Mapping[str, FloatArray]:
        """From the `numbers` of the rows that stay."""
        if not self.numeric:
            return {}
        others = {column.label: numbers[column] for column in self.numeric if column in numbers}
        dummies = self.dummies
        if dummies is not None and self.keep is not None:
            dummies = replace(dummies, codes=dummies.codes[self.keep])
        elif dummies is None:
            # Gaps, or a type that numpy lacks, may have hidden them until now.
            dummies = find_dummies(others, len(numbers[self.x]), self.threads)
        if dummies is None:
            return others
        others = {name: own for name, own in others.items() if name not in dummies.names}
        return WithDummies(tuple(column.label for column in self.numeric), others, dummies)

    def _clusters(self, column: Given) -> Factor:
        factor = self.factors[column]
        factor = factor if self.keep is None else factor.in_order_of_rows(self.keep)
        if len(factor.levels) == 1:
            raise InputError(f"{column} has one cluster. Give at least two, or leave cluster out.")
        return factor

    def _left_out(self) -> dict[str, tuple[int, int]]:
        if self.running is None:
            return {}
        cutoff, counts = self.running.cutoff, {}
        for reason, rows in self.reasons.items():
            x = self.numbers[self.x][rows]
            counts[reason] = int(np.count_nonzero(x < cutoff)), int(np.count_nonzero(x >= cutoff))
        return counts


def _check_weights(weights: FloatArray | None) -> None:
    if weights is None or (smallest := weights.min()) > 0:
        return
    if smallest < 0:
        raise InputError(f"weights must not be negative; the smallest is {smallest:g}.")
    if weights.max() == 0:
        raise InputError("weights are all zero. Give some rows a positive weight.")
