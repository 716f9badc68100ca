"""What a researcher must hear before trusting an RD band. Each cause gives one warning."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bwsnooping import errors
from bwsnooping._core import ordering
from bwsnooping._typing import BoolArray, IntArray
from bwsnooping.columns import SampleFacts
from bwsnooping.designs._shared.calibration import Calibration, Inference
from bwsnooping.designs._shared.checks import check_clusters, check_first_stage
from bwsnooping.designs._shared.small_windows import BAND, Wording, check_sizes, model_covariance
from bwsnooping.designs.rd.estimator import Fitted
from bwsnooping.designs.rd.ranges import smallest_usable
from bwsnooping.errors import InputError
from bwsnooping.local import JumpFit, JumpPath, Sides
from bwsnooping.local.noise import ROWS_FOR_SKEWNESS, NoiseProfile, skewness
from bwsnooping.local.single import distinct_values
from bwsnooping.notes import Note
from bwsnooping.problem import Problem
from bwsnooping.results.joint_summary import listed
from bwsnooping.results.limits import excesses
from bwsnooping.results.notes import shared_noise, tied_outcome, where, zero_variance
from bwsnooping.results.path import EstimatePath

_MASS_POINT_SHARE = 0.2
# With this many values in the smallest window, x is as good as continuous.
_MANY_VALUES = 20
# A critical value that is off by less changes coverage by under half a point.
_NOTABLE_GAP = 0.04
_MOST_COMPARED = 50
# With fewer values beyond its order, a polynomial all but passes through each.
_SPARE_VALUES = 4


@dataclass(frozen=True, eq=False)
class Subject:
    """What a fit is of, for its notes and its settings."""

    sample: SampleFacts
    outcome: str
    covariates: Sequence[str]
    """The names of the sides' covariate columns."""
    notes: Sequence[str]
    all_sides: Callable[[], Sides] | None = None
    """Gives every row, unless only a window is at hand."""
    less_controls: Callable[[], Sides] | None = None
    """Likewise, without what covariates explain."""

    @classmethod
    def of(cls, problem: Problem) -> Subject:
        """For the problem's own outcome."""
        sample, covariates = problem.sample, list(problem.controls.covariates)
        whole = () if sample.windowed else (problem.all_sides, lambda: problem.less_controls)
        return cls(sample, problem.outcome, covariates, problem.notes, *whole)


def diagnose(
    subject: Subject, found: Fitted, is_given: bool, wording: Wording = BAND
) -> Iterator[Note]:
    """The notes for this fit. Raises when no choice of bandwidth could mend it."""
    (path, fit, jumps, correction), sample, outcome = found, subject.sample, subject.outcome
    fitted = np.isfinite(jumps.further["first_stage"] if fit.spec.fuzzy else path.estimate)
    if jumps.unidentified.any():
        yield _unidentified(sample, found)
    if not (fitted | jumps.unidentified).all():
        yield Note(_sparse(subject, fit, fitted | jumps.unidentified), errors.SparseWindowWarning)
    if not fitted.any():
        return
    if fit.spec.fuzzy:
        yield from _first_stage(sample, fit, path)
    if (path.se == 0).any():
        yield _zero_variance(sample, outcome, fit, path.se == 0)
    yield from _collinear(subject.covariates, fit, jumps, fitted)
    yield from check_clusters(fit.pieces, path)
    yield from _spanning_clusters(found, wording)
    if np.isfinite(path.estimate).any():
        yield from _dependence(subject, found)
        skew = _skewness(found) if correction is None else correction.skewness
        name, n_used = sample.labels[outcome], jumps.n_left[-1] + jumps.n_right[-1]
        wording = wording._replace(holds_every_row=bool(n_used >= sample.n_obs))
        yield from check_sizes(path, fit.pieces, fit.spec.kernel, skew, name, is_given, wording)


def _skewness(found: Fitted) -> float:
    if len(found.fit.sides[0].columns) == 1:
        return max(skewness(side.distance, side.columns[0]) for side in found.fit.sides)
    last = np.flatnonzero(np.isfinite(found.path.estimate))[-1]
    combination = found.jumps.adjustment[last]
    if found.jumps.ratio is not None:
        combination = np.array([[1, -found.jumps.ratio.center[last]]]) @ combination
    near = [side.head(ROWS_FOR_SKEWNESS) for side in found.fit.sides]
    return max(skewness(side.distance, side.combined(combination[0])[0]) for side in near)


