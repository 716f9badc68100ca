"""The result of every design: an estimate path paired with a critical value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from bwsnooping._typing import Alternative, FloatArray


@dataclass(frozen=True, eq=False)
class EstimatePath:
    """Estimates at ascending values of a tuning parameter; NaN where there is none."""

    bandwidth: FloatArray
    estimate: FloatArray
    se: FloatArray
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Further table columns in order, such as n_left and n_right."""
    max_bias: FloatArray | None = None
    """Worst-case bias, which widens both bands."""


class Estimator(Protocol):
    """What a band keeps of its data. It may also offer `covariance(bandwidths)`."""

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """Fit afresh at ascending bandwidths inside the band's range."""


@dataclass(frozen=True)
class Description:
    """The words that summaries and plots use for a design."""

    title: str
    """'Sharp regression discontinuity'"""
    method: str
    """'local linear, triangular kernel, nearest-neighbour variance'"""
    effect: str
    """The estimate's axis label: 'Effect on voteshare'"""
    target: str
    """A sentence that says what the band covers."""
    parameter: str = "bandwidth"
    range_source: str = "as given"


@dataclass(frozen=True)
class Reference:
    """A conventional choice of the tuning parameter, such as the IK bandwidth."""

    name: str
    bandwidth: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Band:
    """Estimates over a range of bandwidths, with a confidence band valid over all of them."""

    path: EstimatePath
    estimator: Estimator
    critical_value: float
    ratio: float
    alpha: float
    alternative: Alternative
    description: Description
    settings: Mapping[str, Any]
    """'function', the design's name, and the arguments that rerun it, as plain JSON values."""
    n_obs: int
    n_dropped: int = 0
    notes: tuple[str, ...] = ()
    """Sentences for the summary, including each warning that the fit issued."""
    grid_only: bool = False
    """True when the critical value holds for the grid and not between its points."""
    null_tail: Callable[[FloatArray], FloatArray]
    """P(the largest t-statistic exceeds each value) under this band's `alternative`."""
    find_reference: Callable[[], Reference | None] | None = None
    """Called on first need, since a selector can cost more than the band."""
