"""From a checked sample and options to one RD estimate: sort, select, fit, diagnose."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from bwsnooping import arguments
from bwsnooping.bandwidth.choice import METHODS, RDROBUST_METHODS, on_each_side
from bwsnooping.bandwidth.options import OPTIONS
from bwsnooping.bandwidth.select import select_on
from bwsnooping.columns import Sample
from bwsnooping.designs.rd.diagnostics import diagnose
from bwsnooping.designs.rd.estimate_result import RdEstimate
from bwsnooping.designs.rd.estimate_rows import BAND_RATIO, KeptRows, jump_from
from bwsnooping.designs.rd.estimator import estimator_on
from bwsnooping.designs.rd.options import RdOptions, describe, settings
from bwsnooping.designs.rd.rows import Sorter
from bwsnooping.errors import InputError, SelectorWarning
from bwsnooping.local import Sides, Specification
from bwsnooping.results.notes import Note, Notes
from bwsnooping.threads import threads_for

Pair: TypeAlias = tuple[float, float]
_RATIO_RANGE = (0.01, 100.0)
_OF_BANDS_ONLY = ("bandwidths", "h_range", "n_grid", "left_ratio", "smoothness", "smoothness_class")
# A window reaches this much farther than asked, so that rounding loses no row at its edge.
_MARGIN = 1 + 1e-12


@dataclass(frozen=True)
class Bandwidths:
    """The checked arguments that say where h and b come from. Pairs are left and right."""

    method: str | None = "mserd"
    h: Pair | None = None
    b: Pair | None = None
    rho: float | None = None
    scaleregul: float = 1.0

    @classmethod
    def checked(cls, method: Any, h: Any, b: Any, rho: Any, scaleregul: Any) -> Bandwidths:
        """From the user's arguments."""
        scaleregul = arguments.number("scaleregul", scaleregul, 0, 1e6)
        if method is not None or h is None:
            method = arguments.choice("method", method, METHODS)
        if h is not None and (method not in (None, "mserd") or scaleregul != 1):
            raise InputError("method and scaleregul select a bandwidth. Give them or bandwidth.")
        if scaleregul != 1 and "scaleregul" not in OPTIONS[method]:
            raise InputError(f"method={method!r} cannot honour scaleregul. Leave it out.")
        if b is not None and rho is not None:
            raise InputError("Give pilot or rho, not both.")
        rho = None if rho is None else arguments.number("rho", rho, *_RATIO_RANGE)
        pairs = _pair("bandwidth", h), _pair("pilot", b)
        return cls(method if h is None else None, *pairs, rho, scaleregul)

    def pilot_for(self, h: Pair, selected: Pair) -> Pair:
        """b: as given, or from rho, or else `selected`."""
        return self.b or (selected if self.rho is None else (h[0] / self.rho, h[1] / self.rho))

    def reach(self) -> Pair | None:
        """How far the fit and its band look, if that is known without a selector."""
        return self.h and _reach(self.h, self.pilot_for(self.h, self.h))

    def settings(self) -> dict[str, Any]:
        """The arguments again."""
        h, b = (own and (own[0] if own[0] == own[1] else list(own)) for own in (self.h, self.b))
        given = {"bandwidth": h, "pilot": b, "rho": self.rho, "scaleregul": self.scaleregul}
        return {"method": self.method, **given}


def _pair(name: str, value: Any) -> Pair | None:
    if value is None:
        return None
    is_list = isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
    if is_list and len(value) != 2:
        raise InputError(
            f"{name} must be one number or a pair (left, right); got {len(value):,} numbers. "
            "For many bandwidths, use rd_band."
        )
    left, right = value if is_list else (value, value)
    return arguments.positive(name, left), arguments.positive(name, right)


def _reach(h: Pair, b: Pair) -> Pair:
    return BAND_RATIO * _MARGIN * max(h[0], b[0]), BAND_RATIO * _MARGIN * max(h[1], b[1])


