from collections.abc import Callable

from bwsnooping._typing import FloatArray, IntArray

MOST_KERNEL_TERMS: int

class Rows:
    def __init__(
        self,
        distance: FloatArray,
        columns: FloatArray,
        center: FloatArray,
        weights: FloatArray | None,
        neighbors: int,
        exact_ties: bool,
        residuals: FloatArray | None,
        checkpoint: Callable[[], None],
    ) -> None: ...

class WindowFits:
    values: memoryview
    cross: memoryview
    spread: memoryview
    bias: memoryview
    condition: memoryview
    def __init__(
        self,
        rows: Rows,
        kernel: FloatArray,
        order: int,
        deriv: int,
        radii: FloatArray,
        ends: IntArray,
        leverage_power: int,
        with_cross: bool,
    ) -> None: ...

def neighbor_residuals(
    x: FloatArray, y: FloatArray, neighbors: int, exact_ties: bool, start: int, out: FloatArray
) -> None: ...
def sandwich(
    fits: WindowFits, estimators: IntArray, combinations: FloatArray, out: FloatArray
) -> None: ...
def scores(
    fits: WindowFits,
    rows: Rows,
    estimator: int,
    combinations: FloatArray,
    start: int,
    out: FloatArray,
) -> None: ...
def row_variances(
    fits: WindowFits,
    estimator: int,
    combinations: FloatArray,
    cluster: IntArray | None,
    n_clusters: IntArray | None,
    out: FloatArray,
) -> None: ...
def add_to_clusters(
    block: FloatArray, estimates: IntArray, codes: IntArray, first_code: int, totals: FloatArray
) -> None: ...
