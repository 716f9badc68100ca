"""What `manipulation_test` returns."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.designs.rd.manipulation.binomial import BinomialTest
from bwsnooping.designs.rd.manipulation.options import difference_words
from bwsnooping.designs.rd.manipulation.tally import Tallies, Tally, count_clusters
from bwsnooping.kernels import KERNELS
from bwsnooping.local import SingularFit
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table
from bwsnooping.results.base import Result
from bwsnooping.results.limits import normal_quantile

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_BANDWIDTHS_SHOWN = 2
_POINTS = 41
_BINS = (8, 30)
# The curves use at most this many steps of the distribution function.
_MOST_VALUES = 4000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ManipulationTest(Result):
    """The bias-corrected density on each side of the cutoff, and a test that the two are equal."""

    estimate: float
    """The treated side's density minus the other's."""
    se: float
    density_left: float
    density_right: float
    se_left: float
    se_right: float
    h_left: float
    h_right: float
    n_left: int
    """The rows within the bandwidth; likewise `n_right`."""
    n_right: int
    binomial: tuple[BinomialTest, ...]
    """From the narrowest window on, each with `window`, `n_left`, `n_right` and `p_value`."""
    alpha: float
    n_obs: int
    n_dropped: int
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    _tallies: Tallies
    _cutoff: float
    _unit: str | None
    _sign: int
    _method_words: str
    _title: str = ""
    """What the axis calls x, if not by its name."""
    _not_in_json = ("_title", "_tallies", "_cutoff", "_unit", "_sign", "_method_words")

    @property
    def statistic(self) -> float:
        """The jump over its standard error."""
        return self.estimate / self.se

    @property
    def p_value(self) -> float:
        """Two-sided, for no jump."""
        return math.erfc(abs(self.statistic) / math.sqrt(2))

    @property
    def rejected(self) -> bool:
        """Whether the jump is significant at `alpha`."""
        return self.p_value < self.alpha

    @property
    def lower(self) -> float:
        """The lower confidence limit for the jump."""
        return self.estimate - normal_quantile(self.alpha, "two-sided") * self.se

    @property
    def upper(self) -> float:
        """The upper confidence limit for the jump."""
        return self.estimate + normal_quantile(self.alpha, "two-sided") * self.se

    @property
    def conclusion(self) -> str:
        """The verdict in words."""
        evidence = f"t = {self.statistic:.2f}, {words.p_value(self.p_value)}"
        if self.rejected:
            side = "right" if self.density_right > self.density_left else "left"
            return (
                f"The density is significantly higher just {side} of the cutoff ({evidence}). "
                "Units may have sorted themselves, or been selected into the sample, by side."
            )
        mean = (self.density_left + self.density_right) / 2
        possible = words.interval(self.lower, self.upper, words.to_precision_of([self.se]))
        if mean > 0:
            possible = f"{self.lower / mean:+.0%} to {self.upper / mean:+.0%} of the density there"
        return (
            f"The test finds no significant jump in the density at the cutoff ({evidence}). That "
            f"does not show that there is no manipulation: the {words.level(self.alpha)} interval "
            f"allows a jump of {possible}."
        )

    @property
    def table(self) -> pd.DataFrame:
        """One row, with the test, and each side's density, bandwidth and rows."""
        import pandas as pd

        names = (
            *("estimate", "se", "lower", "upper", "statistic", "p_value"),
            *("density_left", "density_right", "se_left", "se_right"),
            *("h_left", "h_right", "n_left", "n_right"),
        )
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def plot(self, ax: Axes | None = None, *, legend: bool = True) -> Axes:
        """Draw the histogram and each side's density near the cutoff, and return the axes."""
        return _plot_densities(self, ax, legend)

    def _fields(self) -> dict[str, Any]:
        names = ("statistic", "p_value", "lower", "upper", "conclusion")
        return {name: getattr(self, name) for name in names} | super()._fields()

    def _blocks(self) -> list[Block]:
        settings, show = self.settings, words.to_precision_of([self.se_left, self.se_right])
        dropped = f" ({self.n_dropped:,} dropped for missing values)" if self.n_dropped else ""
        chosen = f"chosen for mean squared error ({settings['method']})"
        interval = words.interval(self.lower, self.upper, show)
        facts = [
            ("Observations", f"{self.n_obs:,}{dropped}"),
            ("Cutoff", str(settings["cutoff"]).removesuffix(".0")),
            ("Bandwidths", "as given" if settings["bandwidth"] else chosen),
            ("Jump", f"{difference_words(self._sign)}, {words.level(self.alpha)} CI {interval}"),
        ]
        sides = (
            ("left", self.density_left, self.se_left, self.h_left, self.n_left),
            ("right", self.density_right, self.se_right, self.h_right, self.n_right),
        )
        rows = [[side, show(f), show(se), words.short(h), f"{n:,}"] for side, f, se, h, n in sides]
        test = [f"{self.statistic:.4f}", words.p_cell(self.p_value)]
        return [
            Heading(f"Manipulation test: density of {settings['x']}", f"P{self._method_words[1:]}"),
            Facts(facts),
            Table(
                ["", "density", "se", "bandwidth", "rows", "t", "p"],
                [
                    *([*row, "", ""] for row in rows),
                    ["jump", show(self.estimate), show(self.se), "", "", *test],
                ],
            ),
            self.conclusion,
            *self._binomial_blocks(),
        ]

    def _binomial_blocks(self) -> list[Block]:
        if not self.binomial:
            return []
        rows = [
            [
                words.short(one.window),
                f"{one.n_left:,}",
                f"{one.n_right:,}",
                words.p_cell(one.p_value),
            ]
            for one in self.binomial
        ]
        return [
            "Binomial tests that a row near the cutoff is equally likely on each side. Each takes "
            "the density to be flat in its window, and none is adjusted for the others.",
            Table(["window", "n left", "n right", "p"], rows),
        ]


