"""The worst-case bias at every bandwidth, given a bound on the second derivative (footnote 5)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.columns import Sample
from bwsnooping.errors import InputError
from bwsnooping.local import JumpFit, JumpPath, Specification
from bwsnooping.local.direct import DirectFit
from bwsnooping.threads import checkpoint


@dataclass(frozen=True)
class Smoothness:
    """Bounds for the outcome and, if fuzzy, the treatment; none yet for the rule of thumb."""

    bounds: tuple[float, ...]
    kind: str

    @property
    def setting(self) -> float | list[float]:
        """As `rd_band` takes it."""
        return self.bounds[0] if len(self.bounds) == 1 else list(self.bounds)

    def __str__(self) -> str:
        shown = [f"{bound:.4g}" for bound in self.bounds]
        both = f"{shown[0]} for the outcome and {shown[-1]} for the treatment"
        name = {"holder": "Hölder", "taylor": "Taylor"}[self.kind]
        return f"M = {both if len(shown) > 1 else shown[0]} ({name} class)"


def checked_smoothness(smoothness: Any, kind: Any, spec: Specification) -> Smoothness | None:
    """A number, a pair if fuzzy, or 'rot' for the rule of thumb."""
    kind = arguments.choice("smoothness_class", kind, ("holder", "taylor"))
    if smoothness is None:
        return None
    if spec.order + spec.reported < 1 or spec.deriv > 1:
        raise InputError(
            "smoothness bounds the second derivative, which limits the bias only with order 1 or "
            f"higher and deriv 0 or 1; got order={spec.order} and deriv={spec.deriv}."
        )
    if isinstance(smoothness, str):
        arguments.choice("smoothness, if not a number,", smoothness, ("rot",))
        return Smoothness((), kind)
    is_list = isinstance(smoothness, list | tuple) or getattr(smoothness, "ndim", 0) > 0
    bounds = tuple(smoothness) if is_list else (smoothness,)
    if len(bounds) != spec.n_outcomes:
        wanted = "a pair (for the outcome, for the treatment)" if spec.fuzzy else "one number"
        raise InputError(f"smoothness must be {wanted} in this design; got {smoothness!r}.")
    return Smoothness(tuple(arguments.number("smoothness", bound, 0) for bound in bounds), kind)


def with_rule_of_thumb(smoothness: Smoothness, sample: Sample, outcome: str) -> Smoothness:
    """Bounds from a global quartic on each side."""
    from bwsnooping.honest import rule_of_thumb

    columns = [sample[name] for name in (outcome, "treatment") if name in sample.values]
    x, weights = sample["x"], sample.get("weights")
    bounds = (rule_of_thumb(x, column, sample.cutoff, weights) for column in columns)
    return replace(smoothness, bounds=tuple(bounds))


def max_bias(fit: JumpFit, path: JumpPath, smoothness: Smoothness) -> FloatArray:
    """The largest bias of the reported estimates over the class."""
    spec = fit.spec
    if smoothness.kind == "holder" and spec.order == 1 and spec.rho is None:
        # Local linear weights change sign once, so a parabola on each side is the worst case.
        unit_bias = path.curvature / 2
    else:
        unit_bias = np.full(len(path.estimate), np.nan)
        for place in np.flatnonzero(np.isfinite(path.estimate)).tolist():
            checkpoint()
            unit_bias[place] = sum(_side_bias(fit, side, place, smoothness.kind) for side in (0, 1))
    if not spec.fuzzy:
        return smoothness.bounds[0] * unit_bias
    outcome, treatment = smoothness.bounds
    with np.errstate(all="ignore"):
        uptake = np.abs(path.further["first_stage"])
        return (outcome + np.abs(path.estimate) * treatment) * unit_bias / uptake


def _side_bias(fit: JumpFit, side: int, place: int, kind: str) -> float:
    from bwsnooping.honest import holder_bias

    direct = DirectFit(fit.sides[side], fit.windows[side][place : place + 1], fit.spec)
    rows = slice(0, direct.reach(fit.spec.reported))
    distance = fit.sides[side].distance[rows]
    weights = direct.estimator_weights(fit.spec.reported, rows)
    if kind == "holder":
        return holder_bias(distance, weights)
    return float(np.abs(weights) @ distance**2) / 2
