"""Nearest-neighbour residuals, whose squares estimate each row's variance."""

import numpy as np

from bwsnooping._core import paths
from bwsnooping._typing import FloatArray


def neighbor_residuals(
    sorted_x: FloatArray,
    y: FloatArray,
    neighbors: int,
    start: int = 0,
    stop: int | None = None,
    exact_ties: bool = False,
    counts: FloatArray | None = None,
) -> FloatArray:
    """Scaled gaps between y and its mean over the nearest rows, for rows `start` to `stop`.

    This is Abadie and Imbens (2006). Every row tied for the last place counts as a neighbour. `y`
    is a vector, or has a row for each variable. With `counts`, as in RDHonest, each row is a mean
    of that many observations, and the neighbours' mean is weighted by them.
    """
    x = np.ascontiguousarray(sorted_x, dtype=np.float64)
    variables = y if y.ndim == 2 else y[None]
    out = np.empty((len(variables), (len(x) if stop is None else stop) - start))
    for variable, row in zip(variables, out, strict=True):
        values = np.ascontiguousarray(variable, dtype=np.float64)
        paths.neighbor_residuals(x, values, counts, neighbors, exact_ties, start, row)
    return out if y.ndim == 2 else out[0]
