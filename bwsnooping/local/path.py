"""What a fit of the jump has found at each bandwidth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.local.ratio import Ratio


@dataclass(frozen=True, eq=False)
class JumpPath:
    """Arrays over the bandwidths, with NaN where there is no estimate."""

    estimate: FloatArray
    se: FloatArray
    n_left: IntArray
    n_right: IntArray
    further: dict[str, FloatArray]
    """With rho, the conventional estimate and its se; when fuzzy, the first stage and its se."""
    curvature: FloatArray
    """Summed over sides, the size of the conventional estimate of distance^(order + 1)."""
    dropped: BoolArray
    """By bandwidth and covariate: where the covariate is collinear."""
    unidentified: BoolArray
    """Where covariates or fixed effects can take up the jump itself."""
    pooled_variance: FloatArray
    """As `ratio.variance`, or 1 by 1 if sharp; but a cluster on both sides counts once."""
    adjustment: FloatArray
    """The weights on the columns that take the covariates out of each outcome."""
    ratio: Ratio | None

    def take(self, places: IntArray) -> JumpPath:
        """At some of the bandwidths, in ascending order."""
        arrays = {
            name: own[places] for name, own in vars(self).items() if isinstance(own, np.ndarray)
        }
        further = {name: own[places] for name, own in self.further.items()}
        return replace(
            self, **arrays, further=further, ratio=self.ratio and self.ratio.take(places)
        )


def joined(parts: Sequence[Any]) -> Any:
    """Paths, or any of their fields, one after the other."""
    first = parts[0]
    if first is None or isinstance(first, np.ndarray):
        return None if first is None else np.concatenate(parts)
    fields = [own if isinstance(own, dict) else vars(own) for own in parts]
    return type(first)(**{name: joined([own[name] for own in fields]) for name in fields[0]})
