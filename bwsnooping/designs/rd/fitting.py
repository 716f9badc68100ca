"""From a checked sample and options to RD bands: sort, find the range, fit, diagnose, calibrate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.columns import Sample
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.designs._shared.assembly import assemble
from bwsnooping.designs._shared.calibration import Calibration, grid_ratio
from bwsnooping.designs._shared.checks import trusted_start
from bwsnooping.designs._shared.small_windows import effective_ratio
from bwsnooping.designs.rd.diagnostics import diagnose, mass_points
from bwsnooping.designs.rd.estimator import Fitted, RdEstimator, estimator_on
from bwsnooping.designs.rd.marks import Selected
from bwsnooping.designs.rd.options import RdOptions, describe, settings
from bwsnooping.designs.rd.ranges import default_range
from bwsnooping.designs.rd.rows import Sorter
from bwsnooping.errors import SmoothnessWarning
from bwsnooping.local import Sides
from bwsnooping.local.corrections import has_controls
from bwsnooping.results.band import Band
from bwsnooping.results.notes import Note, Notes
from bwsnooping.threads import map_threads, threads_for

Finders = tuple[Callable[[], Any], Callable[[], Any]]


@dataclass(frozen=True, eq=False)
class _Draft:
    """All of a band that can be worked out on a thread, where no warning may be issued."""

    estimator: RdEstimator
    fitted: Fitted
    notes: list[Note]
    range_source: str
    finders: Finders | None
    lowest: float | None = None


def fit_bands(sample: Sample, outcomes: list[str], options: RdOptions) -> list[Band]:
    """A band for each of the sample's `outcomes`, from one sort."""
    options = options.for_sample(sample)
    spec, threads = options.spec, threads_for(sample.n_obs, options.inference.threads)
    if options.grid is None:
        sorter = Sorter(sample, checked_extents(sample), threads)
    else:
        sorter = Sorter(sample, spec.reach(float(options.grid[-1])), threads)
    names = list(sorter.controls.covariates)

    def draft(outcome: str, sides: Sides, threads: int) -> _Draft:
        selected = Selected(sample, outcome, spec, threads, sides, options.grid is None)
        if options.grid is None:
            found = _over_default_range(sides, sample, outcome, options, names, selected, threads)
        else:
            given = sides, sample, outcome, options, names, options.grid, threads
            # The fit has stretches for one thread alone, which the selector's pass fills.
            jobs: list[Callable[[], Any]] = [
                lambda: _draft(*given),
                lambda: selected.find_early(options.selectors),
            ]
            found = map_threads(lambda job: job(), jobs, threads)[0]
        return replace(found, finders=selected.for_band(options.selectors))

    if len(outcomes) == 1:
        drafts = [draft(outcomes[0], sorter.sides(outcomes[0]), threads)]
    else:
        rows = sorter.sorted_rows()
        memory = rows.allocate(len(outcomes), spec.n_outcomes + len(names))
        drafts = map_threads(
            lambda i: draft(outcomes[i], rows.sides(sorter.columns(outcomes[i]), 1, memory[i]), 1),
            range(len(outcomes)),
            threads,
        )
    pairs = zip(outcomes, drafts, strict=True)
    return [_band(sample, outcome, options, own, len(outcomes) > 1) for outcome, own in pairs]


def band_on(
    sides: Sides,
    sample: Sample,
    outcome: str,
    options: RdOptions,
    covariates: list[str],
    range_source: str = "as given",
    finders: Finders | None = None,
) -> Band:
    """The band over `options.grid`, on rows that are sorted already.

    `sample` gives only labels, counts and notes. `covariates` names the sides' covariate columns.
    """
    options = options.for_sample(sample)
    assert options.grid is not None
    found = _draft(sides, sample, outcome, options, covariates, options.grid, None)
    found = replace(found, range_source=range_source, finders=finders)
    return _band(sample, outcome, options, found, several=False)


def _draft(
    sides: Sides,
    sample: Sample,
    outcome: str,
    options: RdOptions,
    covariates: list[str],
    grid: FloatArray,
    threads: int | None,
) -> _Draft:
    estimator = _estimator(sides, sample, outcome, options, float(grid[-1]))
    fitted = estimator.fitted(grid, threads)
    notes = list(diagnose(sample, outcome, covariates, fitted, is_given=True))
    return _Draft(estimator, fitted, notes, "as given", None)


