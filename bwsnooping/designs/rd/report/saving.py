"""The page, and beside it a folder of LaTeX tables and PDF figures."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from bwsnooping.designs.rd.report import page
from bwsnooping.designs.rd.report.section import TITLES, Section
from bwsnooping.errors import InputError
from bwsnooping.report import files, latex
from bwsnooping.report.blocks import Facts, Table, captions

_STEMS = ("plot_treatment", *TITLES, *(f"{name}_2" for name in TITLES))
_OUR_MARKS = (b"/Creator (bwsnooping)", b"\n% bwsnooping ")


def folder_for(path: files.PathLike) -> Path:
    """report_files, for report.html. It is refused if something else has that name."""
    folder = Path(path).with_name(f"{Path(path).stem}_files")
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(
            f"Cannot write the tables and figures to {folder}: it is no folder. Choose another "
            "name for the page, or give files=False."
        )
    return folder


def save_page(
    report: page.Contents,
    overview: str,
    path: files.PathLike,
    with_files: bool,
    inputs: Iterable[files.PathLike | int] = (),
) -> Path | None:
    """Write the page, and return any folder beside it. `overview` is LaTeX, and `inputs` stay."""
    inputs, text = list(inputs), f"{page.whole(report)}\n".encode()
    files.check_target(path, inputs)
    # A pipe or a device has nothing beside it.
    if not with_files or (os.path.exists(path) and not os.path.isfile(path)):
        files.write_whole(path, text)
        return None
    folder, contents = (
        folder_for(path),
        {"overview.tex": overview.encode(), **dict(_contents(report))},
    )
    try:
        folder.mkdir(exist_ok=True)
        for name in contents:
            files.check_target(folder / name, inputs)
        files.write_together({path: text, **{folder / name: own for name, own in contents.items()}})
        # A table that an earlier report left here would pass for one of this report's.
        for name in {stem + suffix for stem in _STEMS for suffix in (".tex", ".pdf")} - {*contents}:
            if (old := folder / name).is_file() and any(m in old.read_bytes() for m in _OUR_MARKS):
                old.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from error
    return folder


def _contents(report: page.Contents) -> Iterator[tuple[str, bytes]]:
    paragraphs = map(latex.escape, [report.methods, *report.references])
    yield "methods.tex", ("\n\n".join(paragraphs) + "\n").encode()
    for section in report.sections.values():
        told = [*captions(section.details), section.verdict, *section.warnings, *section.notes]
        comments = [*filter(None, told), f"bwsnooping {report.made_with}"]
        for place, table in enumerate(_tables(section), 1):
            name = section.name if place == 1 else f"{section.name}_{place}"
            yield f"{name}.tex", (latex.tabular(*table, comments) + "\n").encode()
        for picture in section.pictures:
            yield f"{picture.name}.pdf", picture.pdf


def _tables(section: Section) -> list[Table]:
    """Its tables; or if it has a verdict and none, its facts as one."""
    tables = [block for block in section.details if isinstance(block, Table)]
    if tables or not section.verdict:
        return tables
    facts = [block for block in section.details if isinstance(block, Facts)]
    return [Table([section.title, ""], block.pairs) for block in facts]
