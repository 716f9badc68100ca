"""Type aliases shared across the package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
# An array, list, pandas or polars Series, or the name of a column of `data`.
Column: TypeAlias = Any
# A pandas or polars DataFrame, or a mapping from names to columns.
Frame: TypeAlias = Any
