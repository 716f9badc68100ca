from bwsnooping._typing import FloatArray

def survey(
    x: FloatArray, y: FloatArray, cutoff: float, step: int
) -> tuple[float, tuple[float, float]]: ...
def add_power_sums(
    x: FloatArray,
    y: FloatArray,
    cutoff: float,
    reach: tuple[float, float],
    unit: float,
    level: tuple[float, float],
    order: int,
    sums: FloatArray,
) -> None: ...
def add_side_sums(
    distance: FloatArray,
    y: FloatArray,
    unit: float,
    level: float,
    order: int,
    sums: FloatArray,
    origin: float = 0,
) -> None: ...
def factor_sums(sums: FloatArray, triangle: FloatArray) -> float: ...
def last_coefficient(triangle: FloatArray, worst_condition: float) -> float: ...
def pool(left: FloatArray, right: FloatArray, out: FloatArray) -> None: ...

MOST_FIT_TERMS: int

class PrefixSums:
    def __init__(
        self,
        distance: FloatArray,
        y: FloatArray,
        weights: FloatArray | None,
        center: float,
        order: int,
        kernel_terms: int,
        neighbors: int,
        exact_ties: bool,
    ) -> None: ...
    def totals(self) -> tuple[float, float] | None: ...
    def is_noisy(self, radius: float) -> bool: ...
    def fit(
        self,
        radius: float,
        kernel: tuple[float, ...] | None,
        order: int,
        deriv: int,
        with_variance: bool,
    ) -> tuple[float, float, float] | None: ...
