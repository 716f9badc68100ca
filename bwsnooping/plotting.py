"""Pictures fit for a paper: black and grey, with line styles that tell the curves apart."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.report import rows, words

if TYPE_CHECKING:
    from bwsnooping.band import Band

FIGURE_SIZE = (6.4, 4.0)
ESTIMATE: dict[str, Any] = {"color": "black", "linewidth": 1.6}
POINTWISE: dict[str, Any] = {"color": "black", "linewidth": 1.1, "linestyle": ":"}
UNIFORM: dict[str, Any] = {"color": "black", "linewidth": 1.0, "linestyle": (0, (5, 2.5))}
SHADE: dict[str, Any] = {"color": "0.91", "linewidth": 0, "zorder": 0.5}
ZERO: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "zorder": 1}
REFERENCE: dict[str, Any] = {"color": "0.35", "linewidth": 0.9, "linestyle": "-.", "zorder": 1}
LEGEND: dict[str, Any] = {"fontsize": "small", "loc": "best", "framealpha": 1, "edgecolor": "none"}

_LOG_ABOVE_RATIO = 50
# The view leaves out limits further than this many typical half-widths from the typical estimates.
_VISIBLE_HALF_WIDTHS = 8
_for_file = ContextVar("for_file", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Within this, new figures are for a file: pyplot neither shows nor keeps them."""
    token = _for_file.set(True)
    try:
        yield
    finally:
        _for_file.reset(token)


def new_figure(size: tuple[float, float] = FIGURE_SIZE) -> Figure:
    """An empty figure whose layout keeps labels inside it."""
    if _for_file.get():
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: Axes | None = None) -> Axes:
    """The user's axes, or new ones, without the top and right frame."""
    if ax is None:
        ax = new_figure().add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """A label that matplotlib shows as it is, though it hold dollar signs."""
    from matplotlib import rcParams

    from bwsnooping.report.latex import escape

    if rcParams["text.usetex"]:
        return escape(str(text))
    label = words.printable(text)
    return label.replace("$", r"\$") if rcParams["text.parse_math"] else label


def log_axis(ax: Axes) -> None:
    """A logarithmic horizontal axis with ticks such as 0.5, 1, 2."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 2e3 * low else (1,)))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: words.short(value)))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def plot_band(
    band: Band, ax: Axes | None = None, *, log: bool | None = None, legend: bool = True
) -> Axes:
    """Figure 3 of Armstrong and Kolesár (2018) for any band."""
    (low, high), about = band.h_range, band.description
    if log and low <= 0:
        raise InputError(f"log=True needs a positive range, and this one starts at {low:g}.")
    ax = axes(ax)
    grid, estimate = band.path.bandwidth, band.path.estimate
    limits = rows.band_limits(band, band.path)
    level = words.level(band.alpha)

    _curves(ax, grid, estimate[None], "Estimate", ESTIMATE, "o")
    _curves(ax, grid, limits[:2], f"Pointwise {level}", POINTWISE, ".")
    _curves(ax, grid, limits[2:], f"Uniform {level}", UNIFORM, "_")
    if about.is_effect:
        ax.axhline(0, **ZERO)
    if band.reference is not None and low <= band.reference.bandwidth <= high:
        ax.axvline(band.reference.bandwidth, label=plain(band.reference.name), **REFERENCE)

    bottom, top = _view(estimate, limits[2:], about.is_effect)
    # An open end is shaded well past the view, which the user may widen.
    reach = 100 * (top - bottom)
    ax.fill_between(grid, *limits[2:].clip(bottom - reach, top + reach), **SHADE)
    ax.set_ylim(bottom, top)
    if low < high:
        margin = (high / low) ** 0.01 if low > 0 else 1.0
        if (low > 0 and high > _LOG_ABOVE_RATIO * low) if log is None else log:
            ax.set_xlim(low / margin, high * margin)
            log_axis(ax)
        else:
            ax.set_xlim(low - 0.01 * (high - low), high + 0.01 * (high - low))
    ax.set_xlabel(plain(about.parameter.capitalize()))
    ax.set_ylabel(plain(about.effect), wrap=True)
    if legend:
        ax.legend(ncols=2, **LEGEND)
    return ax


def _curves(
    ax: Axes, grid: FloatArray, curves: FloatArray, label: str, style: dict[str, Any], marker: str
) -> None:
    for place, curve in enumerate(curve for curve in curves if not np.isinf(curve).any()):
        known = np.pad(np.isfinite(curve), 1)
        # A point with no neighbour would otherwise not be drawn.
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        marks: dict[str, Any] = {"marker": marker, "markevery": alone} if alone.any() else {}
        ax.plot(grid, curve, label=None if place else label, **style, **marks)


def _view(estimate: FloatArray, limits: FloatArray, with_zero: bool) -> tuple[float, float]:
    """Vertical limits that hold the band, but not the spikes of a weak first stage."""
    known = np.isfinite(estimate) & np.isfinite(limits).any(axis=0)
    if not known.any():
        return -1.0, 1.0
    estimate, limits = estimate[known], limits[:, known]
    reach = _VISIBLE_HALF_WIDTHS * np.median(np.abs(limits - estimate).min(axis=0))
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


def plot_bands(bands: Mapping[str, Band], *, log: bool | None = None) -> Figure:
    """A titled panel for each band, two to a row."""
    n_columns = min(len(bands), 2)
    n_rows = math.ceil(len(bands) / n_columns)
    figure = new_figure((5.0 * n_columns, 3.4 * n_rows))
    for place, (name, band) in enumerate(bands.items()):
        ax = figure.add_subplot(n_rows, n_columns, place + 1)
        plot_band(band, ax, log=log, legend=place == 0)
        ax.set_title(plain(name), fontsize="medium", loc="left")
    return figure
