"""Fixed effects with any number of levels, taken out of the outcomes at one bandwidth.

What is left is a fit without covariates, and it equals the regression on a dummy for each level.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bwsnooping._core import regression
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.local import group_sums
from bwsnooping.local.adjustment import adjust_for_covariates
from bwsnooping.local.polynomial import SingularFit
from bwsnooping.local.regression import Piece, Products, Regressions, count_levels
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import enough_rows, find_windows

# Sums within a level add rows one by one, so a collinear column keeps more rounding error.
_COLLINEAR = 1e-10
# A column that the levels explain moves the jump by more than this share only if it jumps itself.
_NO_JUMP = 1e-4
# Longer polynomials are no quicker than a pass over the rows.
_MOST_KERNEL_TERMS = 7
# Effects that are good to a few digits give a selector the same bandwidth.
_MOST_SWEEPS, _SETTLED = 30, 1e-5


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The fitted effects at one bandwidth."""

    combinations: FloatArray
    """For each outcome, the weights on a side's columns that take the covariates out of it."""
    effects: FloatArray
    """By outcome and level. The last is the window's mean, for any level that it lacks."""
    dropped: BoolArray
    """The covariates that add nothing."""
    identified: bool
    """False if the levels or the covariates can take up the jump itself."""
    n_coefficients: int

    def taken_from(self, side: Side, size: int | None = None) -> Side:
        """The side's first rows, with the adjusted outcomes as their only columns."""
        rows = side if size is None else side.head(size)
        assert rows.levels is not None
        columns = self.effects.take(rows.levels, axis=1, mode="clip")
        has_covariates = len(rows.columns) > len(columns)
        own = rows.combined(self.combinations) if has_covariates else rows.columns
        return replace(rows, columns=np.subtract(own, columns, out=columns), levels=None)


def summed_products(pieces: Sequence[Piece], spec: Specification) -> Iterator[Products] | None:
    """`Regressions.level_products` at each bandwidth from running sums, if those apply."""
    kernel, m, terms = spec.kernel.series, spec.n_outcomes, spec.order + 1
    count = count_levels(pieces)
    if kernel is None or len(kernel) > _MOST_KERNEL_TERMS or len(pieces[0].side.columns) > m:
        return None
    n_powers = 2 * terms + len(kernel) - 2
    if not all(group_sums.pay_off(p.side, p.windows.ends[0], count, n_powers) for p in pieces):
        return None

    def of_piece(piece: Piece) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """At each bandwidth: the sums, the kernel in v, and each power's part in the jump."""
        side, windows, sign, _, mass = piece
        assert side.levels is not None
        first, ends, radii = side.distance[0], windows.ends[0], windows.radii[0]
        widths = side.distance[ends - 1] - first
        widths = np.maximum(widths, widths[widths > 0].min(initial=radii[-1]))
        position = np.c_[(first + widths / 2) / radii, widths / 2 / radii]
        weights = np.full((len(ends), 1), mass * kernel[-1])
        for coefficient in kernel[-2::-1]:
            weights = group_sums.times(weights, position)
            weights[:, 0] += mass * coefficient
        falling = np.array([math.perm(power, spec.deriv) for power in range(terms)])
        at_cutoff = (-1 - 2 * first / widths[:, None]) ** (np.arange(terms) - spec.deriv).clip(0)
        wanted = sign * falling * at_cutoff * (2 / widths[:, None]) ** spec.deriv
        given = pieces[0].side.center(), side.levels, count, ends, widths, n_powers
        return zip(group_sums.growing_sums(side, *given), weights, wanted, strict=True)

    def joined(*parts: tuple[FloatArray, FloatArray, FloatArray]) -> Products:
        size = m + len(parts) * terms
        gram, levels, wanted = np.zeros((size, size)), np.zeros((count, size)), np.zeros(size)
        for first, (sums, weight, own) in zip(range(m, size, terms), parts, strict=True):
            regression.add_level_products(sums, weight, terms, first, gram, levels)
            wanted[first : first + terms] = own
        return gram, levels, wanted

    return map(joined, *map(of_piece, pieces))


def fixed_effects(products: Products, spec: Specification, n_pieces: int = 2) -> Absorbed:
    """One regression on the sides' polynomials, their covariates and their levels."""
    gram, sums, wanted = products
    m, terms = spec.n_outcomes, spec.order + 1
    n_columns, sums = len(gram) - n_pieces * terms, np.vstack([sums, np.zeros(len(gram))])
    between, total, n_levels = regression.between_levels(sums, n_columns, terms)
    # The powers are swept before the covariates, so that it is a covariate that gets dropped.
    order = np.array([*range(m), *range(n_columns, len(gram)), *range(m, n_columns)])
    squares = gram.diagonal()[order]
    swept = adjust_for_covariates(
        (gram - between)[None, order[:, None], order], squares[None], m, _COLLINEAR
    )
    combinations, dropped = (
        swept.all_combinations[0].take(order.argsort(), axis=1),
        swept.dropped[0],
    )
    jumps, sizes = np.abs(combinations[m:] @ wanted), np.sqrt(squares[m:] / total)
    identified = not (dropped & (jumps > _NO_JUMP * sizes * np.abs(wanted).max())).any()
    return Absorbed(
        combinations[:m, :n_columns],
        regression.level_means(sums, n_columns, terms, combinations[:m]),
        dropped[n_pieces * terms :],
        identified,
        n_levels + int(np.count_nonzero(~dropped)),
    )


def effects_on_side(side: Side, bandwidth: float, spec: Specification) -> Absorbed:
    """The same in one side's window, for a selector. Raises SingularFit if it has too few rows."""
    rows = side.within(bandwidth)
    window = find_windows(rows, np.array([bandwidth]), spec)
    if not enough_rows(rows, window, spec)[0]:
        raise SingularFit
    absorbed = fixed_effects(Regressions([Piece(rows, window)], spec).level_products(0), spec, 1)
    if window.size[0] <= absorbed.n_coefficients:
        raise SingularFit
    return absorbed


def less_effects_of_all_rows(
    column: FloatArray, groupings: Sequence[IntArray], weights: FloatArray | None
) -> FloatArray:
    """For a selector, whose windows are too small for so many levels: effects fitted once.

    The first grouping stands in for the mean in x, and stays in the column. Any number of factors
    may follow, so their effects are found in turn and not by one regression.
    """
    totals = [np.bincount(codes, weights).clip(1e-300) for codes in groupings]
    residuals = column - column.mean()
    effects, variance = [np.zeros(len(total)) for total in totals], residuals.var()
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for codes, total, effect in zip(groupings, totals, effects, strict=True):
            means = (
                np.bincount(codes, residuals if weights is None else weights * residuals) / total
            )
            residuals -= means[codes]
            effect += means
            moved += float(np.average(means**2, weights=total))
        if moved <= _SETTLED * variance:
            break
    for codes, effect in zip(groupings[1:], effects[1:], strict=True):
        column = column - effect[codes]
    return column
