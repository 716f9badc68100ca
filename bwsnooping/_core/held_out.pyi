from collections.abc import Callable

from bwsnooping._typing import FloatArray

MOST_KERNEL_TERMS: int

def squared_error(
    distance: FloatArray,
    y: FloatArray,
    weights: FloatArray | None,
    n_predicted: int,
    kernel: FloatArray,
    order: int,
    bandwidth: float,
    checkpoint: Callable[[], None],
) -> float: ...
