"""A data-generating process for a sharp discontinuity."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bwsnooping._typing import FloatArray


@dataclass(frozen=True)
class Process:
    """y = mean(x) + noise_sd(x) * N(0, 1), with the cutoff at 0."""

    mean: Callable[[FloatArray], FloatArray]
    running: Any
    _: KW_ONLY
    noise_sd: float | Callable[[FloatArray], FloatArray] = 1.0
    n: int = 500
    name: str = "custom"

    def sample(
        self, rng: np.random.Generator, n: int | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """One sample, as (y, x)."""
        size = self.n if n is None else n
        x = np.asarray(self.running.rvs(size=size, random_state=rng), dtype=np.float64)
        sd = self.noise_sd(x) if callable(self.noise_sd) else self.noise_sd
        return self.mean(x) + sd * rng.standard_normal(size), x

    @property
    def effect(self) -> float:
        """The jump of the mean at the cutoff, theta(0)."""
        left, right = self.mean(np.array([-np.finfo(np.float64).tiny, 0.0]))
        return float(right - left)
