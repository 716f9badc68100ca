"""Variances and degrees of freedom with which a band keeps its promise in small samples.

1. An unbiased variance with its degrees of freedom: HC2 or CR2 in the whole regression, or the
   neighbours' variance where that is unbiased already.
2. For a skewed outcome, a floor under that variance. A window that holds none of the rare large
   values has a low estimate and a small standard error at once. The floor comes from a window that
   is wide enough to hold some.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import BoolArray, FloatArray, IntArray
from bwsnooping.local.noise import NoiseProfile
from bwsnooping.local.regression import Piece, Regressions
from bwsnooping.local.sandwich import excess, two_way_covariance
from bwsnooping.local.specification import Specification
from bwsnooping.local.windows import nearest_places
from bwsnooping.threads import checkpoint, map_threads

# Cochran's (1977) rule: a mean is nearly normal from 25 skewness^2 rows on. So many give the floor.
_COCHRAN = 25.0
# In simulations a band needs it below about 3 skewness^2 equal rows. It fades out from there, so
# that the band has no step.
_FLOOR_IN_FULL, _FLOOR_GONE = 3.0, 12.0
_LEAST_POOL = 30
# Neighbours' residuals overlap, which adds about this over J to the variance of their squares' sum.
_OVERLAP = 1.3
# In the Edgeworth expansion of a t-statistic near 3, this excess kurtosis offsets Student's tails.
_OFFSETTING_KURTOSIS = 7.0
# Above this many rows, leverage is worked out at anchors: the widest bandwidth, shrunk in steps.
_EXACT_ROWS = 20_000
# Between anchors so many halvings apart it is interpolated, if their corrections of the band's
# width agree so well. That leaves an error of a few tenths of a percent.
_AGREEMENTS = {2: 0.03, 1: 0.1, 0.5: 0.2}
_BANDWIDTHS_PER_PASS = 2_000


@dataclass(frozen=True, eq=False)
class Reported:
    """What a design has found at each bandwidth, for the outcomes y - center * treatment and so on.

    The last bandwidth is the widest that the band allows, unless it stands alone.
    """

    pieces: Sequence[Piece]
    spec: Specification
    bandwidths: FloatArray
    variance: FloatArray
    """A matrix at each bandwidth, or NaN; a cluster on both sides counts once."""
    center: FloatArray
    """The fuzzy estimate, about which variances are taken so that none cancels."""
    dropped: BoolArray
    outcomes: Sequence[FloatArray]
    """Each piece's outcomes, less what covariates explain in the widest window."""
    wider_center: float | None = None
    """That window's fuzzy estimate, if it is wider than the last bandwidth's."""

    @property
    def widest_center(self) -> float:
        """The `center` of the widest window that has an estimate."""
        if self.wider_center is not None:
            return self.wider_center
        return float(
            self.center[np.flatnonzero(np.isfinite(self.variance[:, 0, 0])).max(initial=0)]
        )


@dataclass(frozen=True, eq=False)
class Correction:
    """Arrays have the bandwidth first."""

    unbiased: FloatArray
    corrected: FloatArray
    """The unbiased variance, or the floor where that is larger."""
    df: FloatArray
    df_if_symmetric: FloatArray
    """See `EstimatePath`."""
    profiles: Sequence[NoiseProfile]

    @property
    def skewness(self) -> float:
        """The larger of the pieces'."""
        return max(profile.skewness for profile in self.profiles)

    def take(self, places: IntArray) -> Correction:
        """At some of the bandwidths."""
        arrays = self.unbiased, self.corrected, self.df, self.df_if_symmetric
        unbiased, corrected, df, df_if_symmetric = (own[places] for own in arrays)
        return Correction(unbiased, corrected, df, df_if_symmetric, self.profiles)


def has_controls(pieces: Sequence[Piece], spec: Specification) -> bool:
    """Whether the fit has covariates or fixed effects."""
    side = pieces[0].side
    return len(side.columns) > spec.n_outcomes or side.levels is not None


def needs_leverage(pieces: Sequence[Piece], spec: Specification) -> bool:
    """Whether the reported variance is biased in small samples."""
    return not spec.variance.from_neighbors or has_controls(pieces, spec)


def anchors(pieces: Sequence[Piece], widest: float, wanted: FloatArray) -> FloatArray:
    """The anchors around each of the `wanted` bandwidths. The pieces' windows are theirs."""
    large = wanted[sum(piece.windows.size for piece in pieces) > _EXACT_ROWS]
    steps = np.log2(widest / large)
    around = [
        apart * whole(steps / apart) for apart in _AGREEMENTS for whole in (np.floor, np.ceil)
    ]
    return widest / 2 ** np.unique(around)


def correct(found: Reported, threads: int = 1) -> Correction:
    """At every bandwidth of `found`, which include their `anchors`."""
    spec, fitted = found.spec, np.isfinite(found.variance[:, 0, 0])
    about = _about(np.nan_to_num(found.widest_center), spec)

    def profile(place: int) -> NoiseProfile:
        outcomes = found.outcomes[place]
        if spec.fuzzy:
            # A long matrix product would wake BLAS's threads, which then spin on our cores.
            outcomes = paths.combine_columns(outcomes, about, np.zeros(2))
        return NoiseProfile(found.pieces[place], outcomes, spec)

    with np.errstate(all="ignore"):
        profiles = map_threads(profile, range(len(found.pieces)), threads)
        parts = [
            _from_profiles(found, profiles, slice(first, first + _BANDWIDTHS_PER_PASS))
            for first in range(0, len(fitted), _BANDWIDTHS_PER_PASS)
        ]
        floor, strength, df = map(np.concatenate, zip(*parts, strict=True))
        unbiased = found.variance
        if needs_leverage(found.pieces, spec):
            unbiased, df = _with_leverage(found, fitted, threads)
        lifted = strength[:, None, None] * excess(floor, unbiased)
        df = np.where(fitted, np.nan_to_num(df, nan=1.0).clip(1), np.nan)
    gain = 1.0 if needs_leverage(found.pieces, spec) else _gain_from_tails(profiles)
    return Correction(unbiased, unbiased + lifted, df, gain * df, profiles)


