"""The picture of a sensitivity analysis. Shading is the confidence set."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bwsnooping._typing import FloatArray
from bwsnooping.report import plotting, words

_BELOW_LEGEND = 0.85
# A fuzzy limit farther from the estimate than this many of its usual margins does not set the axis.
_MOST_MARGINS = 3


def plot_sensitivity(
    table: pd.DataFrame,
    given: Mapping[str, Any],
    breakdown: float,
    rule_of_thumb: float | None,
    ax: Axes | None,
) -> Axes:
    """The estimate and the set against M, marking where significance is lost."""
    ax = plotting.axes(ax)
    bounds, estimate = table[["smoothness", "estimate"]].to_numpy().T
    edges = _edges(table)
    ax.plot(bounds, estimate, label="Estimate", **plotting.ESTIMATE)
    finite = [
        np.where(np.isfinite(edge), edge, np.nan) for edge in edges if np.isfinite(edge).any()
    ]
    for place, edge in enumerate(finite):
        label = None if place else plotting.plain(f"Bias-aware {words.level(given['alpha'])}")
        ax.plot(bounds, edge, label=label, **plotting.UNIFORM)
    ax.axhline(given["null"], **plotting.ZERO)
    for name, bound, style in (
        ("Significance lost", breakdown, plotting.REFERENCE),
        ("Rule of thumb", rule_of_thumb, plotting.POINTWISE),
    ):
        if bound and bounds[0] <= bound <= bounds[-1]:
            label = f"{name}, M = {words.short(bound, 3)}"
            ax.axvline(bound, ymax=_BELOW_LEGEND, label=label, **style)
    bottom, top = ax.get_ylim()
    if "gap_lower" in table:
        bottom, top = _informative(table, given["null"], finite) or (bottom, top)
        for line in ax.lines[: 1 + len(finite)]:
            # A limit that runs off to infinity stops short of the legend.
            line.set_clip_path(Rectangle((0, 0), 1, _BELOW_LEGEND, transform=ax.transAxes))
    top = bottom + (top - bottom) / _BELOW_LEGEND
    lower, upper, ray_below, ray_above = np.clip(edges, bottom, top)
    ax.fill_between(bounds, lower, upper, **plotting.SHADE)
    for ray, end, whole in ((ray_below, bottom, top), (ray_above, top, bottom)):
        if (ray != end).any():
            # Where the set is the whole line, the ray has grown to close the gap.
            ray[np.isinf(edges[:2]).all(axis=0)] = whole
            ax.fill_between(bounds, ray, end, **plotting.SHADE)
    unbounded = np.isinf(table[["lower", "upper"]].to_numpy()).all(axis=1)
    if unbounded.any():
        marks = np.where(unbounded, 0.015, np.nan)
        style = {"color": "0.35", "marker": "x", "markersize": 3, "linestyle": "none"}
        ax.plot(bounds, marks, transform=ax.get_xaxis_transform(), label="Unbounded set", **style)
    ax.set(ylim=(bottom, top), xlim=(bounds[0], bounds[-1]))
    if bounds[0] > 0:
        plotting.log_axis(ax)
    ax.set_xlabel("Smoothness bound M")
    ax.set_ylabel(plotting.plain(f"Effect on {given['y']}"), wrap=True)
    ax.legend(fontsize="small", loc="upper left", ncols=2 + int(unbounded.any()), frameon=False)
    return ax


def _informative(
    table: pd.DataFrame, null: float, edges: list[FloatArray]
) -> tuple[float, float] | None:
    """The vertical range for a fuzzy set, whose limits can lie at any distance."""
    estimate, se, bias = table[["estimate", "se", "max_bias"]].to_numpy().T
    margin = bias + 2 * se
    reach = _MOST_MARGINS * np.median(margin)
    near = np.concatenate([estimate, *edges])
    near = near[np.abs(near - np.median(estimate)) <= reach]
    usual = np.median(estimate) + np.array([-1, 1]) * margin.min()
    shown = np.concatenate([near, usual, [null]])
    low, high = float(shown.min()), float(shown.max())
    return (low - (high - low) / 20, high + (high - low) / 20) if low < high else None


def _edges(table: pd.DataFrame) -> FloatArray:
    """The ends of the piece that holds the estimate, then of any other ray below it or above it."""
    names = ["estimate", "lower", "upper", "gap_lower", "gap_upper"]
    estimate, lower, upper, gap_lower, gap_upper = table.reindex(columns=names).to_numpy().T
    below, above = gap_upper <= estimate, estimate <= gap_lower
    return np.where(
        [below, above, below, above],
        [gap_upper, gap_lower, gap_lower, gap_upper],
        np.broadcast_arrays(lower, upper, -np.inf, np.inf),
    )
