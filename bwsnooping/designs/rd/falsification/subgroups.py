"""Subgroups: a band for each, bands for their differences, and a test that they are equal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Never

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import Reading
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.columns.labels import name_for, value_labels
from bwsnooping.designs.rd.falsification.check import READING, Check, overview_of
from bwsnooping.designs.rd.falsification.differences import difference_bands, weak_first_stages
from bwsnooping.designs.rd.falsification.fitting import Fits, check_request, outcome_settings
from bwsnooping.designs.rd.falsification.ranges import RATIO
from bwsnooping.designs.rd.joint import joined
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import warned
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading
from bwsnooping.results import joint_summary
from bwsnooping.results.band import Band
from bwsnooping.results.joint import JointBand

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_GROUPS_IN_PAIRS = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Subgroups(Check):
    """What `rd_subgroups` returns. `table` is for the groups, and `p_value` for their equality."""

    differences: JointBand
    """A band for each difference. They hold together, as the groups' bands in `joint` do."""
    _not_in_json = ("joint", "overview", "differences")

    @property
    def bands(self) -> dict[str, Band]:
        """Each group's band."""
        return dict(self.joint.bands)

    @property
    def difference_table(self) -> pd.DataFrame:
        """As `table`, with a row for each difference."""
        return overview_of(self.differences, "difference")

    def _conclusion(self) -> str:
        """Which groups differ; or if none do, how large a difference the data still allow."""
        p, found, by = words.p_value(self.p_value), self.difference_table, self.settings["by"]
        if self.rejected:
            names = self._significant(found)
            return (
                f"The effect differs by {by} (overall {p}). The difference is significant for "
                f"{joint_summary.listed(names)}."
            )
        largest = np.maximum(-found["lower"], found["upper"]).max()
        size = f"as large as {words.short(largest, 2)}" if np.isfinite(largest) else "of any size"
        return (
            f"The effect does not differ significantly by {by} (overall {p}). That does not show "
            f"it to be the same: the data allow differences {size}."
        )

    def plot(self) -> Figure:
        """Each group's estimate and each difference, with joint intervals."""
        from bwsnooping.designs.rd.falsification.plots import plot_subgroups

        return plot_subgroups(self, self.differences)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {
            "differences": self.difference_table,
            "difference_critical_value": self.differences.critical_value,
        }

    def _blocks(self) -> list[Block]:
        effect = next(iter(self.joint.bands.values())).description.effect
        heading, facts = self._opening(f"{effect}, by {self.settings['by']}", "equal effects")
        assert isinstance(heading, Heading)
        assert isinstance(facts, Facts)
        _, (_, calibration) = joint_summary.search_facts(self.differences.bands)
        *search, test = facts.pairs
        return [
            heading,
            Facts([*search, ("For differences", calibration), test]),
            joint_summary.cells(self.overview, "group", self.alpha),
            joint_summary.cells(self.difference_table, "difference", self.alpha),
            self.verdict,
            READING,
        ]


@arguments.public
def rd_subgroups(
    y: Column,
    x: Column,
    *,
    by: Column,
    data: Frame = None,
    cutoff: Any = 0.0,
    baseline: Any = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment: Column = None,
    treatment_level: Any = None,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 12,
    bandwidths: Sequence[float] | FloatArray | None = None,
    kernel: KernelLike = "triangular",
    order: int = 1,
    deriv: int = 0,
    rho: float | None = 1.0,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    small_sample: bool | str = "auto",
    alpha: float = 0.05,
    threads: int | None = None,
    **options: Never,  # Takes nothing. The released signature has this name.
) -> Subgroups:
    """Fit each group at the same bandwidths, and test that their effects are equal at all of them.

    Parameters
    ----------
    by : array_like or str
        The groups' labels, of any type. If units appear in several groups, as before and after a
        reform, give them as `cluster`. A group that cannot be fitted is named in a warning and in
        `skipped`.
    baseline : optional
        The group to subtract from each other one. By default up to four groups are compared in
        pairs; of more, each is compared with the mean of the rest, weighted by their rows.
    h_range : (float, float), optional
        The smallest and largest bandwidth. By default the range ends before any group's curvature
        could reject.

    Returns
    -------
    Subgroups

    References
    ----------
    Grembi, Nannicini and Troiano (2016), "Do Fiscal Rules Matter?", for differences in
    discontinuities; Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping".

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_subgroups
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 6000))
    >>> year = np.repeat([2010, 2020], 3000)
    >>> groups = rd_subgroups(2 * (x >= 0) * (year == 2020) + noise, x, by=year)
    >>> list(groups.differences.bands), groups.rejected
    (['2020 - 2010'], True)
    """
    given = locals()
    arguments.required("by", by)
    problem = Problem.read(given, Reading(needs_all_rows="A comparison of subgroups"))
    return warned(compare_subgroups(problem, given))


