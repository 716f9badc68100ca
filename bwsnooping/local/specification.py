"""What to fit at each bandwidth."""

from dataclasses import dataclass
from typing import Any

from bwsnooping import arguments
from bwsnooping.errors import InputError
from bwsnooping.kernels import Kernel

VARIANCES = ("nn", "hc0", "hc1", "hc2", "hc3", "cr1")


@dataclass(frozen=True)
class Specification:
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

    @property
    def reported(self) -> int:
        """The estimator that the band is about: 0 is conventional, 1 is bias-corrected."""
        return int(self.rho is not None)

    @property
    def n_outcomes(self) -> int:
        """The columns that come before the covariates."""
        return 1 + self.fuzzy

    @property
    def leverage_power(self) -> int:
        """Squared residuals are divided by this power of 1 - leverage."""
        return {"hc2": 1, "hc3": 2}.get(self.vce, 0)

    def reach(self, bandwidth: float) -> tuple[float, float]:
        """How far from the cutoff the fits at `bandwidth` look, on the left and on the right."""
        left, shrink = bandwidth * self.left_ratio, min(self.rho or 1.0, 1.0)
        return left / shrink, bandwidth / shrink


def checked_variance(vce: Any, clustered: bool) -> str:
    """The variance estimator: by default nearest neighbours, or cr1 with clusters."""
    if vce is None:
        return "cr1" if clustered else "nn"
    name = arguments.choice("vce", vce, VARIANCES)
    if clustered and name != "cr1":
        raise InputError(f"vce={name!r} ignores clusters. Leave vce out to get 'cr1'.")
    if name == "cr1" and not clustered:
        raise InputError("vce='cr1' needs clusters. Give cluster=, or choose another vce.")
    return name
