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
from bwsnooping.report.blocks import Block, Table, as_html, as_text, captions
from bwsnooping.report.rtf import as_rtf
from bwsnooping.storage import FORMAT_VERSION

FORMATS = {
    ".txt": "text",
    ".csv": "csv",
    ".json": "json",
    ".tex": "latex",
    ".html": "html",
    ".rtf": "rtf",
}


@dataclass(frozen=True, kw_only=True)
class Document:
    """The parts of a result. The costly ones are functions, called if the format needs them."""

    table: Callable[[], Any]
    """Gives a DataFrame, or a dict of equally long columns."""
    blocks: Callable[[], list[Block]]
    """Gives the summary."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    command: list[str] | None = None
    """The command line that reruns it."""
    results: Callable[[], Mapping[str, Any]] = dict
    """What JSON holds besides the versions, the settings and the table."""
    draw: Callable[[], Any] | None = None
    """Makes the picture, and returns its figure or axes."""
    legend: str = ""
    """What LaTeX prints under the table."""
    own: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    """By format, for a result that lays one out itself, as a journal's table must."""

    def render(self, format: str) -> str:
        """The result in one of FORMATS, ending with a newline."""
        write = self.own.get(format) or getattr(self, f"_{format}")
        return str(write()).removesuffix("\n") + "\n"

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
        from bwsnooping.report import plotting

        if self.draw is None:
            raise InputError(f"This result has no picture. Save it as one of {', '.join(FORMATS)}.")
        with plotting.off_screen():
            files.save_figure(self.draw().figure, path)

    def _text(self) -> str:
        return as_text(self.blocks())

    def _html(self) -> str:
        return f'<!DOCTYPE html>\n<meta charset="utf-8">\n{as_html(self.blocks())}'

    def _rtf(self) -> str:
        return as_rtf(self.blocks())

    def _latex(self) -> str:
        blocks = self.blocks()
        shown = [block for block in blocks if isinstance(block, Table)] or [rounded(self.table())]
        comments = [*captions(blocks), f"bwsnooping {__version__}"]
        return latex.tabular(*shown[0], comments, self.legend)

    def _csv(self) -> str:
        names, rows = _rows(self.table())
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerows(map(_csv_cell, row) for row in (names, *rows))
        return buffer.getvalue()

    def _json(self) -> str:
        content = {
            "package": "bwsnooping",
            "version": __version__,
            "format_version": FORMAT_VERSION,
            **({"command": self.command} if self.command else {}),
            "settings": self.settings,
            **self.results(),
            "table": _records(self.table()),
        }
        return json.dumps(_plain(content), indent=2, allow_nan=False)


def rounded(table: Any) -> Table:
    """A whole DataFrame or dict of columns, for reading."""
    names, rows = _rows(table)
    header = [name.replace("_", " ") for name in names]
    return Table(header, [list(map(_rounded, row)) for row in rows])


def _rows(table: Any) -> tuple[list[str], list[tuple[Any, ...]]]:
    columns = [_listed(column) for _, column in table.items()]
    return [str(name) for name in table], list(zip(*columns, strict=True))


def _records(table: Any) -> list[dict[str, Any]]:
    names, rows = _rows(table)
    return [dict(zip(names, row, strict=True)) for row in rows]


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
    if hasattr(value, "_fields") and callable(value._fields):
        # A result inside another shows what its own JSON would, and never its rows of data.
        value = {"settings": value.settings, **value._fields(), "table": value.table}
    if hasattr(value, "to_records"):
        value = _records(value)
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
