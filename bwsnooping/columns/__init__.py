"""Users' columns become aligned float64 arrays here, once, where they enter."""

from bwsnooping.columns.lookup import split_columns
from bwsnooping.columns.sample import Sample, collect

__all__ = ["Sample", "collect", "split_columns"]
