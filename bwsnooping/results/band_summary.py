"""A band in plain words, for a terminal or a notebook."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.errors import InputError
from bwsnooping.local.windows import nearest_places
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table
from bwsnooping.results import hypotheses, rows
from bwsnooping.results.limits import confidence_limits, excesses, normal_p_value, testable
from bwsnooping.results.path import Calibrated, EstimatePath

_SHOWN_ROWS = 5
_SHOWN_RUNS = 4


def blocks(
    band: Calibrated, chosen: EstimatePath | None = None, p_values: bool = False
) -> list[Block]:
    """The summary, with the `chosen` rows or a few of the grid's."""
    shown = cells(band, chosen, p_values=p_values)
    return [heading(band), Facts(facts(band)), shown, " ".join([*findings(band), *cautions(band)])]


def heading(band: Calibrated) -> Heading:
    """The design and what it estimates; the method."""
    about = band.description
    return Heading(f"{about.title}: {about.effect}", about.method[:1].upper() + about.method[1:])


def facts(band: Calibrated) -> list[tuple[str, str]]:
    """Labelled facts: the sample, the range, the reference and the critical value."""
    about, (low, high), count = band.description, band.h_range, len(band.path.bandwidth)
    dropped = f" ({band.n_dropped:,} dropped for missing values)" if band.n_dropped else ""
    span = words.short(low)
    if count > 1:
        span += f" to {words.short(high)}, {count:,} values"
    found = [
        ("Observations", f"{band.n_obs:,}{dropped}"),
        (about.parameter.capitalize(), f"{span} ({about.range_source})"),
    ]
    marked = [mark for mark in (band.reference, *band.marks) if mark is not None]
    if marked:
        named = (
            f"{words.short(mark.bandwidth)} ({mark.name}"
            + (")" if low <= mark.bandwidth <= high else ", outside the range)")
            for mark in marked
        )
        found.append(("Marked" if band.reference is None else "Reference", ", ".join(named)))
    sides = {"two-sided": "two-sided", "greater": "lower bounds", "less": "upper bounds"}
    basis = "for this grid" if band.grid_only else f"for a ratio of {words.short(band.ratio)}"
    calibration = (
        f"{band.critical_value:.3f} {basis}, against {band.pointwise_critical_value:.3f} pointwise "
        f"({words.level(band.alpha)}, {sides[band.alternative]})"
    )
    found.append(("Critical value", calibration))
    if "small_sample" in band.settings:
        found.append(("Small samples", _corrections(band.path)))
    return found


def _corrections(path: EstimatePath) -> str:
    inverted = "; the sets invert the Anderson-Rubin test" if path.ratio is not None else ""
    if path.df is None or np.isnan(path.df).all():
        return f"not corrected, as in the paper (small_sample=False){inverted}"
    ends = dict.fromkeys(words.short(f(path.df), 3) for f in (np.nanmin, np.nanmax))
    return f"corrected, by Student's t on {' to '.join(ends)} degrees of freedom{inverted}"


def reference_row(band: Calibrated) -> EstimatePath | None:
    """The fit at the reference bandwidth, or nearest to it when only the grid is covered."""
    low, high = band.h_range
    if band.reference is None or not low <= band.reference.bandwidth <= high:
        return None
    wanted = np.array([band.reference.bandwidth])
    if band.grid_only:
        return band.path.take(nearest_places(band.path.bandwidth, wanted))
    return band.estimator.path(wanted)


def cells(band: Calibrated, chosen: EstimatePath | None = None, *, p_values: bool = False) -> Table:
    """The header and rows of a short table: those `chosen`, or a few and the reference."""
    reference, path = None, chosen
    if path is None:
        last = len(band.path.bandwidth) - 1
        path = band.path.take(np.unique(np.linspace(0, last, _SHOWN_ROWS).round().astype(int)))
        reference = reference_row(band)
    show = words.to_precision_of(path.se)
    lines = _lines(band, path, show, p_values)
    if reference is not None:
        (marked,) = _lines(band, reference, show, p_values)
        by_bandwidth = {h: line | {"": ""} for h, line in zip(path.bandwidth, lines, strict=True)}
        by_bandwidth[reference.bandwidth[0]] = marked | {"": _reference_mark(band)}
        lines = [by_bandwidth[h] for h in sorted(by_bandwidth)]
    return Table(list(lines[0]), [list(line.values()) for line in lines])


