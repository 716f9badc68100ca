"""Kernels on [-1, 1]: polynomials in |u|, or any function."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import BoolArray, FloatArray
from bwsnooping.errors import InputError, KernelWarning
from bwsnooping.notes import Note, warn_of
from bwsnooping.storage import Stored

_PROBES = np.linspace(0.0, 1.0, 1025)
_MOST_JUMPS = 8
_HIGHEST_DEGREE = 20
_SERIES_ERROR = 1e-13


@dataclass(frozen=True)
class Kernel(Stored):
    """A symmetric, non-negative kernel that is zero outside [-1, 1]."""

    name: str
    coefficients: tuple[float, ...] | None = None
    """Of 1, |u|, |u|^2, ...; None when the kernel is no polynomial."""
    function: Callable[[FloatArray], FloatArray] | None = None
    breaks: tuple[float, ...] = (1.0,)
    """The |u| at which it jumps, ascending, and last the end of its support."""

    def __call__(self, u: FloatArray) -> FloatArray:
        distance = np.abs(u)
        is_inside = np.max(distance, initial=0.0) <= 1
        inside = distance if is_inside else np.minimum(distance, 1.0)
        if self.coefficients is not None:
            # Rounding can leave a multiple root at 1 just below zero.
            values = np.full(np.shape(inside), self.coefficients[-1])
            for coefficient in self.coefficients[-2::-1]:
                values *= inside
                values += coefficient
            values = np.maximum(values, 0.0)
        else:
            assert self.function is not None
            values = self.function(inside)
        return np.asarray(values) if is_inside else np.where(distance <= 1, values, 0.0)

    @property
    def series(self) -> tuple[float, ...] | None:
        """Coefficients of 1, |u|, |u|^2, ... that give the kernel to 1e-13 of its height.

        The degree is the lowest that does, and the result is None if none up to 20 does.
        """
        return self.coefficients or _series(self)

    @property
    def height(self) -> float:
        """About its largest value."""
        return _height(self)

    @property
    def holds_edge(self) -> bool:
        """Whether a row exactly one bandwidth away has weight."""
        if self.coefficients is None:
            return bool(self(np.ones(1))[0] > 0)
        # The coefficients of a kernel that ends at zero may add up to a rounding error.
        return sum(self.coefficients) > 1e-12 * self.coefficients[0]

    def covers(self, distance: FloatArray, bandwidth: float | FloatArray) -> BoolArray:
        """Which rows at these distances have weight."""
        if self.coefficients is None:
            return self(distance / bandwidth) > 0
        return distance <= bandwidth if self.holds_edge else distance < bandwidth

    def _state(self) -> dict[str, Any]:
        # A named kernel's function would be stored by its module's path.
        return {"name": self.name} if self == KERNELS.get(self.name) else super()._state()

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state if "breaks" in state else dict(vars(KERNELS[state["name"]]))


KernelLike: TypeAlias = str | Kernel | Callable[[Any], Any]


@functools.lru_cache(maxsize=64)
def _height(kernel: Kernel) -> float:
    return float(kernel(_PROBES).max())


@functools.lru_cache(maxsize=64)
def _series(kernel: Kernel) -> tuple[float, ...] | None:
    if kernel.breaks != (1.0,):
        return None
    # The ends count, since a row can lie exactly at a window's edge.
    checks = np.append(_PROBES, np.linspace(0.0, 1.0, 3002))
    heights = kernel(checks)
    allowed = _SERIES_ERROR * heights.max()
    for degree in range(_HIGHEST_DEGREE + 1):
        # Newton's form through Chebyshev's extreme points, multiplied out.
        nodes = np.sin(np.linspace(0.0, math.pi / 2, degree + 1)) ** 2
        terms = kernel(nodes)
        for done in range(1, degree + 1):
            terms[done:] = np.diff(terms[done - 1 :]) / (nodes[done:] - nodes[:-done])
        for done in range(degree - 1, -1, -1):
            terms[done:-1] -= nodes[done] * terms[done + 1 :]
        if np.abs(np.polyval(terms[::-1], checks) - heights).max() <= allowed:
            return tuple(terms.tolist())
    return None


def _cosine(distance: FloatArray) -> FloatArray:
    # As a sine it is exactly zero at the edge.
    return math.pi / 4 * np.sin(math.pi / 2 * (1 - distance))


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("uniform", (0.5,)),
        Kernel("triangular", (1.0, -1.0)),
        Kernel("epanechnikov", (0.75, 0.0, -0.75)),
        Kernel("biweight", tuple(15 / 16 * term for term in (1, 0, -2, 0, 1))),
        Kernel("triweight", tuple(35 / 32 * term for term in (1, 0, -3, 0, 3, 0, -1))),
        Kernel("cosine", function=_cosine),
    )
}


def get_kernel(kernel: KernelLike) -> Kernel:
    """The Kernel for a name or a function.

    Parameters
    ----------
    kernel : str, Kernel or callable
        A key of `KERNELS`, or a function of u, vectorised or not. It must be symmetric, finite
        and non-negative on [-1, 1], and counts as zero outside. Its scale does not matter.

    Examples
    --------
    >>> get_kernel(lambda u: max(1 - abs(u), 0))(np.array([-0.25, 2.0])).tolist()
    [0.75, 0.0]
    """
    checked, notes = kernel_and_notes(kernel)
    warn_of(notes)
    return checked


def kernel_and_notes(kernel: KernelLike) -> tuple[Kernel, list[Note]]:
    """The same, with a note in place of any warning."""
    if isinstance(kernel, Kernel):
        return kernel, []
    if callable(kernel):
        return _user_kernel(kernel)
    return KERNELS[arguments.choice("kernel", kernel, list(KERNELS))], []


def kernel_name(kernel: KernelLike) -> str:
    """For a result's settings, without checking a function again."""
    return kernel if isinstance(kernel, str) else getattr(kernel, "name", "custom")


