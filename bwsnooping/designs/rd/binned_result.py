"""What `rd_plot` returns, and how it is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading
from bwsnooping.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIDES = ("left", "right")
_MEANS: dict[str, Any] = {"color": "0.45", "linestyle": "", "marker": "o", "markeredgewidth": 0}
_INTERVALS: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 1.5}
_LARGE_POINTS_UP_TO = 80
# The interval of a bin with fewer rows can dwarf the picture, so it may run off the axes.
_ROWS_TO_SET_AXIS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BinnedMeans(Result):
    """The result of `rd_plot`.

    Attributes
    ----------
    table : DataFrame
        A row for each bin that holds data, by ascending x: its `side`, its edges `x_low` and
        `x_high`, its mean `x`, its `n` rows, the outcome's `mean` and that mean's `se`. With
        `alpha`, also `lower` and `upper`.
    fits : DataFrame
        Points on the two curves: `side`, `x` and `fit`; with `limits`, `lower` and `upper`.
    jump : float
        The gap between the curves at the cutoff, treated minus untreated.
    orders : (int, int)
        Of the left and right curves.
    n_obs : int
        The complete rows.
    settings : mapping
        The arguments that give this result again.
    notes : tuple of str
    x_unit : str or None
        What x counts from the cutoff, if it holds dates or periods.
    titles : mapping
        What the axes call `x` and `y`.
    ax : matplotlib Axes or None
        Where `rd_plot` drew.
    """

    table: pd.DataFrame
    fits: pd.DataFrame
    jump: float
    orders: tuple[int, int]
    n_obs: int
    settings: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    x_unit: str | None = None
    ax: Axes | None = None
    titles: Mapping[str, str] = field(default_factory=dict)
    _not_in_json = ("ax",)

    def plot(self, ax: Axes | None = None, *, legend: bool = True) -> Axes:
        """Draw the picture on `ax`, or on new axes."""
        from matplotlib.collections import LineCollection

        from bwsnooping.report import plotting

        ax, table, given = plotting.axes(ax), self.table, {**self.settings, **self.titles}
        size = 4.5 if len(table) <= _LARGE_POINTS_UP_TO else 3
        ax.plot(table["x"], table["mean"], markersize=size, label="Mean in bin", **_MEANS)
        if given["alpha"] is not None:
            label = plotting.plain(f"Pointwise {words.level(given['alpha'])}")
            ends = np.stack([table[["x", "lower"]], table[["x", "upper"]]], axis=1)
            lines = LineCollection(list(ends[table["n"] > 1]), label=label, **_INTERVALS)
            ax.add_collection(lines, autolim=False)
            ax.update_datalim(ends[table["n"] >= _ROWS_TO_SET_AXIS].reshape(-1, 2))
        for side, name in zip(SIDES, (self._fit_in_words().capitalize(), None), strict=True):
            curve = self.fits[self.fits["side"] == side]
            ax.plot(curve["x"], curve["fit"], label=name, **plotting.ESTIMATE)
            if "lower" in curve:
                about = name and plotting.plain(f"Its {words.level(given['alpha'] or 0.05)} limits")
                ax.fill_between(
                    curve["x"], curve["lower"], curve["upper"], label=about, **plotting.SHADE
                )
        # With dates, periods or a column of cutoffs, x is measured from the cutoff.
        is_relative, label = isinstance(given["cutoff"], str), given["x"]
        if is_relative:
            measured = f" ({self.x_unit} since {{}})" if self.x_unit else " minus {}"
            label += measured.format(given["cutoff"])
        ax.axvline(0 if is_relative else given["cutoff"], **plotting.ZERO)
        ax.set_xlabel(plotting.plain(label))
        ax.set_ylabel(plotting.plain(given["y"] + (", adjusted" if self._adjusted_for() else "")))
        if legend:
            ax.legend(frameon=False, fontsize="small")
        return ax

    def _blocks(self) -> list[Block]:
        given = {**self.settings, **self.titles}
        rows = [self.table["n"][self.table["side"] == side] for side in SIDES]
        fit = self._fit_in_words()
        gap = f"{words.short(self.jump)} at the cutoff"
        if given["bandwidth"] is None:
            gap += ". Global fits show the shape, and estimate the effect poorly."
        else:
            fit += f", {given['kernel']} kernel"
        pairs = [
            ("Bins", f"{len(rows[0]):,} left and {len(rows[1]):,} right hold data"),
            ("Rows", f"{rows[0].sum():,} left and {rows[1].sum():,} right, of {self.n_obs:,}"),
            *([("Weights", given["weights"])] if given["weights"] else []),
            *([("Adjusted for", self._adjusted_for())] if self._adjusted_for() else []),
            ("Curves", fit),
            ("Gap", gap),
        ]
        cutoff = str(given["cutoff"]).removesuffix(".0")
        title = f"Means of {given['y']} in bins of {given['x']}, cutoff {cutoff}"
        return [Heading(title), Facts(pairs)]

    def _adjusted_for(self) -> str:
        listed = (self.settings.get(name) or () for name in ("covariates", "absorb"))
        return ", ".join(name for names in listed for name in names)

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version > 1:
            return state
        # Release 0.1.0 did not zoom, and knew no cutoff in words but a date.
        given = state["settings"]
        unit = "days" if isinstance(given["cutoff"], str) else None
        rerun = given if given["bandwidth"] is None else {**given, "zoom": False}
        return state | {"x_unit": unit, "settings": rerun}

    def _fit_in_words(self) -> str:
        order = " and ".join(map(str, dict.fromkeys(self.orders)))
        if self.settings["bandwidth"] is None:
            return f"global fit of order {order}"
        return f"local fit of order {order}, bandwidth {words.short(self.settings['bandwidth'])}"

    def __repr__(self) -> str:
        return f"BinnedMeans({len(self.table):,} bins, jump={self.jump:.6g})"
