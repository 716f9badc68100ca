import numpy as np
from numpy.typing import NDArray

from bwsnooping._typing import FloatArray, IntArray

INSTRUCTIONS: str

def scan(values: FloatArray) -> tuple[float, int]: ...
def count_distinct(ascending: FloatArray) -> int: ...

class Partition:
    def __init__(
        self,
        x: FloatArray,
        weights: FloatArray | None,
        cutoff: float,
        left_reach: float,
        right_reach: float,
        per_side: int,
    ) -> None: ...
    def count(self, start: int, stop: int, counts: IntArray) -> None: ...
    def scatter(
        self,
        start: int,
        stop: int,
        places: IntArray,
        n_kept: int,
        carried: FloatArray | None,
        distance: FloatArray,
        payload: IntArray,
    ) -> None: ...

def sort_within(distance: FloatArray, payload: IntArray, edges: IntArray) -> None: ...
def lay_out(counts: IntArray, edges: IntArray) -> list[int]: ...
def gather(column: IntArray, order: IntArray, out: IntArray) -> None: ...
def mark_dummies(
    columns: list[NDArray[np.uint8]],
    ones: list[NDArray[np.uint8]],
    start: int,
    stop: int,
    codes: IntArray,
) -> int: ...
def number_labels(
    labels: IntArray, lowest: int, numbers: IntArray, codes: IntArray, found: IntArray
) -> int: ...
