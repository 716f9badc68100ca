"""Critical values that allow for a search over bandwidths (Armstrong and Kolesár, 2018)."""

from bwsnooping.critical.maximum import GaussianMaximum
from bwsnooping.critical.process import MAX_RATIO
from bwsnooping.critical.published import Adjustment, adjust, breakdown_ratio
from bwsnooping.critical.values import (
    coverage,
    critical_value,
    equivalent_kernel,
    finite_critical_value,
    tail_probability,
)

__all__ = [
    "MAX_RATIO",
    "Adjustment",
    "GaussianMaximum",
    "adjust",
    "breakdown_ratio",
    "coverage",
    "critical_value",
    "equivalent_kernel",
    "finite_critical_value",
    "tail_probability",
]
