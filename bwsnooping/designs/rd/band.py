"""Regression discontinuity estimates at every bandwidth, with a band valid over all of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Never

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, FloatArray, Frame
from bwsnooping.columns import Columns, split_columns
from bwsnooping.designs.rd.effect.fitting import band_with_effect
from bwsnooping.designs.rd.options import BandRequest
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import about, warn_of, warned
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.results.band import Band
from bwsnooping.threads import map_threads


@arguments.public
def rd_band(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    bandwidths: Sequence[float] | FloatArray | None = None,
    kernel: KernelLike = "triangular",
    order: int = 1,
    deriv: int = 0,
    treatment: Column = None,
    covariates: Any = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment_level: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    rho: float | tuple[float, float] | None = None,
    left_ratio: float = 1.0,
    smoothness: float | tuple[float, float] | str | None = None,
    smoothness_class: str = "holder",
    critical: str = "asymptotic",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    small_sample: bool | str = "auto",
    reference: str | None = "ik",
    marks: str | Sequence[str] | None = None,
    threads: int | None = None,
) -> Band:
    """Fit a regression discontinuity at every bandwidth, with a band adjusted for snooping.

    Parameters
    ----------
    h_range : (float, float), optional
        The smallest and largest bandwidth. It must hold every bandwidth that you looked at. By
        default it runs from about 50 effective observations to twice the IK bandwidth, and holds
        the mserd bandwidth.
    rho : float or (left, right), optional
        Correct the bias with a pilot fit at bandwidth ``h / rho`` [2]_. The estimate and its
        standard error are then the corrected and the robust one.
    left_ratio : float
        The left bandwidth over the right. The table lists the right one.
    smoothness : float, (float, float) or "rot", optional
        A bound on the absolute second derivative, which widens the band by the worst-case bias. A
        fuzzy design takes one for the outcome and one for the treatment; "rot" asks for a rule
        of thumb.
    small_sample : {"auto", True, False}
        Correct the limits, p-values and tests for leverage, few clusters, skewed outcomes and weak
        first stages. `estimate` and `se` stay rdrobust's. "auto" corrects, except in the setting of
        [1]_: a sharp design on given bandwidths, with no covariates or clusters.
    reference : str or None
        The selector whose bandwidth the summary shows a row for; a method of `select_bandwidth`.
    marks : str or list of str, optional
        Selectors to mark in the plot. By default "ik" and "mserd"; but with given bandwidths and
        over 50,000 rows only "ik", since mserd then costs more than the band.

    Returns
    -------
    Band

    References
    ----------
    .. [1] Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", Section 4.1.
    .. [2] Calonico, Cattaneo and Titiunik (2014), "Robust Nonparametric Confidence Intervals for
       Regression-Discontinuity Designs".

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_band
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 5000)
    >>> y = x + (x >= 0) + rng.normal(0, 0.5, 5000)
    >>> band = rd_band(y, x, h_range=(0.05, 1))
    >>> round(band.critical_value, 2)
    2.52
    >>> bool((band.table.uniform_lower > 0).all())
    True
    """
    given = locals()
    options = FitOptions.among(given)
    request = arguments.call_with(BandRequest.checked, given, options)
    return warned(band_with_effect(Problem.read(given, request.reading(), options), request))


@arguments.like(rd_band)
def rd_bands(
    outcomes: Any,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    treatment: Column = None,
    covariates: Any = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment_level: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    common_rows: bool = False,
    h_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    bandwidths: Sequence[float] | FloatArray | None = None,
    kernel: KernelLike = "triangular",
    order: int = 1,
    deriv: int = 0,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    rho: float | tuple[float, float] | None = None,
    left_ratio: float = 1.0,
    smoothness: float | tuple[float, float] | str | None = None,
    smoothness_class: str = "holder",
    critical: str = "asymptotic",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    small_sample: bool | str = "auto",
    reference: str | None = "ik",
    marks: str | Sequence[str] | None = None,
    threads: int | None = None,
    **options: Never,  # Takes nothing. The released signature has this name.
) -> dict[str, Band]:
    """Fit many outcomes on one running variable, sorting it once.

    Parameters
    ----------
    outcomes : table, dict, matrix or list of str
        The outcomes, or their names in `data`.
    common_rows : bool
        Drop a row from every band if any outcome is missing in it. By
        default each band equals that of `rd_band`, and an outcome with gaps is sorted on its own.

    Returns
    -------
    dict of str to Band
        Each band is valid for its own outcome. `joint_band` makes them valid together.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_bands
    >>> rng = np.random.default_rng(0)
    >>> x, wage, hours = rng.normal(size=(3, 2000))
    >>> list(rd_bands({"wage": wage, "hours": hours}, x, h_range=(0.2, 1)))
    ['wage', 'hours']
    """
    given = locals()
    fit = FitOptions.among(given)
    request = arguments.call_with(BandRequest.checked, given, fit)
    named = split_columns("outcomes", outcomes, data)
    if not named:
        raise InputError("outcomes is empty. Give at least one column.")
    names = {f"outcomes[{name!r}]": name for name in named}
    columns = Columns.among(given)
    numeric = {key: named[name] for key, name in names.items()} | dict(columns.numeric)
    keep_gaps = [] if arguments.flag("common_rows", common_rows) else list(names)
    columns = replace(columns, numeric=numeric, labels=names)
    shared = Problem.of(columns.read(request.reading(), fit.threads, keep_gaps), fit, keep_gaps)
    bands = _fit_outcomes(shared, list(names), request)
    for (key, name), band in zip(names.items(), bands, strict=True):
        is_alone = len(names) == 1 or key in shared.sample.incomplete
        own = [note for note in band.notes if note not in shared.notes]
        warn_of(own if is_alone else [about(name, note) for note in own])
    warn_of(shared.notes)
    return dict(zip(named, bands, strict=True))


def _fit_outcomes(shared: Problem, outcomes: list[str], request: BandRequest) -> list[Band]:
    """Outcomes without gaps share one sort. Each other one has rows of its own."""

    def fit(outcome: str) -> Band:
        if outcome not in shared.sample.incomplete:
            return band_with_effect(shared.of_outcome(outcome), request)
        others = [other for other in outcomes if other != outcome]
        table = shared.table.without(*others)
        if shared.sample.windowed:
            # Only the lazy table can count the rows that this outcome lacks beyond the window.
            own = {name: c for name, c in table.columns.numeric.items() if name not in others}
            table = replace(table.columns, numeric=own).read(request.reading())
        sample, length = table.sample(), shared.sample.block_length
        sample = sample if length is None else sample.in_blocks(length)
        return band_with_effect(shared.variant(sample, outcome), request)

    # The first makes the sort, which the others must not all start at once.
    return [fit(outcomes[0]), *map_threads(fit, outcomes[1:], shared.threads)]