def _estimator(
    sides: Sides, sample: Sample, outcome: str, options: RdOptions, widest: float
) -> RdEstimator:
    bound = options.smoothness and options.smoothness.filled(sample, outcome)
    return estimator_on(sides, sample, options.spec, options.inference, widest, bound)


def _over_default_range(
    all_rows: Sides,
    sample: Sample,
    outcome: str,
    options: RdOptions,
    covariates: list[str],
    selected: Selected,
    threads: int,
) -> _Draft:
    spec, ik = options.spec, selected.bandwidth("ik")
    mserd = selected.bandwidth("mserd")
    span = default_range(all_rows, spec, sample.n_obs, ik, mserd)
    reach = spec.reach(span.high)
    sides = all_rows[0].within(reach[0]).owned(), all_rows[1].within(reach[1]).owned()
    estimator = _estimator(sides, sample, outcome, options, span.high)
    fitted = estimator.fitted(arguments.log_grid(span.low, span.high, options.n_grid), threads)
    lowest = None
    if moved := trusted_start(fitted.path, fitted.fit.pieces):
        lowest, span = span.low, span._replace(low=moved[0], start=moved[1])
        fitted = estimator.fitted(arguments.log_grid(span.low, span.high, options.n_grid), threads)
    notes = list(diagnose(sample, outcome, covariates, fitted, is_given=False))
    return _Draft(estimator, fitted, notes, str(span), None, lowest)


def _band(sample: Sample, outcome: str, options: RdOptions, draft: _Draft, several: bool) -> Band:
    estimator, path = draft.estimator, draft.fitted.path
    notes = Notes(sample.notes, sample.labels[outcome] * several)
    left, right = estimator.sides
    notes.extend(map(Note, sample.at_cutoff_notes((left.distance, right.distance))))
    if options.inference.critical == "asymptotic":
        grid_ratio(path.bandwidth)
    notes.extend(draft.notes)
    calibration = _calibrate(draft, options, notes)
    if not calibration.grid_only:
        notes.extend(mass_points(sample, draft.fitted, options.inference, calibration))
    if options.smoothness is not None and not options.smoothness.bounds:
        rule = f"The smoothness bound {estimator.smoothness} is a rule of thumb"
        notes.add(f"{rule}, from a global quartic on each side.", SmoothnessWarning)
    elif options.smoothness is not None:
        notes.add(f"The second derivative is taken to be at most {estimator.smoothness}.")
    return assemble(
        path,
        estimator,
        options.inference,
        calibration,
        describe(sample, outcome, options, draft.range_source),
        settings(sample, outcome, options, path.bandwidth, estimator.smoothness),
        sample,
        notes,
        lowest=draft.lowest,
        **dict[str, Any](zip(("find_reference", "find_marks"), draft.finders or (), strict=False)),
    )


def _calibrate(draft: _Draft, options: RdOptions, notes: Notes) -> Calibration:
    spec, inference, (path, fit, _, correction) = options.spec, options.inference, draft.fitted
    grid = path.bandwidth
    ratio = float(grid[-1]) / float(grid[0])
    if inference.critical == "design":
        return inference.from_covariance(draft.estimator.for_correlations().covariance(grid), ratio)
    process: dict[str, Any] = {"order": spec.order, "deriv": spec.deriv, "rho": spec.rho}
    if correction is not None:
        given = (
            path,
            fit.pieces,
            correction.profiles,
            notes,
            spec.kernel,
            has_controls(fit.pieces, spec),
        )
        ratio = effective_ratio(ratio, *given, **process)
    # Where the sides' pilots differ, the path is a mixture of two, and no rougher than both.
    rhos = dict.fromkeys([spec.rho, spec.left_rho or spec.rho])
    found = [
        inference.calibrate(lambda: np.eye(1), ratio, spec.kernel, **process | {"rho": rho})
        for rho in rhos
    ]
    return max(found, key=lambda calibration: calibration.critical_value)