def fit_estimate(
    sample: Sample, outcome: str, options: RdOptions, wanted: Bandwidths
) -> RdEstimate:
    """The estimate for one of the sample's outcomes. It issues its warnings."""
    options = options.for_sample(sample)
    threads = threads_for(sample.n_obs, options.inference.threads)
    sorter = Sorter(sample, wanted.reach() or math.inf, threads)
    sides, covariates = sorter.sides(outcome), list(sorter.controls.covariates)
    notes = Notes([*sample.notes, *sample.at_cutoff_notes((sides[0].distance, sides[1].distance))])
    if wanted.h is None:
        h, b = _select(sample, outcome, options.spec, wanted, threads, sides, notes)
    else:
        h, b = wanted.h, wanted.pilot_for(wanted.h, wanted.h)
    left, right = (s.within(r).owned() for s, r in zip(sides, _reach(h, b), strict=True))
    spec = _at_bandwidths(options.spec, h, b)
    estimator = estimator_on((left, right), sample, spec, options.inference, BAND_RATIO * h[1])
    uncorrected = replace(estimator, spec=spec.but(corrected=False))
    fitted = uncorrected.fitted(np.array([h[1]]), threads)
    found = list(diagnose(sample, outcome, covariates, fitted, is_given=True))
    if not math.isfinite(fitted.path.estimate.item() + fitted.path.se.item()):
        place = f"bandwidth {on_each_side(*h)} and pilot {on_each_side(*b)}"
        raise InputError(" ".join([f"There is no estimate at {place}.", *(n.text for n in found)]))
    notes.extend(_for_one_estimate(note, spec.corrected) for note in found)

    inference, path = options.inference, fitted.path
    level = {"alpha": inference.alpha, "alternative": inference.alternative}
    given = settings(sample, outcome, options, path.bandwidth, None)
    given = {name: value for name, value in given.items() if name not in _OF_BANDS_ONLY}
    return RdEstimate(
        **vars(jump_from(path, inference.alpha, inference.alternative)),
        h_left=h[0],
        h_right=h[1],
        b_left=b[0],
        b_right=b[1],
        n_left=int(path.columns["n_left"][0]),
        n_right=int(path.columns["n_right"][0]),
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        alpha=inference.alpha,
        alternative=inference.alternative,
        description=describe(sample, outcome, options, ""),
        settings=given | {"function": "rd_estimate", **wanted.settings(), **level},
        notes=notes.sentences,
        rows=KeptRows.of(estimator, sample, outcome, covariates),
    )


def _select(
    sample: Sample,
    outcome: str,
    spec: Specification,
    wanted: Bandwidths,
    threads: int,
    sides: Sides,
    notes: Notes,
) -> tuple[Pair, Pair]:
    method = wanted.method
    assert method is not None
    found = select_on(sample, outcome, spec, method, threads, sides, scaleregul=wanted.scaleregul)
    notes.extend(found.notes)
    if method not in RDROBUST_METHODS:
        used = {"order": spec.order != 1, "deriv": spec.deriv, "treatment": spec.fuzzy}
        used |= {"covariates": bool(sample.covariate_labels), "absorb": bool(sample.absorbed)}
        used |= {name: name in sample.labels for name in ("weights", "cluster")}
        if ignored := [name for name in used if used[name] and name not in OPTIONS[method]]:
            unused = f"The {method} rule chose the bandwidth without regard to {', '.join(ignored)}"
            notes.add(f"{unused}. The estimate uses every option.", SelectorWarning)
    h, b = (found.h_left, found.h_right), (found.b_left, found.b_right)
    if math.isnan(found.b) and wanted.b is None and wanted.rho is None:
        notes.add("The pilot bandwidth is therefore set to h.")
        b = h
    return h, wanted.pilot_for(h, b)


def _at_bandwidths(spec: Specification, h: Pair, b: Pair) -> Specification:
    """The engine takes ratios. Their rounding must move no row across a window's edge."""
    for name, ratio in (
        ("The left bandwidth over the right", h[0] / h[1]),
        ("bandwidth / pilot", h[0] / b[0]),
        ("bandwidth / pilot", h[1] / b[1]),
    ):
        arguments.number(name, ratio, *_RATIO_RANGE)

    def ratio_for(width: Callable[[float], float], target: float, guess: float) -> float:
        if width(guess) == target:
            return guess
        is_closed = spec.kernel(np.ones(1))[0] > 0
        near = guess, math.nextafter(guess, 0), math.nextafter(guess, math.inf)
        harmless = [r for r in near if (width(r) >= target if is_closed else width(r) <= target)]
        return min(harmless or near, key=lambda ratio: abs(width(ratio) - target))

    left_ratio = ratio_for(lambda ratio: h[1] * ratio, h[0], h[0] / h[1])
    left_rho = ratio_for(lambda rho: h[1] * left_ratio / rho, b[0], h[0] / b[0])
    rho = ratio_for(lambda rho: h[1] / rho, b[1], h[1] / b[1])
    own = None if left_rho == rho else left_rho
    return spec.but(left_ratio=left_ratio, rho=rho, left_rho=own)


def _for_one_estimate(note: Note, has_small_sample: bool) -> Note:
    """A band's note, with words that fit one robust interval."""
    text = note.text.replace("the band may", "the robust interval may")
    text = text.replace("Even the largest, ", "The bandwidth, ")
    text = text.replace("so do these limits", "so does the robust interval")
    if has_small_sample and "small_sample=True" in text:
        text = text.partition("; small_sample=True")[0] + ", or report the small-sample interval."
    return note._replace(text=text)
