"""The result of every design: an estimate path paired with a critical value."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.arguments import check_covariance_size
from bwsnooping.critical import SupremumTail
from bwsnooping.errors import BwsnoopingError, InputError
from bwsnooping.notes import warned
from bwsnooping.report.blocks import NoteList
from bwsnooping.report.document import Document
from bwsnooping.results import band_summary, hypotheses, rows
from bwsnooping.results.base import Result
from bwsnooping.results.limits import normal_quantile, testable
from bwsnooping.results.path import Description, EstimatePath, Estimator, KnownReference, Reference

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Band(Result):
    """Estimates over a range of bandwidths, with a confidence band valid over all of them.

    The band is ``estimate ± (critical_value * se + max_bias)``: Armstrong and Kolesár (2018),
    Theorem 3.1 and footnote 5. With small-sample corrections it uses `corrected_se`, and the value
    of Student's t that has the critical value's tail. Every design returns one.

    Examples
    --------
    >>> import bwsnooping as bws
    >>> lee = bws.datasets.load("lee08")
    >>> band = bws.rd_band("voteshare", "margin", data=lee, h_range=(2, 40))
    >>> print(f"{band.at(29.3869).estimate:.4f}")
    7.9921
    >>> band.tests().some_significant.rejected
    True
    """

    path: EstimatePath
    estimator: Estimator
    critical_value: float
    """What replaces the normal quantile in the uniform band."""
    ratio: float
    """The largest bandwidth over the smallest, or the design's effective ratio."""
    alpha: float
    """One minus the confidence level."""
    alternative: Alternative
    """'two-sided', 'greater' for lower bounds, or 'less' for upper bounds."""
    description: Description
    settings: Mapping[str, Any]
    """'function', the design's name, and the arguments that rerun it, as plain JSON values."""
    n_obs: int
    """The complete rows, inside the windows or not."""
    n_dropped: int = 0
    """The rows dropped for missing values."""
    notes: tuple[str, ...] = ()
    """Sentences for the summary, including each warning that the fit issued."""
    grid_only: bool = False
    """True when the critical value holds for the grid and not between its points."""
    null_tail: Callable[[FloatArray], FloatArray]
    """P(the largest t-statistic exceeds each value) under this band's `alternative`."""
    find_reference: Callable[[], Reference | None] | None = None
    """Gives `reference`."""
    find_marks: Callable[[], tuple[Reference, ...]] | None = None
    """Gives `marks`."""
    lowest: float | None = None
    """Where a default range would have started. `at` answers down to it, with a warning."""
    find_effect: Callable[[], Any] | None = None
    """Gives `effect()`."""

    @property
    def pointwise_critical_value(self) -> float:
        """The normal quantile, which is valid for one bandwidth chosen in advance."""
        return normal_quantile(self.alpha, self.alternative)

    @property
    def h_range(self) -> tuple[float, float]:
        """The smallest and the largest bandwidth."""
        return float(self.path.bandwidth[0]), float(self.path.bandwidth[-1])

    @cached_property
    def reference(self) -> Reference | None:
        """The design's conventional bandwidth, if it has one. It may lie outside the range."""
        return None if self.find_reference is None else self.find_reference()

    @cached_property
    def marks(self) -> tuple[Reference, ...]:
        """Other selectors' bandwidths, which the plot marks beside the reference."""
        return () if self.find_marks is None else self.find_marks()

    def effect(self) -> Any:
        """What `rd_effect` gives for an RD band's range and specification.

        It has the small-sample corrections, and a bound on the bias in place of any `rho`.
        """
        return warned(self._effect, already_told=self.notes)

    @cached_property
    def _effect(self) -> Any:
        if self.find_effect is not None:
            return self.find_effect()
        if self.settings.get("function") == "rd_band":
            raise InputError(
                "Bias cannot be checked from this band alone, so call rd_effect on the data."
            )
        raise InputError("effect() is for the bands of rd_band. This one covers theta(h) alone.")

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each bandwidth, ascending.

        Its columns are bandwidth, estimate, se, pointwise_lower, pointwise_upper, uniform_lower
        and uniform_upper, then the design's own, such as n_left and n_right. A corrected band adds
        unbiased_se, corrected_se and df; a bias-aware one max_bias. A ratio's set may be the whole
        line less a gap, which uniform_gap_lower, uniform_gap_upper and their pointwise twins give.
        """
        return rows.table(self, self.path)

    @property
    def covariance(self) -> FloatArray:
        """The estimated covariance between the estimates in the table's rows."""
        return self._covariance.copy()

    @cached_property
    def _covariance(self) -> FloatArray:
        if not hasattr(self.estimator, "covariance"):
            raise BwsnoopingError(f"This design ({self.description.title}) gives no covariance.")
        check_covariance_size(len(self.path.bandwidth))
        return self.estimator.covariance(self.path.bandwidth)

    @overload
    def at(self, h: float) -> pd.Series[float]: ...
    @overload
    def at(self, h: Sequence[float] | FloatArray) -> pd.DataFrame: ...
    def at(self, h: Any) -> pd.Series[float] | pd.DataFrame:
        """The table's row at any bandwidth in the range, refitted and not interpolated.

        A list of bandwidths gives a DataFrame in the same order. A bandwidth outside the range is
        an error, since the critical value does not cover it.
        """
        return rows.at(self, h)

    def p_values(self, h: Any = None, *, null: float = 0.0) -> pd.DataFrame:
        """Pointwise and adjusted p-values for theta(h) = `null`, on the grid or at `h`.

        An adjusted p-value is below alpha where the uniform band excludes `null`.
        """
        return hypotheses.p_values(self, self.path if h is None else rows.refit(self, h), null)

    def tests(self, *, null: float = 0.0) -> hypotheses.SensitivityTests:
        """The tests of Armstrong and Kolesár (2018), Appendix C. They print in plain words."""
        return hypotheses.sensitivity_tests(self, null)

    def intersection(self) -> hypotheses.Intersection:
        """The values that lie inside the uniform band at every bandwidth of the grid.

        For a bias-aware band this is a confidence interval for theta(0), and an empty one rejects
        the smoothness bound.
        """
        return hypotheses.intersection(self)

    def adaptive_bound(self) -> hypotheses.AdaptiveBound:
        """The most favourable limit of a one-sided band: Armstrong and Kolesár (2018), 4.1.2.

        It bounds theta(0) if the bias has a known sign at every bandwidth: never upward for a
        lower bound, never downward for an upper one.
        """
        return hypotheses.adaptive_bound(self)

    def plot(self, ax: Axes | None = None, *, log: bool | None = None, legend: bool = True) -> Axes:
        """Draw the estimate and both bands against the bandwidth, and return the axes.

        `log` sets the bandwidth's scale; by default it is logarithmic above a ratio of 50.
        """
        from bwsnooping.results.band_plot import plot_band

        return plot_band(self, ax, log=log, legend=legend)

    def plot_stages(self, *, log: bool | None = None) -> Figure:
        """For a fuzzy design or a LATE: the effect, the first stage and the reduced form."""
        from bwsnooping.results.band_plot import plot_stages

        if "first_stage" not in self.path.columns or not hasattr(self.estimator, "stages"):
            raise InputError("This band has no first stage. Give treatment= for a fuzzy design.")
        columns = {"First stage": self.settings["treatment"], "Reduced form": self.settings["y"]}
        paths, stages = self.estimator.stages(self.path.bandwidth), {}
        for (title, column), path in zip(columns.items(), paths, strict=True):
            about = replace(self.description, effect=f"Jump in {column}")
            stages[title] = replace(self, path=path, description=about)
        return plot_stages(self, stages, log)

    def to_latex(self, h: Any = None) -> str:
        """A booktabs table of the summary's rows, or of the rows at the bandwidths `h`."""
        return self._document(h).render("latex")

    def _document(self, h: Any = None, p_values: bool = False) -> Document:
        """On the grid, or with the table's rows at the bandwidths `h`."""
        chosen = None if h is None else rows.refit(self, h)
        path = self.path if chosen is None else chosen

        def table() -> pd.DataFrame:
            found = rows.table(self, path)
            if not p_values:
                return found
            return found.join(hypotheses.p_values(self, path, 0.0).drop(columns="bandwidth"))

        return Document(
            table=table,
            settings=self.settings,
            blocks=lambda: [*band_summary.blocks(self, chosen, p_values), NoteList(self.notes)],
            results=self._fields,
            draw=self.plot,
        )

    def _fields(self) -> dict[str, Any]:
        names = (
            *("description", "n_obs", "n_dropped", "alpha", "alternative", "h_range", "ratio"),
            *(
                "critical_value",
                "pointwise_critical_value",
                "grid_only",
                "reference",
                "marks",
                "notes",
            ),
        )
        tested = testable(self.path).any()
        return {name: getattr(self, name) for name in names} | {
            "tests": self.tests() if tested else None,
            "intersection": self.intersection() if tested else None,
        }

    def _state(self) -> dict[str, Any]:
        known = {"find_reference": self.reference, "find_marks": self.marks}
        return super()._state() | {name: KnownReference(found) for name, found in known.items()}

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version > 1:
            return state
        find, tail = state["find_reference"], state["null_tail"]
        reference = state["reference"] if "reference" in state else find and find()
        if isinstance(tail, functools.partial) and "ratio" in tail.keywords:
            tail = SupremumTail(tail.keywords, release_0_1=True)
        return state | {"find_reference": KnownReference(reference), "null_tail": tail}

    def __repr__(self) -> str:
        low, high = self.h_range
        return (
            f"<Band: {self.description.title}, {self.description.parameter} {low:g} to {high:g}, "
            f"critical value {self.critical_value:.3f}>"
        )
