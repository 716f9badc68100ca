from bwsnooping._typing import FloatArray, IntArray
from bwsnooping.kernels import Kernel

class Piece:
    def __init__(
        self,
        distance: FloatArray,
        signed_distance: FloatArray | None,
        columns: FloatArray,
        weights: FloatArray | None,
        levels: IntArray | None,
        n_levels: int,
        radii: FloatArray,
        ends: IntArray,
        kernel: Kernel,
        sign: float,
        mass: float,
    ) -> None: ...

class Window:
    def __init__(
        self,
        pieces: list[Piece],
        place: int,
        order: int,
        deriv: int,
        reported: int,
        n_outcomes: int,
        covariates: IntArray,
        center: FloatArray,
    ) -> None: ...
    def weights(self) -> list[FloatArray]: ...
    def projection(self) -> tuple[FloatArray, FloatArray]: ...
    def variances(
        self, center: float, groupings: list[list[IntArray]], power: int
    ) -> FloatArray: ...

def cluster_shifts(
    basis: FloatArray,
    kernel: FloatArray,
    weights: FloatArray,
    codes: IntArray,
    count: int,
    power: int,
) -> FloatArray: ...
def level_products(
    pieces: list[Piece], place: int, order: int, deriv: int, center: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]: ...
def add_power_sums(
    distance: FloatArray,
    columns: FloatArray,
    center: FloatArray,
    weights: FloatArray | None,
    codes: IntArray,
    origin: float,
    scale: float,
    share: float,
    out: FloatArray,
) -> None: ...
def add_level_products(
    sums: FloatArray,
    kernel: FloatArray,
    terms: int,
    first: int,
    gram: FloatArray,
    levels: FloatArray,
) -> None: ...
def between_levels(sums: FloatArray, first: int, terms: int) -> tuple[FloatArray, float, int]: ...
def level_means(
    sums: FloatArray, first: int, terms: int, combinations: FloatArray
) -> FloatArray: ...
def sweep(
    cross: FloatArray, least: FloatArray, n_outcomes: int
) -> tuple[FloatArray, FloatArray]: ...
