"""One window's regression over both sides, with covariates and fixed effects, row by row.

The covariates have one slope for both sides (Calonico et al. 2019).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.errors import InputError
from bwsnooping.local.absorb import Absorbed
from bwsnooping.local.jump import JumpFit
from bwsnooping.local.sides import Side, Sides
from bwsnooping.local.specification import Specification


class WholeRegression:
    """Arrays have an entry for each row of the window, the left side's first."""

    def __init__(
        self, sides: Sides, bandwidth: float, spec: Specification, threads: int = 1
    ) -> None:
        self._sides, self._spec = sides, spec
        left, right = (
            Side(side.distance, side.columns, side.weights, levels=side.levels).within(bandwidth)
            for side in sides
        )
        grid, spec = np.array([bandwidth]), replace(spec, vce="nn")
        self._fit = JumpFit((left, right), grid, spec, None, threads, with_variances=False)
        self.sizes: list[int] = [int(windows.size[0]) for windows in self._fit.windows]
        self._absorbed: Absorbed | None = None
        self.dropped: BoolArray
        """The covariates that add nothing in this window."""
        if left.levels is None or not self._fit.usable[0]:
            path = self._fit.path()
            self._combinations, self.dropped = path.adjustment[0], path.dropped[0]
            self.n_coefficients = 2 * (spec.order + 1) + int(np.count_nonzero(~self.dropped))
            identified = not path.unidentified[0]
            has_fit = np.isfinite(path.further.get("first_stage", path.estimate)[0])
        else:
            absorbed = self._absorbed = self._fit.absorbed(0)
            self._combinations, self.dropped = absorbed.combinations, absorbed.dropped
            self.n_coefficients = absorbed.n_coefficients
            identified, has_fit = absorbed.identified, sum(self.sizes) > self.n_coefficients
        if not identified:
            raise InputError(
                "The covariates or fixed effects can themselves make a jump at the cutoff among "
                "the rows used, as when each level lies on one side of it, so the effect has no "
                "estimate. Leave those out, or give a larger bandwidth."
            )
        if not has_fit:
            raise InputError(
                f"The {sum(self.sizes):,} rows used are no more than the regression's "
                "coefficients, or have too few values of x. Use fewer covariates or levels, or "
                "give a larger bandwidth."
            )

    def adjusted(self, side: Side) -> Side:
        """Any of a side's rows, with the outcomes less what covariates and levels explain."""
        if self._absorbed is not None:
            return self._absorbed.taken_from(side)
        return replace(side, columns=side.combined(self._combinations), levels=None)

    @cached_property
    def window(self) -> list[Side]:
        """Each side's adjusted rows that have weight."""
        pairs = zip(self._sides, self.sizes, strict=True)
        return [self.adjusted(side.head(size)) for side, size in pairs]

    @cached_property
    def weights(self) -> FloatArray:
        """The kernel's times the rows' own."""
        kernel, radius = self._spec.kernel, self._fit.bandwidths[0]
        return np.concatenate([s.kernel_weights(kernel, radius, slice(None)) for s in self.window])

    def jump_weights(self) -> list[FloatArray]:
        """Each side's. They reproduce a polynomial there, and cancel each covariate and level."""
        return self._fit.regressions.weights(0, self.dropped)

    @cached_property
    def _projection(self) -> tuple[FloatArray, FloatArray]:
        return self._fit.regressions.projection(0, self.dropped)

    @property
    def design(self) -> FloatArray:
        """Columns that are orthonormal under the weights, and orthogonal to the fixed effects."""
        return self._projection[0]

    def leverage(self) -> FloatArray:
        """Each row's weight in its own fitted value."""
        design, per_level = self._projection
        return self.weights * (np.einsum("ij,ij->i", design, design) + per_level)

    def leverage_of_levels(self, cluster: IntArray | None) -> FloatArray:
        """The fixed effects' part. A level within one cluster takes nothing from its total."""
        leverage = self.weights * self._projection[1]
        pairs = zip(self._sides, self.sizes, strict=True)
        by_side = [side.levels[:size] for side, size in pairs if side.levels is not None]
        if cluster is None or not by_side:
            return leverage
        levels = np.concatenate(by_side)
        of_level = np.empty(levels.max() + 1, dtype=np.int64)
        of_level[levels] = cluster
        spans_clusters = np.bincount(levels, of_level[levels] != cluster) > 0
        return leverage * spans_clusters[levels]
