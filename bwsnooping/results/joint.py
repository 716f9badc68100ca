"""Several bands as one result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bwsnooping._typing import FloatArray
from bwsnooping.errors import AccuracyWarning
from bwsnooping.notes import warning_of
from bwsnooping.report import latex
from bwsnooping.report.blocks import Block, NoteList, Table, captions
from bwsnooping.report.document import Document
from bwsnooping.results import joint_summary
from bwsnooping.results.band import Band
from bwsnooping.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Result):
    """Named bands, each valid on its own."""

    bands: Mapping[str, Band]

    @property
    def table(self) -> pd.DataFrame:
        """The bands' tables in order, with each band's name in the column `specification`."""
        return _stacked({name: band.table for name, band in self.bands.items()})

    @property
    def settings(self) -> Mapping[str, Any]:
        """Each band's, by name."""
        return {name: band.settings for name, band in self.bands.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """The bands' notes, each once."""
        return tuple(dict.fromkeys(note for band in self.bands.values() for note in band.notes))

    def plot(self) -> Figure:
        """A panel for each band."""
        from bwsnooping.results.joint_plot import plot_bands

        return plot_bands(self.bands)

    def _fields(self) -> dict[str, Any]:
        return {"bands": {name: band._fields() for name, band in self.bands.items()}}

    def _document(self, h: Any = None, p_values: bool = False) -> Document:
        parts = {name: band._document(h, p_values) for name, band in self.bands.items()}

        def blocks() -> list[Block]:
            each = ([f"[{name}]", *part.blocks()] for name, part in parts.items())
            return [block for part in each for block in part]

        def one_tabular() -> str:
            shown = blocks()
            tables = [block for block in shown if isinstance(block, Table)]
            frames = (pd.DataFrame(table.rows, columns=list(table.header)) for table in tables)
            cells = _stacked(dict(zip(parts, frames, strict=True))).fillna("")
            return latex.tabular(list(cells.columns), cells.to_numpy().tolist(), captions(shown))

        return Document(
            table=lambda: _stacked({name: part.table() for name, part in parts.items()}),
            settings=self.settings,
            blocks=blocks,
            results=self._fields,
            draw=self.plot,
            own={"latex": one_tabular},
        )


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(tables, names=["specification", None])
    return stacked.reset_index(level=0).reset_index(drop=True)


@dataclass(frozen=True, eq=False, repr=False)
class JointBand(Bands):
    """Bands that share one critical value, and so hold all at once.

    Attributes
    ----------
    bands : dict of str to Band
        The given bands, widened to the joint critical value.
    critical_value : float
    covariance : ndarray
        Between all estimates, in the order of `table`.
    """

    bands: Mapping[str, Band]
    critical_value: float
    covariance: FloatArray

    @property
    def p_value(self) -> float:
        """Against no effect in any specification at any bandwidth. NaN if nothing is tested."""
        return joint_summary.least_p_value(self.bands)

    @property
    def overview(self) -> pd.DataFrame:
        """A row of `table` for each band, with the band's least adjusted p-value.

        The row is the one nearest the band's reference bandwidth. If the band excludes zero only
        elsewhere, it is the one where the evidence is strongest.
        """
        return joint_summary.overview(self.bands)

    @property
    def notes(self) -> tuple[str, ...]:
        """The bands' notes, each once, after the names of the bands that have it if some do not."""
        return joint_summary.merged_notes({name: band.notes for name, band in self.bands.items()})

    @property
    def notes_on_critical_value(self) -> list[str]:
        """The warning that the joint value's simulation is not accurate, if it is not."""
        notes = next(iter(self.bands.values())).notes
        return [note for note in notes if warning_of(note) is AccuracyWarning]

    def plot_curve(self) -> Figure:
        """The specification curve: every estimate in ascending order, over what produced it."""
        from bwsnooping.results.joint_plot import plot_curve

        return plot_curve(self.bands)

    def _fields(self) -> dict[str, Any]:
        overall = {"critical_value": self.critical_value, "p_value": self.p_value}
        return overall | {"overview": self.overview, **super()._fields()}

    def _document(self, h: Any = None, p_values: bool = False) -> Document:
        stacked = super()._document(h, p_values)
        if h is not None or p_values:
            opening = joint_summary.opening(self.bands, self.p_value)
            return replace(stacked, blocks=lambda: [*opening, *stacked.blocks()])
        return replace(
            stacked,
            blocks=lambda: [*joint_summary.blocks(self.bands), NoteList(self.notes)],
            own={},
        )

    def __repr__(self) -> str:
        return f"JointBand({list(self.bands)}, critical_value={self.critical_value:.3f})"
