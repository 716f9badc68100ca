"""The bandwidth that minimises a criterion of worst-case bias and variance."""

import math

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.honest.folded import Criterion
from bwsnooping.honest.pilot import Noise
from bwsnooping.honest.problem import SIDE_NAMES, fewest_distance
from bwsnooping.honest.risk import DirectRisk, RunningRisk
from bwsnooping.kernels import Kernel
from bwsnooping.local import Sides

_TOLERANCE = 1e-5
_JUST_PAST = 1.0001
_STEPS_PER_BLOCK = 65_536
_WIDER_STEP, _MOST_WIDER_STEPS = 1.25, 30


def narrowest_bandwidth(sides: Sides, n_rows: int) -> float:
    """The least distance that allows a line and its variance on both sides."""
    distances = [fewest_distance(side, n_rows) for side in sides]
    for name, distance in zip(SIDE_NAMES, distances, strict=True):
        if math.isinf(distance):
            raise InputError(
                f"x needs 2 distinct values and {n_rows} rows on each side of the cutoff to fit a "
                f"line, and the {name} has fewer. Check x and cutoff."
            )
    return max(distances)


class BandwidthSearch:
    """Searches from the narrowest window that fits a line up to the farthest row."""

    def __init__(
        self, sides: Sides, kernel: Kernel, smoothness_class: str, noise: Noise, narrowest: float
    ) -> None:
        method = RunningRisk if RunningRisk.suits(sides, kernel, noise) else DirectRisk
        self.risk = method(sides, kernel, smoothness_class, noise)
        self._sides, self._scale = sides, noise.scale
        self._flat = kernel.coefficients is not None and len(kernel.coefficients) == 1
        # Other kernels give the row at that distance no weight until the bandwidth passes it.
        self._low = narrowest if self._flat else narrowest * _JUST_PAST
        self.widest = float(max(side.distance[-1] for side in sides))
        if self.widest < self._low:
            self.widest *= 2

    def wider(self, bandwidth: float) -> list[float]:
        """Bandwidths above this one, in modest steps up to the end of the search."""
        count = min(math.ceil(math.log(self.widest / bandwidth, _WIDER_STEP)), _MOST_WIDER_STEPS)
        steps = np.geomspace(bandwidth, self.widest, max(count, 0) + 1)[1:].tolist()
        return [self._last_row_within(step) for step in steps] if self._flat else list(steps)

    def best(self, bound: float, criterion: Criterion, least: float = 0.0) -> float:
        """The optimal bandwidth for this smoothness bound, from `least` up."""
        least = max(least, self._low)
        if self._flat and isinstance(self.risk, RunningRisk):
            # The uniform kernel's criterion is a step function with many dips, so try every step.
            steps = self.risk.steps()
            steps = steps[steps >= least]
            blocks = np.array_split(steps, len(steps) // _STEPS_PER_BLOCK + 1)
            losses = np.concatenate([self._losses(block, bound, criterion) for block in blocks])
            return float(steps[_smallest(losses)])
        grid = np.geomspace(least, self.widest, self.risk.first_grid)
        while True:
            place = _smallest(self._losses(grid, bound, criterion))
            low, best, high = grid[max(place - 1, 0)], grid[place], grid[place : place + 2][-1]
            if high - low <= _TOLERANCE * best:
                return self._last_row_within(best) if self._flat else float(best)
            half = self.risk.zoom_grid // 2
            grid = np.unique(
                np.interp(np.arange(-half, half + 1), (-half, 0, half), (low, best, high))
            )

    def _losses(self, bandwidths: FloatArray, bound: float, criterion: Criterion) -> FloatArray:
        with np.errstate(all="ignore"):
            bias, variance = self.risk(bandwidths)
            # With neither bias nor noise every bandwidth is perfect; the variance picks a wide one.
            scale = self._scale if self._scale or bound else 1.0
            losses = criterion(bound * bias, scale * np.sqrt(variance))
        return np.where(np.isfinite(losses), losses, np.inf)

    def _last_row_within(self, bandwidth: float) -> float:
        distances = (side.distance for side in self._sides)
        return float(max(d[d.searchsorted(bandwidth, "right") - 1] for d in distances))


def _smallest(losses: FloatArray) -> int:
    place = int(losses.argmin())
    if math.isinf(losses[place]):
        raise InputError(
            "No bandwidth gives a finite bias and variance: the values of x are too close together "
            "on one side, or smoothness is too large. Rescale the data, or give bandwidth."
        )
    return place
