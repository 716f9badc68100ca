"""Runs every part of a study, whichever of them fail."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bwsnooping import __version__, arguments
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import Reading
from bwsnooping.designs.rd.estimate import rd_estimate
from bwsnooping.designs.rd.falsification import rd_placebos, rd_subgroups
from bwsnooping.designs.rd.report.parts import PARTS
from bwsnooping.designs.rd.report.plan import Plan, categorical_for_fits
from bwsnooping.designs.rd.report.result import RdReport
from bwsnooping.designs.rd.report.section import NOT_RUN, TITLES, Section
from bwsnooping.errors import BwsnoopingError, InputError
from bwsnooping.honest import rd_honest
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import warn_of
from bwsnooping.problem import Problem


@arguments.like(rd_placebos, rd_subgroups, rd_honest, rd_estimate)
def rd_report(
    y: Column,
    x: Column,
    *,
    data: Frame = None,
    cutoff: Any = 0.0,
    balance: Any = None,
    by: Column = None,
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment: Column = None,
    treatment_level: Any = None,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    weights: Column = None,
    cluster: Any = None,
    serial: bool | float = False,
    labels: Mapping[str, str] | None = None,
    method: str = "mserd",
    bandwidth: float | tuple[float, float] | None = None,
    pilot: float | tuple[float, float] | None = None,
    h_range: tuple[float, float] | None = None,
    critical: str = "asymptotic",
    smoothness: float | tuple[float, float] | str | None = None,
    smoothness_class: str = "holder",
    check_range: tuple[float, float] | None = None,
    cutoffs: Any = None,
    donuts: Any = None,
    baseline: Any = None,
    kernel: KernelLike = "triangular",
    order: int | None = None,
    deriv: int = 0,
    rho: float | None = None,
    vce: str | None = None,
    neighbors: int = 3,
    exact_ties: bool = False,
    small_sample: bool | str = "auto",
    alpha: float = 0.05,
    threads: int | None = None,
    progress: bool | None = None,
    scaleregul: float = 1.0,
    n_grid: int = 100,
) -> RdReport:
    """Run a whole regression discontinuity study, for one page that holds no rows of data.

    It has the effect, the binned plot, rdrobust's estimate, the band, RDHonest's interval, and the
    checks for manipulation, balance, false cutoffs and the donut. A part that cannot run says why,
    and the rest go on. The notes say which parts did not use an option.

    Parameters
    ----------
    balance : table, dict or list of str, optional
        The covariates to test for balance; by default `covariates`. They do not enter the fits.
    by : array_like or str, optional
        Labels of subgroups to compare.
    check_range : (float, float), optional
        The `h_range` of the balance, placebo and subgroup checks. By default each has its own,
        since over a range that suits the effect, curvature alone may reject.
    progress : bool, optional
        Name each part on standard error as it starts. By default, only on a terminal.
    categorical : str, list of str or True, optional
        Covariates that hold codes. It may also name columns of `balance`.
    h_range : (float, float), optional
        For the band. It must hold every bandwidth that you looked at.

    Returns
    -------
    RdReport
        Its ``save("report.html")`` writes the page, and LaTeX and PDF files in ``report_files``.

    References
    ----------
    Lee and Lemieux (2010), "Regression Discontinuity Designs in Economics", for what a study
    should show. The report cites the methods that it ran.

    Examples
    --------
    >>> import numpy as np
    >>> from bwsnooping import rd_report
    >>> x, age, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> report = rd_report((x >= 0) + noise, x, balance={"age": age}, smoothness=1)
    >>> report.sections["estimate"].finding, report.sections["balance"].finding
    ('significant', 'not rejected')
    """
    given = locals()
    fitted = {**given, "categorical": categorical_for_fits(given), "by": None}
    problem = Problem.read(fitted, Reading(needs_all_rows="A report"))
    report, warnings = whole_report(problem, given)
    warn_of(warnings)
    return report


def whole_report(problem: Problem, given: Mapping[str, Any]) -> tuple[RdReport, list[str]]:
    """What `rd_report` gives for these arguments, and the notes of all its parts."""
    progress = given["progress"]
    if progress is None:
        progress = bool(sys.stderr and sys.stderr.isatty())
    progress = arguments.flag("progress", progress)
    plan, sections = Plan.checked(problem, _without_defaults(given)), dict[str, Section]()
    parts = [part for part in PARTS.items() if plan.grouped or part[0] != ("subgroups",)]
    for place, (names, run) in enumerate(parts, 1):
        if progress:
            print(f"[{place}/{len(parts)}] {TITLES[names[0]]}", file=sys.stderr, flush=True)
        try:
            sections |= {section.name: section for section in list(run(plan))}
        except (BwsnoopingError, ArithmeticError, np.linalg.LinAlgError) as error:
            sections |= {n: Section(name=n, finding=NOT_RUN, verdict=str(error)) for n in names}
    ran = [name for name, section in sections.items() if section.ran]
    if not {"effect", "estimate", "band", "honest"} & set(ran):
        raise InputError(f"The effect cannot be estimated. {sections['estimate'].verdict}")
    report = RdReport(
        sections=sections,
        settings=plan.settings,
        facts=tuple(plan.facts.pairs),
        general_warnings=(),
        option_notes=(*plan.option_notes(ran), *_uncovered(sections)),
        made_with=__version__,
        subject=f"{problem.sample.title('y')} on {problem.sample.title('x')}",
    )
    return report, [note for section in sections.values() for note in section.warnings]


def _without_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    defaults = inspect.signature(rd_report).parameters

    def is_default(name: str, value: Any) -> bool:
        default = defaults[name].default
        return value is default or (type(value) in (str, int, float) and value == default)

    wanted = [name for name in defaults if name not in ("data", "progress")]
    return {name: given[name] for name in wanted if not is_default(name, given[name])}


def _uncovered(sections: dict[str, Section]) -> Iterator[str]:
    """A note if the estimate's bandwidth is not among the band's."""
    if sections["estimate"].ran and sections["band"].ran:
        low, high = sections["band"].numbers["h_range"]
        if not low <= (h := sections["estimate"].numbers["h_right"]) <= high:
            yield (
                f"The estimate's bandwidth, {h:.4g}, is outside the band's range, so the band does "
                "not allow for having looked at it. Give an h_range that holds it."
            )
