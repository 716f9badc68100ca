"""The document of a band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bwsnooping.report import hypotheses, rows, summary
from bwsnooping.report.document import Document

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