def _dependence(subject: Subject, found: Fitted) -> Iterator[Note]:
    """From all rows if they are at hand, since a weak, slow movement does not show in a window."""
    fit, last = found.fit, int(np.flatnonzero(np.isfinite(found.path.estimate))[-1])
    sides, columns = fit.sides, None
    if subject.less_controls is not None:
        with contextlib.suppress(InputError):
            sides = subject.less_controls()
            columns = [side.columns for side in sides]
    columns = columns or fit.adjusted_outcomes(found.jumps, last)
    effect = 0.0 if found.jumps.ratio is None else found.jumps.ratio.center[last]
    yield from shared_noise(subject.sample, subject.outcome, sides, columns, effect)


def _unidentified(sample: SampleFacts, found: Fitted) -> Note:
    lost, named = (
        found.jumps.unidentified,
        ", ".join([*sample.covariate_labels, *sample.absorbed_labels]),
    )
    cause = (
        f"The covariates or fixed effects ({named}) can absorb the jump, as when each level lies "
        "on one side of the cutoff, so the effect is not identified"
    )
    remedy = "Leave out those that tell the sides apart; to allow for groups, use cluster="
    if not np.isfinite(found.path.estimate).any():
        raise InputError(f"{cause} at any bandwidth. {remedy}.")
    place = where(found.fit.bandwidths, lost)
    return Note(f"{cause} {place}, where the estimates are NaN.", errors.IdentificationWarning)


def _zero_variance(sample: SampleFacts, outcome: str, fit: JumpFit, exact: BoolArray) -> Note:
    place, last = where(fit.bandwidths, exact), np.flatnonzero(exact)[-1]
    windows = [side.head(w.size[last]) for side, w in zip(fit.sides, fit.windows, strict=True)]
    steps = [(np.diff(side.columns[0]) != 0, np.diff(side.distance) == 0) for side in windows]
    varies = any(moves.any() for moves, _ in steps)
    if (
        fit.spec.variance.from_neighbors
        and varies
        and not any((moves & tied).any() for moves, tied in steps)
        and all(tied.any() for _, tied in steps)
    ):
        return tied_outcome(sample.labels[outcome], sample.labels["x"], place)
    return zero_variance(sample.labels[outcome], place)


def _spanning_clusters(found: Fitted, wording: Wording) -> Iterator[Note]:
    fit = found.fit
    # Corrected limits count such a cluster once, so there is nothing to act on.
    if fit.sides[0].cluster is None or fit.spec.pooled or found.correction is not None:
        return
    left, right = (
        s.groupings()[0][: w.size[-1]] for s, w in zip(fit.sides, fit.windows, strict=True)
    )
    size = 1 + max(left.max(), right.max())
    spans = (np.bincount(left, minlength=size) > 0) & (np.bincount(right, minlength=size) > 0)
    if count := np.count_nonzero(spans):
        yield Note(
            f"{count:,} clusters have rows on both sides of the cutoff. As in rdrobust, se treats "
            f"their two parts as independent; so does {wording.limits}."
        )


def _sparse(subject: Subject, fit: JumpFit, fitted: BoolArray) -> str:
    lacking = f"distinct values of {subject.sample.labels['x']}"
    if fit.sides[0].cluster is not None:
        lacking += " or clusters"
    cause = f"A side of the cutoff has too few {lacking} for a fit and its variance"
    if fit.usable.any() and subject.sample.has_controls:
        named = listed([*subject.sample.covariate_labels, *subject.sample.absorbed_labels])
        cause = f"The covariates or fixed effects ({named}) leave too few rows for a fit"
    message = f"{cause} {where(fit.bandwidths, ~fitted)}, so the estimates there are NaN."
    if fitted.any():
        return f"{message} The smallest usable bandwidth is {fit.bandwidths[fitted][0]:.6g}."
    if fit.usable.any() or subject.all_sides is None:
        return f"{message} Use larger bandwidths, a lower order or fewer covariates."
    least = smallest_usable(subject.all_sides(), fit.spec, fit.bandwidths[-1])
    if least is None:
        raise InputError(f"{cause} at any bandwidth. Check the cutoff, or use a lower order.")
    return f"{message} The smallest usable bandwidth is {least:.4g}."


