"""What a bandwidth selector returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from bwsnooping.notes import Note
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading
from bwsnooping.results.base import Result

TITLES = {
    "ik": "Imbens and Kalyanaraman (2012)",
    "ik_half": "Imbens and Kalyanaraman (2012), with pilot fits on the nearest half",
    "dm": "DesJardins and McCall (2009)",
    "cv": "cross-validation of Ludwig and Miller (2007)",
    "cct": "Calonico, Cattaneo and Titiunik (2014)",
    "mserd": "smallest mean squared error, as in rdrobust",
    "msetwo": "smallest mean squared error on each side, as in rdrobust",
    "msesum": "smallest mean squared error for the sum of the two limits, as in rdrobust",
    "msecomb1": "the smaller of mserd and msesum, as in rdrobust",
    "msecomb2": "each side's median of msetwo, mserd and msesum, as in rdrobust",
    "cerrd": "smallest coverage error, as in rdrobust",
    "certwo": "smallest coverage error on each side, as in rdrobust",
    "cersum": "smallest coverage error for the sum of the two limits, as in rdrobust",
    "cercomb1": "the smaller of cerrd and cersum, as in rdrobust",
    "cercomb2": "each side's median of certwo, cerrd and cersum, as in rdrobust",
}
METHODS = tuple(TITLES)
RDROBUST_METHODS: tuple[str, ...] = tuple(name for name in METHODS if name[:3] in ("mse", "cer"))
IK_METHODS = ("ik", "ik_half", "dm")


class Selection(NamedTuple):
    """A rule's answer, before it is described. `h` and `b` are the right side's."""

    h: float
    b: float
    notes: tuple[Note, ...] = ()
    criterion: pd.DataFrame | None = None
    left: tuple[float, float] | None = None
    """The left side's h and b, from a rule that gives it its own."""

    @property
    def h_left(self) -> float:
        """The bandwidth below the cutoff."""
        return self.h if self.left is None else self.left[0]

    @property
    def h_right(self) -> float:
        """The bandwidth above the cutoff."""
        return self.h

    @property
    def b_left(self) -> float:
        """The pilot bandwidth below the cutoff."""
        return self.b if self.left is None else self.left[1]

    @property
    def b_right(self) -> float:
        """The pilot bandwidth above the cutoff."""
        return self.b


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BandwidthChoice(Result):
    """The result of `select_bandwidth`.

    Attributes
    ----------
    bandwidth, h : float
        The bandwidth for the estimate; the right side's, if they differ, as in a band's table.
    b : float
        The pilot bandwidth for bias correction, likewise. NaN if the data cannot give one.
    h_left, h_right, b_left, b_right : float
        Each side's. They differ for "msetwo", "certwo", "msecomb2" and "cercomb2".
    method : str
    n_left, n_right : int
        The rows with positive weight at `h`.
    n_obs : int
        The complete rows.
    settings : mapping
        The arguments that give this result again.
    notes : tuple of str
        Every warning, and each adjustment that the rule made.
    criterion : DataFrame or None
        For cross-validation, the `mean_squared_error` at each `bandwidth` tried.
    """

    h: float
    b: float
    h_left: float
    b_left: float
    method: str
    n_left: int
    n_right: int
    n_obs: int
    settings: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    criterion: pd.DataFrame | None = None

    @property
    def bandwidth(self) -> float:
        """`h`, by the name that every other result gives it."""
        return self.h

    @property
    def h_right(self) -> float:
        """`h`."""
        return self.h

    @property
    def b_right(self) -> float:
        """`b`."""
        return self.b

    @property
    def left_ratio(self) -> float:
        """h_left / h_right, as `rd_band` takes it."""
        return self.h_left / self.h

    @property
    def rho(self) -> float:
        """h / b, as `rd_band` takes it."""
        return self.h / self.b

    @property
    def table(self) -> pd.DataFrame:
        """One row: method, h, b, rho, n_left, n_right, h_left, h_right, b_left, b_right."""
        names: tuple[str, ...] = ("method", "h", "b", "rho", "n_left", "n_right")
        names += ("h_left", "h_right", "b_left", "b_right")
        return pd.DataFrame({name: [getattr(self, name)] for name in names})

    def _blocks(self) -> list[Block]:
        given = self.settings
        fit = [f"order {given['order']}", f"{given['kernel']} kernel"]
        if given["deriv"]:
            fit.append(f"derivative {given['deriv']}")
        for name in ("treatment", "covariates", "absorb", "weights", "cluster", "serial", "vce"):
            if value := given.get(name):
                fit.append(f"{name} {' + '.join(value) if isinstance(value, list) else value}")
        pilot = on_each_side(self.b_left, self.b)
        if (self.h_left, self.b_left) == (self.h, self.b):
            pilot += f" (rho = h / b = {words.short(self.rho)})"
        rows = f"{self.n_left:,} left and {self.n_right:,} right within h, of {self.n_obs:,}"
        cutoff = str(given["cutoff"]).removesuffix(".0")
        pairs = [
            ("Method", f"{self.method}: {TITLES[self.method]}"),
            ("Fit", ", ".join(fit)),
            ("Bandwidth h", on_each_side(self.h_left, self.h)),
            ("Pilot b", "none" if math.isnan(self.b) else pilot),
            ("Rows", rows),
        ]
        return [Heading(f"Bandwidth for {given['y']} at {given['x']} = {cutoff}"), Facts(pairs)]

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return {"h_left": state["h"], "b_left": state["b"]} | state

    def __repr__(self) -> str:
        one_h = self.h_left == self.h
        names = ("h", "b") if one_h else ("h_left", "h_right", "b_left", "b_right")
        values = ", ".join(f"{name}={getattr(self, name):.6g}" for name in names)
        return f"BandwidthChoice(method={self.method!r}, {values})"


def on_each_side(left: float, right: float) -> str:
    """'13.4377', or '12.6 left and 19.2 right'"""
    shown = words.short(left, 6), words.short(right, 6)
    return shown[0] if left == right else f"{shown[0]} left and {shown[1]} right"
