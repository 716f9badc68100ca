"""CSV and its kin, in one pass that loads the columns asked for and checks every row's shape."""

import bisect
import contextlib
import functools
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping._core import delimited
from bwsnooping._typing import IntArray
from bwsnooping.errors import FileReadWarning, InputError, warn
from bwsnooping.io import layout
from bwsnooping.io.cells import TEXT, Cells, RawTable, tidy
from bwsnooping.io.layout import Header, is_word
from bwsnooping.io.records import Records, Text, decode
from bwsnooping.io.request import Pick, Request, Role, option, quoted
from bwsnooping.io.shape import RowChecks, find_shape
from bwsnooping.io.source import Source
from bwsnooping.threads import map_threads, thread_count

_THREADED_BYTES = 1 << 24


def read_text(source: Source, request: Request) -> RawTable:
    """The columns of a delimited text file."""
    text = Text(source, request)
    sep = text.separator()
    rows = text.first_rows(sep)
    if rows and re.fullmatch("sep=.?", "".join(rows[0].cells)):
        del rows[0]
    header = layout.find_header(rows, request, "line")
    shape = find_shape(text, sep, header)
    picks = layout.pick_columns(shape.names, request, _hint(shape.names))
    body = _Body(text, sep, header)

    as_numbers = {pick.position for pick in picks if not _is_text(pick, header)}
    loaders = {pick.position: _Loader(pick.position not in as_numbers) for pick in picks}
    checks = RowChecks(shape, header, request, last_is_loaded=len(shape.names) - 1 in loaders)
    lines = _Lines()
    for records in body.load(loaders):
        checks.check(records)
        lines.add(records)
    if lines.count == 0:
        raise InputError(f"{request.file} has no rows of data between its header and its footer.")

    columns = {position: loader.cells() for position, loader in loaders.items()}
    for position, loader in loaders.items():
        if not loader.as_text:
            reread = functools.partial(body.as_text, position)
            columns[position] = replace(columns[position], reread=reread)
    _report_code_page(picks, loaders, text, header, sep)
    sample = [row.cells for row in header.data]
    chosen = [columns[pick.position] for pick in picks]
    return RawTable(picks, [*chosen], lines.place, sample, sep, typed_by_hand=True)


def _hint(names: list[str]) -> str:
    hint = f" If the fields are not split right, use {option('sep')}." if len(names) == 1 else ""
    if not "".join(names).isascii():
        hint += f" If letters look wrong, use {option('encoding')}."
    return hint


def _is_text(pick: Pick, header: Header) -> bool:
    """Whether to keep every cell's text from the start. A wrong guess only costs a second pass."""
    if pick.role is not Role.ANY:
        return pick.role is not Role.NUMBER
    cells = [
        text for row in header.data[:30] for text in row.cells[pick.position : pick.position + 1]
    ]
    return 2 * sum(map(is_word, cells)) > len(cells)


class _Loader:
    """Gathers one column from block after block."""

    def __init__(self, as_text: bool) -> None:
        self.as_text = as_text
        self.size = 0
        self.values = np.empty(0)
        self.kinds = np.empty(0, dtype=np.uint8)
        self.rows: list[IntArray] = []
        self.codes: list[IntArray] = []
        self.seen: dict[bytes, int] = {}
        self.not_utf8: str | None = None

    def add(self, records: Records, slot: int, expected_rows: int) -> None:
        bounds, start, stop = records.bounds[slot], self.size, self.size + len(records)
        self.size = stop
        if self.as_text:
            self.codes.append(delimited.encode(records.block, bounds, self.seen))
            return
        if stop > len(self.values):
            self._grow(start, max(expected_rows, 2 * start, stop))
        values, kinds = self.values[start:stop], self.kinds[start:stop]
        if delimited.numbers(records.block, bounds, values, kinds) & TEXT:
            rows = np.flatnonzero(kinds == TEXT)
            self.rows.append(start + rows)
            self.codes.append(delimited.encode(records.block, bounds[rows], self.seen))

    def _grow(self, used: int, capacity: int) -> None:
        values, kinds = np.empty(capacity), np.empty(capacity, dtype=np.uint8)
        values[:used], kinds[:used] = self.values[:used], self.kinds[:used]
        self.values, self.kinds = values, kinds

    def cells(self) -> Cells:
        texts = []
        for field in self.seen:
            text, guessed = decode(field)
            texts.append(tidy(text))
            if guessed and self.not_utf8 is None:
                self.not_utf8 = text
        none = np.empty(0, dtype=np.int64)
        codes = np.concatenate([none, *self.codes])
        if self.as_text:
            return Cells.of_text(codes, texts)
        rows = np.concatenate([none, *self.rows])
        return Cells(self.values[: self.size], self.kinds[: self.size], rows, codes, texts)


