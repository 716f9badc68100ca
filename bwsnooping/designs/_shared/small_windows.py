"""What the noise near the cutoff means for a band: a larger ratio, a note or a warning."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.critical import MAX_RATIO
from bwsnooping.critical.process import get_process
from bwsnooping.errors import SmallSampleWarning
from bwsnooping.kernels import Kernel
from bwsnooping.local import Side
from bwsnooping.local.noise import NoiseProfile
from bwsnooping.local.regression import Piece
from bwsnooping.notes import Note
from bwsnooping.report import words
from bwsnooping.results.notes import where
from bwsnooping.results.path import EstimatePath

# Short enough that correlations between neighbours show the path's speed.
_LOG_STEP = 0.25
# A ratio too low by this power costs about a third of a point of coverage.
_ROUGHER = 1.15
# The implied ratio has sampling error of about this factor.
_BEYOND_NOISE = 1.5
# In simulations, an uncorrected band covers about 93% from this many effective rows on each side.
_ROWS_IF_SYMMETRIC, _ROWS_PER_SQUARED_SKEWNESS = 20, 10
# A widening below this is not worth a sentence.
_NOTICEABLE = 1.05


class Wording(NamedTuple):
    """What the notes call a result's limits, and how a user gets the corrected ones."""

    limits: str
    to_correct: str
    holds_every_row: bool = False
    """Whether the widest window does, so that a wider one is no remedy."""


BAND = Wording("the band", "small_sample=True widens the limits where they need it")


def model_covariance(
    pieces: Sequence[Piece], profiles: Sequence[NoiseProfile], first: float, grid: FloatArray
) -> FloatArray:
    """Between estimates on any grid, for independent rows. The pieces start at `first`."""
    with np.errstate(all="ignore"):
        return np.sum(
            [
                profile.covariance(profile.weights(piece.windows.radii[:, :1] / first * grid))
                for piece, profile in zip(pieces, profiles, strict=True)
            ],
            axis=0,
        )


def effective_ratio(
    ratio: float,
    path: EstimatePath,
    pieces: Sequence[Piece],
    profiles: Sequence[NoiseProfile],
    notes: list[str],
    kernel: Kernel,
    has_controls: bool = False,
    **process: Any,
) -> float:
    """`ratio`; or, with a note, the larger one at which Theorem 3.1's process moves as far.

    The theorem takes the noise and the density of x to be constant. Where either grows with
    distance, each wider window brings more that is new, and estimates are less correlated. So it
    is where covariates or fixed effects use up much of a small window.
    """
    usable = path.bandwidth[np.isfinite(path.estimate)]
    if len(usable) < 2 or not (span := math.log(usable[-1] / usable[0])):
        return ratio
    times = np.linspace(0, span, math.ceil(span / _LOG_STEP) + 1)
    grid = (usable[0] * np.exp(times)).clip(usable[0], usable[-1])
    covariance = model_covariance(pieces, profiles, path.bandwidth[0], grid)
    usual = {"order": 1, "boundary": True, "deriv": 0, "rho": None, "distance": None}
    limit = get_process(kernel, *(usual | process).values())
    assumed = limit.correlation(times[:2] if limit.stationary else times).diagonal(1)
    with np.errstate(all="ignore"):
        errors = np.sqrt(covariance.diagonal())
        found = covariance.diagonal(1) / errors[1:] / errors[:-1]
        quicker = np.nan_to_num(np.log(found.clip(0.05, 1)) / np.log(assumed.clip(0.05)), nan=1.0)
    # Correlation falls with the lag for a kernel that jumps, and with its square otherwise.
    is_rough = (
        len(kernel.breaks) > 1 or kernel(np.array(kernel.breaks))[0] > 1e-3 * kernel(np.zeros(1))[0]
    )
    travelled = span * np.mean(quicker ** (1 if is_rough else 0.5))
    used_up = _used_up_by_controls(path) if has_controls else 0.0
    implied = math.exp(min(travelled + used_up, math.log(MAX_RATIO)))
    if implied <= max(ratio**_ROUGHER, ratio * _BEYOND_NOISE):
        return ratio
    cause = "the variance or the density of x grows with distance"
    if used_up > travelled - span:
        cause = "covariates or fixed effects use up much of a small window"
    notes.append(
        f"Neighbouring estimates are less correlated than the theory assumes, as when {cause}. "
        f"The critical value is for the ratio that they imply, {words.short(implied, 3)}, in place "
        f"of {words.short(ratio, 3)}."
    )
    return implied


