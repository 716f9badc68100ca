"""The steps of the plug-in rules in `cct`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from bwsnooping._core.side_sums import MOST_FIT_TERMS, PrefixSums, add_side_sums
from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.bandwidth.constants import boundary_constants, silverman_constant
from bwsnooping.bandwidth.rows import SelectorRows
from bwsnooping.errors import CollinearityWarning, InputError, SelectorWarning
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.local import Side, SingularFit, Specification
from bwsnooping.local.sandwich import two_way_variance
from bwsnooping.local.single import Coefficient, distinct_values, fitted_exactly
from bwsnooping.notes import Note
from bwsnooping.numbering import factorized
from bwsnooping.threads import map_threads

Pair: TypeAlias = tuple[float, float]
Found = TypeVar("Found")
# A window that must be widened holds this many distinct values.
LEAST_DISTINCT = 10
# A window meant to hold a row must reach just past it, since most kernels vanish at the edge.
JUST_PAST = 1 + 1e-10
# Within this factor of 1, a typical distance keeps its powers in range without a rescaled copy.
_SAFE_SCALE = 2.0**16
_ALONE = np.ones(1)
_NORMAL_IQR = 1.349


class Terms(NamedTuple):
    """At bandwidth h, a coefficient's error is about `bias` h^a plus noise of `variance` / h^b."""

    variance: float
    bias: float
    bias_variance: float
    """Of the estimate of `bias`, which regularises it."""


@dataclass(frozen=True, eq=False)
class Combined:
    """One outcome: a combination of a side's columns, less the effects of any levels."""

    side: Side
    weights: FloatArray
    effects: FloatArray | None = None

    def fit(self, bandwidth: float, spec: Specification) -> Coefficient:
        """The outcome's coefficient. Raises SingularFit."""
        return Coefficient(self._window(bandwidth), bandwidth, spec)

    def variance(self, fit: Coefficient) -> float:
        """Of a coefficient from `fit`; two-way, if the side has two ways of clustering."""
        first, rows = fit.variance(_ALONE), fit.side
        if self.side.second_cluster is None:
            return first
        assert rows.cluster is not None
        codes = self.side.second_cluster[: len(rows.distance)]

        def clustered_by(cluster: IntArray) -> float:
            side = replace(rows, cluster=factorized(cluster)[0])
            return Coefficient(side, fit.bandwidth, fit.spec).variance(_ALONE)

        second, both = clustered_by(codes), clustered_by(rows.cluster * (codes.max() + 1) + codes)
        return float(two_way_variance(first, second, both))

    def _window(self, bandwidth: float) -> Side:
        rows = self.side.within(bandwidth)
        outcome = rows.columns
        if len(outcome) > 1:
            outcome = rows.combined(self.weights, centred=True)
        if self.effects is not None and rows.levels is not None:
            outcome = outcome - self.effects.take(rows.levels, mode="clip")
        return Side(rows.distance, outcome, rows.weights, rows.cluster)


NearTerms: TypeAlias = tuple[Combined, float, float]


