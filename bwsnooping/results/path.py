"""What a design hands to a band: its estimates, its words, and a way to fit again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.local.ratio import Ratio
from bwsnooping.storage import Stored


@dataclass(frozen=True, eq=False)
class EstimatePath(Stored):
    """Estimates at ascending values of a tuning parameter; NaN where there is none."""

    bandwidth: FloatArray
    estimate: FloatArray
    se: FloatArray
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Further table columns in order, such as n_left and n_right."""
    max_bias: FloatArray | None = None
    """Worst-case bias, which widens both bands."""
    corrected_se: FloatArray | None = None
    """What the limits use in place of `se`, with Student's t on `df` degrees of freedom."""
    df: FloatArray | None = None
    ratio: Ratio | None = None
    """If given, the limits invert a test on these two jumps, and use no standard error."""
    df_if_symmetric: FloatArray | None = None
    """`df`, were the noise's skewness to cancel and only its long tails to remain."""
    se_at_zero: FloatArray | None = None
    """With `df_at_zero`, what a check uses to test zero, where it knows more of the noise."""
    df_at_zero: FloatArray | None = None
    folded: bool = False
    """Whether `max_bias` enters two-sided limits through the folded distribution, and not by being
    added. That is narrower, since the bias cannot lie on both hands at once."""

    @property
    def error(self) -> FloatArray:
        """The standard error that the limits use."""
        return self.se if self.corrected_se is None else self.corrected_se

    def take(self, places: Any) -> EstimatePath:
        """Some of the rows."""
        arrays = {k: own[places] for k, own in vars(self).items() if isinstance(own, np.ndarray)}
        columns = {name: values[places] for name, values in self.columns.items()}
        return replace(
            self, **arrays, columns=columns, ratio=self.ratio and self.ratio.take(places)
        )


class Estimator(Protocol):
    """What a band keeps of its data. It may also offer `covariance(bandwidths)`."""

    def path(self, bandwidths: FloatArray) -> EstimatePath:
        """Fit afresh at ascending bandwidths inside the band's range."""


@dataclass(frozen=True)
class Description(Stored):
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
    is_effect: bool = True
    """False for a level, such as a mean: summaries and plots then do not compare it with zero."""
    outcome: str = ""
    """What a table calls the outcome, if not by its column's name."""


@dataclass(frozen=True)
class Reference(Stored):
    """A conventional choice of the tuning parameter, such as the IK bandwidth."""

    name: str
    bandwidth: float


@dataclass(frozen=True)
class KnownReference(Stored):
    """A band's `find_reference` or `find_marks` once there is nothing left to work out."""

    reference: Any

    def __call__(self) -> Any:
        return self.reference


class Calibrated(Protocol):
    """What tables, tests, summaries and plots read of a `Band`, which documents each."""

    @property
    def path(self) -> EstimatePath: ...
    @property
    def estimator(self) -> Estimator: ...
    @property
    def critical_value(self) -> float: ...
    @property
    def ratio(self) -> float: ...
    @property
    def alpha(self) -> float: ...
    @property
    def alternative(self) -> Alternative: ...
    @property
    def description(self) -> Description: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def n_obs(self) -> int: ...
    @property
    def n_dropped(self) -> int: ...
    @property
    def grid_only(self) -> bool: ...
    @property
    def null_tail(self) -> Callable[[FloatArray], FloatArray]: ...
    @property
    def lowest(self) -> float | None: ...
    @property
    def pointwise_critical_value(self) -> float: ...
    @property
    def h_range(self) -> tuple[float, float]: ...
    @property
    def reference(self) -> Reference | None: ...
    @property
    def marks(self) -> tuple[Reference, ...]: ...
    @property
    def _effect(self) -> Any: ...
