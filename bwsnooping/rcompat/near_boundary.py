"""R's critical values for an estimate near a boundary."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError, RKernelWarning, warn
from bwsnooping.kernels import KERNELS
from bwsnooping.rcompat import checks, equivalent, table
from bwsnooping.rcompat.equivalent import KernelArgument
from bwsnooping.rcompat.moments import ACCURATE_ORDER, NearBoundaryKernels
from bwsnooping.rcompat.processes import WeightedProcess, shrinking_grid
from bwsnooping.rcompat.rlist import RList, r_label
from bwsnooping.rcompat.simulation import final_suprema, summarise

if TYPE_CHECKING:
    import pandas as pd

# Cells of the table that share one pass over the stream hold this many numbers, 64 MB.
_BATCH_NUMBERS = 2**23


def TableSnoopingCVNearBd(
    bwratios: Any,
    kernel: KernelArgument = "triangular",
    db: Any = None,
    order: int = 1,
    alpha: float = 0.05,
    S: int = 10000,
    T: int = 1000,
    ngr: int = 100,
) -> RList:
    """R's tables of critical values near a boundary, by ratio and distance.

    Parameters
    ----------
    bwratios : float or array_like
        Ratios of the largest bandwidth to the smallest.
    kernel : {"uniform", "triangular", "epanechnikov"} or callable
        The original kernel, from which the equivalent one is derived.
    db : float or array_like
        Distances to the boundary, over the smallest bandwidth. Required.
    order : int
        Order of the local polynomial.
    alpha : float
    S, T, ngr : int
        Draws of the process, normals in each draw, and bandwidths for each ratio.

    Returns
    -------
    RList
        ``"table.onesided"`` and ``"table.twosided"``: DataFrames with a column ``t`` and then one
        for each distance, named ``"0"``, ``"0.5"`` and so on.

    Warns
    -----
    UndercoverageWarning
        When the values are known to be too small, as for the uniform kernel.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", supplement S2.1.

    Examples
    --------
    >>> from bwsnooping import TableSnoopingCVNearBd
    >>> tables = TableSnoopingCVNearBd([2, 7], db=[0, 0.5], S=500, T=300, ngr=30)
    >>> tables["table.onesided"].round(3)
         t      0    0.5
    0  2.0  1.790  1.640
    1  7.0  2.042  1.824
    """
    import pandas as pd

    if db is None:
        raise InputError("db is required: the distance to the boundary over the least bandwidth.")
    ratios, distances = checks.ratios("bwratios", bwratios), checks.vector("db", db)
    summaries = _simulate(S, T, ratios, kernel, order, distances, ngr, [checks.alpha(alpha)])
    columns = ["t", *map(r_label, distances)]
    return RList(
        (name, pd.DataFrame(np.vstack([ratios, summaries[:, side, 0]]).T, columns=columns))
        for side, name in enumerate(("table.onesided", "table.twosided"))
    )


def SnoopingCVNearBd(
    S: int,
    T: int,
    bwratios: Any,
    kernel: KernelArgument,
    order: int,
    db: float,
    ngr: int,
    alpha: Any = table.ALPHAS,
) -> "pd.DataFrame":
    """R's critical values and unadjusted coverage at one distance from a boundary.

    The arguments are those of `TableSnoopingCVNearBd`, but `db` is one number and `alpha` may be
    several.

    Returns
    -------
    pandas.DataFrame
        Columns ``t, level, onesided, twosided, ua.onesided, ua.twosided``.

    References
    ----------
    Armstrong and Kolesár (2018), "A Simple Adjustment for Bandwidth Snooping", supplement S2.1.

    Examples
    --------
    >>> from bwsnooping import SnoopingCVNearBd
    >>> result = SnoopingCVNearBd(500, 300, [2, 7], "triangular", 1, 0.5, 30, alpha=0.05)
    >>> result["onesided"].round(3).tolist()
    [1.64, 1.824]
    """
    ratios, alphas = checks.ratios("bwratios", bwratios), checks.alphas(alpha)
    summaries = _simulate(S, T, ratios, kernel, order, [db], ngr, alphas)
    return table.summary_frame(ratios, alphas, summaries)


def _simulate(
    S: Any,
    T: Any,
    ratios: FloatArray,
    kernel: KernelArgument,
    order: Any,
    distances: Sequence[Any],
    ngr: Any,
    alphas: Sequence[float],
) -> FloatArray:
    """Summaries by distance, statistic, alpha and ratio."""
    distances = [arguments.number("db", distance, 0) for distance in distances]
    order = arguments.integer("order", order, 0, limits.MAX_ORDER)
    size = arguments.integer("ngr", ngr, 1, limits.MAX_GRID)
    draws, length = checks.sizes(S, T, size, cells=len(distances) * len(ratios))
    original: equivalent.KernelFunction
    if callable(kernel):
        original = equivalent.given_kernel(kernel, ratios.max(), behind=max(distances))
    else:
        original = KERNELS[arguments.choice("kernel", kernel, equivalent.KERNEL_NAMES)]
    if order > ACCURATE_ORDER and max(distances) > 0:
        warn(
            f"Above order {ACCURATE_ORDER}, R's integration is too coarse for the equivalent "
            "kernel, and the values may be off by 0.1 or more.",
            RKernelWarning,
        )
    rough = equivalent.edge_value(original) != 0
    checks.warn_of_undercoverage(rough, ratios.max(), length - max(distances))

    family = NearBoundaryKernels(original, order)
    cells = itertools.product(distances, ratios.tolist())
    batch_size = max(1, _BATCH_NUMBERS // max(size * length, 2 * draws))
    summaries = []
    while batch := list(itertools.islice(cells, batch_size)):
        rows = (row for cell in batch for row in _weights(family, *cell, size, length))
        process = WeightedProcess(rows, len(batch) * size, length)
        summaries += [summarise(cell, alphas) for cell in final_suprema(process, draws, len(batch))]
    return np.moveaxis(np.reshape(summaries, (len(distances), len(ratios), -1, len(alphas))), 1, -1)


def _weights(
    family: NearBoundaryKernels, distance: float, ratio: float, size: int, length: int
) -> Iterator[FloatArray]:
    x = (distance + ratio) * np.arange(1, length + 1) / length - distance
    for bandwidth in ratio / shrinking_grid(ratio, size):
        yield family(x / bandwidth, distance / bandwidth)