def compare_subgroups(problem: Problem, given: Mapping[str, Any]) -> Subgroups:
    """What `rd_subgroups` gives for a problem with groups, and those of its own arguments."""
    sample, baseline = problem.sample, given.get("baseline")
    fits = Fits("rd_subgroups", problem, check_request(problem.options, given))
    checked_extents(sample)
    groups = _groups(problem, fits.request)
    if baseline is not None:
        (by,) = problem.table.converted.roles.by
        if str(baseline) not in groups:
            baseline = name_for(value_labels(by.values, by.label), baseline)
        baseline = arguments.choice("baseline", str(baseline), list(groups))
    if baseline is None and len(groups) <= _MOST_GROUPS_IN_PAIRS:
        fits.check_count(math.comb(len(groups), 2), "pairs of groups")
    grid = _common_grid(fits, groups)
    for name, group in groups.items():
        if grid is not None and name not in fits.skipped:
            with fits.attempt(name):
                fits.bands[name] = fits.fit(group, grid)
    fits.require(2, "two groups")
    if baseline in fits.skipped:
        raise InputError(f"baseline={baseline!r} cannot be fitted. {fits.skipped[baseline]}")
    joint = joined(fits.bands)
    differences = difference_bands(joint, _contrasts(fits.bands, baseline), problem.options.threads)
    if np.isnan(differences.p_value):
        raise InputError("No bandwidth gives every group an estimate. Give a wider h_range.")
    own = {"by": sample.labels["by"], "baseline": baseline, **outcome_settings(sample)}
    notes = [*fits.notes("group "), *differences.notes_on_critical_value]
    notes.extend(weak_first_stages(fits.bands))
    return Subgroups(
        joint=joint,
        overview=overview_of(joint, "group"),
        p_value=differences.p_value,
        alpha=problem.options.alpha,
        skipped=fits.skipped,
        n_obs=sample.n_obs,
        settings=fits.settings(own),
        notes=tuple(notes),
        differences=differences,
    )


def _groups(problem: Problem, request: BandRequest) -> dict[str, Problem]:
    sample = problem.sample
    assert sample.by is not None
    grid, levels = request.grid, sample.by.levels.tolist()
    most = limits.MAX_COVARIANCE_GRID // (request.n_grid or 1 if grid is None else len(grid))
    if not 2 <= len(levels) <= most:
        raise InputError(
            f"by ({sample.labels['by']}) has {len(levels):,} distinct values, and needs 2 to "
            f"{most:,}. Give a column of a few labels; a smaller n_grid allows more of them."
        )
    names = [str(level) for level in levels]
    names = names if len(set(names)) == len(names) else [repr(level) for level in levels]
    return {name: problem.subset(sample.by.codes == code) for code, name in enumerate(names)}


def _common_grid(fits: Fits, groups: dict[str, Problem]) -> FloatArray | None:
    """One grid for all, so that a difference compares estimates at the same bandwidth."""
    ranges = []
    for name, group in groups.items() if fits.request.grid is None else ():
        with fits.attempt(name):
            ranges.append(fits.default_range(name, group))
    if not ranges:
        return fits.request.grid
    high = min(found.high for found in ranges)
    # The smallest group must not take the whole range from the others.
    low = max(high / RATIO, min(max(found.low for found in ranges), high / 2))
    return arguments.log_grid(low, high, fits.request.n_grid)


def _contrasts(bands: dict[str, Band], baseline: str | None) -> dict[str, FloatArray]:
    """By each difference's name, its weights on the groups."""
    unit = dict(zip(bands, np.eye(len(bands)), strict=True))
    if baseline is not None:
        pairs = [(baseline, name) for name in bands if name != baseline]
    elif len(bands) <= _MOST_GROUPS_IN_PAIRS:
        pairs = list(itertools.combinations(bands, 2))
    else:
        columns = [band.path.columns for band in bands.values()]
        rows = np.array([own["n_left"][-1] + own["n_right"][-1] for own in columns])
        return {
            f"{name} - the rest": own - (1 - own) * rows / ((1 - own) @ rows)
            for name, own in unit.items()
        }
    return {f"{later} - {first}": unit[later] - unit[first] for first, later in pairs}
