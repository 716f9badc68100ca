"""The options that every check takes, and its many fits, of which any may fail."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bwsnooping import arguments, errors
from bwsnooping._typing import FloatArray
from bwsnooping.columns import Sample
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.designs.rd.estimator import RdEstimator
from bwsnooping.designs.rd.falsification.ranges import Range, unbiased_range
from bwsnooping.designs.rd.fitting import band_on
from bwsnooping.designs.rd.options import RdOptions, checked_options
from bwsnooping.designs.rd.rows import Sorter
from bwsnooping.errors import InputError
from bwsnooping.local import Sides, SortedRows
from bwsnooping.results.at_zero import with_like_sides
from bwsnooping.results.band import Band
from bwsnooping.results.joint_summary import listed
from bwsnooping.results.limits import testable
from bwsnooping.results.notes import Notes
from bwsnooping.results.path import EstimatePath
from bwsnooping.threads import threads_for

_ROUNDING = 1e-6
_NOTICEABLE = 1.05
_DEFAULT_SOURCE = "the default for checks, over which curvature alone does not reject"
_FIT_SETTINGS = (
    *("x", "cutoff", "kernel", "order", "deriv", "weights", "cluster", "vce", "neighbors"),
    *("exact_ties", "rho", "small_sample", "alpha"),
)


def check_options(
    *,
    h_range: Any = None,
    n_grid: Any = 12,
    bandwidths: Any = None,
    kernel: Any = "triangular",
    order: Any = 1,
    deriv: Any = 0,
    rho: Any = 1.0,
    vce: Any = None,
    neighbors: Any = 3,
    exact_ties: Any = False,
    small_sample: Any = "auto",
    alpha: Any = 0.05,
    threads: Any = None,
) -> dict[str, Any]:
    """The options of `rd_band` that a check takes, with a check's defaults."""
    return dict(locals()) | {"small_sample": arguments.small_sample(small_sample)}


class Sorted(NamedTuple):
    """A sample whose outcome is 'y', with its rows sorted."""

    sample: Sample
    sides: Sides
    covariates: list[str]


