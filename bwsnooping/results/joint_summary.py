"""Bands that hold together, as one table and one verdict."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bwsnooping._typing import FloatArray
from bwsnooping.local.windows import nearest_places
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table
from bwsnooping.results.limits import confidence_limits, excesses, testable

if TYPE_CHECKING:
    from bwsnooping.results.band import Band

_MOST_NAMES = 6
# The normal tail beyond this is zero in floating point.
_CERTAIN = 40.0


def overview(bands: Mapping[str, Band], at_reference: bool = True) -> pd.DataFrame:
    """A row for each band: at its reference bandwidth, or at its widest, unless it is significant
    only elsewhere. The band holds at every bandwidth, so any may be picked after looking."""
    found = [{"specification": name, **_headline(b, at_reference)} for name, b in bands.items()]
    has_gaps = not all(math.isnan(row["gap_lower"]) for row in found)
    return pd.DataFrame(found, columns=[name for name in found[0] if has_gaps or "gap" not in name])


def least_p_value(bands: Mapping[str, Band]) -> float:
    """Over all bands and bandwidths; NaN if nothing is tested."""
    return float(np.fmin.reduce(np.concatenate([p_values(band) for band in bands.values()])))


def p_values(band: Band) -> FloatArray:
    """Against no effect, adjusted for the whole search; NaN where nothing is tested."""
    statistics = excesses(band.path, 0.0, band.alternative).directed(band.alternative)
    known = ~np.isnan(statistics)
    if known.any():
        statistics[known] = band.null_tail(statistics[known].clip(-_CERTAIN, _CERTAIN))
    return statistics


def _headline(band: Band, at_reference: bool) -> dict[str, Any]:
    path, adjusted = band.path, p_values(band)
    grid, tested, significant = (
        path.bandwidth,
        np.flatnonzero(testable(path)),
        adjusted < band.alpha,
    )
    place = int(tested[-1]) if len(tested) else len(grid) - 1
    if len(tested) and at_reference and band.reference is not None:
        wanted = np.array([band.reference.bandwidth])
        place = int(tested[nearest_places(grid[tested], wanted)[0]])
    if significant.any() and not significant[place]:
        place = int(np.nanargmin(adjusted))
    limits = confidence_limits(path, band.critical_value, band.alternative)._asdict()
    columns = {"bandwidth": grid, "estimate": path.estimate, "se": path.se, **limits}
    return {
        "n_obs": band.n_obs,
        "h_low": float(grid[0]),
        "h_high": float(grid[-1]),
        **{name: float(values[place]) for name, values in columns.items()},
        "n_significant": int(significant.sum()),
        "n_tested": len(tested),
        "adjusted_p_value": float(np.fmin.reduce(adjusted)),
    }


def cells(found: pd.DataFrame, subject: str, alpha: float) -> Table:
    """An overview for reading. Its first column holds the names, under the heading `subject`."""
    header = [subject, "rows", "bandwidth", "estimate", "se", f"{words.level(alpha)} joint"]
    lines = []
    for name, row in zip(found.iloc[:, 0], found.to_dict("records"), strict=True):
        show = words.to_precision_of([row["se"]])
        interval = words.interval(row["lower"], row["upper"], show)
        if not math.isnan(row.get("gap_lower", math.nan)):
            interval = f"all but {words.interval(row['gap_lower'], row['gap_upper'], show)}"
        numbers = [show(row["estimate"]), show(row["se"]), interval]
        lines.append(
            [
                words.short(name, 6) if isinstance(name, float) else str(name),
                f"{row['n_obs']:,}",
                words.short(row["bandwidth"]),
                *(["-"] * 3 if math.isnan(row["estimate"]) else numbers),
                words.p_cell(row["adjusted_p_value"]),
            ]
        )
    return Table([*header, "adjusted p"], lines)


def listed(names: Iterable[str]) -> str:
    """'a, b and c', with a count in place of the end of a long list."""
    shown = list(names)
    if len(shown) > _MOST_NAMES:
        shown = [*shown[: _MOST_NAMES - 1], f"{len(shown) - _MOST_NAMES + 1} more"]
    comma = "; " if any("," in name for name in shown) else ", "
    return " and ".join(filter(None, [comma.join(shown[:-1]), shown[-1]]))


def merged_notes(notes: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each sentence once, after the names that it belongs to unless it belongs to all."""
    owners: dict[str, dict[str, None]] = {}
    for name, sentences in notes.items():
        for sentence in sentences:
            owners.setdefault(sentence, {})[name] = None
    return tuple(
        sentence if len(names) == len(notes) else f"{listed(names)}: {sentence}"
        for sentence, names in owners.items()
    )


def search_facts(bands: Mapping[str, Band]) -> list[tuple[str, str]]:
    """The bandwidths that were tried, and the critical value that allows for them all."""
    first, ranges = next(iter(bands.values())), {band.h_range for band in bands.values()}
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    span = words.short(low) + (f" to {words.short(high)}" if low < high else "")
    count = sum(int(testable(band.path).sum()) for band in bands.values())
    sides = {"two-sided": "two-sided", "greater": "lower bounds", "less": "upper bounds"}
    calibration = (
        f"{first.critical_value:.3f} for {count:,} estimates, against "
        f"{first.pointwise_critical_value:.3f} for one "
        f"({words.level(first.alpha)}, {sides[first.alternative]})"
    )
    own = ", each row within its own range" if len(ranges) > 1 else ""
    return [("Bandwidths", span + own), ("Critical value", calibration)]


def opening(bands: Mapping[str, Band], p_value: float) -> list[Block]:
    """The heading and the facts."""
    abouts = [band.description for band in bands.values()]
    title = f"Joint band over {len(bands)} specification" + ("s" if len(bands) > 1 else "")
    if len({about.effect for about in abouts}) == 1:
        title += f": {abouts[0].effect}"
    method = abouts[0].method if len({about.method for about in abouts}) == 1 else ""
    tested = "none, since no standard error is positive"
    if not math.isnan(p_value):
        tested = f"{words.p_value(p_value)} against no effect in any specification"
    facts = Facts([*search_facts(bands), ("Overall test", tested)])
    return [Heading(title, method[:1].upper() + method[1:]), facts]


def blocks(bands: Mapping[str, Band]) -> list[Block]:
    """The summary, less the notes."""
    found, alpha = overview(bands), next(iter(bands.values())).alpha
    some = found["n_significant"] > 0
    every = some & (found["n_significant"] == found["n_tested"])
    verdict = "No estimate is significant once the whole search is allowed for."
    if some.any():
        verdict = (
            f"Allowing for the whole search, the estimate is significant at some bandwidth in "
            f"{some.sum()} of {len(found)} specifications, and at every bandwidth in {every.sum()}."
        )
    reading = (
        "Each row is at the bandwidth nearest its reference, or where the evidence is strongest if "
        "it is significant only elsewhere. Its p-value is the least over its range."
    )
    targets = dict.fromkeys(band.description.target for band in bands.values())
    return [
        *opening(bands, float(found["adjusted_p_value"].min())),
        cells(found, "specification", alpha),
        verdict,
        " ".join([reading, *(targets if len(targets) == 1 else ())]),
    ]
