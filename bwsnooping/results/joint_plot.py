"""Pictures of several bands: a page of panels, the specification curve and a forest plot."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.errors import InputError
from bwsnooping.report import plotting, words
from bwsnooping.results.band_plot import plot_band
from bwsnooping.results.limits import testable

if TYPE_CHECKING:
    from bwsnooping.results.band import Band

PAGE = (7.2, 9.4)
"""Inches inside the margins of both A4 and US letter paper."""
_TITLE_LETTERS_PER_INCH = 12
_MOST_FLATTENING = 4


def plot_bands(bands: Mapping[str, Band], *, log: bool | None = None) -> Figure:
    """A titled panel for each band, on one page."""
    count = len(bands)
    n_columns = min(count, max(2, math.ceil(math.sqrt(0.75 * count))))
    n_rows, width = math.ceil(count / n_columns), PAGE[0] / n_columns
    figure = plotting.new_figure((PAGE[0], min(PAGE[1], 0.8 + min(0.8 * width, 3.6) * n_rows)))
    effects = {band.description.effect for band in bands.values()}
    size = "medium" if n_columns < 3 else "small" if n_columns < 5 else "xx-small"
    for place, (name, band) in enumerate(bands.items()):
        ax = figure.add_subplot(n_rows, n_columns, place + 1)
        plot_band(band, ax, log=log, legend=False)
        letters = round(_TITLE_LETTERS_PER_INCH * width)
        ax.set_title(_wrapped(name, letters), fontsize=size, loc="left")
        ax.set(xlabel="", ylabel="")
        if place + n_columns >= count:
            ax.set_xlabel(plotting.plain(band.description.parameter.capitalize()), fontsize=size)
        ax.tick_params(labelsize=size)
        if n_columns > 2:
            ax.yaxis.set_major_locator(ticker.MaxNLocator(4))
            ax.xaxis.set_major_locator(
                ticker.LogLocator(numticks=4) if ax.get_xscale() == "log" else ticker.MaxNLocator(4)
            )
    if len(effects) == 1:
        lows, highs = np.transpose([ax.get_ylim() for ax in figure.axes])
        # One scale lets the eye compare panels, unless it would flatten some of them.
        if highs.max() - lows.min() < _MOST_FLATTENING * (highs - lows).min():
            for ax in figure.axes:
                ax.set_ylim(lows.min(), highs.max())
    label = effects.pop() if len(effects) == 1 else "Estimate"
    figure.supylabel(plotting.plain(label), fontsize="medium")
    shown = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        shown.values(), shown, loc="outside lower center", ncols=4, fontsize="small", frameon=False
    )
    return figure


def _wrapped(name: str, letters: int) -> str:
    lines = textwrap.wrap(words.printable(name), letters, max_lines=3, placeholder=" ...")
    return "\n".join(map(plotting.plain, lines))


def plot_curve(bands: Mapping[str, Band]) -> Figure:
    """The specification curve of Simonsohn, Simmons and Nelson (2020), with joint intervals."""
    first = next(iter(bands.values()))
    tables = [
        band.table.assign(number=number, p=band.p_values()["adjusted_p_value"])[testable(band.path)]
        for number, band in enumerate(bands.values())
    ]
    found = pd.concat(tables).sort_values("estimate", kind="stable")
    if found.empty:
        raise InputError("No band has an estimate with a positive standard error to draw.")
    rank, significant = np.arange(1, len(found) + 1), (found["p"] < first.alpha).to_numpy()
    heights = [3.2, min(0.2 + 0.2 * len(bands), 4.6), 1.0]
    figure = plotting.new_figure((PAGE[0], sum(heights) + 0.6))
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=heights)
    estimate, lower, upper = found[["estimate", "uniform_lower", "uniform_upper"]].to_numpy().T
    low, high = view(estimate, lower, upper)
    level = f"Joint {words.level(first.alpha)}"
    limits = lower.clip(low, high), upper.clip(low, high)
    top.bar(rank, limits[1] - limits[0], 1.0, limits[0], color="0.85", linewidth=0, label=level)
    top.axhline(0, **plotting.ZERO)
    size = float(np.clip(60 / math.sqrt(len(found)), 2, 6))
    for chosen, color, label in ((~significant, "0.55", "Not"), (significant, "black", "")):
        if chosen.any():
            style = {"color": color, "linestyle": "none", "markersize": size}
            label = f"{label} significant".strip().capitalize()
            top.plot(rank[chosen], estimate[chosen], marker=".", label=label, **style)
            middle.plot(
                rank[chosen], found["number"][chosen], marker="|", **style | {"markersize": 6}
            )
            bottom.plot(rank[chosen], found["bandwidth"][chosen], marker=".", **style)
    effects = {band.description.effect for band in bands.values()}
    top.set_ylabel(plotting.plain(effects.pop() if len(effects) == 1 else "Estimate"), wrap=True)
    top.set_ylim(low, high)
    top.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", frameon=False)
    name_rows(middle, list(bands))
    bottom.set(yscale="log", ylabel="Bandwidth", xlabel="Estimates, in ascending order")
    bottom.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3), numticks=5))
    bottom.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: words.short(value)))
    bottom.yaxis.set_minor_formatter(ticker.NullFormatter())
    bottom.set_xlim(0, len(found) + 1)
    for ax in (top, middle, bottom):
        plotting.axes(ax)
    return figure


def view(estimate: FloatArray, lower: FloatArray, upper: FloatArray) -> tuple[float, float]:
    """Limits for an axis that holds zero and the intervals, but for a few very long ones."""
    ends = np.concatenate([estimate, lower, upper])
    lengths = np.abs(ends - np.tile(estimate, 3))[len(estimate) :]
    if (finite := lengths[np.isfinite(lengths)]).size:
        first, last = np.nanquantile(estimate, [0.05, 0.95])
        ends = ends[np.isfinite(ends)].clip(
            first - 4 * np.median(finite), last + 4 * np.median(finite)
        )
    ends = np.append(ends[np.isfinite(ends)], 0.0)
    margin = 0.05 * (np.ptp(ends) or 1.0)
    return float(ends.min() - margin), float(ends.max() + margin)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Put the names down the vertical axis, the first at the top."""
    cut = [name if len(name) <= 44 else f"{name[:41]}..." for name in names]
    size = "small" if len(names) <= 40 else "xx-small"
    ax.set_yticks(range(len(names)), map(plotting.plain, cut), fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def draw_intervals(
    ax: Axes, places: FloatArray, found: FloatArray, flagged: BoolArray, across: bool = False
) -> None:
    """Rows of estimates, lower and upper limits at `places`. Flagged estimates are filled in, and
    an interval that leaves the view ends in an arrow. Two more rows give any gaps' ends."""
    estimate, lower, upper, *gap = found
    low, high = view(estimate, lower, upper)
    limits = lower.clip(low, high), upper.clip(low, high)
    lines = np.array([places, *limits])
    if gap:
        split, (start, end) = ~np.isnan(gap[0]), np.clip(gap, low, high)
        lines = np.hstack([lines, np.array([places, end, limits[1]])[:, split]])
        lines[2, : len(places)][split] = start[split]
    (ax.hlines if across else ax.vlines)(*lines, color="black", linewidth=1.1)
    arrows = "<>" if across else "v^"
    # An unclipped line without points would claim the figure's corner in the layout.
    style: Any = {"color": "black", "markersize": 5, "clip_on": False, "in_layout": False}
    for values, chosen, marker, face in (
        (limits[0], lower < low, arrows[0], "black"),
        (limits[1], upper > high, arrows[1], "black"),
        (estimate.clip(low, high), ~flagged, "o", "white"),
        (estimate.clip(low, high), flagged, "o", "black"),
    ):
        points = (values[chosen], places[chosen])[:: 1 if across else -1]
        ax.plot(*points, marker, markerfacecolor=face, **style)
    (ax.axvline if across else ax.axhline)(0, **plotting.ZERO)
    (ax.set_xlim if across else ax.set_ylim)(low, high)
