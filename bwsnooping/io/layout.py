"""Where the table lies in a text file or sheet: titles, header, units, totals and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bwsnooping.errors import FileReadWarning, InputError, warn
from bwsnooping.io.dates import match_date
from bwsnooping.io.numerals import is_missing, parse_numeral
from bwsnooping.io.request import Pick, Request, option, quoted

SAMPLE_ROWS = 300
"""Rows that are looked at to find the layout."""
TAIL_ROWS = 20
"""Rows at the end that are looked at for totals and notes."""

_MAX_UNIT_ROWS = 2
_TOTAL = re.compile(
    r"((grand|sub|overall)[- ]?)?(totals?|sum|mean|average|totale|totaal|summe|gesamt|insgesamt"
    r"|gesamtergebnis|total g[eé]n[eé]ral|итого|合計|合计|总计):?",
    re.I,
)
_SUBTOTAL = re.compile(r"(.* |sub-?)?total", re.I)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")  # a short cut, for files with thousands of columns
_DECORATION = re.compile(r"```\w*|[-=_+| ]{3,}|\x1a")


class Row(NamedTuple):
    """A row that is not blank."""

    line: int
    """Counted from 1, as an editor or a spreadsheet shows it."""
    cells: list[str]

    def __str__(self) -> str:
        return quoted(", ".join(filter(None, self.cells)))


@dataclass(frozen=True)
class Header:
    """A table's column names, and where its data begin."""

    row: Row
    data: list[Row]
    """The first rows of data."""


def is_value(text: str) -> bool:
    """Whether the text is a number or a date."""
    return bool(_PLAIN.fullmatch(text) or parse_numeral(text) or match_date(text))


def is_word(text: str) -> bool:
    """Whether the text is neither a number, a date nor missing."""
    return not is_missing(text) and not is_value(text)


def find_header(rows: list[Row], request: Request, unit: str) -> Header:
    """The header among a table's first rows. `unit` is 'line' or 'row'."""
    if not rows:
        raise InputError(f"{request.file} is empty. Export the data again.")
    numeric = _numeric_columns(rows)
    at = _header_position(rows, numeric, request, unit)
    for row in rows[:at] if request.header_row is None else ():
        if _looks_like_data(row, numeric):
            warn(
                f"In {request.file}, {unit} {row.line} ({row}) looks like data, but it is above "
                f"the column names in {unit} {rows[at].line} and is left out.",
                FileReadWarning,
            )
            break
    data = rows[at + 1 :]
    for row in data[:_MAX_UNIT_ROWS]:
        if not _is_rule(row):
            cells = [row.cells[i] for i in numeric if i < len(row.cells)]
            words = [text for text in cells if is_word(text) and text not in request.na_values]
            if len(words) < 2 or any(map(is_value, row.cells)):
                break
            warn(
                f"In {request.file}, {unit} {row.line} ({row}) holds no number and is skipped as "
                f"units or descriptions. If it holds the column names, use "
                f"{option('header_row', row.line)}.",
                FileReadWarning,
            )
        data = data[1:]
    if not data:
        raise InputError(f"{request.file} has no rows of data below its header ({rows[at]}).")
    return Header(rows[at], data)


def pick_columns(names: Sequence[str], request: Request, hint: str = "") -> list[Pick]:
    """The columns to load, given the header's cells."""
    names = [name or f"Unnamed: {i}" for i, name in enumerate(names)]
    if request.count_found(names) == 0 and request.header_row is None:
        hint = f" If those are not the names, give their row with {option('header_row')}.{hint}"
    return request.pick(names, hint)


