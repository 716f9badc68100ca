"""A data-generating process for a sharp discontinuity, and what its estimates aim at."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike, get_kernel
from bwsnooping.local import Specification, arrange, jump_path
from bwsnooping.montecarlo.running import Continuous, Discrete, distribution_of


@dataclass(frozen=True, eq=False)
class Process:
    """Independent rows with y = mean(x) + noise_sd(x) * N(0, 1), and the cutoff at 0.

    Parameters
    ----------
    mean : callable
        E[y | x] for an array of x, with its jump. x = 0 belongs to the right side.
    running : scipy.stats distribution or array_like
        The distribution of x, such as ``scipy.stats.uniform(-1, 2)``; or values, such as a real
        running variable less its cutoff, to draw from with replacement.
    noise_sd : float or callable
        The standard deviation of y given x.
    n : int
        Rows in a sample.
    name : str

    Examples
    --------
    >>> from scipy import stats
    >>> from bwsnooping.montecarlo import Process
    >>> process = Process(lambda x: (x >= 0) * (1 + x**2), stats.uniform(-1, 2))
    >>> process.effect
    1.0
    >>> process.theta([0.5, 1.0]).round(6).tolist()
    [0.975, 0.9]
    """

    mean: Callable[[FloatArray], FloatArray]
    running: Any
    _: KW_ONLY
    noise_sd: float | Callable[[FloatArray], FloatArray] = 1.0
    n: int = 500
    name: str = "custom"
    _distribution: Continuous | Discrete = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.mean):
            raise InputError(f"mean must be a function of an array of x; got {self.mean!r}.")
        if not callable(self.noise_sd):
            arguments.positive("noise_sd", self.noise_sd)
        object.__setattr__(self, "n", self._size(self.n))
        object.__setattr__(self, "_distribution", distribution_of(self.running))

    def sample(
        self, rng: np.random.Generator | int | None = None, n: int | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """One sample as (y, x), from a generator or a seed, with `n` rows if that is given."""
        rng = np.random.default_rng(rng)
        x = self._distribution.draw(rng, self._size(n))
        sd = _values("noise_sd", self.noise_sd, x) if callable(self.noise_sd) else self.noise_sd
        return _values("mean", self.mean, x) + sd * rng.standard_normal(len(x)), x

    @property
    def effect(self) -> float:
        """theta(0), the jump of the mean at the cutoff."""
        tiny = np.finfo(np.float64).tiny
        left, right = _values("mean", self.mean, np.array([-tiny, tiny]))
        return float(right - left)

    def theta(
        self,
        bandwidths: Any,
        *,
        kernel: KernelLike = "triangular",
        order: int = 1,
        deriv: int = 0,
        rho: float | None = None,
    ) -> FloatArray:
        """theta(h), which the estimate at each bandwidth tends to as the sample grows.

        It is the local polynomial fit to the whole population (Armstrong and Kolesár 2018,
        Section 4.1), by quadrature, and NaN where a window holds too few distinct values.
        The options are those of `rd_band`.
        """
        order, deriv = arguments.order_and_deriv(order, deriv)
        rho = None if rho is None else arguments.positive("rho", rho)
        grid = arguments.bandwidth_grid(None, 1, bandwidths)
        if grid is None:
            raise InputError("bandwidths must be a list of positive numbers.")
        spec = Specification(get_kernel(kernel), order, deriv, rho=rho)
        x, masses = self._distribution.points(grid if rho is None else np.append(grid, grid / rho))
        sides = arrange(x, 0.0, spec.reach(grid[-1]), [_values("mean", self.mean, x)], masses)
        # No variance is wanted; a known one spares the search for neighbours.
        ones = np.ones(len(sides[0].distance)), np.ones(len(sides[1].distance))
        found = jump_path(sides, grid, spec, ones).estimate
        return found[grid.searchsorted(np.atleast_1d(np.asarray(bandwidths, dtype=np.float64)))]

    def _size(self, n: int | None) -> int:
        return arguments.integer("n", self.n if n is None else n, 1, limits.MAX_SAMPLE)


def _values(name: str, function: Callable[[FloatArray], FloatArray], x: FloatArray) -> FloatArray:
    wanted = f"{name} must take an array of x and return a finite number for each"
    try:
        values = np.broadcast_to(np.asarray(function(x), dtype=np.float64), x.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}; use numpy.where in place of if. It gave: {error}") from error
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(f"{wanted}; it gave {values[~finite][0]} at x = {x[~finite][0]:g}.")
    return values.copy()