def _gain_from_tails(profiles: Sequence[NoiseProfile]) -> float:
    """Long tails on both hands shorten a t-statistic's, since a large value raises its own se."""
    # Pearson's inequality: no noise of this skewness has less excess kurtosis.
    kurtosis = max(max(profile.skewness for profile in profiles) ** 2 - 2, 0.0)
    return 1 + kurtosis / _OFFSETTING_KURTOSIS


def _about(center: Any, spec: Specification) -> FloatArray:
    """What turns the outcome and the treatment into y - center * treatment and the treatment."""
    matrix = np.zeros((*np.shape(center), 1, 1)) + np.eye(spec.n_outcomes)
    if spec.fuzzy:
        matrix[..., 0, 1] = -center
    return matrix


def _from_profiles(
    found: Reported, profiles: Sequence[NoiseProfile], places: slice
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The floor, how far it applies, and the neighbours' degrees of freedom (Welch 1947)."""
    squared = max(profile.skewness for profile in profiles) ** 2
    shift = _about(found.center[places] - found.widest_center, found.spec)
    variances, worths = [], []
    for piece, profile in zip(found.pieces, profiles, strict=True):
        radii = piece.windows.radii[:, places]
        squares, worth = profile.concentration(profile.weights(radii))
        noise = (
            shift
            @ profile.pooled(radii[0], max(_COCHRAN * squared, _LEAST_POOL))
            @ shift.swapaxes(1, 2)
        )
        variances.append(squares[:, None, None] * noise)
        worths.append(worth)
    floor = np.sum(variances, axis=0)
    shares = np.nan_to_num(np.array(variances)[:, :, 0, 0] / floor[:, 0, 0], nan=1 / len(profiles))
    df = 1 / (shares**2 / worths).sum(axis=0) / (1 + _OVERLAP / found.spec.neighbors)
    shortfall = np.log(_FLOOR_GONE * squared / np.min(worths, axis=0))
    strength = (shortfall / math.log(_FLOOR_GONE / _FLOOR_IN_FULL)).clip(0, 1)
    return floor, np.nan_to_num(strength), df


def _with_leverage(
    found: Reported, fitted: BoolArray, threads: int
) -> tuple[FloatArray, FloatArray]:
    """Exact in small windows. In large ones the correction changes slowly, and is interpolated."""
    variance, df = np.full_like(found.variance, np.nan), np.full(len(fitted), np.nan)
    regressions, pending = Regressions(found.pieces, found.spec), fitted.copy()

    def exact(place: int) -> FloatArray:
        checkpoint()
        return regressions.variances(place, found.dropped[place], found.center[place])

    def work_out(chosen: BoolArray) -> None:
        # The largest first, so that threads end together.
        places = np.flatnonzero(chosen & pending)[::-1].tolist()
        pending[places] = False
        if places:
            variance[places], df[places] = _combined(
                np.array(map_threads(exact, places, threads)), found.spec
            )
        if not found.spec.variance.from_neighbors:
            # The reported fit has told an exact fit from rounding errors.
            varies = found.variance.diagonal(axis1=1, axis2=2) != 0
            variance[~(varies[:, None] & varies[:, :, None])] = 0

    steps = np.log2(found.bandwidths[-1] / found.bandwidths)
    work_out(np.sum([piece.windows.size for piece in found.pieces], axis=0) <= _EXACT_ROWS)
    for apart, agreement in _AGREEMENTS.items():
        # A bandwidth that is an anchor itself, but for rounding, is both of its ends.
        turns = np.round(steps / apart, 9)
        wide, narrow = (
            nearest_places(-steps, -apart * whole(turns)) for whole in (np.floor, np.ceil)
        )
        work_out(np.isin(np.arange(len(steps)), [wide[pending], narrow[pending]]))
        factors = np.sqrt(_diagonal(variance) / _diagonal(found.variance))
        # Student's quantile is about 1 + 2 / df times the normal one, at a band's level.
        widths = factors * (1 + 2 / df[:, None])
        chosen = pending & (np.abs(widths[wide] / widths[narrow] - 1) < agreement).all(axis=1)
        # Corrections shrink like one over the rows, so they are nearly linear in 1 / h.
        share = (2 ** (apart * (turns % 1)) - 1) / (2**apart - 1)
        factor = factors[wide] + share[:, None] * (factors[narrow] - factors[wide])
        variance[chosen] = (found.variance * factor[:, None] * factor[:, :, None])[chosen]
        df[chosen] = 1 / ((1 - share) / df[wide] + share / df[narrow])[chosen]
        pending &= ~chosen
    work_out(pending)
    return variance, df


def _diagonal(matrices: FloatArray) -> FloatArray:
    # A treatment without noise has no variance to correct.
    return matrices.diagonal(axis1=1, axis2=2).clip(1e-300)


def _combined(found: FloatArray, spec: Specification) -> tuple[FloatArray, FloatArray]:
    """Matrices and degrees of freedom by bandwidth, from those for each way of clustering."""
    m = spec.n_outcomes
    first, *others = found[:, :, :-1].reshape(len(found), -1, m, m).swapaxes(0, 1)
    if others:
        first = two_way_covariance(first, others[0], others[1], at_least_either=True)
    return first, found[:, :2, -1].min(axis=1)
