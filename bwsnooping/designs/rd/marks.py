"""The selectors' bandwidths that an RD band marks, and the one that it takes as its reference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth import METHODS, ik_bandwidth
from bwsnooping.bandwidth.select import select_on
from bwsnooping.columns import Sample
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel
from bwsnooping.local import Sides, Specification
from bwsnooping.results.path import Reference

# A selector needs every row, and a band owns none of the user's. Up to this many rows it keeps a
# copy until it is asked. With more it finds IK at once, and mserd only where that is wanted anyway.
_FEW_ROWS = 50_000


@dataclass(frozen=True)
class Selectors:
    """The checked `reference` and `marks` of a call."""

    reference: str | None = "ik"
    marks: tuple[str, ...] | None = None
    """None for the default, which is IK and mserd where the data give them."""

    @classmethod
    def checked(cls, reference: Any, marks: Any) -> Selectors:
        """From the user's arguments."""
        if reference is not None:
            reference = arguments.choice("reference", reference, METHODS)
        if marks is not None:
            listed = marks if isinstance(marks, list | tuple) else [marks]
            marks = tuple(dict.fromkeys(arguments.choice("marks", m, METHODS) for m in listed))
        return cls(reference, marks)

    @property
    def asked(self) -> tuple[str, ...]:
        """The selectors that the user named, whose failure is an error."""
        own = () if self.reference is None or self.reference == "ik" else (self.reference,)
        return *own, *(self.marks or ())

    def settings(self) -> dict[str, Any]:
        """Those that differ from the defaults."""
        marks = {} if self.marks is None else {"marks": list(self.marks)}
        return marks if self.reference == "ik" else {"reference": self.reference, **marks}


class Selected:
    """Runs each selector once on one outcome of a sample."""

    def __init__(
        self,
        sample: Sample,
        outcome: str,
        spec: Specification,
        threads: int = 1,
        sides: Sides | None = None,
        has_all_rows: bool = False,
    ) -> None:
        """`sides` are the band's sorted rows, which save a selector some work."""
        self._sample, self._outcome, self._threads = sample, outcome, threads
        self._spec = replace(spec, rho=None, left_rho=None, left_ratio=1.0, corrected=False)
        self._sides, self._has_all_rows = sides, has_all_rows
        self._found: dict[str, Reference | None] = {}

    def _select(self, method: str) -> Reference:
        sample, outcome, spec = self._sample, self._outcome, self._spec
        if method == "ik":
            given = sample[outcome], sample["x"], sample.cutoff, spec.kernel, sample.get("weights")
            return Reference("IK bandwidth", ik_bandwidth(*given, self._threads, self._sides))
        # The band may have turned factors into dummies or the reverse. A selector does its own.
        n_columns = spec.n_outcomes + len(sample.numeric_covariates)
        sides = self._sides if self._has_all_rows and not sample.factors else None
        sides = sides if sides is not None and len(sides[0].columns) == n_columns else None
        found = select_on(sample, outcome, spec, method, self._threads, sides)
        return Reference(f"{method} bandwidth", found.h_right)

    def find(self, method: str) -> Reference | None:
        """None if the data give none."""
        if method not in self._found:
            try:
                self._found[method] = None if self._sample.windowed else self._select(method)
            except InputError:
                self._found[method] = None
        return self._found[method]

    def bandwidth(self, method: str) -> float | None:
        """The same as a number."""
        return None if (found := self.find(method)) is None else found.bandwidth

    def find_early(self, wanted: Selectors) -> None:
        """Run the rule that `for_band` will need of a large sample by default."""
        if self._sample.n_obs > _FEW_ROWS and wanted.marks is None:
            self.find("ik")

    def for_band(self, wanted: Selectors) -> tuple[Callable[[], Any], Callable[[], Any]]:
        """A band's `find_reference` and `find_marks`. Neither holds any array of the user's."""
        self._found |= {method: self._select(method) for method in wanted.asked}
        sample, reference = self._sample, wanted.reference
        marks = ("ik", "mserd") if wanted.marks is None else wanted.marks
        others = [method for method in marks if method != reference]
        find: Callable[[str], Reference | None]
        if (
            self._has_all_rows
            or wanted.marks is not None
            or sample.n_obs > _FEW_ROWS
            or sample.windowed
        ):
            at_once = [m for m in (reference, *others) if m and (m == "ik" or self._has_all_rows)]
            find = (self._found | {method: self.find(method) for method in at_once}).get
        else:
            copy = replace(sample.subset(np.ones(sample.n_obs, dtype=np.bool_)), given_index=None)
            find = Selected(copy, self._outcome, self._spec).find
        return lambda: reference and find(reference), lambda: tuple(filter(None, map(find, others)))


def ik_reference(
    y: FloatArray, x: FloatArray, cutoff: float, kernel: Kernel, weights: FloatArray | None
) -> Reference | None:
    """The IK bandwidth, if the data give one."""
    try:
        return Reference("IK bandwidth", ik_bandwidth(y, x, cutoff, kernel, weights))
    except InputError:
        return None