def _lines(
    band: Calibrated, path: EstimatePath, show: Callable[[float], str], p_values: bool
) -> list[dict[str, str]]:
    columns = rows.columns(band, path)
    if p_values:
        columns["adjusted_p_value"] = hypotheses.p_values(band, path, 0.0)["adjusted_p_value"]
    by_row = zip(*(own.tolist() for own in columns.values()), strict=True)
    return [_row_cells(band, dict(zip(columns, row, strict=True)), show) for row in by_row]


def _reference_mark(band: Calibrated) -> str:
    assert band.reference is not None
    exact = not band.grid_only or band.reference.bandwidth in band.path.bandwidth
    return "ref." if exact else "near ref."


def _row_cells(
    band: Calibrated, row: dict[Any, Any], show: Callable[[float], str]
) -> dict[str, str]:
    level = words.level(band.alpha)
    found = {"estimate": show(row["estimate"]), "se": show(row["se"])}
    if (
        "df" in row
        and "uniform_gap_lower" not in row
        and band.path.corrected_se is not None
        and not np.array_equal(band.path.corrected_se, band.path.se, equal_nan=True)
    ):
        found["corrected se"] = show(row["corrected_se"])
    if "max_bias" in row:
        found["max bias"] = show(row["max_bias"])
    for kind in ("pointwise", "uniform"):
        gap = row.get(f"{kind}_gap_lower", math.nan), row.get(f"{kind}_gap_upper", math.nan)
        gaps = [] if math.isnan(gap[0]) else [gap]
        found[f"{level} {kind}"] = _set_in_words(
            row[f"{kind}_lower"], row[f"{kind}_upper"], gaps, show
        )
    if "adjusted_p_value" in row:
        found["adjusted p"] = words.p_cell(row["adjusted_p_value"])
    if "first_stage" in row:
        found["first stage"] = words.short(row["first_stage"], 3)
    if math.isnan(row["estimate"]):
        found = dict.fromkeys(found, "-")
    counts = {
        name.replace("_", " "): f"{row[name]:,}"
        for name, values in band.path.columns.items()
        if values.dtype.kind in "iu"
    }
    return {band.description.parameter: words.short(row["bandwidth"]), **found, **counts}


def _set_in_words(
    lower: float, upper: float, gaps: Sequence[tuple[float, float]], show: Callable[[float], str]
) -> str:
    """'(1.2, 3.4)', or 'outside (1.2, 3.4)' for the whole line less a gap."""
    left_out = " and ".join(words.interval(*gap, show) for gap in gaps)
    if gaps and (lower, upper) == (-math.inf, math.inf):
        return f"outside {left_out}"
    return words.interval(lower, upper, show) + (f" less {left_out}" if gaps else "")


def findings(band: Calibrated) -> list[str]:
    """Sentences on where the band leaves out zero, and on what that says of the effect."""
    name, usable = band.description.parameter, testable(band.path)
    if not usable.any():
        return [f"No {name} has an estimate with a positive standard error, so nothing is tested."]
    found = [_against_zero(band, usable)] if band.description.is_effect else []
    if band.path.max_bias is not None:
        found.append(_bias_aware_interval(band))
    elif band.settings.get("function") == "rd_band":
        found.append(_allowing_for_bias(band))
    if not usable.all():
        gaps = stretches(name, band.path.bandwidth, ~usable)
        found.append(f"There is no estimate with a positive standard error at {gaps}.")
    found.append(_unbounded(band, usable))
    if band.path.max_bias is None and usable.sum() > 1:
        if band.alternative != "two-sided":
            found.append(_adaptive_bound(band))
        elif hypotheses.intersection(band).empty:
            found.append(f"No constant fits inside the band, so theta(h) moves with the {name}.")
    return [sentence for sentence in found if sentence]


def _allowing_for_bias(band: Calibrated) -> str:
    """The only sentence that may call an RD band's result significant."""
    try:
        effect = band._effect
    except InputError as error:
        return str(error)
    found = excesses(band.path, 0.0, band.alternative).directed(band.alternative)
    opening = "Allowing for bias, the effect is " + (
        "significant" if effect.significant else "not significant"
    )
    if (found > band.critical_value).any():
        opening = "Curvature could explain that: allowing for it, the effect is not significant"
        if effect.significant:
            bound = "a rule of thumb" if effect.settings["smoothness"] is None else "the bound"
            opening = f"Curvature within {bound} does not explain that: the effect is significant"
    said = f"{opening}, with {effect.interval_in_words}"
    if normal_p_value(band.critical_value, band.alternative) < effect.p_value < band.alpha:
        return f"{said}, but only at a bandwidth that a rule picks and not after this search."
    return f"{said}."


