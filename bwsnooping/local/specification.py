"""What to fit at each bandwidth."""

from dataclasses import dataclass

from bwsnooping.kernels import Kernel
from bwsnooping.local.variances import Variance, variance_named
from bwsnooping.storage import Stored


@dataclass(frozen=True)
class Specification(Stored):
    """A local polynomial estimator of a jump, and its variance."""

    kernel: Kernel
    order: int = 1
    deriv: int = 0
    vce: str = "nn"
    neighbors: int = 3
    rho: float | None = None
    """Correct the bias with a fit of the next order at bandwidth h / rho."""
    fuzzy: bool = False
    """The second column is the treatment."""
    left_ratio: float = 1.0
    """The left bandwidth over the right."""
    exact_ties: bool = False
    """Neighbours are equally far only if their distances agree to the last bit."""
    pooled: bool = False
    """The variance is that of one regression over both sides, so a cluster on both counts once.
    rdrobust adds the sides' variances."""
    corrected: bool = False
    """Limits allow for small samples. Estimates and standard errors stay as they are."""
    sign: int = 1
    """-1 gives left minus right."""
    left_rho: float | None = None
    """The left side's rho, where it differs from the right's."""

    @property
    def reported(self) -> int:
        """The estimator that the band is about: 0 is conventional, 1 is bias-corrected."""
        return int(self.rho is not None)

    @property
    def n_outcomes(self) -> int:
        """The columns that come before the covariates."""
        return 1 + self.fuzzy

    @property
    def left_sign(self) -> int:
        """Of the left fit in the jump. Fits are in distance, which runs backwards on the left."""
        return 1 if self.deriv % 2 else -1

    @property
    def variance(self) -> Variance:
        """The estimator that `vce` names."""
        return variance_named(self.vce)

    def reach(self, bandwidth: float) -> tuple[float, float]:
        """How far from the cutoff the fits at `bandwidth` look, on the left and on the right."""
        left = bandwidth * self.left_ratio / min(self.left_rho or self.rho or 1.0, 1.0)
        return left, bandwidth / min(self.rho or 1.0, 1.0)

    def bandwidth_at(self, left: float, right: float) -> float:
        """The bandwidth whose own windows reach these distances on the two sides."""
        return float(max(left / self.left_ratio, right))
