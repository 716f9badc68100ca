"""One band over several specifications, on the same rows or not."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bwsnooping._typing import FloatArray
from bwsnooping.designs._shared.calibration import Inference
from bwsnooping.designs.rd.estimator import RdEstimator
from bwsnooping.designs.rd.joint_rows import joint_covariance
from bwsnooping.errors import AccuracyWarning, InputError
from bwsnooping.notes import Note, warn_of
from bwsnooping.results.band import Band
from bwsnooping.results.joint import JointBand
from bwsnooping.results.limits import testable

_RANGE_SETTINGS = ("h_range", "n_grid", "bandwidths", "critical")
_NAMED_IN_NOTE = 6


def joint_band(bands: Mapping[str, Band] | Iterable[Band]) -> JointBand:
    """Widen RD bands so that they hold together.

    The critical value is the quantile of the largest t-statistic over every band's grid, under
    the estimated covariance between all the estimates. It allows for snooping over kernels, orders,
    covariates, outcomes, donuts, subgroups or cutoffs as well as bandwidths.

    Parameters
    ----------
    bands : dict or list of Band
        From `rd_band` or `rd_bands`, with the same clusters, `alpha` and `alternative`. They may
        use different rows of one table. Bands in a list are named after the settings in which
        they differ.

    Returns
    -------
    JointBand

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping".

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import joint_band, rd_band
    >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
    >>> bands = [rd_band(y, x, h_range=(0.2, 1), order=order) for order in (1, 2)]
    >>> joint = joint_band(bands)
    >>> list(joint.bands), joint.critical_value > bands[1].critical_value
    (['order=1', 'order=2'], True)
    """
    named = _named(bands)
    first = next(iter(named.values()))
    for name, band in named.items():
        if not isinstance(band.estimator, RdEstimator):
            raise InputError(f"bands: {name!r} is no RD band. Join bands from rd_band or rd_bands.")
        if (band.alpha, band.alternative) != (first.alpha, first.alternative):
            raise InputError(f"bands: {name!r} differs from the first in alpha or alternative.")
    joint = joined(named)
    warn_of(joint.notes_on_critical_value)
    return joint


def joined(named: Mapping[str, Band]) -> JointBand:
    """What `joint_band` gives, for RD bands at one level."""
    first = next(iter(named.values()))
    matrix, notes = joint_covariance(named)
    return widened(named, matrix, getattr(first.estimator, "threads", None), notes)


def widened(
    bands: Mapping[str, Band],
    covariance: FloatArray,
    threads: int | None,
    notes: Iterable[str] = (),
) -> JointBand:
    """These bands at the one critical value for all their estimates, which have this covariance."""
    first = next(iter(bands.values()))
    inference = Inference("design", first.alpha, first.alternative, threads)
    tested = np.concatenate([testable(band.path) for band in bands.values()])
    shared = inference.from_covariance(covariance[np.ix_(tested, tested)], first.ratio)
    listed = f": {'; '.join(bands)}" if len(bands) <= _NAMED_IN_NOTE else ""
    added = [f"The critical value is joint over {len(bands)} specifications{listed}.", *notes]
    if shared.note is not None:
        added.append(Note(shared.note, AccuracyWarning))
    wider = {
        name: replace(
            band,
            critical_value=shared.critical_value,
            null_tail=shared.null_tail,
            grid_only=True,
            settings={**band.settings, "critical": "design", "joint_with": list(bands)},
            # What a band said of its own critical value no longer holds.
            notes=(
                *(text for text in band.notes if "critical value" not in text),
                *added,
            ),
        )
        for name, band in bands.items()
    }
    return JointBand(wider, shared.critical_value, covariance)


def _named(bands: Mapping[str, Band] | Iterable[Band]) -> dict[str, Band]:
    listed = list(bands.values()) if isinstance(bands, Mapping) else bands
    listed = list(listed) if isinstance(listed, Iterable) else []
    if not listed or not all(isinstance(band, Band) for band in listed):
        raise InputError("bands must be a list or dict of bands from rd_band or rd_bands.")
    names = [str(name) for name in bands] if isinstance(bands, Mapping) else _differences(listed)
    if len(set(names)) < len(names) or not all(names):
        names = [f"band {number} {name}".strip() for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def _differences(bands: list[Band]) -> list[str]:
    keys = [
        key
        for key in dict.fromkeys(key for band in bands for key in band.settings)
        if key not in _RANGE_SETTINGS
        and any(band.settings.get(key) != bands[0].settings.get(key) for band in bands)
    ]
    return [", ".join(f"{key}={band.settings.get(key)}" for key in keys) for band in bands]
