"""What a report keeps of each analysis: its words, numbers and pictures, and none of its rows."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from bwsnooping.notes import warning_of
from bwsnooping.report.blocks import Block, Facts, Heading, NoteList, Table, as_text
from bwsnooping.storage import Stored

if TYPE_CHECKING:
    from bwsnooping.results.base import Result

TITLES = {
    "effect": "Effect",
    "plot": "Binned plot",
    "estimate": "Estimate",
    "band": "Band over bandwidths",
    "honest": "Bias-aware interval",
    "manipulation": "Manipulation test",
    "manipulation_band": "Manipulation over bandwidths",
    "balance": "Covariate balance",
    "placebos": "False cutoffs",
    "donut": "Donut",
    "subgroups": "Subgroups",
}
CHECKS = ("manipulation", "manipulation_band", "balance", "placebos", "donut")
"""The parts that can speak against the design."""
NOT_RUN, CONCERN, NOT_REJECTED = "not run", "concern", "not rejected"
INCONCLUSIVE = "inconclusive"
_BLOCKS: dict[str, Any] = {kind.__name__: kind for kind in (Heading, Facts, Table, NoteList, str)}


@dataclass(frozen=True, repr=False)
class Picture(Stored):
    """A figure that is drawn already, since drawing it again would need the rows."""

    name: str
    caption: str
    svg: str
    pdf: bytes
    warning: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Section(Stored):
    """One part of a report.

    Attributes
    ----------
    name : str
        Its key in `RdReport.sections`.
    finding : str
        A word or two, such as "significant", "concern", "not rejected" or "not run".
    verdict : str
        The conclusion in plain words, or why the part did not run.
    p_value : float
        NaN if the part has no one test.
    numbers : dict
        What the part's own JSON holds.
    notes, warnings : tuple of str
    """

    name: str
    finding: str = ""
    verdict: str = ""
    p_value: float = math.nan
    numbers: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    pictures: tuple[Picture, ...] = ()
    method: str = ""
    """Its sentences in the methods paragraph."""
    stored_blocks: tuple[tuple[Any, ...], ...] = ()
    """Each block's kind and fields, so that a pickle names no module."""

    @property
    def title(self) -> str:
        """Its heading."""
        return TITLES[self.name]

    @property
    def ran(self) -> bool:
        """If not, `verdict` says why."""
        return self.finding != NOT_RUN

    @property
    def table(self) -> pd.DataFrame:
        """The part's own table."""
        infinite = {"Infinity": math.inf, "-Infinity": -math.inf}
        rows = self.numbers.get("table", ())
        return pd.DataFrame([{k: infinite.get(v, v) for k, v in row.items()} for row in rows])

    @property
    def details(self) -> list[Block]:
        """The part's own summary, less its verdict and its notes."""
        return [_BLOCKS[kind](*fields) for kind, *fields in self.stored_blocks]

    def blocks(self) -> list[Block]:
        """All of it but the pictures."""
        told = NoteList([*self.warnings, *self.notes])
        return [Heading(self.title.upper()), self.verdict, *self.details, told]

    def __repr__(self) -> str:
        return str(as_text(self.blocks()))


def section_of(
    name: str, result: Result, blocks: Iterable[Block] | None = None, **fields: Any
) -> Section:
    """The section that shows a result's own blocks, or these."""
    verdict = fields.get("verdict", "")
    kept = [
        ("str", str(block)) if isinstance(block, str) else (type(block).__name__, *block)
        for block in (result._document().blocks() if blocks is None else blocks)
        if not isinstance(block, NoteList) and not (isinstance(block, str) and block in verdict)
    ]
    numbers = json.loads(result.to_json())
    for repeated in ("package", "version", "format_version"):
        del numbers[repeated]
    own = {"numbers": numbers, "stored_blocks": tuple(kept)} | fields
    told = [*own.pop("notes", result.notes)]
    told += [picture.warning for picture in fields.get("pictures", ()) if picture.warning]
    warnings = tuple(dict.fromkeys(note for note in told if warning_of(note)))
    return Section(
        name=name, warnings=warnings, notes=tuple(n for n in told if n not in warnings), **own
    )
