"""Excel workbooks: .xlsx through openpyxl, and the older .xls through xlrd."""

import io
import itertools
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

from bwsnooping import arguments
from bwsnooping.errors import FileReadWarning, InputError, warn
from bwsnooping.io import layout
from bwsnooping.io.cells import Cells, RawTable, cell_text
from bwsnooping.io.layout import Row
from bwsnooping.io.request import Request, listed, option, optional_module
from bwsnooping.io.source import Source, reading

Line = tuple[int, Sequence[Any]]
Sheet = Callable[[], Iterator[Sequence[Any]]]
"""Gives a sheet's rows from the first, with None for an empty cell."""


def read_xlsx(source: Source, request: Request) -> RawTable:
    """The columns of one sheet of an .xlsx workbook."""
    with source.open_seekable() as stream, warnings.catch_warnings():
        # It warns of styles and extensions that it drops, none of which holds data.
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets, hidden = _open_xlsx(stream, request, formulas=False)
        name = _choose_sheet(sheets, hidden, request)

        def formulas() -> Iterator[Sequence[Any]]:
            yield from _open_xlsx(stream, request, formulas=True)[0][name]()

        return _read_sheet(sheets[name], formulas, request)


def _open_xlsx(
    stream: IO[bytes], request: Request, formulas: bool
) -> tuple[dict[str, Sheet], set[str]]:
    openpyxl = optional_module("openpyxl", "Excel workbooks", "excel")
    with reading(request.file, "an Excel workbook"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=not formulas)

    def rows_of(sheet: Any) -> Sheet:
        def rows() -> Iterator[Sequence[Any]]:
            # Some programs state too small a size, which would cut the table.
            sheet.reset_dimensions()
            with reading(request.file, "an Excel workbook"):
                for cells in sheet.iter_rows():
                    # A formula that gives empty text has a result, unlike one never computed.
                    values = (c.value if c.data_type != "str" else c.value or "" for c in cells)
                    yield [_unescaped(v) if isinstance(v, str) else v for v in values]

        return rows

    hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    # A chart's tab has no rows, but counts among the positions.
    sheets = {sheet.title: rows_of(sheet) for sheet in book.worksheets}
    return {name: sheets.get(name, lambda: iter(())) for name in book.sheetnames}, hidden


def _unescaped(text: str) -> str:
    """Excel writes a control character, such as a carriage return, as _x000D_."""
    return re.sub("_x(00[01][0-9A-Fa-f])_", lambda found: chr(int(found[1], 16)), text)


def read_xls(source: Source, request: Request) -> RawTable:
    """The columns of one sheet of an .xls workbook."""
    with source.open() as stream:
        content = stream.read()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{request.file} is protected by a password. Save a copy without one.")
    xlrd = optional_module("xlrd", "Excel 97-2003 workbooks", "excel")
    with reading(request.file, "an Excel workbook"):
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_958_466:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(sheet: Any) -> Sheet:
        return lambda: ([value(cell) for cell in row] for row in sheet.get_rows())

    sheets = {sheet.name: rows_of(sheet) for sheet in book.sheets()}
    hidden = {sheet.name for sheet in book.sheets() if sheet.visibility}
    return _read_sheet(sheets[_choose_sheet(sheets, hidden, request)], None, request)


def _filled_lines(sheet: Sheet) -> Iterator[Line]:
    for line, cells in enumerate(sheet(), 1):
        if any(map(cell_text, cells)):
            yield line, cells


def _as_rows(lines: Iterable[Line]) -> list[Row]:
    return [Row(line, [cell_text(cell) for cell in cells]) for line, cells in lines]


