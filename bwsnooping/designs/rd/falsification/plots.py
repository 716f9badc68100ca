"""The checks' pictures. A filled marker is an estimate that is significant after the search."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bwsnooping._typing import FloatArray
from bwsnooping.designs.rd.falsification.check import Check, overview_of
from bwsnooping.report import plotting, words
from bwsnooping.results.joint import JointBand
from bwsnooping.results.joint_plot import PAGE, draw_intervals, name_rows

_LIMITS = ["estimate", "lower", "upper"]
_INCHES_PER_ROW = 0.26


def plot_balance(check: Check, ax: Axes | None = None) -> Axes:
    """A row for each covariate."""
    found = check.overview
    if ax is None:
        height = min(1.2 + _INCHES_PER_ROW * len(found), PAGE[1])
        ax = plotting.new_figure((plotting.FIGURE_SIZE[0], height)).add_subplot()
    _forest(plotting.axes(ax), found, [f"{name}_sd" for name in _LIMITS], check.alpha)
    ax.set_xlabel(f"Jump at the cutoff in standard deviations, {_with_intervals(check)}")
    _title(ax, f"Covariate balance: overall {words.p_value(check.p_value)}")
    return ax


def plot_placebos(check: Check, cutoff: float, donuts: pd.DataFrame) -> Figure:
    """The false cutoffs, and beside them any donuts."""
    settings = check.settings
    x, y = (check.titles.get(settings[name], settings[name]) for name in "xy")
    figure = plotting.new_figure((PAGE[0], 3.4))
    ax = plotting.axes(figure.add_subplot(1, 1 + (len(donuts) > 1), 1))
    _along(ax, check.overview, "cutoff", check.alpha)
    ax.axvline(cutoff, label="True cutoff", **plotting.REFERENCE)
    if len(donuts) and settings["treatment"] is None:
        true = donuts["estimate"].iloc[0]
        ax.plot(cutoff, true, "D", color="0.35", markersize=5, label="Its estimate")
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, true - 0.08 * (high - true)), max(high, true + 0.08 * (true - low)))
    origin = f", counted from {settings['cutoff']}" if isinstance(settings["cutoff"], str) else ""
    ax.set_xlabel(plotting.plain(f"Cutoff in {x}{origin}"), wrap=True)
    ax.set_ylabel(plotting.plain(f"Jump in {y}"), wrap=True)
    _title(ax, f"False cutoffs: overall {words.p_value(check.p_value)}")
    if len(donuts) > 1:
        right = plotting.axes(figure.add_subplot(1, 2, 2))
        _along(right, donuts, "donut", check.alpha)
        right.set(xlabel="Size of the donut", ylabel="Estimate at the true cutoff")
        _title(right, f"Donuts, at bandwidth {words.short(donuts['bandwidth'].iloc[0], 3)}")
    ax.plot([], [], color="black", label=f"Joint {words.level(check.alpha)} interval")
    ax.plot([], [], "o", color="black", markersize=5, label="Significant")
    figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    return figure


def plot_subgroups(check: Check, differences: JointBand) -> Figure:
    """The groups over their differences."""
    tables = check.overview, overview_of(differences, "difference")
    heights = [0.3 + _INCHES_PER_ROW * len(table) for table in tables]
    figure = plotting.new_figure((plotting.FIGURE_SIZE[0], min(1.7 + sum(heights), PAGE[1])))
    titles = f"By {check.settings['by']}", f"Differences: overall {words.p_value(check.p_value)}"
    panels = figure.subplots(2, height_ratios=heights)
    for ax, table, title, joint in zip(
        panels, tables, titles, (check.joint, differences), strict=True
    ):
        _forest(plotting.axes(ax), table, _LIMITS, check.alpha)
        effect = next(iter(joint.bands.values())).description.effect
        ax.set_xlabel(plotting.plain(f"{effect}, {_with_intervals(check)}"), wrap=True)
        _title(ax, title)
    return figure


def _with_intervals(check: Check) -> str:
    return f"with joint {words.level(check.alpha)} intervals"


def _title(ax: Axes, text: str) -> None:
    ax.set_title(plotting.plain(text), fontsize="medium", loc="left")


def _sets(found: pd.DataFrame, limits: list[str]) -> FloatArray:
    gap = ["gap_lower", "gap_upper"] if "gap_lower" in found else []
    return found[[*limits, *gap]].to_numpy().T


def _forest(ax: Axes, found: pd.DataFrame, limits: list[str], alpha: float) -> None:
    flagged = (found["adjusted_p_value"] < alpha).to_numpy()
    draw_intervals(ax, np.arange(float(len(found))), _sets(found, limits), flagged, True)
    name_rows(ax, found.iloc[:, 0].tolist())


def _along(ax: Axes, found: pd.DataFrame, column: str, alpha: float) -> None:
    flagged = (found["adjusted_p_value"] < alpha).to_numpy()
    draw_intervals(ax, found[column].to_numpy(), _sets(found, _LIMITS), flagged)
    ax.margins(x=0.08)
