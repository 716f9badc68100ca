"""From a problem to its band: find the range, fit, diagnose, calibrate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping.designs._shared.assembly import assemble
from bwsnooping.designs._shared.calibration import Calibration, Inference, grid_ratio
from bwsnooping.designs._shared.checks import trusted_start
from bwsnooping.designs._shared.small_windows import effective_ratio
from bwsnooping.designs.rd.diagnostics import Subject, diagnose, mass_points
from bwsnooping.designs.rd.estimator import PAST_THE_DATA, Fitted, RdEstimator, estimator_for
from bwsnooping.designs.rd.marks import Selected
from bwsnooping.designs.rd.options import BandRequest, band_settings, describe, fit_settings
from bwsnooping.designs.rd.ranges import default_range
from bwsnooping.errors import SmoothnessWarning
from bwsnooping.local.corrections import has_controls
from bwsnooping.notes import Note
from bwsnooping.problem import Problem
from bwsnooping.results.band import Band
from bwsnooping.results.path import KnownReference

# Folding is exact at one bandwidth. Over many, the worst admissible bias costs up to 0.2 (Hölder)
# and 0.4 (Taylor) points of a 95% band, which these restore: benchmarks/folded_band.py.
_FOR_FOLDING = {"holder": 0.03, "taylor": 0.06}
# Neighbouring blocks of x still share noise, which leaves a standard error about 5% too small.
_FOR_BLOCKS = 0.12


def fit_band(problem: Problem, request: BandRequest) -> Band:
    """What `rd_band` gives."""
    spec, grid = request.specification(problem), request.grid
    bound = request.smoothness and request.smoothness.filled(problem)
    lowest, source = None, "as given"
    if grid is not None:
        estimator = estimator_for(problem, spec, float(grid[-1]), bound)
        selected = Selected(problem, spec, request.selectors, for_range=False)
        fitted = estimator.fitted(grid)
    else:
        sides = problem.all_sides()
        selected = Selected(problem, spec, request.selectors, for_range=True)
        ik, mserd = selected.bandwidth("ik"), selected.bandwidth("mserd")
        span = default_range(sides, spec, problem.sample.n_obs, ik, mserd)
        estimator = estimator_for(problem, spec, span.high, bound)
        fitted = estimator.fitted(arguments.log_grid(span.low, span.high, request.n_grid))
        if moved := trusted_start(fitted.path, fitted.fit.pieces):
            lowest, span = span.low, span._replace(low=moved[0], start=moved[1])
            fitted = estimator.fitted(arguments.log_grid(span.low, span.high, request.n_grid))
        source = str(span)
    band = band_from(Subject.of(problem), estimator, fitted, request, source)
    band = replace(band, notes=(*band.notes, *_past_the_data(problem, estimator, band.h_range)))
    finders = KnownReference(selected.reference), KnownReference(selected.marks)
    return replace(band, find_reference=finders[0], find_marks=finders[1], lowest=lowest)


def _past_the_data(
    problem: Problem, estimator: RdEstimator, h_range: tuple[float, float]
) -> list[str]:
    sides, spec = estimator.sides, estimator.spec
    if problem.sample.windowed or sum(len(side.distance) for side in sides) < problem.sample.n_obs:
        return []
    farthest = spec.bandwidth_at(*problem.extents)
    if h_range[1] <= PAST_THE_DATA * farthest:
        return []
    return [f"Bandwidths above {farthest:.4g} hold every row, so wider ones bring nothing new."]


def band_from(
    subject: Subject,
    estimator: RdEstimator,
    fitted: Fitted,
    request: BandRequest,
    range_source: str,
) -> Band:
    """The band of a path that has been fitted, without a reference or marks."""
    sample, outcome, spec, path = subject.sample, subject.outcome, estimator.spec, fitted.path
    if request.inference.critical == "asymptotic":
        grid_ratio(path.bandwidth)
    distances = estimator.sides[0].distance, estimator.sides[1].distance
    notes = [*subject.notes, *request.notes, *sample.at_cutoff_notes(distances)]
    notes += diagnose(subject, fitted, is_given=request.grid is not None)
    calibration = _calibrate(estimator, fitted, request.inference, notes)
    if estimator.folded and request.inference.alternative == "two-sided" and len(path.se) > 1:
        assert estimator.smoothness is not None
        calibration = calibration.raised_by(_FOR_FOLDING[estimator.smoothness.kind])
    if sample.block_length is not None and len(path.se) > 1:
        calibration = calibration.raised_by(_FOR_BLOCKS)
    if not calibration.grid_only:
        notes += mass_points(sample, fitted, request.inference, calibration)
    if request.smoothness is not None and not request.smoothness.bounds:
        rule = f"The smoothness bound {estimator.smoothness} is a rule of thumb"
        notes.append(Note(f"{rule}, from a global quartic on each side.", SmoothnessWarning))
    elif request.smoothness is not None:
        notes.append(f"The second derivative is taken to be at most {estimator.smoothness}.")
    settings = {"function": "rd_band", **fit_settings(sample, outcome, spec)}
    settings |= band_settings(spec, request, path.bandwidth, estimator.smoothness)
    description = describe(sample, outcome, spec, estimator.smoothness is not None, range_source)
    return assemble(
        path, estimator, request.inference, calibration, description, settings, sample, notes
    )


def _calibrate(
    estimator: RdEstimator, fitted: Fitted, inference: Inference, notes: list[str]
) -> Calibration:
    spec, (path, fit, _, correction) = estimator.spec, fitted
    grid = path.bandwidth
    ratio = float(grid[-1]) / float(grid[0])
    if inference.critical == "design":
        return inference.from_covariance(estimator.for_correlations().covariance(grid), ratio)
    process: dict[str, Any] = {"order": spec.order, "deriv": spec.deriv, "rho": spec.rho}
    if correction is not None:
        is_adjusted = has_controls(fit.pieces, spec)
        ratio = effective_ratio(
            ratio, path, fit.pieces, correction.profiles, notes, spec.kernel, is_adjusted, **process
        )
    # Where the sides' pilots differ, the path is a mixture of two, and no rougher than both.
    calibrations = [
        inference.calibrate(lambda: np.eye(1), ratio, spec.kernel, **process | {"rho": rho})
        for rho in dict.fromkeys([spec.rho, spec.left_rho or spec.rho])
    ]
    return max(calibrations, key=lambda calibration: calibration.critical_value)