def _plot_densities(test: ManipulationTest, ax: Axes | None, legend: bool) -> Axes:
    from bwsnooping.report import plotting

    ax, cutoff = plotting.axes(ax), test._cutoff
    z, level = normal_quantile(test.alpha, "two-sided"), words.level(test.alpha)
    farthest = max(float(tally.distance[-1]) for tally in test._tallies)
    reach = min(_BANDWIDTHS_SHOWN * max(test.h_left, test.h_right), farthest)
    width, step = _bin_width(test, reach)
    sides = (
        (-1, test.h_left, test.density_left, test.se_left),
        (1, test.h_right, test.density_right, test.se_right),
    )
    for tally, (direction, bandwidth, density, se) in zip(test._tallies, sides, strict=True):
        hidden = "" if tally.is_right else "_"
        end = min(reach, float(tally.distance[-1]))
        edges, heights = _histogram(tally, end, width, step)
        ax.bar(
            cutoff + direction * edges[:-1],
            heights,
            direction * np.diff(edges),
            align="edge",
            color="0.86",
            edgecolor="white",
            linewidth=0.4,
            label=f"{hidden}Histogram",
        )
        points = np.linspace(0, end, _POINTS)
        curve, errors = _curve(test, tally, bandwidth, points)
        curve[0], errors[0] = density, se
        x = cutoff + direction * points
        ax.plot(x, curve, label=f"{hidden}Density", **plotting.ESTIMATE)
        label = f"{hidden}{level} pointwise"
        ax.plot(x, curve - z * errors, label=label, **plotting.POINTWISE)
        ax.plot(x, curve + z * errors, **plotting.POINTWISE)
        face = "black" if tally.is_right else "white"
        ax.plot(cutoff, density, "o", color="black", markerfacecolor=face, markersize=5, zorder=3)
    ax.axvline(cutoff, **plotting.ZERO)
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    name, given = test._title or test.settings["x"], test.settings["cutoff"]
    if isinstance(given, str):
        name = f"{name}, {test._unit} from {given}" if test._unit else f"{name} minus {given}"
    ax.set_xlabel(plotting.plain(name))
    ax.set_ylabel("Density")
    if legend:
        ax.legend(**plotting.LEGEND | {"loc": "upper center", "ncols": 3})
    return ax


def _bin_width(test: ManipulationTest, reach: float) -> tuple[float, float]:
    """A width that holds whole steps of a discrete x, and that step or zero."""
    sizes = [int(tally.n_values(reach)) for tally in test._tallies]
    pairs = list(zip(test._tallies, sizes, strict=True))
    n_rows = sum(int(tally.edges[size]) for tally, size in pairs)
    width = reach / min(max(round(math.sqrt(n_rows) / 3), _BINS[0]), _BINS[1])
    if n_rows < 2 * sum(sizes):
        return width, 0.0
    step = float(np.median(np.concatenate([np.diff(t.distance[:size]) for t, size in pairs])))
    return step * max(1, round(width / step)), step


def _histogram(
    tally: Tally, end: float, width: float, step: float
) -> tuple[FloatArray, FloatArray]:
    """Bins from the cutoff outwards, as many as end within the data, and their densities."""
    n_bins = max(1, math.floor((end + step) / width + 1e-9))
    edges: FloatArray = np.linspace(0.0, n_bins * width, n_bins + 1)
    # Values on an edge go outwards only if the side has a value at the cutoff itself.
    nudge = 1e-6 * step * (-1 if tally.distance[0] < 1e-6 * step else 1)
    below = tally.edges[np.append(0, tally.n_values(edges[1:] + nudge))]
    return edges, np.diff(below) / (width * tally.n_obs)


def _curve(
    test: ManipulationTest, tally: Tally, bandwidth: float, points: FloatArray
) -> FloatArray:
    """The test's estimator and its standard error at these distances, from one side's rows."""
    size = int(tally.n_values(points[-1] + bandwidth))
    kept = np.arange(0, size, -(-size // _MOST_VALUES))
    edges = np.append(tally.edges[kept], tally.edges[size])
    lasts = np.append(kept[1:], size) - 1
    coarse = replace(tally, distance=tally.distance[lasts if tally.is_right else kept], edges=edges)
    order, kernel = test.settings["order"] + 1, KERNELS[test.settings["kernel"]]
    found = np.full((2, len(points)), np.nan)
    n_clusters = count_clusters(test._tallies)
    for place, point in enumerate(points.tolist()):
        with contextlib.suppress(SingularFit):
            fit = coarse.slope(bandwidth, order, kernel, at=point)
            variance = fit.variance
            if n_clusters:
                skipped = np.zeros(coarse.distance.searchsorted(point - bandwidth))
                variance = np.sum(
                    coarse.cluster_totals(np.r_[skipped, fit.scores], n_clusters) ** 2
                )
            found[:, place] = fit.estimate, math.sqrt(variance)
    return found
