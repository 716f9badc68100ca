"""The one way from a design's parts to a Band."""

from __future__ import annotations

from typing import Any

from bwsnooping._typing import FloatArray
from bwsnooping.columns import SampleFacts
from bwsnooping.designs._shared.calibration import Calibration, Inference
from bwsnooping.errors import AccuracyWarning
from bwsnooping.notes import Note
from bwsnooping.results.band import Band
from bwsnooping.results.path import Description, EstimatePath, Estimator, KnownReference, Reference


def assemble(
    path: EstimatePath,
    estimator: Estimator,
    inference: Inference,
    calibration: Calibration,
    description: Description,
    settings: dict[str, Any],
    sample: SampleFacts,
    notes: list[str],
    reference: Reference | None = None,
    **fields: Any,
) -> Band:
    """Put the parts together. `fields` are more of Band's. None may hold the user's arrays."""
    if sample.is_clustered and settings.get("small_sample") is False:
        notes.append(
            "Without the small-sample corrections, a band with clusters can cover far less than "
            "stated. small_sample=True (--small-sample) applies them."
        )
    if calibration.note is not None:
        notes.append(Note(calibration.note, AccuracyWarning))
    level = {name: getattr(inference, name) for name in ("critical", "alpha", "alternative")}
    return Band(
        path=path,
        estimator=estimator,
        **{name: value for name, value in vars(calibration).items() if name != "note"},
        alpha=inference.alpha,
        alternative=inference.alternative,
        description=description,
        settings=settings | level,
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        notes=tuple(notes),
        **{"find_reference": KnownReference(reference), **fields},
    )


def grid_settings(grid: FloatArray, listed: bool) -> dict[str, Any]:
    """The arguments that give this grid again."""
    if listed:
        return {"bandwidths": grid.tolist()}
    return {"h_range": [float(grid[0]), float(grid[-1])], "n_grid": len(grid)}
