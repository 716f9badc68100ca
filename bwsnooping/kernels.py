"""Kernels on [-1, 1]: polynomials in |u|, or any function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bwsnooping import arguments
from bwsnooping._typing import FloatArray


@dataclass(frozen=True)
class Kernel:
    """A symmetric, non-negative kernel that is zero outside [-1, 1]."""

    name: str
    coefficients: tuple[float, ...] | None = None
    """Of 1, |u|, |u|^2, ...; None when the kernel is no polynomial."""
    function: Callable[[FloatArray], FloatArray] | None = None

    def __call__(self, u: FloatArray) -> FloatArray:
        distance = np.abs(u)
        inside = np.minimum(distance, 1.0)
        if self.coefficients is not None:
            values = np.polyval(self.coefficients[::-1], inside)
        else:
            assert self.function is not None
            values = self.function(inside)
        return np.where(distance <= 1, values, 0.0)


KernelLike: TypeAlias = str | Kernel | Callable[[Any], Any]

KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("uniform", (0.5,)),
        Kernel("triangular", (1.0, -1.0)),
        Kernel("epanechnikov", (0.75, 0.0, -0.75)),
    )
}


def get_kernel(kernel: KernelLike) -> Kernel:
    """The Kernel for a name or a function."""
    if isinstance(kernel, Kernel):
        return kernel
    if callable(kernel):
        return Kernel("custom", function=kernel)
    return KERNELS[arguments.choice("kernel", kernel, list(KERNELS))]
