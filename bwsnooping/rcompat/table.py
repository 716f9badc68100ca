"""The shipped `snoopingcvs`: its layout, its compact file and the look-up."""

import bisect
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.rcompat.equivalent import DESIGNS, DISTINCT_POSITION, KERNEL_NAMES, Design
from bwsnooping.rcompat.simulation import STATISTICS

if TYPE_CHECKING:
    import pandas as pd

FILE = Path(__file__).with_name("snoopingcvs.npz")
DRAWS, LENGTH, GRID = 60_000, 10_000, 1_000
ALPHAS = (0.1, 0.05, 0.01)
LARGEST_RATIO = 100

_LEVEL_POSITION = {1 - alpha: position for position, alpha in enumerate(ALPHAS)}
# The file holds whole numbers: critical values in units of 1e-12, and counts of covered draws.
_UNITS = np.array([1e12, 1e12, DRAWS, DRAWS])[:, None, None]


def save(path: Path, ratios: FloatArray, summaries: FloatArray) -> None:
    """Write the table. Steps along the grid are small, and compress best a byte at a time."""
    steps = np.diff(np.rint(summaries * _UNITS).astype("<i8"), prepend=0)
    # The sign goes into the lowest bit, which leaves the high bytes zero.
    folded = ((steps << 1) ^ (steps >> 63)).astype("<i8")
    planes = np.moveaxis(folded[..., None].view(np.uint8), -1, 0).copy()
    with path.open("wb") as file:
        np.savez_compressed(file, ratios=ratios, planes=planes)


def read(path: Path) -> tuple[list[float], FloatArray]:
    """The ratios, and the summaries by distinct design, statistic, level and ratio."""
    with np.load(path) as file:
        folded = np.moveaxis(file["planes"], 0, -1).copy().view("<i8")[..., 0]
        return file["ratios"].tolist(), ((folded >> 1) ^ -(folded & 1)).cumsum(axis=-1) / _UNITS


@functools.cache
def _shipped() -> tuple[list[float], FloatArray]:
    return read(FILE)


def look_up(ratio: float, design: Design, statistic: int, alpha: float) -> float | None:
    """The entry at the smallest tabulated ratio from `ratio` to 1% above it, if there is one."""
    level = _LEVEL_POSITION.get(1 - alpha)
    if level is None or ratio > LARGEST_RATIO:
        return None
    ratios, summaries = _shipped()
    row = bisect.bisect_left(ratios, ratio)
    # Tabulated ratios are 0.46% apart, so the next one up is always within R's 1%.
    if row == len(ratios):
        return None
    return summaries.item(DISTINCT_POSITION[design], statistic, level, row)


def shipped_frame() -> "pd.DataFrame":
    """`snoopingcvs`."""
    ratios, summaries = _shipped()
    return designs_frame(np.array(ratios), summaries)


def designs_frame(ratios: FloatArray, summaries: FloatArray) -> "pd.DataFrame":
    """All 18 designs in the layout of `snoopingcvs`, from the summaries of the distinct ones."""
    import pandas as pd

    rows = len(ALPHAS) * len(ratios)
    kernels, boundaries, orders = (np.repeat(part, rows) for part in zip(*DESIGNS, strict=True))
    labels: dict[str, Any] = {
        "kernel": pd.Categorical(kernels, categories=list(KERNEL_NAMES)),
        "boundary": boundaries,
        "order": orders,
    }
    every_design = summaries[[DISTINCT_POSITION[design] for design in DESIGNS]]
    return pd.DataFrame(labels).join(summary_frame(ratios, ALPHAS, every_design))


def summary_frame(
    ratios: FloatArray, alphas: Sequence[float], summaries: FloatArray
) -> "pd.DataFrame":
    """A row for each ratio (fastest), level and design."""
    import pandas as pd

    levels = np.repeat(1 - np.array(alphas), len(ratios))
    columns = {
        "t": np.tile(ratios, len(summaries) * len(alphas)),
        "level": np.tile(levels, len(summaries)),
    }
    for position, name in enumerate(STATISTICS):
        columns[name] = summaries[:, position].ravel()
    return pd.DataFrame(columns)
