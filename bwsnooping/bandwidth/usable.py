"""The last step of every selector: its bandwidths must give an estimate and a standard error."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from bwsnooping.bandwidth.choice import Selection, on_each_side
from bwsnooping.bandwidth.rows import has_weight
from bwsnooping.columns import Sample
from bwsnooping.errors import SelectorWarning
from bwsnooping.local import Side, Sides, SingularFit, Specification
from bwsnooping.local.single import Coefficient, distinct_values
from bwsnooping.notes import Note

# A widened window holds this many rows at least, so that it is no mere interpolation.
_LEAST_ROWS = 10
_GROWTH = 1.25
_NEAREST_ROWS = 1000


def made_usable(
    found: Selection,
    sides_within: Callable[[float], Sides],
    spec: Specification,
    n_covariates: int,
    labels: Mapping[str, str],
) -> Selection:
    """`found`, widened where it must be, and with a warning if that was needed or did not help.

    `sides_within` gives the sorted outcome, to at least that reach.
    """
    chosen = {"h": (found.h_left, found.h), "b": (found.b_left, found.b)}
    sides = sides_within(max(value for pair in chosen.values() for value in pair if value > 0))
    notes, lacking = [], f"distinct values of {labels['x']}"
    lacking += ", rows or clusters" if spec.variance.clustered else " or rows"
    for name, order in (("h", spec.order), ("b", spec.order + 1)):
        own = chosen[name]
        if math.isnan(own[0]):
            continue
        check = _Check(replace(spec, order=order), n_covariates)
        if check.passes(sides, own):
            continue
        sides = sides_within(math.inf)
        wider = check.widened(sides, own, same=found.left is None)
        told = (
            f"The rule gave {name} = {on_each_side(*own)}, where a side has too few {lacking} for "
            f"a fit of order {order}, or the outcome does not vary about it."
        )
        if wider is None:
            told += " No wider window helps, so it gives no estimate or no standard error."
            notes.append(Note(told, SelectorWarning))
            break
        notes.append(Note(f"{told} It was widened to {on_each_side(*wider)}.", SelectorWarning))
        chosen[name] = wider
    if not notes:
        return found
    (h_left, h), (b_left, b) = chosen.values()
    left = None if found.left is None else (h_left, b_left)
    return found._replace(h=h, b=b, left=left, notes=(*found.notes, *notes))


def thin_levels(sample: Sample, spec: Specification, found: Selection) -> Iterator[Note]:
    """A warning for each column of levels whose effects leave no estimate or no residual at h."""
    if not (factors := {**sample.factors, **sample.absorbed}):
        return
    inside = has_weight(sample, spec, found, slice(None))
    is_right = sample["x"][inside] >= sample.cutoff
    for name, factor in factors.items():
        codes, n_levels = factor.codes[inside], len(factor.levels)
        left, right = (np.bincount(codes[own], minlength=n_levels) for own in (~is_right, is_right))
        n_coefficients = np.count_nonzero(left + right) + 2 * spec.order + 1
        if not (left * right).any() or len(codes) <= n_coefficients + len(
            sample.numeric_covariates
        ):
            yield Note(
                f"Within h = {on_each_side(found.h_left, found.h)}, too few levels of {name} have "
                "rows on both sides of the cutoff, so there is no estimate or no standard error. "
                f"Use a wider bandwidth, or merge the levels of {name}.",
                SelectorWarning,
            )


class _Check:
    def __init__(self, spec: Specification, n_covariates: int) -> None:
        self._spec = spec
        # The sides share the covariates' slopes.
        self._n_coefficients = spec.order + 1 + n_covariates / 2

    def passes(self, sides: Sides, bandwidths: tuple[float, float]) -> bool:
        # What the nearest rows can give, so can the whole window.
        for rows in ([side.head(_NEAREST_ROWS) for side in sides], sides):
            if sum(map(self._variance, rows, bandwidths)) > 0:
                return True
        return False

    def widened(
        self, sides: Sides, bandwidths: tuple[float, float], same: bool
    ) -> tuple[float, float] | None:
        """The first that pass, as the sides that fall short grow by a quarter at a time."""
        farthest = _GROWTH * max(float(side.distance[-1]) for side in sides)
        widths = list(bandwidths)
        while True:
            variances = list(map(self._variance, sides, widths))
            if sum(variances) > 0:
                return widths[0], widths[1]
            short = [place for place in (0, 1) if math.isnan(variances[place])] or [0, 1]
            if min(widths[place] for place in short) > farthest:
                return None
            for place in short:
                widths[place] = max(_GROWTH * widths[place], self._least(sides[place]))
            widths = [max(widths)] * 2 if same else widths

    def _least(self, side: Side) -> float:
        # Most kernels give the value at the window's edge no weight, so it is one extra.
        by_values = distinct_values(side.distance, self._spec.order + 2)[-1]
        return max(by_values, float(side.distance[: _LEAST_ROWS + 1][-1]))

    def _variance(self, side: Side, bandwidth: float) -> float:
        """NaN if there is no fit, or if it reproduces an outcome that is not constant."""
        rows = Side(side.distance, side.columns, side.weights, side.cluster).within(bandwidth)
        try:
            fit = Coefficient(rows, bandwidth, self._spec)
            variance = fit.variance(np.ones(1))
        except SingularFit:
            return math.nan
        is_constant = not variance and not np.ptp(rows.columns[0, : fit.n_rows])
        has_spare_rows = fit.n_rows > self._n_coefficients
        return variance if has_spare_rows and (variance or is_constant) else math.nan
