"""The documents of one band and of several."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bwsnooping.report import hypotheses, rows, summary, words
from bwsnooping.report.document import Cells, Document

if TYPE_CHECKING:
    from bwsnooping.band import Band


def band_document(band: Band, h: Any = None, *, p_values: bool = False) -> Document:
    """Every format of a band: on its grid, or with the table's rows at the bandwidths `h`."""
    path = band.path if h is None else rows.refit(band, h)
    table = rows.table(band, path)
    if p_values:
        table = table.join(hypotheses.p_values(band, path, 0.0).drop(columns="bandwidth"))
    chosen = None if h is None else path
    return Document(
        table=table,
        settings=band.settings,
        text=lambda: summary.text(band, chosen, p_values=p_values),
        results=lambda: band_results(band),
        cells=lambda: summary.cells(band, chosen, p_values=p_values),
        comments=lambda: band_comments(band),
        draw=band.plot,
    )


def bands_document(bands: Mapping[str, Band], h: Any = None, *, p_values: bool = False) -> Document:
    """Every format of several bands, with their names in the column `specification`."""
    parts = {name: band_document(band, h, p_values=p_values) for name, band in bands.items()}
    tables = pd.concat({name: part.table for name, part in parts.items()}, names=["specification"])

    def cells() -> Cells:
        lines = []
        for name, part in parts.items():
            assert part.cells is not None
            header, body = part.cells()
            lines += [
                {"specification": name, **dict(zip(header, row, strict=True))} for row in body
            ]
        header = list(dict.fromkeys(name for line in lines for name in line))
        return header, [[line.get(name, "") for name in header] for line in lines]

    def draw() -> Any:
        from bwsnooping import plotting

        return plotting.plot_bands(bands)

    return Document(
        table=tables.reset_index(level=0),
        settings={name: band.settings for name, band in bands.items()},
        text=lambda: "\n".join(
            f"[{words.printable(name)}]\n{part.render('text')}" for name, part in parts.items()
        ),
        results=lambda: {"bands": {name: part.results() for name, part in parts.items()}},
        cells=cells,
        comments=lambda: [line for part in parts.values() for line in part.comments()],
        draw=draw,
    )


def band_comments(band: Band) -> list[str]:
    """What a table's caption needs."""
    facts = [f"{label}: {value}" for label, value in summary.facts(band)]
    return [*summary.heading(band), *facts, *band.notes]


def band_results(band: Band) -> dict[str, Any]:
    """Everything about a band but its settings and its table."""
    results = {
        "description": band.description,
        "n_obs": band.n_obs,
        "n_dropped": band.n_dropped,
        "alpha": band.alpha,
        "alternative": band.alternative,
        "h_range": band.h_range,
        "ratio": band.ratio,
        "critical_value": band.critical_value,
        "pointwise_critical_value": band.pointwise_critical_value,
        "grid_only": band.grid_only,
        "reference": band.reference,
        "notes": band.notes,
    }
    tested = hypotheses.testable(band.path).any()
    results["tests"] = band.tests() if tested else None
    results["intersection"] = band.intersection() if tested else None
    return results
