"""max_smoothness: how much curvature the usual intervals can bear before they undercover."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, Frame
from bwsnooping.columns import Reading
from bwsnooping.errors import InputError
from bwsnooping.honest import folded
from bwsnooping.honest.cautions import doubts
from bwsnooping.honest.linear import local_linear
from bwsnooping.honest.problem import HonestProblem
from bwsnooping.honest.result import BiasAwareResult
from bwsnooping.honest.smoothness import CLASS_NAMES, checked_class
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import Note, first_of_each_kind, warned
from bwsnooping.problem import Problem
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaxSmoothness(BiasAwareResult):
    """The largest smoothness constant M at which each usual interval keeps a given coverage."""

    conventional: float
    bias_corrected: float
    bandwidth: float
    table: pd.DataFrame
    """A row for each: interval, max_smoothness, estimate, se, lower, upper, bandwidth."""

    def _blocks(self) -> list[Block]:
        given, show = self.settings, words.to_precision_of(self.table["se"])
        source = "Imbens-Kalyanaraman" if given["bandwidth"] is None else "as given"
        method = f"{words.short(self.bandwidth)} ({source}), {given['kernel']} kernel"
        rows = [
            [name, show(estimate), words.interval(lower, upper, show), words.short(bound)]
            for name, bound, estimate, _, lower, upper, _ in self.table.itertuples(index=False)
        ]
        level = words.level(given["alpha"])
        return [
            Heading(
                f"Largest M at which a {level} interval covers "
                f"{words.level(1 - given['coverage'])} "
                f"of the time ({CLASS_NAMES[given['smoothness_class']]})"
            ),
            Facts([self._data_line(), ("Bandwidth", method)]),
            Table(["", "estimate", f"{level} interval", "largest M"], rows),
        ]


@arguments.public
def max_smoothness(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    bandwidth: float | None = None,
    coverage: float = 0.9,
    smoothness_class: str = "holder",
    kernel: KernelLike = "triangular",
    rho: float = 1.0,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    vce: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    treated: str = "at_or_above",
    donut: float = 0.0,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    exact_ties: bool = False,
    threads: int | None = None,
) -> MaxSmoothness:
    """The largest M at which the conventional and bias-corrected intervals keep some coverage.

    Both intervals ignore what bias remains, so their coverage falls as the bound M on the second
    derivative rises. This finds where it reaches `coverage` in a sharp design, treating the
    bandwidth as fixed (Appendix C.1 of the supplement to [1]_, whose C is M / 2).

    Parameters
    ----------
    bandwidth : float, optional
        Of the local linear fit. By default, the Imbens-Kalyanaraman bandwidth.
    coverage : float
        The least acceptable coverage, from 0.5 to 1 - alpha.
    rho : float
        The bias is estimated by a local quadratic fit at ``bandwidth / rho``.

    Returns
    -------
    MaxSmoothness
        With `conventional`, `bias_corrected`, `table` and `summary()`.

    References
    ----------
    .. [1] Armstrong and Kolesár (2018), Optimal inference in a class of regression models.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import max_smoothness
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = (x >= 0) + rng.normal(0, 0.3, 2000)
    >>> limit = max_smoothness(y, x, bandwidth=0.5)
    >>> limit.conventional < limit.bias_corrected
    True
    """
    problem = HonestProblem(Problem.read(locals(), Reading()))
    smoothness_class, shape = checked_class(smoothness_class), problem.spec.kernel
    alpha, alternative = problem.options.alpha, problem.options.alternative
    coverage = arguments.number("coverage", coverage, 0.5, 1 - alpha + 1e-12)
    rho = arguments.positive("rho", rho)
    given = None if bandwidth is None else arguments.positive("bandwidth", bandwidth)
    bandwidth = given or problem.ik_bandwidth(shape)
    sides = problem.sides(bandwidth / min(rho, 1.0))
    shift = _bearable_shift(alpha, coverage, alternative)
    rows: list[tuple[Any, ...]] = []
    cautions: list[Note] = []
    for name, pilot in (("conventional", None), ("bias-corrected", bandwidth / rho)):
        estimator = local_linear(problem, sides, shape, bandwidth, pilot)
        estimate, se = float(estimator.values[0]), estimator.se(1.0)
        unit_bias = estimator.bias(smoothness_class)
        if not se < 1e300 * unit_bias:
            raise InputError("The largest smoothness overflows. Rescale x or the outcome.")
        cautions += doubts(estimator, (1.0,))
        limits = folded.limits(estimate, se, 0.0, alpha, alternative)
        rows.append((name, shift * se / unit_bias, estimate, se, *limits, bandwidth))
    problem.notes.extend(first_of_each_kind(cautions))
    columns = ["interval", "max_smoothness", "estimate", "se", "lower", "upper", "bandwidth"]
    result = MaxSmoothness(
        conventional=rows[0][1],
        bias_corrected=rows[1][1],
        bandwidth=bandwidth,
        table=pd.DataFrame(rows, columns=columns),
        settings=problem.settings(
            "max_smoothness",
            bandwidth=given,
            coverage=coverage,
            smoothness_class=smoothness_class,
            kernel=shape.name,
            rho=rho,
            alpha=alpha,
            alternative=alternative,
        ),
        n_obs=problem.sample.n_obs,
        notes=tuple(problem.notes),
    )
    return warned(result)


def _bearable_shift(alpha: float, coverage: float, alternative: Alternative) -> float:
    """The bias, in standard errors, at which an interval that ignores it has this coverage."""
    if alternative == "two-sided":
        return folded.largest_shift(-folded.normal_quantile(alpha / 2), 1 - coverage)
    return max(-folded.normal_quantile(alpha) - folded.normal_quantile(coverage), 0.0)
