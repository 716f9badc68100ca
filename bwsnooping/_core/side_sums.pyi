from bwsnooping._typing import FloatArray

def add_power_sums(
    x: FloatArray,
    y: FloatArray,
    cutoff: float,
    reach: FloatArray,
    unit: float,
    level: FloatArray,
    order: int,
    sums: FloatArray,
) -> None: ...