def _used_up_by_controls(path: EstimatePath) -> float:
    """The log of how much more the controls inflate the variance in the least window than the last.

    With leverage L they divide it by 1 - L, and multiply the square of the reported se by 1 - L.
    """
    with np.errstate(all="ignore"):
        inflation = np.log(path.columns["unbiased_se"] / path.se)
    inflation = inflation[np.isfinite(inflation)]
    return max(float(inflation[0] - inflation[-1]), 0.0) if len(inflation) else 0.0


def rows_needed(skewness: float) -> float:
    """The effective rows on each side from which normal intervals can be trusted."""
    return _ROWS_IF_SYMMETRIC + _ROWS_PER_SQUARED_SKEWNESS * skewness**2


@functools.lru_cache(maxsize=64)
def _rows_per_effective_row(kernel: Kernel) -> float:
    """Kernel weights alone shrink the effective size by this factor."""
    shape = kernel((np.arange(200) + 0.5) / 200)
    return float((shape**2).mean() / shape.mean() ** 2)


def rows_for(side: Side, kernel: Kernel, effective: float) -> int | None:
    """How many leading rows are worth that many by Kish's formula; None if all are worth fewer."""
    needed = effective * _rows_per_effective_row(kernel)
    if side.weights is None:
        return math.ceil(needed) if needed <= len(side.distance) else None
    size = math.ceil(needed)
    while True:
        weights = side.weights[: (size := 8 * size)]
        enough = weights.cumsum() ** 2 / (weights**2).cumsum().clip(1e-300) >= needed
        if enough.any() or size >= len(side.weights):
            return int(enough.argmax()) + 1 if enough.any() else None


def check_sizes(
    path: EstimatePath,
    pieces: Sequence[Piece],
    kernel: Kernel,
    skewness: float,
    outcome: str,
    is_given: bool,
    wording: Wording = BAND,
) -> Iterator[Note]:
    """Warn of bandwidths too small for the outcome, or say that their limits were widened."""
    needed, grid = rows_needed(skewness), path.bandwidth
    counts = [rows_for(piece.side, kernel, needed) for piece in pieces]
    fitted, trusted = np.isfinite(path.estimate) & (path.se > 0), 0.0
    small = np.zeros(len(grid), dtype=np.bool_)
    for piece, count in zip(pieces, counts, strict=True):
        small |= piece.windows.ends.min(axis=0) < (count or math.inf)
        scale = grid[0] / piece.windows.radii[:, 0].min()
        trusted = max(
            trusted, math.inf if count is None else piece.side.distance[count - 1] * scale
        )
    small &= fitted
    if path.corrected_se is not None and not (is_given and small[fitted][-1:].all()):
        with np.errstate(all="ignore"):
            widened = path.corrected_se > _NOTICEABLE * path.columns["unbiased_se"]
        if widened.any():
            yield Note(
                f"{outcome} is skewed ({skewness:.2g}), so a small window may miss its rare large "
                f"values. The limits {where(grid, widened)} are widened by the variance in a "
                "larger window."
            )
    elif np.any(small) and (is_given or skewness > 1):
        enough = fitted & ~small
        if math.isinf(trusted) or not enough.any():
            largest = "Even the largest" if len(grid) > 1 else "The bandwidth"
            remedy = f"{largest}, {grid[-1]:.4g}, is too small: use larger bandwidths"
            if wording.holds_every_row:
                remedy = "No larger bandwidth would add a row"
        else:
            # Rows tied at a window's edge have no weight, so that bandwidth is still too small.
            start = trusted if trusted > grid[small][-1] else grid[enough][0]
            remedy = f"The band can be trusted from bandwidth {start:.4g} on"
        if path.corrected_se is None:
            remedy += f"; {wording.to_correct}"
        opening = f"{outcome} has skewness {skewness:.2g}, and a" if skewness > 1 else "A"
        per_side = " on each side" if len(pieces) > 1 else ""
        yield Note(
            f"{opening} normal interval needs about {needed:,.0f} effective rows{per_side}. There "
            f"are fewer {where(grid, small)}, so {wording.limits} may cover less than stated. "
            f"{remedy}.",
            # Windows with no estimate at all have had their warning.
            SmallSampleWarning if np.isfinite(path.estimate[0]) or skewness > 1 else None,
        )