class Fits:
    """A check's bands by name, why others could not be fitted, and what to warn of."""

    def __init__(self, caller: str, given: dict[str, Any], fuzzy: bool, clustered: bool) -> None:
        arguments.check_names(check_options, given, caller)
        self.options: RdOptions = checked_options(
            fuzzy=fuzzy, clustered=clustered, **check_options(**given)
        )
        self.caller, self.threads = caller, self.options.inference.threads
        self.bands: dict[str, Band] = {}
        self.skipped: dict[str, str] = {}
        # These are about a band's own critical value, which no check uses.
        self._needless: list[type[Warning]] = [errors.MassPointsWarning, errors.AccuracyWarning]
        if self.options.grid is None and self.options.spec.corrected:
            # A default range cannot move up to suit a skewed column, so its limits are widened.
            self._needless.append(errors.SmallSampleWarning)
        self._last_sort: tuple[tuple[float, ...], SortedRows] | None = None
        self._warnings: dict[type[errors.BwsnoopingWarning], dict[str, str]] = {}

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """Within this, an input error and any warnings are kept under `name`, and not raised."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", errors.BwsnoopingWarning)
            try:
                yield
            except InputError as error:
                self.skipped[name] = str(error)
        for one in caught:
            if not issubclass(one.category, errors.BwsnoopingWarning):
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
            elif one.category not in self._needless and name not in self.skipped:
                self._warnings.setdefault(one.category, {}).setdefault(name, str(one.message))

    def sort(self, sample: Sample) -> Sorted:
        """Every row keeps its identity, so that the bands can be joined whatever ties x has."""
        if sample["y"].min() == sample["y"].max():
            raise InputError(f"{sample.labels['y']} is constant.")
        grid, extents = self.options.grid, checked_extents(sample)
        reach = extents if grid is None else self.options.spec.reach(float(grid[-1]))
        threads = threads_for(sample.n_obs, self.threads)
        sorter = Sorter(sample, reach, threads)
        # Covariates that are complete in the same rows share one sort.
        if self._last_sort is None or self._last_sort[0] != sample.rows_key:
            self._last_sort = sample.rows_key, sorter.sorted_rows()
        sides = self._last_sort[1].sides(sorter.columns("y"), threads)
        return Sorted(sample, sides, list(sorter.controls.covariates))

    def default_range(self, rows: Sorted) -> Range:
        """With a warning if even that cannot keep curvature out."""
        x, threads = rows.sample.labels["x"], threads_for(rows.sample.n_obs, self.threads)
        found = unbiased_range(rows.sides, self.options.spec, x, threads)
        if found.curved:
            errors.warn(
                f"The mean is so curved, for the spacing of {x}, that curvature alone may reject "
                "at every usable bandwidth. Try a higher order.",
                errors.SmoothnessWarning,
            )
        return found

    def grid(self, rows: Sorted) -> FloatArray:
        """The bandwidths that the user gave, or else these rows' default ones."""
        if self.options.grid is not None:
            return self.options.grid
        found = self.default_range(rows)
        return arguments.log_grid(found.low, found.high, self.options.n_grid)

    def fit(self, rows: Sorted, grid: FloatArray | None = None) -> Band:
        """A band that has something to test."""
        grid = self.grid(rows) if grid is None else grid
        reach = self.options.spec.reach(float(grid[-1]))
        sides = rows.sides[0].within(reach[0]).owned(), rows.sides[1].within(reach[1]).owned()
        source = "as given" if self.options.grid is not None else _DEFAULT_SOURCE
        options = replace(self.options, grid=grid)
        band = band_on(sides, rows.sample, "y", options, rows.covariates, source)
        if not testable(band.path).any():
            if abs(jump := band.path.estimate[-1]) > _ROUNDING * np.ptp(rows.sample["y"]):
                raise InputError(f"It jumps by {jump:.4g} with no noise at all, so needs no test.")
            raise InputError(
                f"No bandwidth up to {grid[-1]:.4g} gives an estimate with a positive standard "
                f"error: there are too few rows, or {rows.sample.labels['y']} does not vary."
            )
        return band

    def fit_under_null(self, rows: Sorted) -> Band:
        """A band where nothing should change at the cutoff, not even the noise."""
        band = self.fit(rows)
        assert isinstance(band.estimator, RdEstimator)
        estimator = replace(band.estimator, like_sides=True)
        return replace(band, path=with_like_sides(band.path), estimator=estimator)

    def require(self, count: int, what: str) -> None:
        """Refuse to go on with fewer than `count` bands."""
        if len(self.bands) < count:
            reasons = " ".join(f"{name}: {why}" for name, why in list(self.skipped.items())[:3])
            raise InputError(f"{self.caller} needs {what} that can be fitted. {reasons}".strip())

    def notes(self, sample: Sample, kind: str = "") -> Notes:
        """The sample's notes; what was skipped; and each kind of warning once, now issued."""
        notes = Notes(sample.notes)
        if deriv := self.options.spec.deriv:
            notes.add(f"Each jump is in derivative {deriv} with respect to {sample.labels['x']}.")
        reasons: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            reasons.setdefault(reason, []).append(kind + name)
        for reason, names in reasons.items():
            notes.add(f"Left out {listed(names)}. {reason}", errors.SparseWindowWarning)
        for category, messages in self._warnings.items():
            (name, message), *others = ((kind + n, text) for n, text in messages.items())
            if message not in sample.notes:
                likewise = f" Likewise for {listed(n for n, _ in others)}." if others else ""
                notes.add(
                    f"{name}: " * (not message.startswith(f"{name} ")) + message + likewise,
                    category,
                )
        if widened := [kind + name for name, band in self.bands.items() if _is_widened(band.path)]:
            notes.add(
                f"The limits for {listed(widened)} are widened where a window may miss the rare "
                "large values of a skewed column."
            )
        return notes

    def settings(self, sample: Sample, own: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that give the check again."""
        fitted, grid = next(iter(self.bands.values())).settings, self.options.grid
        span: dict[str, Any] = {"n_grid": self.options.n_grid}
        if grid is not None:
            span = {"bandwidths": grid.tolist()}
        shared = {name: fitted[name] for name in _FIT_SETTINGS if name in fitted}
        shared |= {"cutoff": sample.cutoff_setting, **sample.column_settings()}
        return {"function": self.caller, **shared, **span, **own}


def _is_widened(path: EstimatePath) -> bool:
    return bool((path.error > _NOTICEABLE * path.columns.get("unbiased_se", path.se)).any())


def outcome_settings(sample: Sample) -> dict[str, Any]:
    """The columns of a check that has one outcome."""
    return {
        "y": sample.labels["y"],
        "treatment": sample.labels.get("treatment"),
        "covariates": list(sample.covariate_labels) or None,
    }
