"""R's summary of a table of critical values: wide tables to print, and four figures."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments
from bwsnooping.errors import InputError
from bwsnooping.rcompat import checks, figures
from bwsnooping.rcompat.equivalent import KERNEL_NAMES
from bwsnooping.rcompat.rlist import RList, r_label

if TYPE_CHECKING:
    import pandas as pd

PRINTED_RATIOS = (1, 1.2, 1.4, 1.6, 1.8, 2, 3, 4, 5, 6, 7, 8, 9, 10, 20, 50, 99.9)
_NUMERIC_COLUMNS = ("boundary", "order", "t", "level", "onesided", "twosided", "ua.twosided")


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
    for prefix, column in (("cv", "twosided"), ("cov", "ua.twosided")):
        result[f"{prefix}.interior"] = figures.curves(shown, column, boundary=False)
        result[f"{prefix}.boundary"] = figures.curves(shown, column, boundary=True)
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
            usable = bool(cvs[name].isin(KERNEL_NAMES).all())
        elif name == "order":
            usable = bool(cvs[name].isin(range(3)).all())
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