@dataclass(frozen=True)
class _UserFunction(Stored):
    """Compares by its values, so that a cache neither misses a new lambda nor goes stale."""

    function: Callable[[Any], Any] = field(compare=False)
    fingerprint: bytes = field(repr=False)

    def __call__(self, distance: FloatArray) -> FloatArray:
        return _checked_values(self.function, distance)


def function_values(function: Callable[[Any], Any], u: FloatArray) -> FloatArray:
    """A user's function at each `u`, whether or not it is vectorised."""
    flat = np.ravel(u)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(flat.copy()))
        except Exception:
            values = None
        if values is None or values.shape != flat.shape:
            values = np.array([function(point) for point in flat.tolist()]).reshape(flat.shape)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"it returned values of type {values.dtype}")
    return values.astype(np.float64).reshape(np.shape(u))


def _checked_values(function: Callable[[Any], Any], u: FloatArray) -> FloatArray:
    try:
        values = function_values(function, u)
    except Exception as error:
        raise InputError(
            f"kernel must take a number u from -1 to 1 and return one number, but: {error}"
        ) from error
    if values.min(initial=0.0) >= 0 and values.max(initial=0.0) < math.inf:
        return values
    bad = ~np.isfinite(values)
    if not bad.any():
        bad = values < -1e-12 * values.max(initial=1.0)
    if bad.any():
        raise InputError(
            f"kernel must be finite and non-negative on [-1, 1]; it is {values[bad][0]:g} at "
            f"u={np.asarray(u)[bad][0]:g}. Give the original kernel: the equivalent kernel is "
            "derived from it and the order."
        )
    return np.maximum(values, 0.0)


def _user_kernel(function: Callable[[Any], Any]) -> tuple[Kernel, list[Note]]:
    values = _checked_values(function, _PROBES)
    if np.count_nonzero(values > 1e-6 * values.max()) < 16:
        raise InputError("kernel is zero on all or nearly all of [-1, 1]; scale it to that range.")
    # Off the probes, since a step may be closed on one side only.
    between = _PROBES[:-1:8] + 1 / 3001
    right, left = _checked_values(function, np.array([between, -between]))
    if np.abs(right - left).max() > 1e-6 * values.max():
        raise InputError("kernel must be symmetric about 0; write it in terms of abs(u).")
    notes = []
    if values[-1] > 1e-3 * values.max() and _has_tail(function, values[-1]):
        cut_off = (
            "kernel is still positive beyond |u| = 1, and is cut off there. Rescale it to "
            "[-1, 1], or multiply it by (abs(u) <= 1) if that is what you mean."
        )
        notes.append(Note(cut_off, KernelWarning))
    checked = _UserFunction(function, values.tobytes())
    return Kernel("custom", function=checked, breaks=_breaks(checked)), notes


def _has_tail(function: Callable[[Any], Any], at_edge: float) -> bool:
    try:
        return bool(0 < function_values(function, np.array([1.01]))[0] < at_edge)
    except Exception:
        return False  # It need not be defined there.


@functools.lru_cache(maxsize=64)
def _breaks(function: _UserFunction) -> tuple[float, ...]:
    values = np.frombuffer(function.fingerprint)
    smallest_jump = 1e-3 * values.max()
    # Halve each steep cell towards its steeper half: only a jump stays steep.
    steep = np.flatnonzero(np.abs(np.diff(values)) > smallest_jump)
    low, high = _PROBES[steep], _PROBES[steep + 1]
    for _ in range(40):
        points = np.array([low, (low + high) / 2, high])
        first, second = np.abs(np.diff(function(points), axis=0))
        kept = np.maximum(first, second) > smallest_jump
        low, high = np.where(first > second, points[:2], points[1:])[:, kept]
    reach = float(_PROBES[min(np.flatnonzero(values)[-1] + 1, len(values) - 1)])
    jumps = [float(jump) for jump in high if 1e-9 < jump < reach - 1e-9]
    if len(jumps) > _MOST_JUMPS:
        raise InputError(f"kernel has {len(jumps)} jumps; use one with at most {_MOST_JUMPS}.")
    return (*jumps, reach)
