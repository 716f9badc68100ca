"""The selectors' bandwidths that an RD band marks, and the one that it takes as its reference."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth import METHODS, ik_bandwidth
from bwsnooping.bandwidth.select import select_on
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel
from bwsnooping.local import Specification
from bwsnooping.problem import Problem
from bwsnooping.results.path import Reference

# Above this many rows mserd costs more than a band on given bandwidths, so it must be asked for.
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
    """The bandwidths of the selectors that one band needs, each run once."""

    def __init__(
        self, problem: Problem, spec: Specification, wanted: Selectors, for_range: bool
    ) -> None:
        """`for_range` says that the default range is wanted too, which IK and mserd set."""
        self._problem, self._spec, self._wanted = problem, spec, wanted
        self._found = {method: self._select(method) for method in wanted.asked}
        by_default = wanted.marks is None
        usual = {
            "mserd": for_range or (by_default and problem.sample.n_obs <= _FEW_ROWS),
            "ik": for_range or by_default or wanted.reference == "ik",
        }
        for method, is_needed in usual.items():
            if is_needed and method not in self._found and not problem.sample.windowed:
                # The user did not ask for these, so a band goes without them if it must.
                with contextlib.suppress(InputError):
                    self._found[method] = self._select(method)

    def _select(self, method: str) -> Reference:
        problem, sample = self._problem, self._problem.sample
        if method != "ik":
            return Reference(f"{method} bandwidth", select_on(problem, self._spec, method).h_right)
        rows = sample[problem.outcome], sample["x"], sample.cutoff
        # Sorted rows save the rule two passes, which matters only if they are many.
        weights = sample.get("weights")
        sides = problem.sorted_so_far if sample.n_obs > _FEW_ROWS else None
        bandwidth = ik_bandwidth(*rows, self._spec.kernel, weights, problem.threads, sides)
        return Reference("IK bandwidth", bandwidth)

    def bandwidth(self, method: str) -> float | None:
        """None if the data give none."""
        return self._found[method].bandwidth if method in self._found else None

    @property
    def reference(self) -> Reference | None:
        """The band's."""
        return self._found.get(self._wanted.reference or "")

    @property
    def marks(self) -> tuple[Reference, ...]:
        """The others to mark."""
        methods = ("ik", "mserd") if self._wanted.marks is None else self._wanted.marks
        others = [method for method in methods if method != self._wanted.reference]
        return tuple(self._found[method] for method in others if method in self._found)


def ik_reference(
    y: FloatArray, x: FloatArray, cutoff: float, kernel: Kernel, weights: FloatArray | None
) -> Reference | None:
    """The IK bandwidth, if the data give one."""
    try:
        return Reference("IK bandwidth", ik_bandwidth(y, x, cutoff, kernel, weights))
    except InputError:
        return None
