"""What the studies share: seeded draws, the usual fits, and averages beside printed ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeVar

import numpy as np
import pandas as pd

from bwsnooping._typing import FloatArray
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Specification, arrange, jump_path
from bwsnooping.local.jump import KnownSd
from bwsnooping.parallel import map_seeded
from bwsnooping.replication.exhibit import beside, markdown_table

Outcome = TypeVar("Outcome")
NORMAL_CV = NormalDist().inv_cdf(0.975)
_STANDARD_ERRORS = 3


@dataclass
class Simulation:
    """How a study draws its samples."""

    draws: int
    seed: int
    n_jobs: int | None = None
    progress: bool | None = None

    def run(self, draw: Callable[[np.random.Generator], Outcome], name: str) -> list[Outcome]:
        """Every design starts from the same seed, so their errors are correlated."""
        return map_seeded(
            draw,
            self.draws,
            seed=self.seed,
            n_jobs=self.n_jobs,
            progress=self.progress,
            description=name,
        )


def usual_fits(
    y: FloatArray, x: FloatArray, h: float, b: float, known_sd: KnownSd = None
) -> FloatArray:
    """The estimate and se of the triangular local linear jump, then of the bias-corrected one."""
    sides, spec = arrange(x, 0.0, max(h, b), [y]), Specification(KERNELS["triangular"], rho=h / b)
    path = jump_path(sides, np.array([h]), spec, known_sd)
    conventional = path.further["conventional_estimate"], path.further["conventional_se"]
    return np.array([conventional, (path.estimate, path.se)])[..., 0]


def average(values: FloatArray) -> dict[str, float]:
    """The mean over the draws that have a value, its standard error, and their number."""
    known = values[np.isfinite(values)]
    count = len(known)
    se = known.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return {"ours": known.mean() if count else np.nan, "se": se, "draws": count}


def covers(error: FloatArray, half_length: FloatArray) -> FloatArray:
    """100 where the interval covers, 0 where it misses, and NaN where there is none."""
    return np.where(np.isfinite(error + half_length), 100 * (abs(error) <= half_length), np.nan)


def compared(
    ours: pd.DataFrame, paper: pd.DataFrame, keys: Sequence[str], decimals: Mapping[str, int]
) -> pd.DataFrame:
    """A row for each cell, with whether the gap is within our simulation error and its rounding."""
    printed = paper.melt(list(keys), list(decimals), var_name="measure", value_name="paper")
    cells = ours.merge(printed, on=[*keys, "measure"], validate="one_to_one")
    cells["difference"] = cells["ours"] - cells["paper"]
    # A rare miss may not turn up at all in our draws, and then their spread understates the error.
    rate = cells["paper"].where(cells["measure"].str.endswith("coverage"))
    se = np.fmax(cells["se"], np.sqrt(rate * (100 - rate) / cells["draws"]))
    allowed = _STANDARD_ERRORS * se + 0.5 * 10.0 ** -cells["measure"].map(decimals)
    agrees = (cells["difference"].abs() <= allowed).astype("boolean")
    return cells.assign(agrees=agrees.mask(cells["paper"].isna()))


def agreement(cells: pd.DataFrame, draws: int) -> str:
    """How many cells agree, in a sentence."""
    counts = []
    for name, is_kind in (("coverage rates", True), ("other cells", False)):
        agrees = cells["agrees"][cells["measure"].str.endswith("coverage") == is_kind]
        counts.append(f"{agrees.sum()} of {agrees.count()} {name}")
    error = np.sqrt(95 * 5 / draws)
    return (
        f"{' and '.join(counts)} are within {_STANDARD_ERRORS} simulation errors of the paper, "
        f"from {draws:,} draws (an error of {error:.1f} points at 95%)."
    )


def side_by_side(cells: pd.DataFrame, keys: Sequence[str], decimals: Mapping[str, int]) -> str:
    """A line for each value of the keys. A star marks a cell that does not agree."""
    lines = []
    for labels, group in cells.groupby(list(keys), sort=False):
        shown = {
            cell["measure"]: beside(cell["ours"], cell["paper"], decimals[cell["measure"]])
            + ("*" if cell["agrees"] is False else "")
            for cell in group.to_dict("records")
        }
        lines.append([*labels, *(shown.get(measure, "") for measure in decimals)])
    return markdown_table([name.replace("_", " ") for name in (*keys, *decimals)], lines)
