"""The R package BWSnooping 0.1.1: its names, its arguments and its numbers.

The data sets `snoopingcvs`, `rhc` and `nsw` load on use, as a fresh DataFrame each time.
"""

from typing import TYPE_CHECKING

from bwsnooping.rcompat import table
from bwsnooping.rcompat.equivalent import EqKern
from bwsnooping.rcompat.extreme_value import EVSnoopingCV
from bwsnooping.rcompat.figures import PlotEVSnoopingCV
from bwsnooping.rcompat.gaussian import DFSnoopingCV, GridSnoopingCV, SnoopingCV
from bwsnooping.rcompat.near_boundary import SnoopingCVNearBd, TableSnoopingCVNearBd
from bwsnooping.rcompat.rlist import RList
from bwsnooping.rcompat.tables_graphs import SnoopingTablesGraphs

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "DFSnoopingCV",
    "EVSnoopingCV",
    "EqKern",
    "GridSnoopingCV",
    "PlotEVSnoopingCV",
    "RList",
    "SnoopingCV",
    "SnoopingCVNearBd",
    "SnoopingTablesGraphs",
    "TableSnoopingCVNearBd",
]


def __getattr__(name: str) -> "pd.DataFrame":
    if name == "snoopingcvs":
        return table.shipped_frame()
    if name in ("nsw", "rhc"):
        from bwsnooping import datasets

        return datasets.load(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
