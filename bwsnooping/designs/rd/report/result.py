"""What `rd_report` returns."""

from __future__ import annotations

import dataclasses
import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bwsnooping import arguments
from bwsnooping.designs.rd.report import methods, page, saving
from bwsnooping.designs.rd.report.section import CHECKS, CONCERN, INCONCLUSIVE, Section
from bwsnooping.errors import InputError
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table, as_text
from bwsnooping.report.document import Document
from bwsnooping.report.files import PICTURE_SUFFIXES, PathLike
from bwsnooping.results.base import Result

_ANY_TABLE = "# data is a table with the columns that are named below."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RdReport(Result):
    """A whole study. It prints as its overview, and holds no rows of data.

    Attributes
    ----------
    sections : dict of Section
        "effect", "plot", "estimate", "band", "honest", "manipulation", "manipulation_band",
        "balance", "placebos", "donut" and, with `by`, "subgroups".
    command : tuple of str or None
        The command line, if it came from one.
    """

    sections: Mapping[str, Section]
    settings: Mapping[str, Any]
    facts: tuple[tuple[str, str], ...]
    general_warnings: tuple[str, ...]
    """Those of no one part, such as from reading the file."""
    option_notes: tuple[str, ...]
    made_with: str
    """The version of bwsnooping."""
    command: tuple[str, ...] | None = None
    loading: tuple[str, ...] = (_ANY_TABLE,)
    """The lines of Python that give `data`."""
    subject: str | None = None
    """'Vote share on Margin', by the columns' labels."""

    @property
    def title(self) -> str:
        """The page's heading."""
        subject = self.subject or f"{self.settings['y']} on {self.settings['x']}"
        return f"Regression discontinuity report: {subject}"

    @property
    def judged(self) -> list[Section]:
        """The sections that have a verdict."""
        return [section for section in self.sections.values() if section.finding]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `part`, with its `finding`, its `p_value` and its `verdict`."""
        rows = [(one.name, one.finding, one.p_value, one.verdict) for one in self.judged]
        return pd.DataFrame(rows, columns=["part", "finding", "p_value", "verdict"])

    @property
    def verdict(self) -> str:
        """What the checks say together."""
        checks = [self.sections[name] for name in CHECKS]
        ran = [one for one in checks if one.ran]
        against = [one.title.lower() for one in ran if one.finding == CONCERN]
        doubted = [one.title.lower() for one in ran if one.finding == INCONCLUSIVE]
        said = "No check of the design could run."
        if against:
            said = (
                f"Of the {len(ran)} checks of the design that ran, {len(against)} "
                f"{'raises' if len(against) == 1 else 'raise'} a concern: {', '.join(against)}. "
                "Each allows for its own search, but not for the other checks."
            )
        elif ran:
            rejects = "clearly rejects" if doubted else "rejects"
            said = (
                f"No check of the design {rejects}, of the {len(ran)} that ran. That does not show "
                "that the design is valid: a check can miss a violation, above all in a small "
                "sample."
            )
        if doubted:
            said += f" Inconclusive: {', '.join(doubted)}."
        missing = [one.title.lower() for one in self.judged if not one.ran]
        return f"{said} Not run: {', '.join(missing)}." if missing else said

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each warning once, after the parts that it came from."""
        sources: dict[str, list[str]] = {}
        for section in self.sections.values():
            for message in section.warnings:
                sources.setdefault(message, []).append(section.title.lower())
        named = (f"{', '.join(parts).capitalize()}: {text}" for text, parts in sources.items())
        return (*self.general_warnings, *named)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings, and where an option did not apply."""
        return (*self.warnings, *self.option_notes)

    @property
    def methods(self) -> str:
        """A paragraph on what was run, with citations."""
        sentences = [section.method for section in self.sections.values() if section.method]
        return " ".join([*sentences, f"All was computed with bwsnooping {self.made_with}."])

    @property
    def references(self) -> list[str]:
        """The works that `methods` cites."""
        return methods.references(self.methods)

    @property
    def call(self) -> str:
        """The Python that reruns it."""
        given = {name: value for name, value in self.settings.items() if name != "function"}
        listed = [repr(given.pop("y")), repr(given.pop("x")), "data=data"]
        listed += [f"{name}={value!r}" for name, value in given.items()]
        call = f"report = bws.rd_report({', '.join(listed)})"
        if len(call) > words.WIDTH:
            call = "\n".join(["report = bws.rd_report(", *(f"    {one}," for one in listed), ")"])
        lines = ["import bwsnooping as bws", *self.loading, call, "report.save('report.html')"]
        return words.printable_lines("\n".join(lines))

    @property
    def command_line(self) -> str:
        """`command` as a POSIX shell takes it; empty if there is none."""
        return words.printable(shlex.join(self.command or ()))

    def to_html(self) -> str:
        """The whole report, as a fragment of a page."""
        return page.article(self._contents)

    def save(self, path: str | os.PathLike[str], *, files: bool = True) -> None:
        """Write the page (.html), all its text (.txt) or numbers (.json), or the overview's table.

        Beside report.html, the folder report_files gets each table as LaTeX and each figure as
        PDF, unless `files` is False.
        """
        files, suffix = arguments.flag("files", files), Path(path).suffix.lower()
        if suffix in PICTURE_SUFFIXES:
            raise InputError(
                f"A report is no one picture; got {str(path)!r}. Save it as .html, which writes "
                "each figure as a PDF file too. A browser prints that page as a PDF."
            )
        if suffix == ".html":
            self._save_page(path, files)
        else:
            super().save(path)

    def _save_page(
        self, path: PathLike, with_files: bool, inputs: Iterable[PathLike | int] = ()
    ) -> Path | None:
        return saving.save_page(self._contents, self.to_latex(), path, with_files, inputs)

    @property
    def _contents(self) -> page.Contents:
        return page.Contents(*(getattr(self, name) for name in page.Contents._fields))

    def _blocks(self) -> list[Block]:
        rows = [[one.title, one.finding, words.p_cell(one.p_value)] for one in self.judged]
        verdicts = {one.name: f"{one.title}: {one.verdict}" for one in self.judged}
        return [
            Heading(self.title),
            Facts(self.facts),
            verdicts.pop("effect", ""),
            Table(["part", "finding", "p-value"], rows),
            self.verdict,
            *verdicts.values(),
        ]

    def _fields(self) -> dict[str, Any]:
        kept = ("finding", "verdict", "p_value", "warnings", "notes", "numbers")
        sections = {
            name: {field: getattr(section, field) for field in kept}
            for name, section in self.sections.items()
        }
        told = ("verdict", "notes", "methods", "references", "call")
        return {name: getattr(self, name) for name in told} | {"sections": sections}

    def _whole_text(self) -> str:
        blocks = [block for section in self.sections.values() for block in section.blocks()]
        blocks += [Heading("METHODS"), self.methods, *self.references, Heading("TO RERUN IT")]
        return "\n\n".join(
            filter(None, [self.summary(), as_text(blocks), self.command_line, self.call])
        )

    def _document(self) -> Document:
        return dataclasses.replace(
            super()._document(),
            command=list(self.command or ()) or None,
            own={"html": lambda: page.whole(self._contents), "text": self._whole_text},
        )
