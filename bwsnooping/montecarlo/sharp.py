"""Coverage in a sharp discontinuity, straight from the local fits."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike, get_kernel
from bwsnooping.local import Specification, arrange, jump_path, row_variances
from bwsnooping.montecarlo.process import Process
from bwsnooping.montecarlo.published import PROCESSES
from bwsnooping.montecarlo.result import Coverage, Draw, checked_draws, tally
from bwsnooping.parallel import map_seeded

_TARGETS = {"smoothed": "theta(h)", "effect": "the effect at the cutoff"}
_DEFAULT_IK_RANGE = (0.5, 2.0)


@arguments.public
def simulate_coverage(
    process: str | Process = "snooping-1",
    *,
    n: int | None = None,
    draws: int = 1000,
    h_range: tuple[float, float] | None = None,
    ik_range: tuple[float, float] | None = None,
    n_grid: int = 100,
    kernel: KernelLike = "triangular",
    order: int = 1,
    vce: str = "nn",
    neighbors: int = 3,
    rho: float | None = None,
    target: str = "smoothed",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    cv: float | None = None,
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Coverage:
    """How often the intervals and the band of `rd_band` cover in samples from a process.

    This is the study of Armstrong and Kolesár (2018, Section S5). For designs other than a sharp
    discontinuity, and for further options, see `band_coverage`.

    Parameters
    ----------
    process : str or Process
        Your own, or a name in ``bwsnooping.montecarlo.PROCESSES``.
    n : int, optional
        Rows in a sample; by default the process's own.
    draws : int
        Samples.
    h_range : (low, high), optional
        The same bandwidths for every sample.
    ik_range : (low, high), optional
        Multiples of each sample's Imbens-Kalyanaraman bandwidth; (0.5, 2) without `h_range`.
    n_grid, kernel, order, vce, neighbors, rho, alpha, alternative
        As in `rd_band`.
    target : {"smoothed", "effect"}
        What to cover: theta(h), as the band promises, or the jump at the cutoff, theta(0).
    cv : float, optional
        A critical value to try in place of the adjusted one.
    seed : int, numpy.random.Generator or None
    n_jobs : int, optional
        joblib workers; -1 uses every core. The result does not depend on it.
    progress : bool, optional
        Whether to draw a bar. By default, only on a terminal.

    Returns
    -------
    Coverage

    Examples
    --------
    >>> from bwsnooping import simulate_coverage
    >>> found = simulate_coverage("snooping-1", h_range=(0.2, 0.8), draws=200)
    >>> found.naive < found.adjusted
    True
    """
    from bwsnooping.critical import critical_value

    if not isinstance(process, Process):
        process = PROCESSES[arguments.choice("process", process, list(PROCESSES))]
    if n is not None:
        process = replace(process, n=n)
    spec = Specification(
        get_kernel(kernel),
        arguments.order_and_deriv(order, 0)[0],
        vce=arguments.choice("vce", vce, row_variances()),
        neighbors=arguments.integer("neighbors", neighbors, 1, limits.MAX_NEIGHBORS),
        rho=None if rho is None else arguments.positive("rho", rho),
    )
    target = arguments.choice("target", target, list(_TARGETS))
    alpha, alternative = arguments.level(alpha, alternative)
    grid = _grid(h_range, ik_range, n_grid)
    draws = checked_draws(draws, len(grid))
    if (given_cv := cv) is None:
        ratio = grid[-1] / grid[0]
        cv = critical_value(
            ratio, spec.kernel, order=spec.order, rho=spec.rho, alpha=alpha, alternative=alternative
        )
    truth: float | FloatArray | None = process.effect if target == "effect" else None
    if truth is None and h_range is not None:
        truth = _theta(process, grid, spec)
    study = _Study(
        process=process,
        spec=spec,
        grid=grid,
        relative=h_range is None,
        truth=truth,
        alternative=alternative,
        pointwise_cv=NormalDist().inv_cdf(1 - alpha / (1 + (alternative == "two-sided"))),
        band_cv=arguments.positive("cv", cv),
    )
    outcomes = map_seeded(
        study.draw, draws, seed=seed, n_jobs=n_jobs, progress=progress, description=process.name
    )
    heading = f"Coverage of {_TARGETS[target]}, nominally {100 * (1 - alpha):g}% ({alternative})"
    settings = {
        "function": "simulate_coverage",
        **{"process": process.name, "n": process.n, "draws": draws, "n_grid": n_grid},
        **{"h_range": h_range, "ik_range": ik_range, "kernel": spec.kernel.name},
        **{name: getattr(spec, name) for name in ("order", "vce", "neighbors", "rho")},
        **{"target": target, "alpha": alpha, "alternative": alternative, "cv": given_cv},
        **{"seed": seed, "n_jobs": n_jobs},
    }
    return tally(outcomes, f"{heading}\n{study.describe()}", settings)


@dataclass(frozen=True, eq=False)
class _Study:
    process: Process
    spec: Specification
    grid: FloatArray
    relative: bool
    """The grid holds multiples of the IK bandwidth."""
    truth: float | FloatArray | None
    """None when it moves with each sample's bandwidths."""
    alternative: Alternative
    pointwise_cv: float
    band_cv: float

    def draw(self, rng: np.random.Generator) -> Draw | str:
        from bwsnooping.bandwidth import ik_bandwidth

        y, x = self.process.sample(rng)
        try:
            scale = ik_bandwidth(y, x, 0.0, self.spec.kernel) if self.relative else 1.0
        except InputError as failure:
            return str(failure)
        grid = scale * self.grid
        path = jump_path(arrange(x, 0.0, self.spec.reach(grid[-1]), [y]), grid, self.spec)
        estimated = np.isfinite(path.se)
        if not estimated.any():
            return "No bandwidth held enough data; raise n or the bandwidths."
        truth = _theta(self.process, grid, self.spec) if self.truth is None else self.truth
        error = path.estimate - truth
        excess = {"two-sided": np.abs(error), "greater": error, "less": -error}[self.alternative]
        band_covers = bool((excess <= self.band_cv * path.se)[estimated].all())
        return Draw(estimated, excess <= self.pointwise_cv * path.se, band_covers, self.band_cv)

    def describe(self) -> str:
        spec = self.spec
        unit = " times the IK bandwidth" if self.relative else ""
        correction = "" if spec.rho is None else f", bias-corrected with rho = {spec.rho:g}"
        return (
            f"Process {self.process.name}, n = {self.process.n:,}; {len(self.grid):,} bandwidths "
            f"from {self.grid[0]:g} to {self.grid[-1]:g}{unit}\n"
            f"Order {spec.order}, {spec.kernel.name} kernel, {spec.vce} variance{correction}"
        )


def _theta(process: Process, grid: FloatArray, spec: Specification) -> FloatArray:
    return process.theta(grid, kernel=spec.kernel, order=spec.order, rho=spec.rho)


def _grid(
    h_range: tuple[float, float] | None, ik_range: tuple[float, float] | None, n_grid: int
) -> FloatArray:
    if h_range is None:
        h_range = (
            _DEFAULT_IK_RANGE if ik_range is None else arguments.interval("ik_range", ik_range)
        )
        arguments.positive("The lower end of ik_range", h_range[0])
    elif ik_range is not None:
        raise InputError("Give h_range or ik_range, not both.")
    grid = arguments.bandwidth_grid(h_range, n_grid, None)
    assert grid is not None
    return grid
