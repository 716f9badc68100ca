"""The rows of a lazy table that lie within reach of the cutoff, and a count of the others."""

from __future__ import annotations

import functools
import itertools
import operator
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping._typing import IntArray
from bwsnooping.columns.factors import GAP_LABELS, GAP_WORDS, gap_labels, is_categorical
from bwsnooping.columns.lazy import LazyTable
from bwsnooping.columns.lookup import Given, look_up
from bwsnooping.columns.running import running_variable
from bwsnooping.errors import AllRowsWarning, InputError, warn

_POSITION = "bwsnooping position"
# The window is wider than asked by this share, which covers the rounding of float32.
_MARGIN = 1e-6
_MICROSECONDS_A_DAY = 86_400e6
# A row is held as read, as float64 and sorted.
_BYTES_A_VALUE = 24


@dataclass(frozen=True, eq=False)
class Beyond:
    """The rows that stayed in a lazy table."""

    n_rows: int = 0
    n_incomplete: int = 0
    gaps: Mapping[str, int] = field(default_factory=dict)
    """By column name."""
    positions: IntArray | None = None
    """Where the rows of the window stand in the table."""


@dataclass(frozen=True)
class Window:
    """The query for the rows within `reach`. It is plain data, since Dask sends it to workers."""

    x: str
    cutoff: float | str
    """On the scale of `_numbers`, or the name of the column of cutoffs."""
    reach: tuple[float, float]
    required: Mapping[str, bool]
    """For each column, whether a gap in it drops the row."""
    on_local_clock: bool
    """Whether the cutoff has no time zone, and so goes by the clock of x."""
    gap_labels: Mapping[str, list[str]] = field(default_factory=dict)

    def __call__(self, part: Any) -> tuple[Any, Any]:
        """The part's rows in the window; and its size, with the gaps outside the window."""
        import narwhals as nw

        schema = part.collect_schema()
        x, cutoff = self._numbers(self.x, schema), self.cutoff
        origin: Any = self._numbers(cutoff, schema) if isinstance(cutoff, str) else cutoff
        margin = _MARGIN * (
            (origin.abs() if isinstance(cutoff, str) else abs(cutoff)) + max(self.reach)
        )
        inside = (x >= origin - margin - self.reach[0]) & (x <= origin + margin + self.reach[1])
        inside = inside.fill_null(False)
        gaps = {str(i): self._gaps(name, schema[name]) for i, name in enumerate(self.required)}
        dropping = itertools.compress(gaps.values(), self.required.values())
        gaps["any"] = functools.reduce(operator.or_, dropping)
        sums = {key: (gap & ~inside).sum().cast(nw.Int64) for key, gap in gaps.items()}
        return part.filter(inside), part.select(nw.len().cast(nw.Int64), **sums)

    def _gaps(self, name: str, dtype: Any) -> Any:
        import narwhals as nw

        column = nw.col(name)
        if dtype.is_float():
            return column.is_null() | column.is_nan().fill_null(False)
        if dtype in (nw.String, nw.Categorical, nw.Enum):
            labels = self.gap_labels.get(name, GAP_LABELS)
            return column.is_null() | column.cast(nw.String).is_in(labels).fill_null(False)
        return column.is_null()

    def _numbers(self, name: str, schema: Any) -> Any:
        """The column as floats, and dates as days since 1970."""
        import narwhals as nw

        column = nw.col(name)
        if not schema[name].is_temporal():
            return column.cast(nw.Float64)
        if self.on_local_clock and getattr(schema[name], "time_zone", None):
            column = column.dt.replace_time_zone(None)
        return column.dt.timestamp("us").cast(nw.Float64) / _MICROSECONDS_A_DAY


def window_around(
    table: LazyTable,
    x: Any,
    cutoff: Any,
    own_cutoffs: bool,
    reach: tuple[float, float],
    required: Mapping[str, bool],
) -> Window | None:
    """The query, or None if the engine cannot compare x with the cutoff."""
    import narwhals as nw

    types = [table.empty.schema[name] for name in ([x, cutoff] if own_cutoffs else [x])]
    dated = all(dtype in (nw.Date, nw.Datetime) for dtype in types)
    if not (dated or all(dtype.is_numeric() for dtype in types)):
        return None
    zone = getattr(types[-1], "time_zone", None)
    if not own_cutoffs:
        no_rows = look_up("x", x, table.empty.to_native())
        running = running_variable(no_rows, cutoff, "cutoff")
        if running.unit not in (None, "days"):
            return None
        cutoff = running.setting
        if dated:
            zone, cutoff = pd.Timestamp(cutoff).tz, pd.Timestamp(cutoff).timestamp() / 86_400
    return Window(x, cutoff, reach, required, on_local_clock=zone is None)


def load_window(table: LazyTable, names: list[str], window: Window) -> tuple[Any, Beyond]:
    """The columns `names` within the window, and what lies beyond it."""
    parts, counts = zip(*table.reduce(names, _POSITION, window), strict=True)
    totals = np.array([count.row(0) for count in counts], dtype=np.float64)
    totals = np.nan_to_num(totals).astype(np.int64)
    starts = np.cumsum(totals[:, 0]) - totals[:, 0]
    positions = np.concatenate(
        [part[_POSITION].to_numpy() + start for part, start in zip(parts, starts, strict=True)]
    )
    if not len(positions):
        raise InputError(
            f"No row of {window.x} lies within {max(window.reach):g} of the cutoff. Check the "
            "cutoff, or give larger bandwidths."
        )
    frame = _joined([part.drop(_POSITION) for part in parts if len(part)])
    # Whether None or NA is a gap depends on the other labels, which only the window shows.
    worded = [name for name in window.required if _words_are_gaps(look_up(name, name, frame))]
    if worded and not window.gap_labels:
        labels = dict.fromkeys(worded, GAP_LABELS + GAP_WORDS)
        return load_window(table, names, replace(window, gap_labels=labels))
    n_rows, *gaps, n_incomplete = totals.sum(axis=0).tolist()
    by_name = dict(zip(window.required, gaps, strict=True))
    return frame, Beyond(n_rows - len(positions), n_incomplete, by_name, positions)


def _words_are_gaps(column: Given) -> bool:
    if not is_categorical(column.values):
        return False
    labels = pd.Index(pd.unique(column.values), dtype=object).dropna()
    return bool((gap_labels(labels) & labels.isin(GAP_WORDS)).any())


def load_all(table: LazyTable, names: list[str], subject: str | None) -> Any:
    """The columns `names` in full. A warning that `subject` needs them comes before the wait."""
    n_rows = table.count_rows()
    if not n_rows:
        raise InputError("data has no rows. Give at least a few.")
    needed = n_rows * len(names) * _BYTES_A_VALUE
    remedy = "Given h_range or bandwidths, rd_band loads only the rows within reach of the cutoff."
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{subject or 'This'} needs every row, but {n_rows:,} rows would take about "
            f"{needed / 1e9:,.0f} GB, more than this computer has. {remedy}"
        )
    if subject is not None:
        warn(f"{subject} needs every row, so all {n_rows:,} are loaded. {remedy}", AllRowsWarning)
    return _joined([part for (part,) in table.reduce(names, _POSITION, _whole)])


def _whole(part: Any) -> tuple[Any]:
    return (part.drop(_POSITION),)


def _joined(parts: list[Any]) -> Any:
    import narwhals as nw

    frame = nw.concat(parts).to_native()
    return frame.reset_index(drop=True) if isinstance(frame, pd.DataFrame) else frame
