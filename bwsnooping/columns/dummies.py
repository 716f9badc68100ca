"""Covariates of 0 and 1 that never overlap, as users make from a factor, kept as that factor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import limits
from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.threads import map_threads

# Dummies cost rows times levels squared, and absorbing costs rows times bandwidths. Past both of
# these, a factor is absorbed. That gives the same fit.
_MANY_LEVELS, _MANY_CELLS = 12, 1_000_000
_SAMPLED_ROWS = 4096
_ROWS_PER_TASK = 1 << 17
# Each try may pass over all the rows, before it meets a column that only looked like a dummy.
_MOST_TRIES = 4


def is_worth_absorbing(n_levels: int, n_rows: int) -> bool:
    """Whether a factor is fitted more quickly without its dummies."""
    is_large = n_levels > _MANY_LEVELS and n_levels * n_rows > _MANY_CELLS
    return is_large or n_levels > limits.MAX_COVARIATES // 5


@dataclass(frozen=True, eq=False)
class Dummies:
    """For each dummy's name its code, and for each row the code of its dummy, or 0 for none."""

    names: Mapping[str, int]
    codes: IntArray


@dataclass(frozen=True, eq=False)
class WithDummies(Mapping[str, FloatArray]):
    """Numeric covariates by name. A dummy's column is made only when it is asked for."""

    order: tuple[str, ...]
    others: Mapping[str, FloatArray]
    dummies: Dummies

    def __getitem__(self, name: str) -> FloatArray:
        if name in self.others:
            return self.others[name]
        column: FloatArray = (self.dummies.codes == self.dummies.names[name]).astype(np.float64)
        return column

    def __iter__(self) -> Iterator[str]:
        return iter(self.order)

    def __len__(self) -> int:
        return len(self.order)


def covariate_rows(
    covariates: Mapping[str, FloatArray], keep: BoolArray
) -> Mapping[str, FloatArray]:
    """Some rows of numeric covariates of either kind."""
    if not isinstance(covariates, WithDummies):
        return {name: values[keep] for name, values in covariates.items()}
    dummies = replace(covariates.dummies, codes=covariates.dummies.codes[keep])
    return WithDummies(covariates.order, covariate_rows(covariates.others, keep), dummies)


def find_dummies(columns: Mapping[str, Any], n_rows: int, threads: int) -> Dummies | None:
    """Among arrays or Series of any type, if they hold enough of them to be worth absorbing."""
    if not is_worth_absorbing(len(columns), n_rows):
        return None
    arrays = {
        name: np.asarray(values)
        for name, values in columns.items()
        if isinstance(kind := values.dtype, np.dtype) and kind.kind in "biuf" and kind.itemsize <= 8
    }
    names = _likely_dummies(arrays, n_rows)
    for _ in range(_MOST_TRIES):
        if not is_worth_absorbing(len(names), n_rows):
            break
        codes, failed = _coded([arrays[name] for name in names], n_rows, threads)
        if not failed:
            # A column of zeros stays, so that the design names it when it drops it.
            counts = np.bincount(codes, minlength=len(names) + 1).tolist()
            found = {name: code for code, name in enumerate(names, 1) if counts[code]}
            return Dummies(found, codes) if is_worth_absorbing(len(found), n_rows) else None
        names = [name for code, name in enumerate(names, 1) if code not in failed]
    return None


def _likely_dummies(arrays: Mapping[str, Any], n_rows: int) -> list[str]:
    """From some rows. The rarest come first, lest a column such as sex shut the others out."""
    sampled = {name: own[:: 1 + n_rows // _SAMPLED_ROWS] for name, own in arrays.items()}
    ones = {name: own == 1 for name, own in sampled.items() if ((own == 0) | (own == 1)).all()}
    chosen, taken = set(), np.False_
    for name in sorted(ones, key=lambda name: np.count_nonzero(ones[name])):
        if not (taken & ones[name]).any():
            chosen.add(name)
            taken = taken | ones[name]
    return [name for name in arrays if name in chosen]


def _coded(arrays: list[Any], n_rows: int, threads: int) -> tuple[IntArray, set[int]]:
    """Each row's code, and the codes of columns that turned out to be no dummies."""
    codes = np.zeros(n_rows, dtype=np.int64)
    as_bytes = [own[:, None].view(np.uint8) for own in arrays]
    ones = [np.ones(1, own.dtype).view(np.uint8) for own in arrays]

    def mark(start: int) -> int:
        return ordering.mark_dummies(
            as_bytes, ones, start, min(start + _ROWS_PER_TASK, n_rows), codes
        )

    return codes, set(map_threads(mark, range(0, n_rows, _ROWS_PER_TASK), threads)) - {0}
