"""R's summary tables and figures."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments
from bwsnooping.errors import InputError
from bwsnooping.rcompat import checks
from bwsnooping.rcompat.equivalent import KERNEL_NAMES
from bwsnooping.rcompat.extreme_value import EVSnoopingCV
from bwsnooping.rcompat.gaussian import SnoopingCV
from bwsnooping.rcompat.rlist import RList, r_label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PRINTED_RATIOS = (1, 1.2, 1.4, 1.6, 1.8, 2, 3, 4, 5, 6, 7, 8, 9, 10, 20, 50, 99.9)
_NUMERIC_COLUMNS = ("boundary", "order", "t", "level", "onesided", "twosided", "ua.twosided")
_RATIO_LABEL = "Largest over smallest bandwidth"
_COLOURS = dict(zip(KERNEL_NAMES, ("#D55E00", "#0072B2", "#009E73"), strict=True))
_DASHES = ("-", "--", ":")
_FIGURES = {
    "cv": ("twosided", "Two-sided 95% critical value"),
    "cov": ("ua.twosided", "Coverage of the unadjusted 95% band"),
}


def SnoopingTablesGraphs(
    cvs: "pd.DataFrame",
    maxratio: float = 10,
    orders: Any = (0, 1, 2),
    bwr_print: Any = PRINTED_RATIOS,
) -> RList:
    """R's tables and figures of critical values and of the coverage of unadjusted bands.

    Parameters
    ----------
    cvs : pandas.DataFrame
        `snoopingcvs`, a result of `DFSnoopingCV`, or some of their rows.
    maxratio : float
        The largest ratio in the figures.
    orders : int or array_like
        The orders in the figures.
    bwr_print : float or array_like
        R's ``bwr.print``. The tables have a row for the first ratio of `cvs` at or above each.
        The default stops where `cvs` does.

    Returns
    -------
    RList
        The DataFrames ``"table.onesided"`` and ``"table.twosided"``, whose column ``"0.95t"`` is
        the 95% level with the triangular kernel; and matplotlib figures of the two-sided 95%
        case, ``"cv.interior"``, ``"cv.boundary"``, ``"cov.interior"`` and ``"cov.boundary"``.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Tables S1 and S2.

    Examples
    --------
    >>> from bwsnooping import SnoopingTablesGraphs, snoopingcvs
    >>> result = SnoopingTablesGraphs(snoopingcvs, bwr_print=[2, 20])
    >>> result["table.twosided"].shape
    (12, 12)
    """
    cvs = _checked_table(cvs)
    shown = cvs[
        (cvs["t"] <= checks.ratio("maxratio", maxratio))
        & cvs["order"].isin(_checked_orders(orders, cvs))
        & np.isclose(cvs["level"], 0.95)
    ]
    printed = cvs[cvs["t"].isin(_printed_ratios(cvs, bwr_print))]
    result = RList({f"table.{side}": _wide(printed, side) for side in ("onesided", "twosided")})
    for prefix, (column, label) in _FIGURES.items():
        for place, title in (("interior", "In the interior"), ("boundary", "At a boundary")):
            rows = shown[shown["boundary"] == (place == "boundary")]
            result[f"{prefix}.{place}"] = _curves(rows, column, label, title)
    return result


def _checked_table(cvs: Any) -> "pd.DataFrame":
    import pandas as pd

    remedy = "Pass snoopingcvs or a result of DFSnoopingCV."
    if not isinstance(cvs, pd.DataFrame) or cvs.empty:
        raise InputError(f"cvs must be a pandas DataFrame with at least one row. {remedy}")
    for name in ("kernel", *_NUMERIC_COLUMNS):
        if name not in cvs:
            raise InputError(f"cvs has no column {name!r}. {remedy}")
        if name == "kernel":
            usable = cvs[name].isin(KERNEL_NAMES).all()
        elif name == "order":
            usable = cvs[name].isin(range(3)).all()
        else:
            usable = pd.api.types.is_numeric_dtype(cvs[name]) and not cvs[name].hasnans
        if not usable:
            raise InputError(f"Column {name!r} of cvs has missing or foreign values. {remedy}")
    distinct = cvs[["kernel", *_NUMERIC_COLUMNS]].drop_duplicates()
    if distinct.duplicated(["kernel", "boundary", "order", "t", "level"]).any():
        raise InputError(f"cvs has two values for one design, ratio and level. {remedy}")
    return distinct.sort_values("t", kind="stable")


def _checked_orders(orders: Any, cvs: "pd.DataFrame") -> list[int]:
    checked = [arguments.integer("orders", item, 0, 2) for item in checks.vector("orders", orders)]
    if not cvs["order"].isin(checked).any():
        raise InputError(f"cvs has none of orders={checked}.")
    return checked


def _printed_ratios(cvs: "pd.DataFrame", bwr_print: Any) -> list[float]:
    available = np.unique(cvs["t"])
    wanted = checks.ratios("bwr_print", bwr_print)
    if bwr_print is not PRINTED_RATIOS and wanted.max() > available[-1]:
        raise InputError(
            f"bwr_print asks for {wanted.max():g}, beyond the largest ratio in cvs, "
            f"{available[-1].item()!r}. Ask for less, such as 99.9 in place of 100."
        )
    return available[np.searchsorted(available, wanted[wanted <= available[-1]])].tolist()


def _wide(rows: "pd.DataFrame", side: str) -> "pd.DataFrame":
    wide = rows.pivot(index=["boundary", "order", "t"], columns=["kernel", "level"], values=side)
    pairs = itertools.product(KERNEL_NAMES, np.unique(rows["level"]))
    names = {pair: r_label(pair[1]) + pair[0][0] for pair in pairs if pair in wide}
    return wide[list(names)].set_axis(list(names.values()), axis=1).sort_index().reset_index()


def _curves(rows: "pd.DataFrame", column: str, label: str, title: str) -> "Figure":
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")
    for kernel, order in itertools.product(KERNEL_NAMES, range(3)):
        curve = rows[(rows["kernel"] == kernel) & (rows["order"] == order)]
        if not curve.empty:
            name = f"{kernel.capitalize()}, order {order}"
            axes.plot(curve["t"], curve[column], _DASHES[order], color=_COLOURS[kernel], label=name)
    axes.set(xlabel=_RATIO_LABEL, ylabel=label, title=title)
    axes.grid(alpha=0.3)
    if not rows.empty:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def PlotEVSnoopingCV() -> "Figure":
    """R's figure of Gaussian and extreme-value critical values: two-sided, 95%, at a boundary.

    Returns
    -------
    matplotlib.figure.Figure
        Ratios 20 to 99, with a panel for each kernel and for orders 0 and 1.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Figure S1.

    Examples
    --------
    >>> from bwsnooping import PlotEVSnoopingCV
    >>> len(PlotEVSnoopingCV().axes)
    6
    """
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(
        2, len(KERNEL_NAMES), figsize=(9, 5.5), sharex=True, sharey=True, layout="constrained"
    )
    ratios = range(20, 100)
    for (order, column), axes in np.ndenumerate(panels):
        design = KERNEL_NAMES[column], True, order
        gaussian = [SnoopingCV(ratio, *design) for ratio in ratios]
        axes.plot(ratios, gaussian, color="#0072B2", label="Gaussian process")
        axes.plot(ratios, EVSnoopingCV(ratios, *design), "--", c="#D55E00", label="Extreme value")
        axes.set_title(f"{design[0].capitalize()}, order {order}")
        axes.grid(alpha=0.3)
    figure.supxlabel(_RATIO_LABEL)
    figure.supylabel(_FIGURES["cv"][1])
    handles = panels[0, 0].get_lines()
    figure.legend(handles=handles, loc="outside upper center", ncols=2, frameon=False)
    return figure
