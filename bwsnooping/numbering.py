"""Codes from 0 for a column of labels."""

from typing import Any

import numpy as np

from bwsnooping._core import ordering
from bwsnooping._typing import IntArray

_MOST_SPAN_PER_ROW = 4


def factorized(labels: Any, sort: bool = False) -> tuple[IntArray, Any]:
    """As `pandas.factorize`, but integers that lie close together need no hashing."""
    kind = labels.dtype
    if isinstance(kind, np.dtype) and kind.kind == "i" and len(labels):
        values = np.ascontiguousarray(labels, dtype=np.int64)
        lowest = int(values.min())
        if (span := int(values.max()) - lowest + 1) <= _MOST_SPAN_PER_ROW * len(values):
            codes, (numbers, found) = np.empty_like(values), np.zeros((2, span), dtype=np.int64)
            found = found[: ordering.number_labels(values, lowest, numbers, codes, found)]
            if sort:
                order = found.argsort()
                codes, found = order.argsort().astype(np.int64)[codes], found[order]
            return codes, found.astype(kind)
    import pandas as pd

    codes, found = pd.factorize(labels, sort=sort)
    return codes.astype(np.int64, copy=False), np.asarray(found)