def _choose_sheet(sheets: dict[str, Sheet], hidden: set[str], request: Request) -> str:
    names, wanted = list(sheets), request.sheet
    if wanted is not None:
        by_position = {str(number): name for number, name in enumerate(names, 1)}
        by_name = {name.strip().casefold(): name for name in names}
        known = by_position if isinstance(wanted, int) else by_position | by_name
        if str(wanted).strip().casefold() not in known:
            raise InputError(
                f"{request.file} has no sheet {wanted!r}.{arguments.suggestion(wanted, names)} "
                f"Give {option('sheet')} one of {listed(names)}, or its position from 1."
            )
        name = known[str(wanted).strip().casefold()]
        if next(_filled_lines(sheets[name]), None) is None:
            raise InputError(
                f"Sheet {name!r} of {request.file} is empty, or a chart. Give {option('sheet')} "
                f"another of {listed(names)}."
            )
        return name

    def fit(name: str) -> tuple[int, bool, bool]:
        rows = _as_rows(itertools.islice(_filled_lines(sheets[name]), layout.SAMPLE_ROWS))
        found = request.best_row(row.cells for row in rows)[1]
        numbers = sum(any(map(layout.is_value, row.cells)) for row in rows if len(row.cells) > 1)
        return found, numbers >= 3 and name not in hidden, bool(rows)

    fits = {name: fit(name) for name in names} if len(names) != 1 else {names[0]: (0, True, True)}
    best = [name for name in names if fits[name] == max(fits.values())]
    if not best or not fits[best[0]][2]:
        raise InputError(f"{request.file} is empty. Export the data again.")
    if len(best) > 1:
        raise InputError(
            f"{request.file} has several sheets that could hold the data: {listed(best)}. "
            f"Choose one with {option('sheet', best[0])}."
        )
    return best[0]


def _read_sheet(sheet: Sheet, formulas: Sheet | None, request: Request) -> RawTable:
    remaining = _filled_lines(sheet)
    head = list(itertools.islice(remaining, layout.SAMPLE_ROWS + (request.header_row or 0)))
    header = layout.find_header(_as_rows(head), request, "row")
    width = max(len(row.cells) for row in [header.row, *header.data])
    names = header.row.cells + [""] * (width - len(header.row.cells))
    picks = layout.pick_columns(names, request)
    edge = max(i for i, name in enumerate(header.row.cells) if name) + 1

    numbers: list[int] = []
    columns: dict[int, list[Any]] = {pick.position: [] for pick in picks}
    tail: deque[Line] = deque(maxlen=layout.TAIL_ROWS)
    totals: list[Line] = []
    overflowing: list[int] = []
    for line in itertools.chain(head, remaining):
        number, cells = line
        if number < header.data[0].line:
            continue
        numbers.append(number)
        tail.append(line)
        for position, column in columns.items():
            column.append(cells[position] if position < len(cells) else None)
        if len(totals) < 100 and any(map(_says_total, cells)):
            totals.append(line)
        if edge < len(cells) and type(cells[edge]) in (int, float):
            overflowing.append(number)

    count = len(numbers) - layout.count_footer(_as_rows(tail), header, request, "row")
    if count <= 0:
        raise InputError(f"{request.file} has no rows of data between its header and its footer.")
    for values in (numbers, *columns.values()):
        del values[count:]
    layout.report_subtotal(_as_rows(t for t in totals if t[0] <= numbers[-1]), request, "row")
    # As when a row was split at a decimal comma. If every row has one, a column has no name.
    if 0 < len(overflowing) < count:
        warn(
            f"In {request.file}, row {overflowing[0]:,} has a number just beyond the last column "
            "name. Check that its cells are not shifted.",
            FileReadWarning,
        )
    if formulas is not None:
        _check_computed(formulas, numbers, columns, request)
    return RawTable(
        picks,
        [Cells.of_objects(columns[pick.position]) for pick in picks],
        lambda row: f"row {numbers[row]:,}",
        [[cell if isinstance(cell, str) else "" for cell in cells] for _, cells in head],
        typed_by_hand=True,
    )


def _says_total(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower().rstrip().endswith("total")


def _check_computed(
    formulas: Sheet, numbers: list[int], columns: dict[int, list[Any]], request: Request
) -> None:
    """A workbook that a program wrote may hold formulas without their results."""
    empty: dict[int, list[int]] = {}
    for position, column in columns.items():
        for number, cell in zip(numbers, column, strict=True):
            if cell is None:
                empty.setdefault(number, []).append(position)
    for number, cells in zip(range(1, max(empty, default=0) + 1), formulas(), strict=False):
        for position in empty.get(number, ()):
            if position < len(cells) and cells[position] is not None:
                raise InputError(
                    f"In {request.file}, row {number:,}, column {position + 1} holds a formula "
                    "that was never computed. Open the workbook in a spreadsheet and save it."
                )
