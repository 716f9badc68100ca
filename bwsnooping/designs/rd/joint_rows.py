"""Which rows or clusters several RD bands share, and so the covariance between their estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.arguments import check_covariance_size
from bwsnooping.designs.rd.estimator import RdEstimator
from bwsnooping.errors import InputError
from bwsnooping.local import Side, covariance
from bwsnooping.local.covariance import pools_sides
from bwsnooping.numbering import factorized
from bwsnooping.results.band import Band

# Pairing a row with the wrong one of equal x loses only that row's share of a covariance.
_MOST_AMBIGUOUS = 0.02
# Of adding a cutoff back to a distance from it, relative to the larger of them.
_ROUNDING = 4 * float(np.finfo(np.float64).eps)
_ONE_TABLE = "Fit each band on rows of one pandas DataFrame, whose index then identifies them."


@dataclass(eq=False)
class _Rows:
    """The rows of the bands that have the same sample, as far out as any of them reaches."""

    name: str
    estimator: RdEstimator
    scale: tuple[str, str | None]
    """The running variable's name, and the date or column that was subtracted from it."""
    sides: list[Side]

    @property
    def cutoff(self) -> float:
        return self.estimator.rows_key[1]

    def identities(self) -> IntArray | None:
        left, right = (side.rows for side in self.sides)
        return None if left is None or right is None else np.concatenate([left, right])


def joint_covariance(
    bands: Mapping[str, Band], bandwidths: FloatArray | None = None
) -> tuple[FloatArray, list[str]]:
    """Between RD bands' estimates, on their grids or at `bandwidths`; and notes on the matching."""
    grids = [band.path.bandwidth if bandwidths is None else bandwidths for band in bands.values()]
    check_covariance_size(sum(map(len, grids)))
    first = next(iter(bands.values()))
    samples: list[_Rows] = []
    owners = [_join(samples, name, band) for name, band in bands.items()]
    fits = [
        _estimator(band).for_correlations().fit(grid)
        for band, grid in zip(bands.values(), grids, strict=True)
    ]
    threads = max(fit.threads for fit in fits)
    if len(samples) == 1 or not any(fit.usable.any() for fit in fits):
        return covariance(fits, threads), []
    for name, band in bands.items():
        if band.settings["cluster"] != first.settings["cluster"]:
            raise _other_clusters(name)
        if band.settings.get("serial") != first.settings.get("serial"):
            raise InputError(
                f"Band {name!r} has other blocks. Give every band one length as serial."
            )
    notes: list[str] = []
    if samples[0].sides[0].cluster is None:
        ways = [_row_codes(samples, notes)]
    else:
        # One cutoff's left side can be another's right, so sides cannot then be kept apart.
        pooled = pools_sides(fits) or len({rows.cutoff for rows in samples}) > 1
        ways = _cluster_codes(samples, pooled)
    ends = np.cumsum([len(side.distance) for rows in samples for side in rows.sides])
    by_side = [np.split(codes.astype(np.int64, copy=False), ends[:-1]) for codes in ways]
    units = [[(own[2 * owner], own[2 * owner + 1]) for owner in owners] for own in by_side]
    return covariance(fits, threads, units), notes


def _estimator(band: Band) -> RdEstimator:
    assert isinstance(band.estimator, RdEstimator)
    return band.estimator


def _join(samples: list[_Rows], name: str, band: Band) -> int:
    """The place in `samples` of this band's rows, which are added if they are new."""
    own = _estimator(band)
    if samples and len(own.sides[0].groupings()) != len(samples[0].sides[0].groupings()):
        raise _other_clusters(name)
    for place, rows in enumerate(samples):
        pairs = list(zip(own.sides, rows.sides, strict=True))
        if own.rows_key == rows.estimator.rows_key and all(
            _start_alike(side.distance, other.distance) for side, other in pairs
        ):
            ways = (zip(a.groupings(), b.groupings(), strict=True) for a, b in pairs)
            if not all(_start_alike(*codes) for way in ways for codes in way):
                raise _other_clusters(name)
            rows.sides = [max(pair, key=lambda side: len(side.distance)) for pair in pairs]
            return place
    cutoff = band.settings["cutoff"]
    scale = band.settings["x"], cutoff if isinstance(cutoff, str) else None
    samples.append(_Rows(name, own, scale, list(own.sides)))
    return len(samples) - 1


def _start_alike(one: FloatArray | IntArray, other: FloatArray | IntArray) -> bool:
    return np.array_equal(one[: len(other)], other[: len(one)])


