"""A call's columns as numbers and codes, with every row. Each column is converted once."""

from __future__ import annotations

import copy
from typing import Any

from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.columns.convert import as_floats, as_treatment, find_gaps
from bwsnooping.columns.dummies import Dummies, find_dummies
from bwsnooping.columns.factors import Factor, as_factor, is_categorical
from bwsnooping.columns.labels import code_for, named
from bwsnooping.columns.lookup import Given, check_aligned
from bwsnooping.columns.roles import Roles
from bwsnooping.columns.running import Running, against_column, running_variable
from bwsnooping.errors import InputError
from bwsnooping.threads import map_threads, threads_for


class Converted:
    """By column: its `numbers` or its `factors`, and its `gaps` if it has any."""

    def __init__(
        self, roles: Roles, cutoff: Any, cutoff_name: str, treatment_level: Any, threads: int | None
    ) -> None:
        self.roles, self.n_rows = roles, check_aligned(roles.all())
        self.threads = threads_for(self.n_rows, threads)
        self.numbers: dict[Given, FloatArray] = {}
        self.factors: dict[Given, Factor] = {}
        self.gaps: dict[Given, BoolArray] = {}
        self.checksums: dict[Given, int] = {}
        self.running: Running | None = None
        self.dummies: Dummies | None = None
        by_argument = {column.argument: column for column in roles.numeric}
        if treatment_level is not None and "treatment" not in by_argument:
            raise InputError("treatment_level names a level of the treatment. Give treatment too.")
        self.x = by_argument.get("x", roles.numeric[0])
        for column in roles.numeric:
            if column.argument == "treatment":
                level = code_for(column.values, column.label, treatment_level)
                self.numbers[column] = as_treatment(column, level)
            elif column.argument != "x" or cutoff is None:
                self.numbers[column] = as_floats(column)
            elif roles.cutoffs:
                self.running, cutoffs = against_column(column, roles.cutoffs[0])
                self.numbers |= {column: self.running.values, roles.cutoffs[0]: cutoffs}
            else:
                self.running = running_variable(column, cutoff, cutoff_name)
                self.numbers[column] = self.running.values
        self._convert_covariates()
        self._convert_labels()
        self._check_values()

    def with_roles(self, roles: Roles) -> Converted:
        """With some columns left out, or with other covariates or groups. x stays."""
        check_aligned(roles.all())
        other, kept = copy.copy(self), set(roles.all())
        other.roles = roles
        other.numbers = {column: v for column, v in self.numbers.items() if column in kept}
        other.factors = {column: v for column, v in self.factors.items() if column in kept}
        other.gaps = {column: v for column, v in self.gaps.items() if column in kept}
        other.checksums = dict(self.checksums)
        if roles.covariates != self.roles.covariates:
            other._convert_covariates()
        other._convert_labels()
        other._check_values()
        return other

    @property
    def numeric_covariates(self) -> list[Given]:
        """Those that hold no labels."""
        return [column for column in self.roles.covariates if column not in self.factors]

    def _convert_covariates(self) -> None:
        for column in self.roles.covariates:
            if column.label in self.roles.categorical or is_categorical(column.values):
                self.factors[column] = named(column, as_factor(column))
        by_label = {column.label: column.values for column in self.numeric_covariates}
        self.dummies = find_dummies(by_label, self.n_rows, self.threads)
        dummies = () if self.dummies is None else self.dummies.names
        others = [column for column in self.numeric_covariates if column.label not in dummies]
        self.numbers |= zip(others, map_threads(as_floats, others, self.threads), strict=True)

    def _convert_labels(self) -> None:
        for column in [*self.roles.absorbed, *self.roles.by, *self.roles.clusters]:
            if column not in self.factors:
                self.factors[column] = as_factor(column, sort=column not in self.roles.clusters)
                if column in self.roles.by:
                    self.factors[column] = named(column, self.factors[column])

    def _check_values(self) -> None:
        unchecked = [column for column in self.numbers if column not in self.checksums]
        scans = map_threads(ordering.scan, [self.numbers[c] for c in unchecked], self.threads)
        for column, (largest, checksum) in zip(unchecked, scans, strict=True):
            self.checksums[column] = checksum
            if (gaps := find_gaps(column, self.numbers[column], largest)) is not None:
                self.gaps[column] = gaps
        for column, factor in self.factors.items():
            if column not in self.gaps and factor.codes.min() < 0:
                self.gaps[column] = factor.codes < 0