def spread_of(sides: Sequence[Side], shared: Sequence[PrefixSums | None]) -> float:
    """The standard deviation of x, or that which its interquartile range implies if less."""
    left, right = sides[0].distance, sides[1].distance
    n, reach, total, squares = len(left) + len(right), float(max(left[-1], right[-1])), 0.0, 0.0
    for distance, known, sign in zip((left, right), shared, (-1, 1), strict=True):
        first, second = (known and known.totals()) or _totals(distance)
        share = float(distance[-1]) / reach
        total, squares = total + sign * share * first, squares + share * share * second
    # The cutoff is inside the data, so the mean cannot dwarf the spread and cancel it.
    deviation = reach * math.sqrt(max(squares - total**2 / n, 0) / (n - 1))

    def ranked(rank: int) -> float:
        return float(-left[len(left) - 1 - rank] if rank < len(left) else right[rank - len(left)])

    def quartile(k: int) -> float:
        # Hyndman and Fan's second definition: an average only where the rank is whole.
        return (ranked(-(-k * n // 4) - 1) + ranked(k * n // 4)) / 2

    # With half the rows at one value the quartiles agree, and say nothing of the spread.
    return min(deviation, (quartile(3) - quartile(1)) / _NORMAL_IQR or deviation)


def _totals(distance: FloatArray) -> tuple[float, float]:
    sums = np.zeros(6)
    add_side_sums(distance, distance, distance[-1] or 1.0, 0.0, 1, sums)
    return sums.item(1), sums.item(2)


def shared_sums(side: Side, spec: Specification) -> PrefixSums | None:
    """One pass for all of a side's fits, in the usual case.

    That is a lone outcome with a polynomial kernel and the neighbours' variance.
    """
    terms = len(spec.kernel.coefficients or ())
    is_small = 0 < terms <= MOST_FIT_TERMS and spec.order <= 2
    if not (
        is_small
        and len(side.columns) == 1
        and side.levels is None
        and spec.variance.from_neighbors
        and side.distance[-1] > 0
    ):
        return None
    rows = side.distance, side.columns[0], side.weights, side.center().item()
    return PrefixSums(*rows, spec.order + 3, terms, spec.neighbors, spec.exact_ties)


class Steps:
    """The 2014 rule. Distances are in `unit`, a power of two."""

    def __init__(
        self, rows: SelectorRows, spec: Specification, scaleregul: float, threads: int
    ) -> None:
        self.rows, self.spec, self.scaleregul, self.threads = rows, spec, scaleregul, threads
        self.told, self.widened = list(rows.notes), False
        self.dropped: set[int] = set()
        self.sides, self.unit = list(rows.sides), 1.0
        typical = max(float(s.distance[len(s.distance) // 2] or s.distance[-1]) for s in self.sides)
        if not 1 / _SAFE_SCALE < typical < _SAFE_SCALE:
            self.unit = 2.0 ** math.frexp(typical)[1]
            self.sides = [replace(s, distance=s.distance / self.unit) for s in self.sides]
        self.ends = float(self.sides[0].distance[-1]), float(self.sides[1].distance[-1])
        self.nearest = [distinct_values(side.distance, LEAST_DISTINCT) for side in self.sides]
        self.shared = self.on_each_side(lambda place: shared_sums(self.sides[place], spec))
        start = self.rule_of_thumb(spread_of(self.sides, self.shared))
        self.narrow = self.limited((start, start), spec.order + 2, "sum", preliminary=True)[0]
        self.exact = self.on_each_side(self.fitted_exactly)
        if self.exact[0][0] and self.exact[1][0]:
            raise InputError(
                "Near the cutoff y is constant, or an exact polynomial in x and any covariates, so "
                "there is no variance to weigh against bias. Check the outcome."
            )

    def on_each_side(self, function: Callable[[int], Found]) -> list[Found]:
        """`function` of 0 for the left side, and of 1 for the right."""
        return map_threads(function, (0, 1), self.threads)

    def fitted_exactly(self, place: int) -> list[bool]:
        """For y and any treatment, whether it has no noise in the rule-of-thumb window."""
        if (shared := self.shared[place]) is not None and shared.is_noisy(self.narrow):
            return [False]
        spec = replace(self.spec, fuzzy=self.rows.fuzzy)
        return fitted_exactly(self.sides[place], self.narrow, spec)

    def run(self, target: str) -> tuple[float, ...]:
        """h on the left and right, then b: for the limits' 'difference', 'sum', or 'each'."""
        order = self.spec.order
        first = self.best(order + 2, self.whole_side_terms, target)
        first = self.limited(first, order + 2, target, preliminary=True)
        b = self.limited(self.step(order + 1, first, target), order + 1, target)
        h = self.limited(self.step(order, b, target), None, target)
        return tuple(bandwidth * self.unit for bandwidth in (*h, *b))

    @cached_property
    def whole_side_terms(self) -> list[Terms]:
        """Of the first step, which is the same for every target."""
        order = self.spec.order
        # As in R, a whole side's window ends at its last value, unless the fit cannot spare that.
        left, right = (
            end if len(nearest) > order + 4 else end * JUST_PAST
            for end, nearest in zip(self.ends, self.nearest, strict=True)
        )
        return self.both_terms(order + 2, (left, right))

    def notes(self) -> tuple[Note, ...]:
        """What the runs so far adjusted."""
        notes = list(self.told)
        if self.widened:
            widened = (
                "The rule's preliminary fits had too few distinct values of x on a side, as with a "
                f"gap around the cutoff, so their windows were widened to hold {LEAST_DISTINCT}."
            )
            notes.append(Note(widened, SelectorWarning))
        if names := [name for i, name in enumerate(self.rows.covariates) if i in self.dropped]:
            listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")
            dropped = (
                "In choosing the bandwidth, covariates that are constant or collinear within "
                f"{self.narrow * self.unit:.4g} of the cutoff on a side were dropped there: "
                f"{listed}."
            )
            notes.append(Note(dropped, CollinearityWarning))
        return tuple(notes)

    def step(self, order: int, bias_bandwidths: Pair, target: str) -> Pair:
        """The best bandwidths for a fit of this order, whose bias comes from these windows."""
        return self.best(order, self.both_terms(order, bias_bandwidths), target)

    def both_terms(self, order: int, bias_bandwidths: Pair) -> list[Terms]:
        """Each side's part in a step."""
        near = self.near_terms[order]
        return self.on_each_side(lambda s: self._terms(s, order, bias_bandwidths[s], near[s]))

    @cached_property
    def near_terms(self) -> dict[int, list[NearTerms]]:
        """For each step's order and each side. They too are the same for every target."""
        orders = range(self.spec.order + 2, self.spec.order - 1, -1)
        return {
            order: self.on_each_side(partial(self._near_terms, order=order)) for order in orders
        }

    def best(self, order: int, terms: list[Terms], target: str) -> Pair:
        """The bandwidths with the least mean squared error."""
        deriv, (left, right) = self.deriv(order), terms

        def best(variance: float, bias: float, bias_variance: float) -> float:
            if not variance > 0:
                raise self.no_variance()
            # Squared, since rdrobust's bandwidths are these.
            squared_bias = bias * bias + 3 * self.scaleregul**2 * bias_variance
            if not squared_bias:
                return math.inf
            ratio = (2 * deriv + 1) * variance / (2 * (order + 1 - deriv) * squared_bias)
            return float(ratio ** (1 / (2 * order + 3)))

        if target == "each":
            return best(*left), best(*right)
        sign = self.left_sign(deriv) * (1 if target == "sum" else -1)
        noise = left.bias_variance + right.bias_variance
        common = best(left.variance + right.variance, right.bias + sign * left.bias, noise)
        return common, common

    def deriv(self, order: int) -> int:
        """The last step is about the estimate, and the others about a leading coefficient."""
        return self.spec.deriv if order == self.spec.order else order

    def _terms(self, place: int, order: int, bias_bandwidth: float, near: NearTerms) -> Terms:
        """One side's part in a step. Only a bias from local fits is regularised."""
        is_local, shared = order < self.spec.order + 2, self.shared[place]
        kernel = self.spec.kernel if is_local else self.global_kernel()
        with_variance, top = is_local and self.scaleregul > 0, order + 1
        outcome, variance, constant = near
        try:
            found = shared and shared.fit(
                bias_bandwidth, kernel.coefficients, top, top, with_variance
            )
            if not isinstance(found, tuple):
                fit = outcome.fit(
                    bias_bandwidth, replace(self.spec, kernel=kernel, order=top, deriv=top)
                )
                found = float(fit.values[0]), 0.0, outcome.variance(fit) if with_variance else 0.0
        except SingularFit:
            raise self.too_sparse(place, bias_bandwidth, top) from None
        return Terms(variance, constant * found[0], constant**2 * found[2])

    def _near_terms(self, place: int, order: int) -> NearTerms:
        """From the rule-of-thumb window: the outcome, its variance, and the bias's constant."""
        side, shared, deriv = self.sides[place], self.shared[place], self.deriv(order)
        if found := shared and shared.fit(
            self.narrow, self.spec.kernel.coefficients, order, deriv, True
        ):
            outcome, (_, bias, variance) = Combined(side, _ALONE), found
        else:
            spec = replace(self.spec, order=order, deriv=deriv)
            try:
                outcome = self.outcome(side, spec)
                fit = outcome.fit(self.narrow, spec)
                bias, variance = fit.bias, outcome.variance(fit)
            except SingularFit:
                raise self.too_sparse(place, self.narrow, order) from None
        return outcome, variance * self.narrow ** (2 * deriv + 1), self.bias_constant(bias, order)

    def too_sparse(self, place: int, bandwidth: float, order: int) -> InputError:
        """The error for a fit that cannot be made."""
        lacking = "distinct values of x" + ("" if self.sides[0].cluster is None else " or clusters")
        return InputError(
            f"The selector needs a polynomial of order {order} and its variance within "
            f"{bandwidth * self.unit:.4g} of the cutoff, and the {('left', 'right')[place]} side "
            f"has too few {lacking} there, or too extreme ones. Lower order, or choose the "
            "bandwidth yourself."
        )

    def no_variance(self) -> InputError:
        """The error for a variance of zero."""
        if self.exact[0][0] or self.exact[1][0]:
            cause = "On a side of the cutoff y does not vary about its fit"
            remedy = "Use a method with one bandwidth for both sides, such as 'mserd'"
        elif self.spec.variance.from_neighbors:
            cause = "Near the cutoff y is the same in all rows that share a value of x"
            remedy = "Keep one row for each value, or cluster by x"
        else:
            cause = "Near the cutoff the fits leave no residual, or none that differs by cluster"
            remedy = "Check y and any clusters"
        return InputError(
            f"{cause}, so there is no variance to weigh against bias. {remedy}, or choose the "
            "bandwidth yourself."
        )

    def limited(
        self, bandwidths: Pair, order: int | None, target: str, preliminary: bool = False
    ) -> Pair:
        """Finite bandwidths, with enough distinct values for the next fit if it has an `order`."""
        if not (0 < bandwidths[0] < math.inf and 0 < bandwidths[1] < math.inf):
            raise InputError(
                "y has no variance or no curvature near the cutoff, so no bandwidth is best. "
                "Check the outcome, or choose the bandwidth yourself."
            )
        widths = list(bandwidths)
        for place, nearest in enumerate(self.nearest):
            if order is not None and order + 1 < len(nearest) and widths[place] <= nearest[order]:
                # Past a gap, the window takes in as much as it would have without one.
                widths[place] = max(nearest[0] + widths[place], nearest[-1] * JUST_PAST)
                self.widened = True
        return (widths[0], widths[1]) if target == "each" else (max(widths), max(widths))

    def rule_of_thumb(self, spread: float) -> float:
        """The bandwidth for the variances."""
        n = sum(len(side.distance) for side in self.sides)
        return float(round(silverman_constant(self.spec.kernel), 2) * spread * n ** (-1 / 5))

    def global_kernel(self) -> Kernel:
        """Of the fit to a whole side, in the first step."""
        return KERNELS["uniform"]

    def outcome(self, side: Side, spec: Specification) -> Combined:
        """What the step with this fit is about. Raises SingularFit."""
        return Combined(side, _ALONE)

    def bias_constant(self, in_window: float, order: int) -> float:
        """What the next order's coefficient is multiplied by in the bias."""
        return boundary_constants(self.spec.kernel, order, self.deriv(order)).bias

    def left_sign(self, deriv: int) -> int:
        """Fits are in distance from the cutoff, so odd derivatives change sign on the left."""
        return -1 if self.spec.deriv % 2 else 1