@dataclass
class _Body:
    """The rows between the header and the footer."""

    text: Text
    sep: str
    header: Header
    footer: int | None = None

    def load(self, loaders: dict[int, _Loader]) -> Iterator[Records]:
        """Fill the loaders, which are keyed by position, and show each block before it goes in."""
        slots = np.full(max(loaders) + 1, -1, dtype=np.int32)
        slots[list(loaders)] = np.arange(len(loaders))
        size = self.text.source.stored_size()
        threads = thread_count() if size > _THREADED_BYTES else 1

        def fill(records: Records) -> None:
            expected_rows = len(records) * size * 21 // 20 // max(len(records.block), 1)
            for slot, loader in enumerate(loaders.values()):
                loader.add(records, slot, expected_rows)

        with contextlib.closing(self.text.records(self.sep, slots)) as blocks:
            fetch = functools.partial(next, blocks, None)
            following = fetch()
            while following is not None:
                records = self._data_in(following)
                if len(records):
                    yield records
                # One block is read and split while the numbers of the one before are parsed.
                jobs: list[Callable[[], Any]] = [functools.partial(fill, records), fetch]
                following = map_threads(operator.call, jobs, threads)[1]

    def as_text(self, position: int) -> Cells:
        """One column again, as text."""
        loader = _Loader(as_text=True)
        for _ in self.load({position: loader}):
            pass
        return loader.cells()

    def _data_in(self, records: Records) -> Records:
        above = self.header.data[0].line - records.first_line
        if above > 0:
            records = records.part(int(np.searchsorted(records.lines, above)), len(records))
        if records.final:
            records = records.part(0, len(records) - self._count_footer(records))
        return records

    def _count_footer(self, records: Records) -> int:
        request = self.text.request
        if self.footer is None:
            last = range(len(records))[-layout.TAIL_ROWS :]
            tail = [records.row(i) for i in last]
            self.footer = layout.count_footer(tail, self.header, request, "line")
        if self.footer > len(records):
            raise InputError(f"{option('skip_footer')} is too large for {request.file}.")
        return self.footer


class _Lines:
    """The line of each row, kept only for blocks in which rows and lines do not run in step."""

    def __init__(self) -> None:
        self.count = 0
        self.starts: list[int] = []
        self.blocks: list[range | IntArray] = []

    def add(self, records: Records) -> None:
        first, last = (records.first_line + int(line) for line in records.lines[[0, -1]])
        self.starts.append(self.count)
        self.count += len(records)
        if last - first + 1 == len(records):
            self.blocks.append(range(first, last + 1))
        else:
            self.blocks.append(records.lines.astype(np.int64) + records.first_line)

    def place(self, row: int) -> str:
        block = bisect.bisect_right(self.starts, row) - 1
        return f"row {row + 1:,} (line {self.blocks[block][row - self.starts[block]]:,})"


def _report_code_page(
    picks: list[Pick], loaders: dict[int, _Loader], text: Text, header: Header, sep: str
) -> None:
    examples = [loader.not_utf8 for loader in loaders.values() if loader.not_utf8]
    names = [pick.name for pick in picks if not pick.name.isascii()]
    if names and decode(text.raw_line(sep, header.row.line))[1]:
        examples += names
    if examples:
        warn(
            f"{text.request.file} is not UTF-8, and is read as Windows-1252, which gives "
            f"{quoted(examples[0])}. If that is wrong, use {option('encoding')}.",
            FileReadWarning,
        )
