"""Counting how often intervals and bands cover."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.errors import InputError, SparseWindowWarning
from bwsnooping.notes import Note, warned
from bwsnooping.report.blocks import Block, Heading, Table
from bwsnooping.results.base import Result

if TYPE_CHECKING:
    import pandas as pd


class Draw(NamedTuple):
    """What one sample's band did."""

    estimated: BoolArray
    """By grid point: where there is an interval."""
    covered: BoolArray
    """By grid point: where the pointwise interval holds the truth."""
    band_covers: bool
    critical_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Coverage(Result):
    """Shares of simulated samples in which intervals and bands held the truth."""

    description: str
    pointwise: FloatArray
    """Of the pointwise interval at each grid point, from the smallest bandwidth up."""
    naive: float
    """Of the pointwise intervals at every grid point at once."""
    adjusted: float
    """Of the uniform band at every grid point at once."""
    critical_value: float
    """The band's critical value; its mean, if that depends on the sample."""
    draws: int
    """The samples counted."""
    notes: tuple[str, ...] = ()
    """Sentences on samples that gave no estimate at some or all bandwidths."""
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def table(self) -> "pd.DataFrame":
        """Each kind of interval, its coverage, and the simulation's standard error for that."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=["interval", "coverage", "se"])

    def _blocks(self) -> list[Block]:
        title, *method = self.description.splitlines()
        rows = [[name, f"{share:.1%}", f"{100 * se:.1f}"] for name, share, se in self._rows()]
        return [
            Heading(title, ". ".join([*method, f"{self.draws:,} draws"])),
            Table(["", "coverage", "se"], rows),
            f"Adjusted critical value: {self.critical_value:.3f}",
        ]

    def _rows(self) -> list[tuple[str, float, float]]:
        shares = {
            "pointwise, lowest": float(np.nanmin(self.pointwise)),
            "pointwise, highest": float(np.nanmax(self.pointwise)),
            "naive band": self.naive,
            "adjusted band": self.adjusted,
        }
        return [(name, p, math.sqrt(p * (1 - p) / self.draws)) for name, p in shares.items()]


def checked_draws(draws: int, n_grid: int) -> int:
    """`draws`, if a result for each draw and grid point can be kept."""
    draws = arguments.integer("draws", draws, 1, limits.MAX_DRAWS)
    if draws * n_grid > limits.MAX_SIMULATED_INTERVALS:
        raise InputError(
            f"{draws:,} draws at {n_grid:,} bandwidths is more than "
            f"{limits.MAX_SIMULATED_INTERVALS:,} intervals. Lower draws or n_grid."
        )
    return draws


def tally(
    outcomes: Sequence[Draw | str], description: str, settings: Mapping[str, Any]
) -> Coverage:
    """Coverage over the draws. A string stands for a draw without a band, and says why."""
    draws = [outcome for outcome in outcomes if isinstance(outcome, Draw)]
    reasons = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if not draws:
        raise InputError(f"No draw gave a band. {reasons.most_common(1)[0][0]}")
    if len({len(draw.covered) for draw in draws}) > 1:
        raise InputError("Bands differ in their number of bandwidths. Use one n_grid for all.")
    estimated = np.array([draw.estimated for draw in draws])
    covered = np.array([draw.covered for draw in draws])
    notes: list[str] = []
    if reasons:
        notes.append(
            Note(
                f"{reasons.total():,} of {len(outcomes):,} draws gave no band and are left out. "
                f"{reasons.most_common(1)[0][0]}",
                SparseWindowWarning,
            )
        )
    if incomplete := int((~estimated.all(axis=1)).sum()):
        notes.append(
            Note(
                f"{incomplete:,} of {len(outcomes):,} draws had too little data at some "
                "bandwidths, and are judged on the others.",
                SparseWindowWarning,
            )
        )
    with np.errstate(invalid="ignore"):
        pointwise = covered.sum(axis=0) / estimated.sum(axis=0)
    coverage = Coverage(
        description=description,
        pointwise=pointwise,
        naive=float((covered == estimated).all(axis=1).mean()),
        adjusted=float(np.mean([draw.band_covers for draw in draws])),
        critical_value=math.fsum(draw.critical_value for draw in draws) / len(draws),
        draws=len(draws),
        notes=tuple(notes),
        settings=settings,
    )
    return warned(coverage)
