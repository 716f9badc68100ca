"""A bound on the second derivative: checked from the user, or by a rule of thumb."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._core import side_sums
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Side, Sides, SingularFit, Specification, arrange
from bwsnooping.local.jump import side_path
from bwsnooping.local.single import fitted_polynomial
from bwsnooping.problem import Problem
from bwsnooping.storage import Stored
from bwsnooping.threads import map_threads, threads_for

CLASS_NAMES = {"holder": "Hölder class", "taylor": "Taylor class"}
RULE_ORDER = 4
_NEAREST_SHARE = 0.9
_EVIDENT_SHARES, _EVIDENT_ERRORS = np.array([0.3, 0.5, 0.7, 0.85]), 3.0
# Power sums square the condition number, so up to this they keep ten digits.
_WELL_CONDITIONED = 1e3


@dataclass(frozen=True)
class Smoothness(Stored):
    """Bounds for the outcome and, if fuzzy, the treatment; none yet for the rule of thumb."""

    bounds: tuple[float, ...]
    kind: str

    @classmethod
    def checked(cls, smoothness: Any, kind: Any, fuzzy: bool) -> Smoothness:
        """From a number, a pair if fuzzy, or 'rot' or None for the rule of thumb."""
        kind = checked_class(kind)
        if smoothness is None or (isinstance(smoothness, str) and smoothness == "rot"):
            return cls((), kind)
        is_list = isinstance(smoothness, list | tuple) or getattr(smoothness, "ndim", 0) > 0
        bounds = tuple(smoothness) if is_list else (smoothness,)
        if len(bounds) != 1 + fuzzy or isinstance(smoothness, str):
            wanted = "a pair (for the outcome, for the treatment)" if fuzzy else "one finite number"
            raise InputError(
                f"smoothness must be {wanted} in this design, or 'rot'; got {smoothness!r}."
            )
        return cls(tuple(arguments.number("smoothness", bound, 0) for bound in bounds), kind)

    def filled(self, problem: Problem) -> Smoothness:
        """With the rule of thumb's bounds, if it has none."""
        if self.bounds:
            return self
        sides, count = problem.all_sides(), 1 + ("treatment" in problem.sample.values)
        return replace(self, bounds=tuple(largest_curvature(sides, i) for i in range(count)))

    def cautiously_filled(self, problem: Problem) -> Smoothness:
        """The same by `cautious_curvature`, and less what any covariates explain."""
        if self.bounds:
            return self
        sides, count = problem.less_controls, 1 + ("treatment" in problem.sample.values)
        bounds = problem.remembered(
            "cautious curvature",
            lambda: tuple(cautious_curvature(sides, i, problem.threads) for i in range(count)),
        )
        return replace(self, bounds=bounds)

    @property
    def setting(self) -> float | list[float] | None:
        """As the public functions take it."""
        return self.bounds[0] if len(self.bounds) == 1 else list(self.bounds) or None

    def __str__(self) -> str:
        shown = [f"{bound:.4g}" for bound in self.bounds]
        both = f"{shown[0]} for the outcome and {shown[-1]} for the treatment"
        return f"M = {both if len(shown) > 1 else shown[0]} ({CLASS_NAMES[self.kind]})"


def checked_class(smoothness_class: object) -> str:
    """One of CLASS_NAMES."""
    return arguments.choice("smoothness_class", smoothness_class, list(CLASS_NAMES))


def rule_of_thumb(
    x: FloatArray, y: FloatArray, cutoff: float, weights: FloatArray | None = None
) -> float:
    """The largest |f''| of a quartic on all of each side (Armstrong and Kolesár 2020)."""
    reach = max(x.max() - cutoff, cutoff - x.min())
    threads = threads_for(len(x), None)
    return largest_curvature(arrange(x, cutoff, reach, [y], weights, None, threads))


def largest_curvature(sides: Sequence[Side], column: int = 0) -> float:
    """The rule of thumb, for one of the sides' columns."""
    alone = [Side(s.distance, s.columns[column : column + 1], s.weights) for s in sides]
    with np.errstate(all="ignore"):
        bound = np.max([_curvature(*pair) for pair in zip(alone, ("left", "right"), strict=False)])
    if not np.isfinite(bound):
        raise InputError("The rule of thumb for smoothness overflows. Rescale x or the outcome.")
    return float(bound)


def cautious_curvature(sides: Sides, column: int, threads: int) -> float:
    """The larger of the rule of thumb, and the same on each side's nearest rows.

    Where x has long tails, a quartic over all of it is flat where the mean bends.
    """

    def of_part(is_whole: bool) -> float:
        if is_whole:
            return largest_curvature(sides, column)
        bounds = [0.0]
        for side in sides:
            nearest = side.within(side.distance[int(_NEAREST_SHARE * (len(side.distance) - 1))])
            with contextlib.suppress(InputError):
                bounds.append(largest_curvature([nearest], column))
        return max(bounds)

    return max(map_threads(of_part, [True, False], threads))


def evident_curvature(sides: Sides) -> float:
    """What the outcome's curvature exceeds beyond doubt, by parabolas in a few windows."""
    spec, least = (
        Specification(KERNELS["uniform"], 2, 2, "nn" if sides[0].cluster is None else "cr1"),
        0.0,
    )
    for side in sides:
        reach = np.unique(side.distance[(_EVIDENT_SHARES * (len(side.distance) - 1)).astype(int)])
        if not len(reach := reach[reach > 0]):
            continue
        path = side_path(replace(side, columns=side.columns[:1]), reach, spec)
        beyond_doubt = np.abs(path.estimate) - _EVIDENT_ERRORS * path.se
        least = np.fmax.reduce(beyond_doubt[path.se > 0], initial=least)
    return float(least)


def _curvature(side: Side, name: str) -> float:
    try:
        if len(side.distance) <= RULE_ORDER or not (width := side.distance[-1] - side.distance[0]):
            raise SingularFit
        square, cube, fourth = np.append(_quartic(side, width), np.zeros(RULE_ORDER))[2:5].tolist()
    except SingularFit:
        count = len(np.unique(side.distance))
        found = f"there are {count}" if count <= RULE_ORDER else "they are too close together"
        raise InputError(
            f"The rule of thumb for smoothness fits a quartic on each side of the cutoff, which "
            f"needs 5 distinct values of x, but on the {name} {found}. "
            "Give smoothness, a bound on the second derivative."
        ) from None
    # The second derivative is a parabola, which is largest at an end or at its vertex.
    vertex = -cube / fourth / 4 if abs(cube) < 4 * abs(fourth) else 1.0
    at = np.array([-1.0, 1.0, vertex])
    return float(4 * np.abs(2 * square + 6 * cube * at + 12 * fourth * at**2).max() / width / width)


def _quartic(side: Side, width: float) -> FloatArray:
    """Its coefficients, in a variable that runs from -1 at the first row to 1 at the last."""
    middle, level = side.distance[0] + width / 2, side.center()[0]
    if side.weights is None:
        sums, triangle = np.zeros(3 * RULE_ORDER + 3), np.zeros((RULE_ORDER + 2,) * 2)
        rows = side.distance, np.ascontiguousarray(side.columns[0])
        side_sums.add_side_sums(*rows, width / 2, level, RULE_ORDER, sums, middle)
        if side_sums.factor_sums(sums, triangle) < _WELL_CONDITIONED:
            return np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1]).astype(np.float64)
    scaled = replace(side, distance=(side.distance - side.distance[0]) / width)
    fitted = fitted_polynomial(scaled, 1.0, KERNELS["uniform"], RULE_ORDER)
    return np.asarray(fitted.convert(domain=[0, 1]).coef)
