"""Local average treatment effects for different sets of compliers (Section 4.3)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Column, FloatArray, Frame
from bwsnooping.columns import collect
from bwsnooping.critical.process import MAX_RATIO
from bwsnooping.designs._shared.assembly import assemble, grid_settings
from bwsnooping.designs._shared.calibration import Inference, grid_ratio
from bwsnooping.designs._shared.checks import (
    check_clusters,
    check_first_stage,
    check_path,
    trusted_start,
)
from bwsnooping.designs._shared.small_windows import check_sizes, effective_ratio
from bwsnooping.designs._shared.support import checked_support, support_setting
from bwsnooping.designs.late.estimator import LateEstimator
from bwsnooping.errors import InputError
from bwsnooping.kernels import get_kernel
from bwsnooping.local import JumpFit, checked_variance
from bwsnooping.notes import warned
from bwsnooping.results.band import Band
from bwsnooping.results.path import Description, EstimatePath

_FEWEST_BY_DEFAULT = 50
# Under a flat density the rows grow as the bandwidth does, give or take much less than this.
_UNEVEN = 1.5


@arguments.public
def late_band(
    y: Column,
    treatment: Column,
    instrument: Column,
    *,
    data: Frame = None,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    bandwidths: Any = None,
    support: tuple[float, float] | None = None,
    ranks: bool = False,
    weights: Column = None,
    cluster: Column = None,
    vce: str | None = None,
    critical: str = "asymptotic",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    small_sample: bool | str = "auto",
    treatment_level: Any = None,
) -> Band:
    """Instrumental variables estimates from the two ends of an instrument, with a uniform band.

    At bandwidth h the sample is the rows within h of either end of the instrument's support, and
    the estimate is two-stage least squares with "at the high end" as the instrument. A smaller h
    gives the effect for a larger set of compliers, less precisely.

    Parameters
    ----------
    y, treatment, instrument : array_like or str
        Columns, or their names in `data`. The treatment is usually 0 or 1.
    data : DataFrame or mapping, optional
    h_range : (float, float), optional
        The smallest and largest bandwidth, at most half the support's length. By default from a
        tenth of that half, or the bandwidth with 50 rows at each end if larger, to the half.
    n_grid : int
        The number of log-spaced bandwidths.
    bandwidths : array_like, optional
        The bandwidths themselves, in place of `h_range`.
    support : (float, float), optional
        The instrument's two ends. By default, its range in the data.
    ranks : bool
        Replace the instrument by its percentile rank, so that h is the share of rows at each end.
        Use it when the instrument is unbounded.
    weights, cluster : array_like or str, optional
    vce : {"hc0", "hc1", "cr1"}, optional
        By default "hc0", or "cr1" with `cluster`.
    critical : {"asymptotic", "design"}
        "design" uses the covariance of these estimates, and holds on the grid only.
    alpha : float
    alternative : {"two-sided", "greater", "less"}
    small_sample : {"auto", True, False}
        Correct the limits, p-values and tests as in `rd_band`. "auto" does.
    treatment_level : optional
        The treated level of a `treatment` that holds text.

    Returns
    -------
    Band
        Its table also has the rows at the low end (n_left) and the high end (n_right),
        first_stage and first_stage_se. Its ratio is the largest bandwidth over the smallest,
        unless the rows grow over 1.5 times as fast; then it is their ratio, and a note says so.

    References
    ----------
    Armstrong and Kolesár (2018), Section 4.3 and Theorem B.3.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> rng = np.random.default_rng(0)
    >>> z = rng.uniform(size=20_000)
    >>> d = rng.uniform(size=20_000) < z
    >>> y = 2 * d + rng.normal(size=20_000)
    >>> band = bws.late_band(y, d, z, h_range=(0.05, 0.4))
    >>> band.ratio, round(float(band.table["estimate"].iloc[-1]), 1)
    (8.0, 2.0)
    """
    arguments.required("treatment", treatment)
    inference = Inference.checked(critical, alpha, alternative)
    vce = checked_variance(vce, cluster is not None, ("hc0", "cr1"), ("hc0", "hc1", "cr1"))
    corrected = arguments.small_sample(small_sample)
    ranks = arguments.flag("ranks", ranks)
    grid = arguments.bandwidth_grid(h_range, n_grid, bandwidths)
    columns = {"y": y, "treatment": treatment, "instrument": instrument, "weights": weights}
    sample = collect(data, columns, cluster=cluster, treatment_level=treatment_level)
    labels, row_weights = sample.labels, sample.get("weights")
    counted = slice(None) if row_weights is None else row_weights > 0
    z, ends = _scale(sample["instrument"], counted, support, ranks, labels["instrument"])
    source = "as given"
    is_default = grid is None
    if grid is None:
        grid = arguments.log_grid(*_default_range(z[counted], ends), int(n_grid))
        source = "the default, up to half the instrument's support"
    _check_no_overlap(grid[-1], ends, ranks, "h_range" if bandwidths is None else "bandwidths")
    inference.check_grid(len(grid))

    outcomes = [sample["y"], sample["treatment"]]
    estimator = LateEstimator.between(
        z, ends, float(grid[-1]), outcomes, row_weights, sample.cluster, vce, corrected
    )
    (path, fit, correction), lowest = estimator.fitted(grid), None
    if is_default and (moved_start := trusted_start(path, fit.pieces)):
        lowest, grid = float(grid[0]), arguments.log_grid(moved_start[0], grid[-1], int(n_grid))
        source += f", from {moved_start[1]}"
        path, fit, correction = estimator.fitted(grid)
    notes, ratio, uniform = list(sample.notes), grid_ratio(grid), get_kernel("uniform")
    _check_estimates(path, fit, labels["treatment"], notes)
    if correction is not None:
        notes.extend(
            check_sizes(path, fit.pieces, uniform, correction.skewness, labels["y"], not is_default)
        )
    if inference.critical == "asymptotic":
        ratio = _effective_ratio(ratio, path, notes)
        if correction is not None:
            ratio = effective_ratio(
                ratio, path, fit.pieces, correction.profiles, notes, uniform, order=0
            )
    calibration = inference.calibrate(lambda: estimator.covariance(grid), ratio, uniform, order=0)

    moved = f"{'the rank of ' * ranks}{labels['instrument']}"
    description = Description(
        title="Local average treatment effect",
        method=f"two-stage least squares on the two ends of {moved}, {vce} variance",
        effect=f"Effect of {labels['treatment']} on {labels['y']}",
        target="The band covers, at each bandwidth, the average effect for the compliers whose "
        f"treatment changes when {moved} moves from the window at its low end to the one at its "
        "high end.",
        range_source=source,
    )
    settings = {
        "function": "late_band",
        **labels,
        **grid_settings(grid, bandwidths is not None),
        "support": support_setting(support, ends),
        "ranks": ranks,
        "vce": vce,
        "small_sample": corrected,
        **sample.column_settings(),
    }
    band = assemble(
        path, estimator, inference, calibration, description, settings, sample, notes, lowest=lowest
    )
    return warned(band, already_told=sample.notes)


def _scale(
    z: FloatArray, counted: Any, support: Any, ranks: bool, name: str
) -> tuple[FloatArray, tuple[float, float]]:
    """The instrument as it is used, and its two ends."""
    if ranks and support is not None:
        raise InputError("Give support or ranks=True, not both: ranks run from 0 to 1.")
    ends = checked_support(support, z[counted], name)
    if not np.isfinite(ends).all():
        raise InputError("support needs two finite ends. Use ranks=True if there are none.")
    if not ranks:
        return z, ends
    ranked, order = np.zeros(len(z)), pd.Series(z[counted]).rank().to_numpy()
    ranked[counted] = (order - 0.5) / len(order)
    return ranked, (0.0, 1.0)


def _default_range(z: FloatArray, ends: tuple[float, float]) -> tuple[float, float]:
    half = (ends[1] - ends[0]) / 2
    last = min(_FEWEST_BY_DEFAULT, len(z)) - 1
    ordered = np.partition(z, [last, -1 - last])
    filled = max(ordered[last] - ends[0], ends[1] - ordered[-1 - last])
    return float(min(max(half / 10, filled), half)), half


def _check_no_overlap(largest: float, ends: tuple[float, float], ranks: bool, name: str) -> None:
    half = (ends[1] - ends[0]) / 2
    if largest > half * (1 + 1e-12):
        remedy = "" if ranks else ", or give support= if the true ends lie further out"
        raise InputError(
            f"{name} reaches {largest:.10g}, so the windows at the instrument's two ends "
            f"({ends[0]:.6g} and {ends[1]:.6g}) would overlap. Stay within {half:.10g}{remedy}."
        )


def _check_estimates(path: EstimatePath, fit: JumpFit, name: str, notes: list[str]) -> None:
    check_path(
        path,
        notes,
        f"an end holds too few rows or clusters, or {name} has the same mean at both",
        "Use larger bandwidths, and check that the instrument moves the treatment.",
    )
    notes.extend([*check_clusters(fit.pieces, path), *check_first_stage(path, name)])


def _effective_ratio(ratio: float, path: EstimatePath, notes: list[str]) -> float:
    """The bandwidths' ratio, which stands for the ratio of rows only under a flat density."""
    usable = np.isfinite(path.estimate)
    variance = 1 / path.columns["n_left"][usable] + 1 / path.columns["n_right"][usable]
    growth = float(variance[0] / variance[-1])
    if growth <= _UNEVEN * ratio:
        return ratio
    notes.append(
        f"The instrument is sparse at its ends: the rows grow {growth:.3g}-fold while the "
        f"bandwidth grows {ratio:.3g}-fold. The critical value uses the larger ratio. "
        "ranks=True makes the two agree."
    )
    return min(growth, MAX_RATIO)
