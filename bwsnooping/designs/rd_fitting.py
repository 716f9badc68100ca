"""From a checked sample and options to RD bands: sort, fit, diagnose, calibrate."""

from __future__ import annotations

from dataclasses import dataclass

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.band import Band
from bwsnooping.columns import Sample
from bwsnooping.designs.assemble import Calibration, asymptotic_calibration, design_calibration
from bwsnooping.designs.rd_bias import with_rule_of_thumb
from bwsnooping.designs.rd_diagnostics import Finding, diagnose
from bwsnooping.designs.rd_estimator import RdEstimator
from bwsnooping.designs.rd_options import RdOptions, describe, settings
from bwsnooping.designs.rd_range import IkReference, default_ranges
from bwsnooping.errors import SmoothnessWarning, warn
from bwsnooping.local import JumpFit, JumpPath, Sides, SortedRows, arrange
from bwsnooping.threads import map_threads, threads_for


@dataclass(frozen=True, eq=False)
class _Fitted:
    estimator: RdEstimator
    fit: JumpFit
    path: JumpPath
    findings: list[Finding]
    reference: IkReference


def fit_bands(sample: Sample, outcomes: list[str], options: RdOptions) -> list[Band]:
    """A band for each of the sample's `outcomes`, from one sort."""
    spec = options.spec
    references = [IkReference.of(sample, outcome, spec.kernel) for outcome in outcomes]
    if options.grid is not None:
        grids = [(options.grid, "as given")] * len(outcomes)
    else:
        ranges = default_ranges(sample, references, spec)
        grids = [(arguments.log_grid(*ends, options.n_grid), source) for ends, source in ranges]
    reach = spec.reach(max(float(grid[-1]) for grid, _ in grids))
    threads = threads_for(sample.n_obs, options.threads)
    x, weights = sample["x"], sample.get("weights")
    others = [*([sample["treatment"]] if spec.fuzzy else []), *sample.covariates.values()]

    def fitted(place: int, sides: Sides, threads: int | None) -> _Fitted:
        bound = options.smoothness
        if bound is not None and not bound.bounds:
            bound = with_rule_of_thumb(bound, sample, outcomes[place])
        estimator = RdEstimator(sides, spec, bound, options.threads, sample.rows_key)
        fit = estimator.fit(grids[place][0], threads)
        path = fit.path()
        findings = diagnose(sample, outcomes[place], fit, path, options.critical == "asymptotic")
        return _Fitted(estimator, fit, path, list(findings), references[place])

    if len(outcomes) == 1:
        columns = [sample[outcomes[0]], *others]
        sides = arrange(x, sample.cutoff, reach, columns, weights, sample.cluster, threads)
        fits = [fitted(0, sides, threads)]
    else:
        rows = SortedRows(x, sample.cutoff, reach, weights, sample.cluster, threads)
        room = rows.room(len(outcomes), 1 + len(others))
        fits = map_threads(
            lambda i: fitted(i, rows.sides([sample[outcomes[i]], *others], 1, room[i]), 1),
            range(len(outcomes)),
            threads,
        )
    return [
        _band(sample, outcome, options, fit, source, len(outcomes) > 1)
        for outcome, fit, (_, source) in zip(outcomes, fits, grids, strict=True)
    ]


def _band(
    sample: Sample, outcome: str, options: RdOptions, fitted: _Fitted, source: str, several: bool
) -> Band:
    estimator, grid = fitted.estimator, fitted.fit.bandwidths
    findings, notes = list(fitted.findings), list(sample.notes)
    if options.smoothness is not None and not options.smoothness.bounds:
        rule = f"The smoothness bound {estimator.smoothness} is a rule of thumb"
        findings.append((f"{rule}, from a global quartic on each side.", SmoothnessWarning))
    elif options.smoothness is not None:
        notes.append(f"The second derivative is taken to be at most {estimator.smoothness}.")
    if options.critical == "asymptotic" and sample.cluster is not None and len(grid) > 1:
        notes.append(
            "The asymptotic critical value assumes independent rows. With clusters, "
            'critical="design" (--critical design) is the safer choice.'
        )
    calibration = _calibrate(estimator, grid, options)
    for message, category in findings:
        warn(f"{sample.labels[outcome]}: {message}" if several else message, category)
        notes.append(message)
    return Band(
        path=estimator.as_estimate_path(fitted.fit, fitted.path),
        estimator=estimator,
        **vars(calibration),
        alpha=options.alpha,
        alternative=options.alternative,
        description=describe(sample, outcome, options, source),
        settings=settings(sample, outcome, options, grid, estimator.smoothness),
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        notes=tuple(notes),
        find_reference=fitted.reference,
    )


def _calibrate(estimator: RdEstimator, grid: FloatArray, options: RdOptions) -> Calibration:
    spec, level = options.spec, (options.alpha, options.alternative)
    ratio = float(grid[-1]) / float(grid[0])
    if options.critical == "design":
        return design_calibration(estimator.covariance(grid), ratio, *level, options.threads)
    return asymptotic_calibration(
        ratio, spec.kernel, *level, order=spec.order, deriv=spec.deriv, rho=spec.rho
    )
