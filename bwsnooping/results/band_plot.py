"""A band's picture."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.report import plotting, words
from bwsnooping.results import rows
from bwsnooping.results.path import Calibrated, EstimatePath

_LOG_ABOVE_RATIO = 50
# The view leaves out limits further than this many typical half-widths from the typical estimates.
_VISIBLE_HALF_WIDTHS, _TYPICAL_HALF_WIDTHS = 8, 2.5
# A ratio's limits explode as its first stage weakens, so its best rows set the typical width.
_BEST_SHARE = 0.1
_MARK_STYLES = ((0, (2, 2)), (0, (12, 3)), (0, (8, 2, 1, 2, 1, 2)))
_GAP: dict[str, Any] = {"color": "white", "linewidth": 0, "zorder": 0.7}
_UNBOUNDED: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "0.75",
    "hatch": "///",
    "linewidth": 0,
    "zorder": 0.6,
}


def plot_band(
    band: Calibrated, ax: Axes | None = None, *, log: bool | None = None, legend: bool = True
) -> Axes:
    """Figure 3 of Armstrong and Kolesár (2018) for any band."""
    (low, high), about = band.h_range, band.description
    if log and low <= 0:
        raise InputError(f"log=True needs a positive range, and this one starts at {low:g}.")
    ax = plotting.axes(ax)
    grid, estimate = band.path.bandwidth, band.path.estimate
    pointwise, uniform = rows.band_limits(band, band.path)
    limits = np.array([*pointwise[:2], *uniform[:2]])
    # Between unbounded sets a ratio's estimate runs through poles, and says nothing.
    endless = np.isinf(uniform.lower) & np.isinf(uniform.upper)
    informative = ~endless if (np.isfinite(estimate) & ~endless).any() else np.isfinite(estimate)
    if endless.any():
        estimate = np.where(np.isinf(pointwise.lower) & np.isinf(pointwise.upper), np.nan, estimate)
    level = words.level(band.alpha)

    _curves(ax, grid, estimate[None], "Estimate", plotting.ESTIMATE, "o")
    _curves(ax, grid, limits[:2], f"Pointwise {level}", plotting.POINTWISE, ".")
    _curves(ax, grid, limits[2:], f"Uniform {level}", plotting.UNIFORM, "_")
    if about.is_effect:
        ax.axhline(0, **plotting.ZERO)
    if band.reference is not None and low <= band.reference.bandwidth <= high:
        ax.axvline(
            band.reference.bandwidth,
            label=plotting.plain(band.reference.name),
            **plotting.REFERENCE,
        )
    for mark, style in zip(band.marks, itertools.cycle(_MARK_STYLES)):
        if low <= mark.bandwidth <= high:
            marked: dict[str, Any] = plotting.REFERENCE | {"linestyle": style}
            ax.axvline(mark.bandwidth, label=plotting.plain(mark.name), **marked)

    bottom, top = _view(band.path.take(informative), limits[2:, informative], about.is_effect)
    # An open end is shaded well past the view, which the user may widen.
    reach = 100 * (top - bottom)
    shown = np.array(uniform).clip(bottom - reach, top + reach)
    ax.fill_between(grid, shown[0], shown[1], **plotting.SHADE)
    if endless.any():
        ax.fill_between(grid, shown[0], shown[1], endless, label="Unbounded", **_UNBOUNDED)
        ax.fill_between(grid, shown[2], shown[3], **_GAP)
        _curves(ax, grid, np.array(uniform[2:]), None, plotting.UNIFORM, "_")
    ax.set_ylim(bottom, top)
    if low < high:
        margin = (high / low) ** 0.01 if low > 0 else 1.0
        if (low > 0 and high > _LOG_ABOVE_RATIO * low) if log is None else log:
            ax.set_xlim(low / margin, high * margin)
            plotting.log_axis(ax)
        else:
            ax.set_xlim(low - 0.01 * (high - low), high + 0.01 * (high - low))
    ax.set_xlabel(plotting.plain(about.parameter.capitalize()))
    ax.set_ylabel(plotting.plain(about.effect), wrap=True)
    if legend:
        ax.legend(ncols=2, **plotting.LEGEND)
    return ax


def _curves(
    ax: Axes,
    grid: FloatArray,
    curves: FloatArray,
    label: str | None,
    style: dict[str, Any],
    marker: str,
) -> None:
    for place, curve in enumerate(curve for curve in curves if np.isfinite(curve).any()):
        curve = np.where(np.isfinite(curve), curve, np.nan)
        known = np.pad(np.isfinite(curve), 1)
        # A point with no neighbour would otherwise not be drawn.
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        marks: dict[str, Any] = {"marker": marker, "markevery": alone} if alone.any() else {}
        ax.plot(grid, curve, label=None if place else label, **style, **marks)


def _view(path: EstimatePath, limits: FloatArray, with_zero: bool) -> tuple[float, float]:
    """Vertical limits that hold the band, but not the spikes of a weak first stage."""
    known = np.isfinite(path.estimate)
    if not known.any():
        return -1.0, 1.0
    estimate, limits = path.estimate[known], limits[:, known]
    half_widths = np.abs(limits - estimate).min(axis=0)
    if np.isinf(half_widths).all():
        half_widths = path.se[known]
        limits = estimate + np.array([[-3], [3]]) * half_widths
    share = _BEST_SHARE if "first_stage" in path.columns else 0.5
    reach = _VISIBLE_HALF_WIDTHS * np.quantile(half_widths[np.isfinite(half_widths)], share)
    if "first_stage" in path.columns:
        reach /= 2
        lowest, highest = np.quantile(estimate[half_widths <= reach], [0.1, 0.9])
    else:
        # The smallest windows can be far wider than the rest, which they would flatten.
        typical = np.median(half_widths[np.isfinite(half_widths)])
        reach = min(reach, _TYPICAL_HALF_WIDTHS * typical)
        lowest, highest = np.quantile(estimate, [0.1, 0.9])
    drawn = np.concatenate([estimate, limits[np.isfinite(limits)]])
    if reach > 0:
        drawn = drawn.clip(lowest - reach, highest + reach)
    if with_zero:
        drawn = np.append(drawn, 0.0)
    bottom, top = float(drawn.min()), float(drawn.max())
    span = top - bottom or abs(top) or 1.0
    # The top keeps room for the legend.
    return bottom - 0.05 * span, top + 0.15 * span


def plot_stages(effect: Calibrated, stages: Mapping[str, Calibrated], log: bool | None) -> Figure:
    """The effect above its stages, which are by title."""
    figure = plotting.new_figure((6.4, 7.0))
    panels = figure.subplot_mosaic([["effect", "effect"], list(stages)], height_ratios=[3, 2])
    plot_band(effect, panels["effect"], log=log)
    for title, stage in stages.items():
        plot_band(stage, panels[title], log=log, legend=False)
        panels[title].set_title(title, fontsize="medium", loc="left")
    return figure
