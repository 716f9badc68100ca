from collections.abc import Callable, Sequence

from bwsnooping._typing import BoolArray, FloatArray, IntArray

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
    values: FloatArray
    cross: FloatArray
    spread: FloatArray
    bias: FloatArray
    accurate: BoolArray
    def __init__(
        self,
        rows: Rows,
        kernel: Sequence[float],
        order: int,
        deriv: int,
        radii: FloatArray,
        ends: IntArray,
        leverage_power: int,
        with_cross: bool,
        worst_condition: float,
    ) -> None: ...
    def polynomials(self) -> tuple[FloatArray, FloatArray, FloatArray]: ...

def window_ends(distance: FloatArray, radii: FloatArray, closed: bool) -> IntArray: ...
def enough_rows(distance: FloatArray, ends: IntArray, order: int, spare: int) -> BoolArray: ...
def neighbor_residuals(
    x: FloatArray,
    y: FloatArray,
    counts: FloatArray | None,
    neighbors: int,
    exact_ties: bool,
    start: int,
    out: FloatArray,
) -> None: ...
def residual_shape(x: FloatArray, y: FloatArray, neighbors: int) -> tuple[float, int]: ...
def sandwich(
    fits: WindowFits, estimators: Sequence[int], combinations: FloatArray, worst_cancellation: float
) -> FloatArray: ...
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
    out: FloatArray,
) -> None: ...
def cluster_totals(
    fits: WindowFits,
    g: int,
    estimator: int,
    combination: FloatArray,
    cluster: IntArray,
    n_clusters: int,
) -> FloatArray: ...
def add_to_clusters(
    block: FloatArray, estimates: IntArray, codes: IntArray, first_code: int, totals: FloatArray
) -> None: ...
def absorbed_sums(
    fits: WindowFits, levels: IntArray, effects: FloatArray
) -> tuple[FloatArray, FloatArray]: ...
def design_bins(
    t: FloatArray, weights: FloatArray | None, edges: IntArray
) -> tuple[IntArray, FloatArray]: ...
def bin_products(
    distance: FloatArray,
    outcomes: FloatArray,
    weights: FloatArray | None,
    starts: IntArray,
    neighbors: int,
) -> FloatArray: ...
def bin_weights(
    position: FloatArray,
    mass: FloatArray,
    kernels: FloatArray,
    radii: FloatArray,
    order: int,
    deriv: int,
) -> None: ...
def squared_differences(
    distance: FloatArray, mean: FloatArray, counts: FloatArray, size: int
) -> FloatArray: ...
def combine_columns(columns: FloatArray, weights: FloatArray, center: FloatArray) -> FloatArray: ...
