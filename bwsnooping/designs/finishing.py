"""The steps that the trimmed ATE, LATE, mean and density bands share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import Alternative, BoolArray, FloatArray, IntArray
from bwsnooping.band import Band, Description, EstimatePath, Estimator, Reference
from bwsnooping.columns import Sample
from bwsnooping.critical.inputs import ratios
from bwsnooping.designs.assemble import (
    CRITICAL,
    Calibration,
    asymptotic_calibration,
    design_calibration,
)
from bwsnooping.errors import (
    BwsnoopingWarning,
    FewClustersWarning,
    InputError,
    SparseWindowWarning,
    ZeroVarianceWarning,
    warn,
)
from bwsnooping.kernels import Kernel

_FEW_CLUSTERS = 10
_SQUARABLE = 1e150


class Notes:
    """A band's notes. Every warning is one too, so that the summary repeats it."""

    def __init__(self, sample: Sample, parameter: str = "bandwidths") -> None:
        self.sentences = list(sample.notes)
        self._parameter = parameter

    def add(self, *sentences: str) -> None:
        """Add sentences to the summary only."""
        self.sentences += sentences

    def warn(self, sentence: str, category: type[BwsnoopingWarning]) -> None:
        """Issue a warning, and keep it."""
        warn(sentence, category)
        self.add(sentence)

    def where(self, path: EstimatePath, chosen: BoolArray) -> str:
        """'3 of 100 bandwidths (0.1 to 0.2)'"""
        values = path.bandwidth[chosen]
        span = f"{values[0]:.4g}" + (f" to {values[-1]:.4g}" if len(values) > 1 else "")
        return f"{len(values):,} of {len(chosen):,} {self._parameter} ({span})"

    def check_path(self, path: EstimatePath, cause: str, remedy: str) -> None:
        """Refuse a path with no estimate; warn of gaps and of standard errors of zero."""
        missing = np.isnan(path.estimate)
        if missing.all():
            raise InputError(f"None of the {self._parameter} gives an estimate: {cause}. {remedy}")
        extreme = (path.se > _SQUARABLE) | ((path.se > 0) & (path.se < 1 / _SQUARABLE))
        if extreme.any():
            raise InputError(
                f"A standard error of {path.se[extreme][0]:.3g} is too extreme to square. "
                "Rescale the columns."
            )
        if missing.any():
            self.warn(
                f"There is no estimate at {self.where(path, missing)}: {cause}. {remedy}",
                SparseWindowWarning,
            )
        if (exact := path.se == 0).any():
            self.warn(
                f"The standard error is zero at {self.where(path, exact)}, since the rows used "
                "leave no variation to estimate it from. Intervals there mean nothing.",
                ZeroVarianceWarning,
            )

    def check_clusters(self, path: EstimatePath, n_clusters: IntArray, place: str) -> None:
        """Warn where an estimate rests on few clusters."""
        if (few := (n_clusters < _FEW_CLUSTERS) & np.isfinite(path.estimate)).any():
            self.warn(
                f"{place} holds fewer than {_FEW_CLUSTERS} clusters at {self.where(path, few)}, so "
                "standard errors there are likely too small. Use larger bandwidths.",
                FewClustersWarning,
            )


@dataclass(frozen=True)
class Inference:
    """The checked `critical`, `alpha` and `alternative` of a call."""

    critical: str
    alpha: float
    alternative: Alternative

    @classmethod
    def checked(cls, critical: Any, alpha: Any, alternative: Any) -> Inference:
        """From the user's arguments."""
        critical = arguments.choice("critical", critical, CRITICAL)
        return cls(critical, *arguments.level(alpha, alternative))

    def check_grid(self, grid: FloatArray) -> None:
        """Refuse a grid too long for its covariance matrix, before any work is done."""
        if self.critical == "design":
            arguments.check_covariance_size(len(grid))

    def calibrate(
        self, covariance: Callable[[], FloatArray], ratio: float, kernel: Kernel, **process: Any
    ) -> Calibration:
        """The critical value: from the estimates' covariance, or from the limiting process."""
        if self.critical == "design":
            return design_calibration(covariance(), ratio, self.alpha, self.alternative)
        return asymptotic_calibration(ratio, kernel, self.alpha, self.alternative, **process)

    def band(
        self,
        path: EstimatePath,
        estimator: Estimator,
        calibration: Calibration,
        description: Description,
        settings: dict[str, Any],
        sample: Sample,
        notes: Notes,
        find_reference: Callable[[], Reference | None] | None = None,
    ) -> Band:
        """Put the parts together."""
        if self.critical == "asymptotic" and sample.cluster is not None and calibration.ratio > 1:
            notes.add(
                "The asymptotic critical value assumes independent rows. With clusters, "
                "critical='design' is the safer choice."
            )
        level = {"critical": self.critical, "alpha": self.alpha, "alternative": self.alternative}
        return Band(
            path=path,
            estimator=estimator,
            critical_value=calibration.critical_value,
            ratio=calibration.ratio,
            alpha=self.alpha,
            alternative=self.alternative,
            description=description,
            settings=settings | level,
            n_obs=sample.n_obs,
            n_dropped=sample.n_dropped,
            notes=tuple(notes.sentences),
            grid_only=calibration.grid_only,
            null_tail=calibration.null_tail,
            find_reference=find_reference,
        )


def grid_ratio(grid: FloatArray) -> float:
    """The largest bandwidth over the smallest, refused if no critical value exists for it."""
    return float(ratios(float(grid[-1]) / float(grid[0])))


def grid_settings(grid: FloatArray, bandwidths: Any) -> dict[str, Any]:
    """The arguments that give this grid again."""
    if bandwidths is not None:
        return {"bandwidths": grid.tolist()}
    return {"h_range": [float(grid[0]), float(grid[-1])], "n_grid": len(grid)}


def checked_flag(name: str, value: Any) -> bool:
    """`value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)
