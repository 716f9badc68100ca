"""Where rdrobust's selectors depart from the steps of the 2014 rule."""

import numpy as np

from bwsnooping._core import ordering
from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth.constants import silverman_constant
from bwsnooping.bandwidth.rows import SelectorRows
from bwsnooping.bandwidth.steps import JUST_PAST, LEAST_DISTINCT, Pair, Steps
from bwsnooping.errors import InputError
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.local import Specification
from bwsnooping.local.single import Coefficient
from bwsnooping.notes import Note
from bwsnooping.threads import map_threads

# Below this share of distinct values on a side, the first two windows hold LEAST_DISTINCT values.
_DISTINCT_SHARE = 0.8
# rdrobust's roundings of the Silverman constants, which its digits depend on.
_ROUNDED_SILVERMAN = {"uniform": 1.843, "triangular": 2.576, "epanechnikov": 2.34}


class FiniteSampleSteps(Steps):
    """rdrobust's: bias constants from the data, bandwidths kept within the data, any design."""

    def __init__(
        self, rows: SelectorRows, spec: Specification, scaleregul: float, threads: int
    ) -> None:
        distances = [side.distance for side in rows.sides]
        self.n_distinct = map_threads(ordering.count_distinct, distances, threads)
        counts = zip(self.n_distinct, rows.sides, strict=True)
        self.tied = min(n / len(side.distance) for n, side in counts) <= _DISTINCT_SHARE
        super().__init__(rows, spec, scaleregul, threads)
        self.ratio = rows.fuzzy and not (self.exact[0][1] or self.exact[1][1])
        if rows.fuzzy and not self.ratio:
            exact = (
                "On a side of the cutoff the treatment has no noise, as with perfect compliance, "
                "so this is the bandwidth for the jump in the outcome alone."
            )
            self.told.append(Note(exact))

    def limited(
        self, bandwidths: Pair, order: int | None, target: str, preliminary: bool = False
    ) -> Pair:
        """Also within the data, and with ties wide enough for ten values."""
        ends, tenth = self.ends, (self.nearest[0][-1], self.nearest[1][-1])
        if target != "each":
            ends, tenth = (max(ends),) * 2, (max(tenth),) * 2
        left, right = min(bandwidths[0], ends[0]), min(bandwidths[1], ends[1])
        if (
            self.tied
            and preliminary
            and (left < tenth[0] * JUST_PAST or right < tenth[1] * JUST_PAST)
        ):
            tied = (
                f"x takes only {sum(self.n_distinct):,} distinct values, so the preliminary "
                f"bandwidths were kept wide enough for {LEAST_DISTINCT} of them on each side."
            )
            if tied not in self.told:
                self.told.append(Note(tied))
            left, right = max(left, tenth[0] * JUST_PAST), max(right, tenth[1] * JUST_PAST)
        return super().limited((left, right), order, target)

    def rule_of_thumb(self, spread: float) -> float:
        """It counts distinct values."""
        kernel, constant = self.spec.kernel, silverman_constant(self.spec.kernel)
        if kernel == KERNELS.get(kernel.name):
            constant = _ROUNDED_SILVERMAN.get(kernel.name, constant)
        return float(constant * spread * sum(self.n_distinct) ** (-1 / 5))

    def global_kernel(self) -> Kernel:
        """The estimate's own."""
        return self.spec.kernel

    def combination(self, fit: Coefficient) -> FloatArray:
        """The outcome less the covariates, or a ratio's linear approximation."""
        outcomes, dropped = fit.adjusted_outcomes()
        # That a window lacks some absorbed levels is usual, and needs no word.
        self.dropped.update(np.flatnonzero(dropped[: len(self.rows.covariates)]).tolist())
        if not self.ratio:
            return outcomes[0]
        # The delta method, on this side's own ratio of derivatives.
        outcome, treatment = outcomes @ fit.derivatives
        if not treatment:
            raise InputError(
                "treatment has no level or slope of its own on a side of the cutoff, so the fuzzy "
                "bandwidth is undefined. Leave treatment out, or drop covariates that determine it."
            )
        return (outcomes[0] - outcome / treatment * outcomes[1]) / treatment

    def bias_constant(self, in_window: float, order: int) -> float:
        """From the rows in the window."""
        return in_window / self.narrow ** (order + 1 - self.deriv(order))

    def left_sign(self, deriv: int) -> int:
        """In a ratio, the treatment's derivative changes sign along with the outcome's."""
        return -1 if deriv % 2 and not self.ratio else 1
