"""The outcome of an RD plot, less what covariates and fixed effects explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bwsnooping.bandwidth.bins import GLOBAL_ORDER
from bwsnooping.errors import CollinearityWarning, InputError
from bwsnooping.kernels import KERNELS, Kernel
from bwsnooping.local import JumpFit, Side, Sides, Specification
from bwsnooping.local.absorb import Absorbed
from bwsnooping.local.single import distinct_values
from bwsnooping.notes import Note


def without_covariates(
    sides: Sides,
    shown: Sequence[Side],
    bandwidth: float | None,
    kernel: Kernel,
    order: int | None,
    names: Sequence[str],
    notes: list[str],
) -> Sides:
    """Sides with one column, whose mean over the `shown` rows is the outcome's own.

    The slopes are those of the regression that the curves show, so their gap is its estimate.
    """
    if bandwidth is None:
        sides = shown[0].owned(), shown[1].owned()
        bandwidth, kernel = max(float(side.distance[-1]) for side in sides), KERNELS["uniform"]
        allowed = min(len(distinct_values(side.distance, GLOBAL_ORDER + 1)) for side in sides) - 1
        order = allowed if order is None else order
    fit = JumpFit(
        sides, np.array([bandwidth]), Specification(kernel, 1 if order is None else order)
    )
    path = fit.path()
    if not np.isfinite(path.estimate[0]):
        raise InputError(
            "The fit has too few rows or values of x for its covariates, or they can absorb the "
            "jump itself. Widen bandwidth or x_range, lower order, or drop covariates."
        )
    if dropped := [name for name, lost in zip(names, path.dropped[0], strict=True) if lost]:
        told = (
            f"Dropped covariates that are constant or collinear in the fit: {', '.join(dropped)}."
        )
        notes.append(Note(told, CollinearityWarning))
    if sides[0].levels is None:
        adjusted = [path.adjustment[0, 0] @ side.columns for side in sides]
    else:
        effects = _for_every_level(fit, notes)
        adjusted = [effects.taken_from(side, len(side.distance)).columns[0] for side in sides]
    removed = [
        view.columns[0] - own[: len(view.distance)]
        for view, own in zip(shown, adjusted, strict=True)
    ]
    weights = [view.weights for view in shown if view.weights is not None]
    level = np.average(
        np.concatenate(removed), weights=np.concatenate(weights) if weights else None
    )
    left, right = (
        Side(side.distance, (own + level)[None], side.weights)
        for side, own in zip(sides, adjusted, strict=True)
    )
    return left, right


def _for_every_level(fit: JumpFit, notes: list[str]) -> Absorbed:
    """A level with no row in the window gets the average effect."""
    found = fit.absorbed(0)
    pairs = zip(fit.sides, fit.windows, strict=True)
    split = [np.split(side.levels, w.size) for side, w in pairs if side.levels is not None]
    inside, outside = (np.concatenate(codes) for codes in zip(*split, strict=True))
    is_seen = np.bincount(inside, minlength=found.effects.shape[1]) > 0
    if count := np.count_nonzero(~is_seen[outside]):
        notes.append(
            f"{count:,} rows have a level with no row inside the bandwidth, so its effect is "
            "unknown and was taken to be the average."
        )
    return replace(found, effects=np.where(is_seen, found.effects, found.effects[0, inside].mean()))