def _other_clusters(name: str) -> InputError:
    return InputError(
        f"bands: {name!r} differs from the first in its clusters. Give all the same cluster=."
    )


def _cluster_codes(samples: Sequence[_Rows], pooled: bool) -> list[IntArray]:
    """For every row of every side in turn, its cluster in codes that all samples share. With
    two-way clusters, the second way's codes and the overlaps' follow."""
    keys: list[list[IntArray]] = [[], []]
    for rows in samples:
        known = rows.estimator.cluster_keys, rows.estimator.second_cluster_keys
        if known[0] is None:
            raise InputError(
                f"bands: {rows.name!r} was stored without the labels of its clusters, so it joins "
                "only bands on the same rows. Fit it again."
            )
        for way, own in enumerate(known):
            keys[way] += [] if own is None else [own[side.groupings()[way]] for side in rows.sides]
    first, *second = (pd.factorize(np.concatenate(way))[0] for way in keys if way)
    if second:
        return [first, *second, pd.factorize(first * (second[0].max() + 1) + second[0])[0]]
    on_right = np.repeat([0, 1] * len(samples), list(map(len, keys[0])))
    return [first if pooled else 2 * first + on_right]


def _row_codes(samples: Sequence[_Rows], notes: list[str]) -> IntArray:
    """The same for the rows themselves. Codes go by first sight, which keeps a block's together."""
    origin = samples[0].cutoff
    x = np.concatenate(
        [
            rows.cutoff - origin + sign * side.distance
            for rows in samples
            for sign, side in zip((-1, 1), rows.sides, strict=True)
        ]
    )
    cutoffs = {rows.cutoff for rows in samples}
    slack = _ROUNDING * (np.abs(x) + max(map(abs, cutoffs))) * (len(cutoffs) > 1)
    sizes = [sum(len(side.distance) for side in rows.sides) for rows in samples]
    identities = [rows.identities() for rows in samples]
    identified = np.repeat([ids is not None for ids in identities], sizes)
    strangers = [rows.name for rows in samples if rows.scale != samples[0].scale]
    codes = np.full(len(x), -1, dtype=np.int64)
    if identified.any():
        found, distinct = factorized(np.concatenate([i for i in identities if i is not None]))
        place = np.empty(len(distinct))
        place[found] = x[identified]
        # Rows that were numbered anew, as by x[mask], give one number to different values of x.
        if strangers or (np.abs(place[found] - x[identified]) <= 2 * slack[identified]).all():
            codes[identified] = found
    if codes.min() < 0:
        if strangers:
            raise InputError(
                f"bands: {strangers[0]!r} differs from the first in its running variable, and "
                "their rows cannot be matched. Give all the same x, under the same name."
            )
        _match_by_value(codes, x, slack, np.repeat(np.arange(len(samples)), sizes))
        notes.append(
            f"The bands use different rows. Those with the same {samples[0].scale[0]} are taken to "
            "be the same row, and all others to be independent."
        )
        return factorized(codes)[0]
    return codes


def _match_by_value(codes: IntArray, x: FloatArray, slack: FloatArray, sample: IntArray) -> None:
    """Fill the negative `codes`: a sample's k-th row at some x is any other sample's k-th there."""
    order = x.argsort(kind="stable")
    is_new = np.append(True, np.diff(x[order]) > 2 * slack[order][1:])
    value = np.empty(len(x), dtype=np.int64)
    value[order] = is_new.cumsum() - 1
    # Each sample's rows are sorted, so those that tie follow each other.
    starts = np.flatnonzero(np.append(True, (np.diff(value) != 0) | (np.diff(sample) != 0)))
    lengths = np.diff(starts, append=len(x))
    most = np.zeros(int(value.max()) + 1, dtype=np.int64)
    np.maximum.at(most, value[starts], lengths)
    unknown = codes < 0
    ambiguous = np.repeat(lengths < most[value[starts]], lengths) & unknown
    if (np.bincount(sample, ambiguous) > _MOST_AMBIGUOUS * np.bincount(sample)).any():
        raise InputError(
            f"bands: their rows differ, and ties in x hide which ones they share. {_ONE_TABLE}"
        )
    slot = (most.cumsum() - most)[value] + np.arange(len(x)) - np.repeat(starts, lengths)
    by_slot = np.arange(most.sum()) + codes.max() + 1
    by_slot[slot[~unknown]] = codes[~unknown]
    codes[unknown] = by_slot[slot[unknown]]
