"""Any result as text, CSV, JSON, LaTeX or a picture."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bwsnooping import __version__
from bwsnooping.errors import InputError
from bwsnooping.report import files, latex, words

FORMATS = {".txt": "text", ".csv": "csv", ".json": "json", ".tex": "latex"}
Cells = tuple[list[str], list[list[str]]]


@dataclass(frozen=True, kw_only=True)
class Document:
    """The parts of a result. The costly ones are functions, called if the format needs them."""

    table: Any
    """A DataFrame, or a dict of equally long columns."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    command: list[str] | None = None
    """The command line that reruns it."""
    text: Callable[[], str] | None = None
    """By default, the table."""
    results: Callable[[], Mapping[str, Any]] = dict
    """What JSON holds besides the version, the settings and the table."""
    cells: Callable[[], Cells] | None = None
    """The header and rows for LaTeX; by default, the table's."""
    comments: Callable[[], list[str]] = list
    """Lines above the LaTeX table."""
    draw: Callable[[], Any] | None = None
    """Makes the picture, and returns its figure or axes."""

    def render(self, format: str) -> str:
        """The result in one of FORMATS, ending with a newline."""
        if format == "csv":
            return self._csv()
        if format == "json":
            return self._json() + "\n"
        if format == "latex":
            header, body = (self.cells or self.table_cells)()
            return (
                latex.tabular(header, body, [*self.comments(), f"bwsnooping {__version__}"]) + "\n"
            )
        text = self.text() if self.text else words.aligned(*self.table_cells())
        return words.printable_lines(text.rstrip("\n")) + "\n"

    def save(self, path: files.PathLike) -> None:
        """Write the format that the path's suffix names."""
        suffix = Path(path).suffix.lower()
        if suffix in files.PICTURE_SUFFIXES:
            self.save_picture(path)
        elif suffix in FORMATS:
            files.write_whole(path, self.render(FORMATS[suffix]).encode())
        else:
            known = ", ".join([*FORMATS, *files.PICTURE_SUFFIXES])
            raise InputError(f"The file name must end in one of {known}; got {str(path)!r}.")

    def save_picture(self, path: files.PathLike) -> None:
        """Draw without opening a window, and write the figure."""
        from bwsnooping import plotting

        assert self.draw is not None
        with plotting.off_screen():
            files.save_figure(self.draw().figure, path)

    def table_cells(self) -> Cells:
        """The whole table, rounded for reading."""
        names, rows = self._rows()
        header = [name.replace("_", " ") for name in names]
        return header, [list(map(_rounded, row)) for row in rows]

    def _rows(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        columns = [_listed(column) for _, column in self.table.items()]
        return [str(name) for name in self.table], list(zip(*columns, strict=True))

    def _csv(self) -> str:
        names, rows = self._rows()
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerows(map(_csv_cell, row) for row in (names, *rows))
        return buffer.getvalue()

    def _json(self) -> str:
        names, rows = self._rows()
        content = {
            "package": "bwsnooping",
            "version": __version__,
            **({"command": self.command} if self.command else {}),
            "settings": self.settings,
            **self.results(),
            "table": [dict(zip(names, row, strict=True)) for row in rows],
        }
        return json.dumps(_plain(content), indent=2, allow_nan=False)


def _listed(column: Any) -> list[Any]:
    if hasattr(column, "isna"):
        return column.astype(object).where(column.notna(), None).tolist()
    return [value.item() if hasattr(value, "item") else value for value in column]


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _rounded(value: Any) -> str:
    if _is_missing(value):
        return "-"
    return words.short(value, 5) if isinstance(value, float) else str(value)


def _csv_cell(value: Any) -> str:
    if _is_missing(value):
        return ""
    if isinstance(value, int | float):
        return str(value)
    text = words.printable(value)
    # A spreadsheet would run such a cell as a formula.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null, "Infinity" and "-Infinity"."""
    if dataclasses.is_dataclass(value):
        value = {part.name: getattr(value, part.name) for part in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if _is_missing(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float) else str(value)
