"""A bandwidth's fit as one weighted regression over both sides. csrc/regression has the formulas.

The reported standard error follows rdrobust, which treats the covariates' slopes as known. Here
each row gets the weight that it truly has in the estimate, and its leverage in the whole design.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from bwsnooping._core import regression
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.local.sides import Side
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import Windows

Products: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


class Piece(NamedTuple):
    """Rows that have a polynomial of their own: a side of a cutoff, or all rows around a point."""

    side: Side
    windows: Windows
    sign: int = 1
    """Of its fit in the estimate."""
    signed_distance: FloatArray | None = None
    """Around a point, what the polynomial is in. At a cutoff that is the distance."""
    mass: float = 1.0
    """Multiplies its kernel weights, which are K(x / h) / h where the sides' bandwidths differ."""

    @property
    def position(self) -> FloatArray:
        """The polynomial's argument."""
        return self.side.distance if self.signed_distance is None else self.signed_distance


def count_levels(pieces: Sequence[Piece]) -> int:
    """One more than the highest code of a fixed effect; 0 without any."""
    levels = [piece.side.levels for piece in pieces if piece.side.levels is not None]
    return 1 + max((int(own.max()) for own in levels), default=-1)


class Regressions:
    """The pieces, ready to be fitted at any of their bandwidths."""

    def __init__(self, pieces: Sequence[Piece], spec: Specification) -> None:
        self._spec, self._center = spec, pieces[0].side.center()
        self._groupings = [
            list(own) for own in zip(*(p.side.groupings() for p in pieces), strict=True)
        ]
        n_levels = count_levels(pieces)
        self._pieces = [
            regression.Piece(
                *(side.distance, signed, side.columns, side.weights, side.levels, n_levels),
                *(windows.radii, windows.ends, spec.kernel, sign, mass),
            )
            for side, windows, sign, signed, mass in pieces
        ]

    def _window(self, place: int, dropped: BoolArray) -> regression.Window:
        spec, m = self._spec, self._spec.n_outcomes
        kept = m + (~dropped).nonzero()[0].astype(np.int64, copy=False)
        given = spec.order, spec.deriv, spec.reported, m, kept, self._center
        return regression.Window(self._pieces, place, *given)

    def weights(self, place: int, dropped: BoolArray) -> list[FloatArray]:
        """Each piece's rows' weights in the estimate. `dropped` marks covariates left out here."""
        return self._window(place, dropped).weights()

    def projection(self, place: int, dropped: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The regressors in orthonormal form, a column each, less their levels' means; and for each
        row, one over the total weight of its level."""
        basis, per_level = self._window(place, dropped).projection()
        return basis.T, per_level

    def variances(self, place: int, dropped: BoolArray, center: float) -> FloatArray:
        """For rows or for each grouping into clusters: a flat covariance matrix, then its df.

        It is HC2 or CR2, or HC3 or CR3 if that was asked for, of y - center * treatment and of the
        treatment.
        """
        power = 2 if self._spec.variance.is_jackknife else 1
        return self._window(place, dropped).variances(center, self._groupings, power)

    def level_products(self, place: int) -> Products:
        """Products and level sums of the columns and the pieces' powers; their part in the jump."""
        given = self._spec.order, self._spec.deriv, self._center
        return regression.level_products(self._pieces, place, *given)
