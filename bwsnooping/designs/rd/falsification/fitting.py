"""The options that every check takes, and its many fits, of which any may fail."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bwsnooping import arguments, errors, limits
from bwsnooping._typing import FloatArray
from bwsnooping.columns import Sample
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.designs.rd.diagnostics import Subject
from bwsnooping.designs.rd.estimator import RdEstimator, estimator_for
from bwsnooping.designs.rd.falsification.ranges import Range, unbiased_range
from bwsnooping.designs.rd.fitting import band_from
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.errors import InputError
from bwsnooping.local import Specification
from bwsnooping.notes import Distrust, Note, about, warning_of
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.results.at_zero import with_like_sides
from bwsnooping.results.band import Band
from bwsnooping.results.joint_summary import listed
from bwsnooping.results.limits import testable
from bwsnooping.results.path import EstimatePath

_ROUNDING = 1e-6
_NOTICEABLE = 1.05
_DEFAULT_SOURCE = "the default for checks, over which curvature alone does not reject"
_FIT_SETTINGS = (
    *("x", "cutoff", "kernel", "order", "deriv", "weights", "cluster", "vce", "neighbors"),
    *("exact_ties", "rho", "small_sample", "alpha"),
)


def check_request(options: FitOptions, given: Mapping[str, Any]) -> BandRequest:
    """From a check's `h_range`, `n_grid`, `bandwidths` and `rho`."""
    two_sided = replace(options, alternative="two-sided")
    return arguments.call_with(BandRequest.checked, {"n_grid": 12, "rho": 1.0, **given}, two_sided)


