"""A table as a reader finds it, before anything decides what its cells mean."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.columns.factors import VALUE_LABELS
from bwsnooping.columns.labels import CODE_LABELS, VARIABLE_LABELS
from bwsnooping.io.numerals import Numeral, parse_numeral
from bwsnooping.io.request import Pick

# How a plain number was written. csrc/text/delimited.h has the same flags.
POINT = 1
COMMA = 2
POINT_OR_THOUSANDS = 4
"""Such as 1.234, with the value 1.234."""
COMMA_OR_THOUSANDS = 8
LONG_INTEGER = 16
"""More digits than a float64 is sure to hold."""
TEXT = 32

_PADDING = " \t\r\n\0\xa0\u3000\u200b\ufeff"
_KEPT_AS_TEXT = re.compile(r'="(.*)"')


@dataclass(frozen=True, eq=False)
class Cells:
    """One column: plain numbers in `values`, and everything else in `texts`."""

    values: FloatArray
    """NaN where the cell is empty or holds text."""
    kinds: NDArray[np.uint8]
    rows: IntArray
    """The rows that hold text, ascending."""
    codes: IntArray
    """For each of `rows`, its position in `texts`."""
    texts: list[str]
    reread: Callable[[], "Cells"] | None = None
    """Gives the column again with every cell as text. None if it is so already."""

    @classmethod
    def of_text(cls, codes: IntArray, texts: list[str]) -> "Cells":
        """A column of text. A negative code is an empty cell."""
        rows = np.flatnonzero(codes >= 0)
        size = len(codes)
        return cls(np.full(size, np.nan), np.zeros(size, np.uint8), rows, codes[rows], texts)

    @classmethod
    def of_objects(cls, objects: Sequence[Any]) -> "Cells":
        """A column of Python objects, such as a spreadsheet's. None is an empty cell."""

        def encode(some: Sequence[Any]) -> tuple[IntArray, list[str]]:
            seen: dict[str, int] = {}
            codes = [seen.setdefault(cell_text(cell), len(seen)) for cell in some]
            return np.array(codes, dtype=np.int64), list(seen)

        values = np.array(
            [cell if type(cell) in (int, float) else np.nan for cell in objects], float
        )
        kinds = np.where(np.abs(values) > 2**53, LONG_INTEGER, 0).astype(np.uint8)
        kinds[[type(cell) is not int for cell in objects]] = 0
        rows = np.flatnonzero(np.isnan(values))
        codes, texts = encode([objects[row] for row in rows.tolist()])
        return cls(values, kinds, rows, codes, texts, lambda: cls.of_text(*encode(objects)))

    def as_text(self) -> "Cells":
        """The column with every cell in `texts`."""
        if self.reread is None or np.isnan(self.values).all():
            return self
        return self.reread()

    def first_row(self, code: int) -> int:
        """The first row that holds `texts[code]`."""
        return int(self.rows[np.argmax(self.codes == code)])


@dataclass(frozen=True, eq=False)
class RawTable:
    """The columns that a reader loaded."""

    picks: list[Pick]
    columns: list["Cells | pd.Series[Any]"]
    """A Series where the format itself says what the column holds."""
    place: Callable[[int], str] = lambda row: f"row {row + 1:,}"
    """Where a row, counted from 0, stands in the file."""
    sample: list[list[str]] = field(default_factory=list)
    """Text from the first rows, loaded or not, to show how this file writes numbers."""
    sep: str | None = None
    typed_by_hand: bool = False
    """True for text files and sheets, which may hold totals."""

    @functools.cached_property
    def telling_numerals(self) -> list[tuple[int, str, Numeral]]:
        """The numbers in `sample` that show a decimal mark, each with its position and text.

        35.387.571 shows none, and is as likely an identifier as a number.
        """
        cells = dict.fromkeys(cell for row in self.sample for cell in enumerate(row))
        numerals = ((position, text, parse_numeral(text)) for position, text in cells)
        return [(i, text, n) for i, text, n in numerals if n and n.mark and n.mark in text]


def with_labels(
    column: "pd.Series[Any]", title: str | None, texts: Mapping[Any, str] | None
) -> "pd.Series[Any]":
    """The column with the file's labels, and marked as codes if most of its values have one."""
    if title:
        column.attrs[VARIABLE_LABELS] = title
    if not texts or column.dtype.kind == "M":
        return column
    pairs = ((code, text) for code, text in texts.items() if not isinstance(code, str))
    column.attrs[CODE_LABELS] = [(float(code), text) for code, text in pairs if code == code]
    if len(texts) > 2:
        present = pd.Index(column.dropna().unique())
        if len(present) > 2 and 2 * present.isin(list(texts)).sum() > len(present):
            column.attrs[VALUE_LABELS] = True
    return column


def cell_text(cell: Any) -> str:
    """A cell as it would be typed."""
    if cell is None:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return tidy(str(cell))


def tidy(text: str) -> str:
    """Text without padding or Excel's ="007" wrapper, and with accents stored in one way."""
    text = text.strip(_PADDING)
    if text.startswith('="') and (match := _KEPT_AS_TEXT.fullmatch(text)):
        text = match[1]
    return text if text.isascii() else unicodedata.normalize("NFC", text)
