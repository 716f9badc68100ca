from bwsnooping._typing import FloatArray

def windowed_products(
    u: FloatArray,
    kernel: FloatArray,
    polynomials: FloatArray,
    centres: FloatArray,
    radii: FloatArray,
) -> FloatArray: ...