class Fits:
    """A check's bands by name, why others could not be fitted, and what to warn of."""

    def __init__(self, caller: str, problem: Problem, request: BandRequest) -> None:
        self.caller, self.request, self._problem = caller, request, problem
        self.bands: dict[str, Band] = {}
        self.skipped: dict[str, str] = {}
        self._curved: dict[str, Note] = {}
        self._cut: dict[str, float] = {}

    def specification(self, problem: Problem) -> Specification:
        """A check corrects for small samples unless it is told not to."""
        corrected = problem.options.small_sample is not False
        return replace(self.request.specification(problem), corrected=corrected)

    def check_count(self, count: int, what: str) -> None:
        """Refuse more bands than one covariance matrix holds, before any is fitted."""
        grid = self.request.grid
        n_grid = self.request.n_grid or 1 if grid is None else len(grid)
        if count > (most := limits.MAX_COVARIANCE_GRID // n_grid):
            raise InputError(
                f"{self.caller} can test {most:,} {what} at {n_grid:,} bandwidths each, and got "
                f"{count:,}. Give fewer, or a smaller n_grid."
            )

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """Within this, an input error is kept under `name`, and not raised."""
        try:
            yield
        except InputError as error:
            self.skipped[name] = str(error)

    def default_range(self, name: str, problem: Problem) -> Range:
        """With a warning if even that cannot keep curvature out."""
        x, spec = _varying(problem).sample.labels["x"], self.specification(problem)
        span = unbiased_range(problem.all_sides(), spec, x, problem.threads)
        if span.cut:
            self._cut[name] = span.high
        if span.curved:
            self._curved[name] = Distrust(
                f"The mean is so curved, for the spacing of {x}, that curvature alone may reject "
                "at every usable bandwidth. Try a higher order.",
                errors.SmoothnessWarning,
            )
        return span

    def grid(self, name: str, problem: Problem) -> FloatArray:
        """The bandwidths that the user gave, or else these rows' default ones."""
        if self.request.grid is not None:
            return self.request.grid
        span = self.default_range(name, problem)
        return arguments.log_grid(span.low, span.high, self.request.n_grid)

    def fit(self, problem: Problem, grid: FloatArray, sort_all: bool = True) -> Band:
        """A band that has something to test. Without `sort_all`, its notes rest on its window."""
        y = _varying(problem).sample["y"]
        estimator = estimator_for(problem, self.specification(problem), float(grid[-1]))
        source = "as given" if self.request.grid is not None else _DEFAULT_SOURCE
        request = replace(self.request, grid=grid)
        subject = Subject.of(problem)
        subject = subject if sort_all else replace(subject, less_controls=None)
        band = band_from(subject, estimator, estimator.fitted(grid), request, source)
        if not testable(band.path).any():
            if abs(jump := band.path.estimate[-1]) > _ROUNDING * np.ptp(y):
                raise InputError(f"It jumps by {jump:.4g} with no noise at all, so needs no test.")
            raise InputError(
                f"No bandwidth up to {grid[-1]:.4g} gives an estimate with a positive standard "
                f"error: there are too few rows, or {problem.sample.labels['y']} does not vary."
            )
        return band

    def add_under_null(self, name: str, problem: Problem) -> Band:
        """A band where nothing should change at the cutoff, not even the noise."""
        band = self.fit(problem, self.grid(name, problem))
        assert isinstance(band.estimator, RdEstimator)
        estimator = replace(band.estimator, like_sides=True)
        self.bands[name] = replace(band, path=with_like_sides(band.path), estimator=estimator)
        return self.bands[name]

    def require(self, count: int, what: str) -> None:
        """Refuse to go on with fewer than `count` bands."""
        if len(self.bands) < count:
            reasons = " ".join(f"{name}: {why}" for name, why in list(self.skipped.items())[:3])
            raise InputError(f"{self.caller} needs {what} that can be fitted. {reasons}".strip())

    def notes(self, kind: str = "") -> list[str]:
        """The sample's notes; what was skipped; and each kind of warning once."""
        notes, labels = list(self._problem.notes), self._problem.sample.labels
        if deriv := self._problem.options.deriv:
            notes.append(f"Each jump is in derivative {deriv} with respect to {labels['x']}.")
        reasons: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            reasons.setdefault(reason, []).append(kind + name)
        for reason, names in reasons.items():
            notes.append(Note(f"Left out {listed(names)}. {reason}", errors.SparseWindowWarning))
        for category, by_name in self._warnings().items():
            (name, message), *others = ((kind + name, text) for name, text in by_name.items())
            likewise = f" Likewise for {listed(name for name, _ in others)}." if others else ""
            told = about(name, message)
            notes.append(type(told)(told + likewise, category))
        if cut := [f"{kind}{n} (at {h:.3g})" for n, h in self._cut.items() if n in self.bands]:
            notes.append(f"Curvature cut the range short for {listed(cut)}, which costs power.")
        if widened := [kind + name for name, band in self.bands.items() if _is_widened(band.path)]:
            notes.append(
                f"The limits for {listed(widened)} are widened where a window may miss the rare "
                "large values of a skewed column."
            )
        return notes

    def _warnings(self) -> dict[type[errors.BwsnoopingWarning], dict[str, str]]:
        """By kind and then by band, the first that the band deserves."""
        # These are about a band's own critical value, which no check uses.
        needless: list[type[Warning]] = [errors.MassPointsWarning, errors.AccuracyWarning]
        if self.request.grid is None and self._problem.options.small_sample is not False:
            # A default range cannot move up to suit a skewed column, so its limits are widened.
            needless.append(errors.SmallSampleWarning)
        noted: list[tuple[str, str]] = list(self._curved.items())
        noted += [(name, note) for name, band in self.bands.items() for note in band.notes]
        by_kind: dict[type[errors.BwsnoopingWarning], dict[str, str]] = {}
        for name, note in noted:
            category, is_new = warning_of(note), note not in self._problem.notes
            if category and category not in needless and is_new and name not in self.skipped:
                by_kind.setdefault(category, {}).setdefault(name, note)
        return by_kind

    def settings(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that give the check again."""
        sample, grid = self._problem.sample, self.request.grid
        fitted = next(iter(self.bands.values())).settings
        span: dict[str, Any] = {"n_grid": self.request.n_grid}
        if grid is not None:
            span = {"bandwidths": grid.tolist()}
        shared = {name: fitted[name] for name in _FIT_SETTINGS if name in fitted}
        shared |= {"cutoff": sample.cutoff_setting, **sample.column_settings()}
        return {"function": self.caller, **shared, **span, **own}


def _varying(problem: Problem) -> Problem:
    """The problem, unless its outcome is constant or a side has no rows."""
    if np.ptp(problem.sample["y"]) == 0:
        raise InputError(f"{problem.sample.labels['y']} is constant.")
    checked_extents(problem.sample)
    return problem


def _is_widened(path: EstimatePath) -> bool:
    return bool((path.error > _NOTICEABLE * path.columns.get("unbiased_se", path.se)).any())


def outcome_settings(sample: Sample) -> dict[str, Any]:
    """The columns of a check that has one outcome."""
    return {
        "y": sample.labels["y"],
        "treatment": sample.labels.get("treatment"),
        "covariates": list(sample.covariate_labels) or None,
    }