def _against_zero(band: Calibrated, usable: BoolArray) -> str:
    name, grid = band.description.parameter, band.path.bandwidth
    found = excesses(band.path, 0.0, band.alternative)
    c, z = band.critical_value, band.pointwise_critical_value
    above = (found.above > c) & (band.alternative != "less")
    below = (found.below > c) & (band.alternative != "greater")
    statistics = found.directed(band.alternative)
    every = f"every {name}" + (" on the grid" if usable.all() else " with an estimate")
    cases = {
        "above": above,
        "below": below,
        "on both sides of, but not at,": (statistics > c) & ~above & ~below,
    }
    clauses = [
        f"{side} zero at {every if (where == usable).all() else stretches(name, grid, where)}"
        for side, where in cases.items()
        if where.any()
    ]
    sides = {"above": found.above, "below": found.below}
    sides.pop({"greater": "below", "less": "above"}.get(band.alternative, ""), None)
    agreed = [side for side, own in sides.items() if (own[usable] > z).all()]
    if clauses and (not agreed or ((statistics > c) == usable).all()):
        sentence = f"The uniform band lies {' and '.join(clauses)}."
    elif agreed:
        return (
            f"The pointwise interval lies {agreed[0]} zero at {every}, so no search could have "
            "changed that."
        )
    else:
        sentence = f"The uniform band contains zero at {every}."
    if not clauses and (lost := (statistics > z) & ~(statistics > c)).any():
        sentence += (
            f" Pointwise intervals exclude zero at {stretches(name, grid, lost)}, but that does "
            "not survive the adjustment."
        )
    return sentence


def _unbounded(band: Calibrated, usable: BoolArray) -> str:
    if band.path.ratio is None:
        return ""
    found = confidence_limits(band.path, band.critical_value, band.alternative)
    if not (endless := usable & np.isinf(found.lower) & np.isinf(found.upper)).any():
        return ""
    places = stretches(band.description.parameter, band.path.bandwidth, endless)
    return (
        f"The uniform band is unbounded at {places}: the first stage there could be zero, so "
        "the data set no limit on the effect."
    )


def stretches(name: str, grid: FloatArray, where: BoolArray, digits: int = 4) -> str:
    """'bandwidths 2 to 3.1, 5 and 8 to 40'"""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    runs = [
        words.short(grid[start], digits)
        + (f" to {words.short(grid[stop - 1], digits)}" if stop > start + 1 else "")
        for start, stop in edges.reshape(-1, 2)
    ]
    if len(runs) > _SHOWN_RUNS:
        first, last = map(words.short, grid[where][[0, -1]])
        return f"{where.sum():,} {name}s, in {len(runs):,} stretches between {first} and {last}"
    listed = runs[0] if len(runs) == 1 else f"{', '.join(runs[:-1])} and {runs[-1]}"
    return f"{name}{'s' if where.sum() > 1 else ''} {listed}"


def _bias_aware_interval(band: Calibrated) -> str:
    found, name = hypotheses.intersection(band), band.description.parameter
    show = words.to_precision_of(band.path.se)
    if found.empty:
        return (
            f"The band's intersection over {name}s is empty: the lower limit at "
            f"{words.short(found.lower_bandwidth)} ({show(found.lower)}) is above the upper limit "
            f"at {words.short(found.upper_bandwidth)} ({show(found.upper)}). The data reject the "
            "smoothness bound, so do not rely on this band; use a larger bound."
        )
    shown = _set_in_words(found.lower, found.upper, found.gaps, show)
    return (
        f"The band's intersection over {name}s, {shown}, is a {words.level(band.alpha)} confidence "
        f"{'set' if found.gaps else 'interval'} for theta(0) if the smoothness bound holds."
    )


def _adaptive_bound(band: Calibrated) -> str:
    found = hypotheses.adaptive_bound(band)
    if math.isinf(found.bound):
        return ""
    end, bias = ("lower", "upward") if band.alternative == "greater" else ("upper", "downward")
    return (
        f"The tightest {end} limit is {words.to_precision_of(band.path.se)(found.bound)}, at "
        f"{band.description.parameter} {words.short(found.bandwidth)}. It is a "
        f"{words.level(band.alpha)} {end} bound on theta(0) if the bias is never {bias}."
    )


def cautions(band: Calibrated) -> list[str]:
    """What the band covers, and on what condition."""
    name, held = band.description.parameter, "grid" if band.grid_only else "range"
    return [f"{band.description.target} The {held} must hold every {name} that you looked at."]
