"""Placebos: the jump at false cutoffs, and the estimate without the rows nearest the true one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Never

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import Reading
from bwsnooping.columns.assignment import in_donut
from bwsnooping.designs.rd.falsification.check import READING, Check, overview_of
from bwsnooping.designs.rd.falsification.fitting import Fits, check_request, outcome_settings
from bwsnooping.designs.rd.joint import joined
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import warned
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block
from bwsnooping.results.joint_summary import cells, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = (0.25, 0.5, 0.75)
_DONUT_SHARES = np.array([0.01, 0.025, 0.05, 0.075, 0.1])
_MOST_VALUES = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaceboCheck(Check):
    """What `rd_placebos` returns. `table` and `p_value` are for the false cutoffs."""

    cutoff: float
    """The true one, on the scale of the false ones."""
    donuts: pd.DataFrame
    """The estimate at the true cutoff for each size of donut, at one bandwidth, with intervals
    that hold together. It has no rows if none could be fitted."""

    def _conclusion(self) -> str:
        """At which false cutoffs the outcome jumps, if any."""
        p, count = words.p_value(self.p_value), len(self.overview)
        if not self.rejected:
            where = f"any of {count} false cutoffs" if count > 1 else "the false cutoff"
            return f"{self.settings['y']} does not jump significantly at {where} (overall {p})."
        places = listed(words.short(value, 6) for value in self._significant(self.overview))
        return (
            f"{self.settings['y']} jumps at {places}, where no treatment changes (overall {p}). "
            "Its mean may not be smooth enough for the jump at the true cutoff to be an effect."
        )

    @property
    def donut_verdict(self) -> str:
        """How the estimate at the true cutoff moves as the nearest rows are left out."""
        found = self.donuts
        if len(found) < 2:
            return "No estimates with a donut were compared."
        show = words.to_precision_of(found["se"])
        agree = found["lower"].max() <= found["upper"].min()
        return (
            f"With donuts of up to {words.short(found['donut'].iloc[-1])}, the estimate runs from "
            f"{show(found['estimate'].min())} to {show(found['estimate'].max())}, and is "
            f"significant for {found['n_significant'].sum()} of {len(found)} sizes. "
            + ("One value fits" if agree else "The nearest rows matter: no one value fits")
            + " inside all their intervals."
        )

    def plot(self) -> Figure:
        """The jump at each false cutoff beside the true one, and the estimate by donut."""
        from bwsnooping.designs.rd.falsification.plots import plot_placebos

        return plot_placebos(self, self.cutoff, self.donuts)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"donut_verdict": self.donut_verdict}

    def _blocks(self) -> list[Block]:
        blocks = [
            *self._opening(f"Placebos for {self.settings['y']}", "no jump at any false cutoff"),
            cells(self.overview, "cutoff", self.alpha),
            self.verdict,
            f"A false cutoff uses only the rows on its side of the true one. {READING}",
        ]
        if len(self.donuts) > 1:
            blocks += [cells(self.donuts, "donut", self.alpha), self.donut_verdict]
        return blocks


@arguments.public
def rd_placebos(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    cutoffs: Any = None,
    donuts: Any = None,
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
) -> PlaceboCheck:
    """Test for jumps at false cutoffs, with one p-value, and show the estimate by donut.

    Parameters
    ----------
    cutoffs : list of float, optional
        The false cutoffs; by default the quartiles of `x` on each side of the true one. Each uses
        only the rows on its side. If `cutoff` is a date or a column, give signed distances from
        it. One that cannot be fitted is named in a warning and in `skipped`.
    donuts : list of float, optional
        Sizes of donut to compare at the true cutoff, at the largest bandwidth of its range. By
        default they run up to a tenth of that bandwidth. Give ``[]`` for none.
    treatment : array_like or str, optional
        For a fuzzy design. It enters the donuts alone, since a false cutoff has no first stage.
    h_range : (float, float), optional
        The smallest and largest bandwidth. By default each fit has a range that ends before its
        curvature could reject.

    Returns
    -------
    PlaceboCheck

    References
    ----------
    Imbens and Lemieux (2008), "Regression Discontinuity Designs: A Guide to Practice"; Barreca,
    Guldi, Lindo and Waddell (2011), "Saving Babies?".

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_placebos
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    >>> y = x**2 + (x >= 0) + noise
    >>> rd_placebos(y, x).rejected, rd_placebos(y + 2 * (x > 1), x, cutoffs=[-1, 1]).rejected
    (False, True)
    """
    given = locals()
    problem = Problem.read(given, Reading(needs_all_rows="A placebo check"))
    return warned(check_placebos(problem, given))


def check_placebos(problem: Problem, given: Mapping[str, Any]) -> PlaceboCheck:
    """What `rd_placebos` gives, for those of its own arguments that are `given`."""
    sample, request = problem.sample, check_request(problem.options, given)
    fits, holed = Fits("rd_placebos", problem, request), Fits("rd_placebos", problem, request)
    extents = problem.extents
    places = _numbers("cutoffs", given.get("cutoffs"))
    sizes = _numbers("donuts", given.get("donuts"), 0.0)
    if places is not None and sample.cutoff in places:
        raise InputError(f"cutoffs holds the true cutoff, {sample.cutoff:g}. Leave it out.")
    low, high = sample.cutoff - extents[0], sample.cutoff + extents[1]
    fits.check_count(sum(low < place < high for place in places or ()), "false cutoffs")
    fitted = _fit_false_cutoffs(fits, problem, places)
    fits.require(1, "a false cutoff")
    joint, donuts = joined(fits.bands), _donut_table(holed, problem, sizes)
    return PlaceboCheck(
        joint=joint,
        overview=overview_of(joint, "cutoff").assign(cutoff=fitted),
        p_value=joint.p_value,
        alpha=problem.options.alpha,
        skipped=fits.skipped | holed.skipped,
        n_obs=sample.n_obs,
        settings=fits.settings({"cutoffs": places, "donuts": sizes, **outcome_settings(sample)}),
        notes=tuple(dict.fromkeys([*fits.notes(), *holed.notes(), *joint.notes_on_critical_value])),
        cutoff=sample.cutoff,
        titles=sample.titles,
        donuts=donuts,
    )


def _numbers(name: str, given: Any, least: float = -np.inf) -> list[float] | None:
    if given is None:
        return None
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    arguments.integer(f"The number of {name}", len(values), 0, _MOST_VALUES)
    return sorted({arguments.number(f"Each of {name}", value, least) for value in values})


def _fit_false_cutoffs(fits: Fits, problem: Problem, places: list[float] | None) -> list[float]:
    """Add a band for each false cutoff that can be fitted, and return those cutoffs."""
    fitted, sample = [], problem.sample
    for is_right in (False, True):
        side = problem.subset((sample["x"] >= sample.cutoff) == is_right)
        chosen = places
        if chosen is None:
            x, weights = side.sample["x"], side.sample.get("weights")
            x = x if weights is None else x[weights > 0]

            chosen = np.unique(np.quantile(x, _QUANTILES, method="higher")).tolist()
        for place in chosen:
            if (place >= sample.cutoff) == is_right:
                name = f"cutoff {place:.12g}" if places else f"cutoff {place:.6g}"
                name = f"cutoff {place!r}" if name in fits.bands else name
                with fits.attempt(name):
                    fits.add_under_null(name, side.at_false_cutoff(place))
                    fitted.append(place)
    return fitted


def _donut_table(fits: Fits, problem: Problem, sizes: list[float] | None) -> pd.DataFrame:
    sample, grid = problem.sample, None
    if sizes != []:
        with fits.attempt("the donuts"):
            grid = fits.grid("the donuts", problem)[-1:]
    fitted = []
    if grid is not None:
        distance, left_out = sample["x"] - sample.cutoff, -1
        # Two digits, so that a reader can type the size again.
        wanted = sizes or [float(f"{size:.2g}") for size in _DONUT_SHARES * grid[0]]
        for size in [sample.donut, *(size for size in wanted if size > sample.donut)]:
            inside = in_donut(distance, size, sample.cutoff)
            if sizes is None and inside.sum() == left_out:
                continue
            name, left_out = f"donut {size:.12g}", inside.sum()
            with fits.attempt(name):
                if inside.all():
                    raise InputError("It leaves no rows.")
                rows = problem.subset(~inside) if left_out else problem.of_outcome("y")
                # The fit without a donut has looked at the far rows, which are the same.
                fits.bands[name] = fits.fit(rows, grid, sort_all=not left_out)
                fitted.append(size)
    if not fitted:
        return pd.DataFrame(columns=["donut", "bandwidth", "estimate", "se", "lower", "upper"])
    found = overview_of(joined(fits.bands), "donut").assign(donut=fitted)
    return found.drop(columns=["h_low", "h_high", "n_tested"])
