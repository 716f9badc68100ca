"""The base of every result."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from bwsnooping.report.blocks import Block, NoteList, as_html, as_text
from bwsnooping.report.document import Document, rounded
from bwsnooping.storage import Stored

if TYPE_CHECKING:
    import os

    import pandas as pd


class Result(Stored):
    """What every analysis returns. It prints as its summary, and a notebook shows the same.

    Attributes
    ----------
    table : DataFrame
        The numbers, with every digit.
    settings : mapping
        'function', the name of what made this, and the arguments that rerun it, as JSON values.
    notes : tuple of str
        Sentences for the summary, including each warning that the call issued.
    """

    # A subclass is a frozen dataclass with these three, and with `_blocks`. `plot` is optional.
    if TYPE_CHECKING:

        @property
        def table(self) -> pd.DataFrame: ...
        @property
        def settings(self) -> Mapping[str, Any]: ...
        @property
        def notes(self) -> tuple[str, ...]: ...

    _not_in_json: ClassVar[tuple[str, ...]] = ()
    """Fields that hold rows of data or other objects than numbers, text and small tables."""

    def _blocks(self) -> list[Block]:
        """The summary, less the notes. LaTeX shows its first table, or else all of `table`."""
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        """What JSON holds besides the settings and the table."""
        assert dataclasses.is_dataclass(self)
        names = (field.name for field in dataclasses.fields(self))
        left_out = ("settings", "table", *self._not_in_json)
        return {name: getattr(self, name) for name in names if name not in left_out}

    def _document(self) -> Document:
        """The one description from which every format is rendered."""
        return Document(
            table=lambda: self.table,
            settings=self.settings,
            blocks=lambda: [*self._blocks(), NoteList(self.notes)],
            results=self._fields,
            draw=getattr(self, "plot", None),
        )

    def summary(self) -> str:
        """The result in plain words."""
        return as_text(self._document().blocks())

    def to_csv(self) -> str:
        """The table as CSV, with every digit."""
        return self._document().render("csv")

    def to_json(self) -> str:
        """The numbers, and the settings and version that rerun them, as strict JSON."""
        return self._document().render("json")

    def to_latex(self) -> str:
        """The summary's table, with booktabs rules."""
        return self._document().render("latex")

    def to_html(self) -> str:
        """The summary as a fragment of a page."""
        return as_html(self._document().blocks())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .txt, .csv, .json, .tex, .html, .rtf, .png, .pdf or .svg file, or nothing."""
        self._document().save(path)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.to_html()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Listing(Result):
    """A few columns as a result, for functions that return bare numbers. It needs no pandas."""

    columns: Mapping[str, Any]
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    shown: Block | None = None
    """What the summary has in place of the columns."""
    notes: tuple[str, ...] = ()
    legend: str = ""
    """What goes under the table, in LaTeX too."""
    _not_in_json = ("columns", "shown", "legend")

    @property
    def table(self) -> pd.DataFrame:
        """The columns."""
        import pandas as pd

        return pd.DataFrame(self.columns)

    def _blocks(self) -> list[Block]:
        return [self.shown or rounded(self.columns), *[self.legend] * bool(self.legend)]

    def _document(self) -> Document:
        return dataclasses.replace(
            super()._document(), table=lambda: self.columns, legend=self.legend
        )
