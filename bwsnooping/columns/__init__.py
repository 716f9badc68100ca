"""Users' columns become aligned float64 arrays here, once, where they enter."""

from bwsnooping.columns.assignment import TREATED
from bwsnooping.columns.collecting import Columns, Reading, Table, collect
from bwsnooping.columns.factors import Factor
from bwsnooping.columns.lookup import split_columns
from bwsnooping.columns.sample import Sample, SampleFacts

__all__ = [
    "TREATED",
    "Columns",
    "Factor",
    "Reading",
    "Sample",
    "SampleFacts",
    "Table",
    "collect",
    "split_columns",
]
