"""Covariate balance: whether anything that was settled beforehand jumps at the cutoff."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Never

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import Columns, Reading, Sample
from bwsnooping.columns import Table as Data
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.designs.rd.estimate import Bandwidths, robust_test
from bwsnooping.designs.rd.estimator import RdEstimator, less_fixed_effects
from bwsnooping.designs.rd.falsification.check import READING, Check, overview_of
from bwsnooping.designs.rd.falsification.fitting import Fits, check_request
from bwsnooping.designs.rd.joint import joined
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike
from bwsnooping.local import SingularFit, polynomial_fit
from bwsnooping.notes import warned
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Table
from bwsnooping.results.band import Band
from bwsnooping.results.base import Listing
from bwsnooping.results.comparison_rows import p_in_a_table
from bwsnooping.results.joint_summary import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL = ("untreated", "treated", "estimate", "se", "p_value", "bandwidth", "rows")
_MOST_LEVELS = 100
_ROWS_TO_COUNT = 2000
# A spread this many times that near the cutoff comes from far outliers, and would hide imbalance.
_INFLATED = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BalanceCheck(Check):
    """What `rd_balance` returns.

    Beside the columns of `JointBand.overview`, `table` has each side's fitted mean at the cutoff,
    the covariate's `sd`, and the jump and its limits in standard deviations. `ruled_out` is the
    farther of those limits from zero. `sd` is over all rows, unless a note says that it is over
    those within the largest bandwidth, which happens where it is three times smaller there.

    The columns that start with `usual_` are the usual test of one covariate: rdrobust's estimate,
    se and robust p-value at one bandwidth, with the rows and the fitted means there.
    """

    @property
    def labelled(self) -> pd.DataFrame:
        """`table`, with the covariates' labels in place of their names."""

        def title(name: str) -> str:
            column, bracket, level = (name, "", "") if name in self.titles else name.partition("[")
            if column not in self.titles:
                return name
            return f"{self.titles[column]}{bracket and ': '}{level[:-1]}"

        return self.overview.assign(covariate=self.overview["covariate"].map(title))

    def usual_table(self) -> Listing:
        """The balance table of a paper: each covariate at one bandwidth, and our adjusted p-value.

        It prints and saves as every result does.
        """
        if "usual_se" not in self.overview:
            raise InputError("This check was stored by an earlier release. Run rd_balance again.")
        found, cells = self.labelled, []
        for row in found.to_dict("records"):
            show = words.to_precision_of([row["usual_se"]])
            own = [show(row[f"usual_{name}"]) for name in _USUAL[:4]]
            own += [p_in_a_table(row["usual_p_value"]), words.short(row["usual_bandwidth"], 3)]
            own.append(f"{row['usual_rows']:,.0f}")
            own = [cell.replace("nan", "-") for cell in own]
            cells.append([row["covariate"], *own, p_in_a_table(row["adjusted_p_value"])])
        header = [
            "",
            "Untreated",
            "Treated",
            "Jump",
            "Standard error",
            "Robust p-value",
            "Bandwidth",
            "Rows",
            "Adjusted p-value",
        ]
        rule = f"the {self.settings['method']}" if "method" in self.settings else "one"
        legend = (
            f"Means, jumps and standard errors are from local fits at {rule} "
            "bandwidth. The robust p-value is bias-corrected, for one covariate. The adjusted "
            "one allows for all covariates and a range of bandwidths; overall, "
            f"{words.p_value(self.p_value)}."
        )
        columns = {name: found[f"usual_{name}"] for name in _USUAL}
        columns = {
            "covariate": found["covariate"],
            **columns,
            "adjusted_p_value": found["adjusted_p_value"],
        }
        return Listing(columns, self.settings, Table(header, cells), self.notes, legend)

    @property
    def disputed(self) -> list[str]:
        """The covariates that only the usual test rejects, even with Bonferroni's correction."""
        table = self.overview
        if "usual_p_value" not in table:
            return []
        is_rejected = table["usual_p_value"] < self.alpha / len(table)
        return list(table["covariate"][is_rejected & ~(table["adjusted_p_value"] < self.alpha)])

    def _conclusion(self) -> str:
        """Which covariates jump; or if none does, how large a jump the data still allow."""
        p, bounds = words.p_value(self.p_value), self.overview["ruled_out"]
        if self.rejected:
            names = self._significant(self.overview)
            return (
                f"The covariates are not balanced (overall {p}): {listed(names)} "
                f"{'jumps' if len(names) == 1 else 'jump'} at the cutoff by more than chance and "
                "the search explain."
            )
        loosest = self.overview["covariate"].iloc[int(bounds.argmax())]
        allowed = f"{words.short(bounds.max(), 2)} standard deviations in {loosest}"
        if len(bounds) > 1:
            allowed = (
                f"{words.short(bounds.median(), 2)} standard deviations in half of the covariates, "
                f"and above {words.short(bounds.max(), 2)} in all ({loosest} is least certain)"
            )
        if disputed := self.disputed:
            return (
                f"The check is inconclusive. Over its ranges no covariate jumps (overall {p}), but "
                f"the usual test rejects for {listed(disputed)}. Look at rd_plot for "
                f"{'it' if len(disputed) == 1 else 'them'}: that is a jump, or a sharp bend."
            )
        return (
            f"No covariate jumps significantly at the cutoff (overall {p}). That does not show "
            f"balance: the data rule out only jumps above {allowed}."
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """A forest plot of the jumps and their joint intervals, in standard deviations."""
        from bwsnooping.designs.rd.falsification.plots import plot_balance

        return plot_balance(replace(self, overview=self.labelled), ax)

    def _blocks(self) -> list[Block]:
        header = ["covariate", "rows", "bandwidth", "untreated", "treated", "jump in sd"]
        lines = [
            [
                row["covariate"],
                f"{row['n_obs']:,}",
                words.short(row["bandwidth"], 3),
                *(words.short(row[f"mean_{side}"]) for side in ("untreated", "treated")),
                f"{row['estimate_sd']:z.3f}",
                words.interval(row["lower_sd"], row["upper_sd"], "{:z.2f}".format),
                words.p_cell(row["adjusted_p_value"]),
                words.p_cell(row.get("usual_p_value", np.nan)),
            ]
            for row in self.labelled.to_dict("records")
        ]
        return [
            *self._opening("Covariate balance at the cutoff", "no jump in any covariate"),
            Table([*header, f"{words.level(self.alpha)} joint", "adj. p", "usual p"], lines),
            self.verdict,
            f"The means are each side's fit at the cutoff. {READING} The usual p-value is "
            "rdrobust's, for one covariate at one bandwidth.",
        ]


@arguments.public
def rd_balance(
    covariates: Any,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    treated: str = "at_or_above",
    donut: float = 0.0,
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
    method: str = "cerrd",
    bandwidth: float | None = None,
    rho: float | None = 1.0,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    small_sample: bool | str = "auto",
    alpha: float = 0.05,
    threads: int | None = None,
    **options: Never,  # Takes nothing. The released signature has this name.
) -> BalanceCheck:
    """Test whether any covariate jumps at the cutoff, at any bandwidth, with one p-value.

    Parameters
    ----------
    covariates : table, dict, matrix or list of str
        Each keeps its own complete rows. A categorical one is tested level by level. One that
        cannot be fitted is named in a warning and in `skipped`, and the rest go on.
    categorical : list of str or True, optional
        The covariates whose numbers are codes.
    h_range : (float, float), optional
        The smallest and largest bandwidth. By default each fit has a range that ends before its
        curvature could reject.
    method : str
        The selector of the usual test, which `usual_table()` shows beside ours.
    bandwidth : float, optional
        One for the usual test of every covariate, in place of the selector's.

    Returns
    -------
    BalanceCheck

    References
    ----------
    Lee and Lemieux (2010), "Regression Discontinuity Designs in Economics"; Armstrong and Kolesár
    (2018), "A Simple Adjustment for Bandwidth Snooping".

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_balance
    >>> x, age, income = np.random.default_rng(0).normal(size=(3, 4000))
    >>> check = rd_balance({"age": age, "income": income + (x >= 0)}, x)
    >>> check.rejected, (check.table.adjusted_p_value < 0.05).tolist()
    (True, [False, True])
    """
    given = locals()
    fit = FitOptions.among(given)
    table = Columns.among(given).read(Reading(needs_all_rows="A balance check"), fit.threads)
    return warned(check_balance(table, fit, given))


def check_balance(table: Data, options: FitOptions, given: Mapping[str, Any]) -> BalanceCheck:
    """What `rd_balance` gives for the table's covariates, with those of its own arguments."""
    problem = Problem.of(table.without("y", "treatment"), options, keep_gaps=["covariates"])
    whole, fits = problem.sample, Fits("rd_balance", problem, check_request(options, given))
    if not whole.covariate_labels:
        raise InputError("covariates is empty. Give at least one column.")
    checked_extents(whole)
    fits.check_count(_count_tested(whole, fits.request.grid), "covariates or levels")
    h = given.get("bandwidth")
    wanted = Bandwidths.checked(None if h is not None else given.get("method", "cerrd"), h)
    bare = replace(whole, numeric_covariates={}, factors={}, covariate_labels=(), incomplete=())
    unadjusted, spreads, near_only, usual = problem.variant(bare), {}, [], {}
    for label in whole.covariate_labels:
        with fits.attempt(label):
            for name, tested in _tested_columns(whole, unadjusted, label):
                with fits.attempt(name):
                    near = _spread_in_window(fits.add_under_null(name, tested))
                    usual[name] = _usual_test(tested, wanted)
                    spreads[name] = _spread(tested.sample["y"], tested.sample.get("weights"))
                    if 0 < near < spreads[name] / _INFLATED:
                        spreads[name] = near
                        near_only.append(name)
    fits.require(1, "a covariate")
    joint = joined(fits.bands)
    notes = [*fits.notes(), *joint.notes_on_critical_value]
    if near_only:
        notes.append(
            f"The standard deviation of {listed(near_only)} is over the rows within the largest "
            f"bandwidth, since farther rows make it more than {_INFLATED} times as large."
        )
    rule = {"method": wanted.method} if wanted.h is None else {"bandwidth": wanted.h[1]}
    overview = _table(overview_of(joint, "covariate"), fits.bands, spreads, whole.sign)
    return BalanceCheck(
        joint=joint,
        overview=overview.join(pd.DataFrame([usual[name] for name in fits.bands], overview.index)),
        p_value=joint.p_value,
        alpha=options.alpha,
        skipped=fits.skipped,
        n_obs=whole.n_obs,
        settings=fits.settings({"covariates": list(whole.covariate_labels), **rule}),
        titles=whole.titles,
        notes=tuple(notes),
    )


def _count_tested(whole: Sample, grid: FloatArray | None) -> int:
    """The columns of `_tested_columns` that vary within the range, or else the nearer half."""
    distance = np.abs(whole["x"] - whole.cutoff)
    near = np.flatnonzero(distance <= (np.median(distance) if grid is None else grid[-1]))
    near = near[:: 1 + len(near) // _ROWS_TO_COUNT]
    columns = [own[near] for own in whole.numeric_covariates.values()]
    count = sum(len(np.unique(own[~np.isnan(own)])) > 1 for own in columns)
    for factor in whole.factors.values():
        present = np.count_nonzero(np.unique(factor.codes[near]) >= 0)
        if present > 1 and len(factor.levels) <= _MOST_LEVELS:
            count += int(present) - (len(factor.levels) == 2)
    return count


def _tested_columns(
    whole: Sample, unadjusted: Problem, label: str
) -> Iterator[tuple[str, Problem]]:
    """Problems whose outcome is the covariate, or the indicator of each of its levels."""
    factor = whole.factors.get(label)
    if factor is None:
        values = whole.numeric_covariates[label]
    elif len(factor.levels) <= _MOST_LEVELS:
        values = np.where(factor.codes < 0, np.nan, factor.codes)
    else:
        raise InputError(f"It has {len(factor.levels):,} levels. Merge them into {_MOST_LEVELS}.")
    if (gaps := np.isnan(values)).all():
        raise InputError("It is missing in every row.")
    if gaps.any():
        complete, values = unadjusted.sample.subset(~gaps), values[~gaps]
        n_dropped = whole.n_dropped + int(gaps.sum())
        unadjusted = unadjusted.variant(replace(complete, n_dropped=n_dropped))
    if factor is None:
        yield label, unadjusted.with_outcome(label, values)
        return
    # Of two levels, the second says it all.
    for code in range(1 if len(factor.levels) == 2 else 0, len(factor.levels)):
        name = f"{label}[{factor.levels[code]}]"
        yield name, unadjusted.with_outcome(name, (values == code).astype(np.float64))


def _usual_test(problem: Problem, wanted: Bandwidths) -> dict[str, float]:
    """NaN where the selector gives no bandwidth."""
    options, found = replace(problem.options, alternative="two-sided"), {}
    with contextlib.suppress(InputError):
        found = robust_test(problem.with_options(options), wanted)
    return {f"usual_{name}": found.get(name, np.nan) for name in _USUAL}


def _spread(values: FloatArray, weights: FloatArray | None) -> float:
    deviations = values - np.average(values, weights=weights)
    return float(np.sqrt(np.average(deviations**2, weights=weights)))


def _spread_in_window(band: Band) -> float:
    assert isinstance(band.estimator, RdEstimator)
    sides = band.estimator.sides
    weights = [side.weights for side in sides if side.weights is not None]
    values = np.concatenate([side.columns[0] for side in sides])
    return _spread(values, np.concatenate(weights) if weights else None)


def _table(
    found: pd.DataFrame, bands: dict[str, Band], spreads: dict[str, float], sign: int
) -> pd.DataFrame:
    means = np.array(list(map(_means, bands.values(), found["bandwidth"])))[:, ::sign]
    found.insert(5, "mean_untreated", means[:, 0])
    found.insert(6, "mean_treated", means[:, 1])
    found["sd"] = [spreads[name] for name in bands]
    for name in ("estimate", "lower", "upper"):
        found[f"{name}_sd"] = found[name] / found["sd"]
    return found.assign(ruled_out=np.maximum(-found["lower_sd"], found["upper_sd"]))


def _means(band: Band, bandwidth: float) -> list[float]:
    """The left and the right fit at the cutoff. By default they differ by the jump."""
    assert isinstance(band.estimator, RdEstimator)
    spec, sides, means = band.estimator.spec, band.estimator.sides, []
    for side in less_fixed_effects(sides, bandwidth, spec):
        rows = slice(0, side.distance.searchsorted(bandwidth, "right"))
        weights = side.kernel_weights(spec.kernel, bandwidth, rows)
        try:
            fit = polynomial_fit(side.distance[rows], weights, spec.order + spec.reported)
        except SingularFit:
            return [np.nan, np.nan]
        means.append(float(fit.estimator_weights() @ side.columns[0, rows]))
    return means
