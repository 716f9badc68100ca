"""Where a command's result goes, and in which format."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import click

from bwsnooping.cli import options
from bwsnooping.cli.program import ARGUMENTS_KEY, SHOWN_KEY
from bwsnooping.report import files
from bwsnooping.report.blocks import Block, NoteList
from bwsnooping.report.document import FORMATS, Document
from bwsnooping.results.base import Result

_option = functools.partial(options.option, section="Output")
_FILE = click.Path(readable=False, allow_dash=True)
band_rows = options.together(
    options.listed(
        "--at-h",
        "h",
        metavar="H,H,...",
        help="Show rows refitted at these values inside the range, in place of the grid's.",
        section="Output",
    ),
    _option("--p-values", is_flag=True, help="Add p-values for no effect to the table."),
)


@dataclass(frozen=True)
class Output:
    """A format, and any files to write."""

    format: str
    path: str | None
    plot: str | None

    def write(self, result: Result, *view: Any, draw: Callable[[], Any] | None = None) -> None:
        """Write a result. `view` is for bands: the rows to show, and whether with p-values."""
        document = result._document(*view)
        document = replace(document, draw=draw or document.draw)
        if self.path is None and self.format == "text":
            document = without_shown_warnings(document)
        command = ["bwsnooping", *click.get_current_context().meta[ARGUMENTS_KEY]]
        text = replace(document, command=command).render(self.format)
        # The picture comes first, so that a reader who closes the pipe does not lose it.
        if self.plot is not None:
            document.save_picture(self.plot)
        if self.path is not None:
            files.write_whole(self.path, text.encode())
        else:
            # Text is for the terminal, in its encoding. The other formats are always UTF-8.
            encoding = getattr(sys.stdout, "encoding", None) if self.format == "text" else None
            content = text.encode(encoding or "utf-8", "backslashreplace")
            click.echo(content.decode(encoding) if encoding else content, nl=False)
        if self.plot is not None:
            click.echo(f"Wrote {click.format_filename(self.plot)}", err=True)


def without_shown_warnings(document: Document) -> Document:
    """For the terminal, where a warning that was just printed need not come again as a note."""
    shown = click.get_current_context().meta[SHOWN_KEY]

    def fewer(block: Block) -> Block:
        if not isinstance(block, NoteList):
            return block
        return NoteList([n for n in block.sentences if not any(n.endswith(w) for w in shown)])

    return replace(document, blocks=lambda: list(map(fewer, document.blocks())))


def _format_of(path: str | None) -> str:
    suffix = os.path.splitext(path or "")[1].lower()
    if suffix and suffix not in FORMATS:
        raise click.UsageError(
            f"--output {path}: name a file that ends in {', '.join(FORMATS)}, or give --format. "
            "Pictures go to --plot."
        )
    return FORMATS.get(suffix, "text")


def writes(*, plot: bool = False) -> options.Decorator:
    """Add the output options, check them before any work, and pass them as `output`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def with_output(
            format: str | None, output: str | None, plot: str | None = None, **given: Any
        ) -> Any:
            path = None if output == "-" else output
            inputs = given["source"].paths() if "source" in given else []
            targets = [target for target in (path, plot) if target is not None]
            for target in targets:
                files.check_target(target, inputs)
            if len(set(map(os.path.realpath, targets))) < len(targets):
                raise click.UsageError("--output and --plot name the same file.")
            if plot is not None:
                files.picture_suffix(plot)
            return function(output=Output(format or _format_of(path), path, plot), **given)

        added = [
            _option(
                "--format",
                type=click.Choice(list(FORMATS.values())),
                help="By default text, or as --output is named. csv is the table alone.",
            ),
            _option("-o", "--output", type=_FILE, help="Write to this file, not standard output."),
        ]
        if plot:
            added.append(_option("--plot", type=_FILE, help="Draw a .png, .pdf or .svg file."))
        return options.together(*added)(with_output)

    return decorate
