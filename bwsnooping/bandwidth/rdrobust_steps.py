"""Where rdrobust's selectors depart from the steps of the 2014 rule."""

from dataclasses import replace

import numpy as np

from bwsnooping._core import ordering
from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth.constants import silverman_constant
from bwsnooping.bandwidth.rows import SelectorRows
from bwsnooping.bandwidth.steps import JUST_PAST, LEAST_DISTINCT, Combined, Pair, Steps
from bwsnooping.errors import InputError
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.local import Side, Specification
from bwsnooping.local.absorb import Absorbed, effects_on_side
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

    def outcome(self, side: Side, spec: Specification) -> Combined:
        """The outcome less the controls, or a ratio's linear approximation."""
        if len(side.columns) == 1 and side.levels is None:
            return super().outcome(side, spec)
        spec, rows = replace(spec, fuzzy=self.rows.fuzzy), side.within(self.narrow)
        if side.levels is None:
            fit = Coefficient(rows, self.narrow, spec)
            outcomes, dropped = fit.adjusted_outcomes()
            mixture, effects = self._mixture(outcomes @ fit.derivatives), None
        else:
            absorbed = self._centred(effects_on_side(rows, self.narrow, spec))
            outcomes, dropped = absorbed.combinations, absorbed.dropped
            fit = Coefficient(absorbed.taken_from(rows), self.narrow, spec)
            mixture = self._mixture(fit.derivatives)
            effects = mixture @ absorbed.effects
        self.dropped.update(np.flatnonzero(dropped).tolist())
        return Combined(side, mixture @ outcomes, effects)

    def _centred(self, absorbed: Absorbed) -> Absorbed:
        """With effects that average zero in the sample, since a ratio depends on the intercepts."""
        shares = self.rows.level_shares
        assert shares is not None
        means = absorbed.effects.take(np.arange(len(shares)), axis=1, mode="clip") @ shares
        return replace(absorbed, effects=absorbed.effects - means[:, None])

    def _mixture(self, derivatives: FloatArray) -> FloatArray:
        """Weights on the outcome and any treatment: the delta method, on this side's own ratio."""
        if not self.ratio:
            return np.eye(len(derivatives))[0]
        outcome, treatment = derivatives
        if not treatment:
            raise InputError(
                "treatment has no level or slope of its own on a side of the cutoff, so the fuzzy "
                "bandwidth is undefined. Leave treatment out, or drop covariates that determine it."
            )
        return np.array([1, -outcome / treatment]) / treatment

    def bias_constant(self, in_window: float, order: int) -> float:
        """From the rows in the window."""
        return in_window / self.narrow ** (order + 1 - self.deriv(order))

    def left_sign(self, deriv: int) -> int:
        """In a ratio, the treatment's derivative changes sign along with the outcome's."""
        return -1 if deriv % 2 and not self.ratio else 1