def _is_rule(row: Row) -> bool:
    """A line under the header, as database clients draw it."""
    return all(re.fullmatch(r"[-=]{2,}|", text) for text in row.cells)


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The positions that hold mostly numbers or dates in the later rows."""
    later = rows[len(rows) // 2 :][:30]
    values = Counter(i for row in later for i, text in enumerate(row.cells) if is_value(text))
    return sorted(i for i, count in values.items() if 2 * count >= len(later))


def _looks_like_data(row: Row, numeric: list[int]) -> bool:
    cells = [row.cells[i] if i < len(row.cells) else "" for i in numeric]
    return any(map(is_value, cells)) and not any(map(is_word, cells))


def _header_position(rows: list[Row], numeric: list[int], request: Request, unit: str) -> int:
    if request.header_row is not None:
        lines = [row.line for row in rows]
        if request.header_row not in lines:
            raise InputError(
                f"{option('header_row', request.header_row)}: that {unit} of {request.file} is "
                f"blank or beyond its end. Count from 1, with blank {unit}s."
            )
        return lines.index(request.header_row)
    position, found = request.best_row(row.cells for row in rows)
    return position if found else _guess_header(rows, numeric, request, unit)


def _guess_header(rows: list[Row], numeric: list[int], request: Request, unit: str) -> int:
    """The first row with a word over each numeric column, in the block of rows above the data."""
    later = rows[len(rows) // 2 :]
    width = Counter(sum(map(bool, row.cells)) for row in later).most_common(1)[0][0]
    candidates: list[int] = []
    for i, row in enumerate(rows):
        names = sum(map(bool, row.cells))
        # One name may be absent, over R's row names. A lone word at the left is a title.
        if names < width - 1 or (names == 1 < width and row.cells[0]):
            continue
        if _DECORATION.fullmatch(row.cells[0]) or _is_comment(rows, i):
            continue
        if _looks_like_data(row, numeric):
            if not candidates and i and sum(map(is_word, rows[i - 1].cells)) > 1:
                return i - 1  # Too few names, which the check of row lengths will report.
            if not candidates and not any(map(is_word, row.cells)):
                raise InputError(
                    f"{request.file} has no column names: {unit} {row.line} holds {row}. Add a "
                    f"row of names, or if these are the names use {option('header_row', row.line)}."
                )
            if not candidates:
                candidates.append(i)  # Such as: country, 2019, 2020.
            break
        if not numeric:
            return i
        if any(is_word(row.cells[j]) for j in numeric if j < len(row.cells)):
            candidates.append(i)
    if not candidates:
        return 0
    after_gap = [i for i in candidates[1:] if rows[i].line > rows[i - 1].line + 1]
    block = [i for i in candidates if i >= max(after_gap, default=0)]

    def quality(i: int) -> tuple[int, int]:
        names = {text for text in rows[i].cells if is_word(text) and text[0] not in "([-%"}
        return len(names), -i

    return max(block, key=quality)


def _is_comment(rows: list[Row], i: int) -> bool:
    """Whether a row starts with # and is not itself the header, as numpy writes it."""
    follows = rows[i + 1].cells if i + 1 < len(rows) else []
    return rows[i].cells[0].startswith("#") and not any(map(is_value, follows))


def count_footer(tail: list[Row], header: Header, request: Request, unit: str) -> int:
    """How many of a table's last rows are totals or notes."""
    if request.skip_footer is not None:
        return request.skip_footer
    width = sum(map(bool, header.row.cells))
    left = min((i for row in header.data[:10] for i, c in enumerate(row.cells) if c), default=0)
    numeric = _numeric_columns(header.data)
    count = 0
    for row in reversed(tail):
        filled = [(i, text) for i, text in enumerate(row.cells) if text]
        position, first = filled[0] if filled else (left, "")
        above = [other for other in [*header.data, *tail] if other.line < row.line]
        if len(filled) == 1 and _DECORATION.fullmatch(first):
            count += 1
            continue
        is_note = width > 1 and position <= left and _is_note(row, first, numeric, width)
        if not above or not (is_note or _is_total(filled, above)):
            break
        warn(
            f"In {request.file}, {unit} {row.line:,} ({row}) is left out as a "
            f"{'note' if is_note else 'total'}. To keep it, use {option('skip_footer', 0)}.",
            FileReadWarning,
        )
        count += 1
    return count


def _is_note(row: Row, first: str, numeric: list[int], width: int) -> bool:
    """Whether a row, whose first text is `first`, is a remark and not a row with gaps."""
    if not is_word(first):
        return False
    if sum(map(bool, row.cells)) == 1:
        is_name = len(row.cells) >= width and row.cells.index(first) not in numeric
        return not is_name or ":" in first or len(first.split()) > 3
    # Its commas may have split it into fields.
    begins = re.match(r"(sources?|notes?)\b.*:|[#*]", first, re.I)
    return bool(begins) and not _looks_like_data(row, numeric)


def _is_total(filled: list[tuple[int, str]], above: list[Row]) -> bool:
    """Whether a cell says Total or the like, and is not one of its column's usual categories."""
    return any(
        _TOTAL.fullmatch(text) and all(row.cells[i : i + 1] != [text] for row in above)
        for i, text in filled
    )


def report_subtotal(rows: Sequence[Row], request: Request, unit: str) -> bool:
    """Warn of the first of these rows of data that is marked as a total, and say if one is."""
    for row in rows:
        if any(_SUBTOTAL.fullmatch(text) for text in row.cells):
            warn(
                f"In {request.file}, {unit} {row.line:,} ({row}) may be a total of other rows, but "
                "it is read as data. If it is a total, remove it and any like it.",
                FileReadWarning,
            )
            return True
    return False
