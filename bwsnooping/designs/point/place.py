"""What the mean and density bands share: a grid of windows around one point of x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.columns import Sample
from bwsnooping.designs._shared import support as supports
from bwsnooping.designs._shared.assembly import assemble, grid_settings
from bwsnooping.designs._shared.calibration import Inference, grid_ratio
from bwsnooping.local import Specification
from bwsnooping.notes import Note, warned
from bwsnooping.results.band import Band
from bwsnooping.results.path import Description, EstimatePath, Estimator

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


class PointEstimator(Estimator, Protocol):
    """An estimator by local polynomials that also knows its covariance."""

    @property
    def spec(self) -> Specification:
        """The kernel, order and derivative."""

    def covariance(self, bandwidths: FloatArray) -> FloatArray:
        """The covariance matrix of the estimates at ascending bandwidths."""


@dataclass(frozen=True, eq=False)
class Point:
    """The point's bandwidths, and its place in the support."""

    sample: Sample
    inference: Inference
    grid: FloatArray
    ratio: float
    range_source: str
    ends: tuple[float, float]
    position: supports.Position
    support_setting: list[float | None] | None

    @classmethod
    def checked(
        cls,
        sample: Sample,
        inference: Inference,
        support: Any,
        grid: FloatArray | None,
        n_grid: int,
        fewest: int,
    ) -> Point:
        """Without a `grid`, the smallest window holds at least `fewest` rows."""
        name, at, weights = sample.labels["x"], sample.cutoff, sample.get("weights")
        x = sample["x"] if weights is None else sample["x"][weights > 0]
        ends, source = supports.checked_support(support, x, name), "as given"
        if grid is None:
            grid, source = supports.default_grid(np.abs(x - at), fewest, n_grid, name)
        inference.check_grid(len(grid))
        ratio = grid_ratio(grid)
        ends = supports.stretched(ends, at, support is not None, grid[-1], name)
        position = supports.locate(at, ends, grid[0], grid[-1])
        setting = supports.support_setting(support, ends)
        return cls(sample, inference, grid, ratio, source, ends, position, setting)

    def describe(self, title: str, method: str, quantity: str, deriv: int) -> Description:
        """The words for a `quantity` such as 'mean of y', or for its derivative."""
        at = self.sample.cutoff_setting
        place = f"at {self.sample.labels['x']} = {at if isinstance(at, str) else f'{at:.10g}'}"
        if deriv:
            quantity = f"{_ORDINALS[deriv - 1]} derivative of the {quantity}"
        return Description(
            title=f"{title} {self.position.words}",
            method=method,
            effect=f"{quantity[0].upper()}{quantity[1:]} {place}",
            target=f"The band covers what each bandwidth estimates: the {quantity} {place}, plus "
            "that bandwidth's smoothing bias.",
            range_source=self.range_source,
            is_effect=deriv > 0,
        )

    def band(
        self,
        path: EstimatePath,
        estimator: PointEstimator,
        description: Description,
        notes: list[str],
        bandwidths: Any,
        **own_settings: Any,
    ) -> Band:
        """Pair the path with the critical value for this place. `bandwidths` is the argument."""
        sample, inference, spec = self.sample, self.inference, estimator.spec
        if inference.critical == "asymptotic":
            notes.extend(map(Note, self.position.notes))
        process = self.position.process(spec)
        calibration = inference.calibrate(
            lambda: estimator.covariance(self.grid), self.ratio, spec.kernel, **process
        )
        settings = {
            **own_settings,
            **sample.labels,
            "at": sample.cutoff_setting,
            **grid_settings(self.grid, bandwidths is not None),
            "support": self.support_setting,
            "kernel": spec.kernel.name,
            "order": spec.order,
            "deriv": spec.deriv,
        }
        band = assemble(
            path, estimator, inference, calibration, description, settings, sample, notes
        )
        return warned(band, already_told=self.sample.notes)
