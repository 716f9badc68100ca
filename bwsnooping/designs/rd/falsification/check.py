"""What the results of all checks have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading
from bwsnooping.results import joint_summary
from bwsnooping.results.base import Result
from bwsnooping.results.joint import JointBand

READING = (
    "Each row is at its widest bandwidth, or where the evidence is strongest if it is significant "
    "only elsewhere. Its p-value is the least over its range, adjusted for the whole search."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check(Result):
    """A test over several specifications and all their bandwidths."""

    joint: JointBand
    """The bands behind `table`, at every bandwidth."""
    overview: pd.DataFrame
    """What `table` is a copy of."""
    p_value: float
    """For the check as a whole. It allows for every row of `table` and every bandwidth."""
    alpha: float
    skipped: Mapping[str, str]
    """What could not be fitted, and why."""
    n_obs: int
    settings: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    titles: Mapping[str, str] = field(default_factory=dict)
    """By column name, what tables and figures call it, if that differs."""
    _not_in_json = ("joint", "overview")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each specification, with its joint interval and its adjusted p-value."""
        return self.overview.copy()

    @property
    def rejected(self) -> bool:
        """Whether `p_value` is below `alpha`."""
        return self.p_value < self.alpha

    @property
    def verdict(self) -> str:
        """The conclusion in plain words."""
        untested = f" Not tested: {joint_summary.listed(self.skipped)}." if self.skipped else ""
        return self._conclusion() + untested

    def _conclusion(self) -> str:
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        found = {"critical_value": self.joint.critical_value, "rejected": self.rejected}
        return super()._fields() | found | {"verdict": self.verdict}

    def _opening(self, title: str, null: str) -> list[Block]:
        method = next(iter(self.joint.bands.values())).description.method
        facts = [
            ("Observations", f"{self.n_obs:,}"),
            *joint_summary.search_facts(self.joint.bands),
            ("Overall test", f"{words.p_value(self.p_value)} against {null}"),
        ]
        return [Heading(title, method[:1].upper() + method[1:]), Facts(facts)]

    def _significant(self, overview: pd.DataFrame) -> list[Any]:
        """The first column of the rows that reject, the strongest first."""
        found = overview[overview["adjusted_p_value"] < self.alpha]
        return found.sort_values("adjusted_p_value", kind="stable").iloc[:, 0].tolist()


def overview_of(joint: JointBand, subject: str) -> pd.DataFrame:
    """A row for each band, whose name is in the column `subject`."""
    found = joint_summary.overview(joint.bands, at_reference=False)
    return found.rename(columns={"specification": subject})