def _first_stage(sample: SampleFacts, fit: JumpFit, path: EstimatePath) -> Iterator[Note]:
    name = sample.labels["treatment"]
    absent = np.isfinite(path.columns["first_stage"]) & np.isnan(path.estimate)
    if absent.any():
        treatment = np.concatenate([side.columns[1] for side in fit.sides])
        if treatment.min() == treatment.max():
            raise InputError(
                f"treatment ({name}) is constant near the cutoff, so there is no first stage. "
                "Check the column, or leave treatment out for a sharp design."
            )
        yield Note(
            f"The first stage of {name} is zero {where(fit.bandwidths, absent)}, where the "
            "estimates are NaN.",
            errors.WeakFirstStageWarning,
        )
    yield from check_first_stage(path, name)


def _collinear(
    covariates: Sequence[str], fit: JumpFit, path: JumpPath, fitted: BoolArray
) -> Iterator[Note]:
    by_place: dict[str, list[str]] = {}
    for name, dropped in zip(covariates, path.dropped.T, strict=True):
        if dropped.any():
            everywhere = dropped[fitted].all()
            place = "at every bandwidth" if everywhere else where(fit.bandwidths, dropped)
            by_place.setdefault(place, []).append(name)
    if by_place:
        listed = "; ".join(f"{', '.join(names)} {place}" for place, names in by_place.items())
        yield Note(
            f"Dropped covariates that are constant or collinear inside the window: {listed}.",
            errors.CollinearityWarning,
        )


def mass_points(
    sample: SampleFacts, found: Fitted, inference: Inference, calibration: Calibration
) -> Iterator[Note]:
    """Warn if x has so few values that the design's own critical value is notably different."""
    path, fit, jumps, correction = found
    # With clusters on x, its few values are what the degrees of freedom count.
    if len(fitted := np.flatnonzero(path.se > 0)) < 2 or (correction and sample.is_clustered):
        return
    rows = [
        side.distance[: w.size[fitted[0]]] for side, w in zip(fit.sides, fit.windows, strict=True)
    ]
    counts = [(ordering.count_distinct(distance), len(distance)) for distance in rows]
    if not any(n < _MANY_VALUES and n <= (1 - _MASS_POINT_SHARE) * size for n, size in counts):
        return
    if (fewest := min(n for n, _ in counts)) < fit.spec.order + _SPARE_VALUES:
        yield Note(
            f"At bandwidth {path.bandwidth[fitted[0]]:.4g} a side has only {fewest} values of "
            f"{sample.labels['x']}, so estimates there follow any quirk of a single value. Do not "
            "rest a finding on them.",
            errors.MassPointsWarning
            if _finding_lapses(found, fitted, inference, calibration)
            else None,
        )
    if correction is None:
        outcomes = zip(fit.pieces, fit.adjusted_outcomes(jumps, fitted[-1]), strict=True)
        profiles: Sequence[NoiseProfile] = [
            NoiseProfile(piece, own[:1], fit.spec) for piece, own in outcomes
        ]
    else:
        profiles = correction.profiles
    grid = path.bandwidth[fitted[:: math.ceil(len(fitted) / _MOST_COMPARED)]]
    covariance = np.nan_to_num(model_covariance(fit.pieces, profiles, path.bandwidth[0], grid))
    own = inference.from_covariance(covariance, calibration.ratio).critical_value
    if abs(own - calibration.critical_value) > _NOTABLE_GAP:
        distinct, size = map(sum, zip(*counts, strict=True))
        yield Note(
            f"{sample.labels['x']} has mass points: {distinct:,} distinct values in the {size:,} "
            f"rows of the smallest window. The critical value, {calibration.critical_value:.2f}, "
            f'assumes a continuous running variable; critical="design" (--critical design) does '
            f"not, and gives about {own:.2f}.",
            errors.MassPointsWarning,
        )


def _finding_lapses(
    found: Fitted, fitted: IntArray, inference: Inference, calibration: Calibration
) -> bool:
    """Whether a window with few values is significant, and a wider one is not."""
    fit, thin = found.fit, np.zeros(len(fitted), dtype=np.bool_)
    for side, windows in zip(fit.sides, fit.windows, strict=True):
        needed = distinct_values(side.distance, fit.spec.order + _SPARE_VALUES)[-1]
        thin |= windows.size[fitted] <= side.distance.searchsorted(needed)
    statistics = excesses(found.path, 0.0, inference.alternative).directed(inference.alternative)
    significant = statistics[fitted] > calibration.critical_value
    return bool(significant[thin].any() and not significant[~thin].all())
