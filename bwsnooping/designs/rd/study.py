"""`RdStudy`: the columns and the fit once, and then each result on request."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from bwsnooping import arguments
from bwsnooping._typing import Alternative, Column, FloatArray, Frame
from bwsnooping.bandwidth.choice import BandwidthChoice
from bwsnooping.bandwidth.select import choose_bandwidth, select_bandwidth
from bwsnooping.columns import Reading, split_columns
from bwsnooping.columns.lazy import is_lazy
from bwsnooping.columns.lookup import listed_names
from bwsnooping.designs.rd.band import rd_band
from bwsnooping.designs.rd.binned import PlotRequest, binned_means, drawn_if, rd_plot
from bwsnooping.designs.rd.binned_result import BinnedMeans
from bwsnooping.designs.rd.effect.fitting import EffectRequest, band_with_effect, fit_effect
from bwsnooping.designs.rd.effect.function import rd_effect
from bwsnooping.designs.rd.effect.result import RdEffect
from bwsnooping.designs.rd.estimate import Bandwidths, fit_estimate, rd_estimate
from bwsnooping.designs.rd.estimate_result import RdEstimate
from bwsnooping.designs.rd.falsification.balance import BalanceCheck, check_balance, rd_balance
from bwsnooping.designs.rd.falsification.placebos import PlaceboCheck, check_placebos, rd_placebos
from bwsnooping.designs.rd.falsification.subgroups import Subgroups, compare_subgroups, rd_subgroups
from bwsnooping.designs.rd.manipulation.band import density_jumps, manipulation_band
from bwsnooping.designs.rd.manipulation.result import ManipulationTest
from bwsnooping.designs.rd.manipulation.single import density_test, manipulation_test
from bwsnooping.designs.rd.options import BandRequest, method_in_words
from bwsnooping.designs.rd.report.plan import coded_among, design_facts
from bwsnooping.designs.rd.report.result import RdReport
from bwsnooping.designs.rd.report.run import rd_report, whole_report
from bwsnooping.errors import InputError
from bwsnooping.honest.analysis import with_kernel
from bwsnooping.honest.interval import honest_interval, rd_honest
from bwsnooping.honest.result import HonestInterval
from bwsnooping.kernels import KernelLike
from bwsnooping.notes import Noted, warn_of, warned
from bwsnooping.problem import FitOptions, Problem
from bwsnooping.report.blocks import Block, Facts, Heading, NoteList, as_html, as_text
from bwsnooping.results.band import Band
from bwsnooping.results.comparison import ResultsTable, outcomes_by_specifications
from bwsnooping.results.comparison_layout import texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIT_OPTIONS = {field.name for field in fields(FitOptions)}


@arguments.described
class RdStudy:
    """A regression discontinuity whose data are checked and sorted once, for every result.

    Each method gives what its function gives for the study's columns and options. The study keeps
    its own copy of the table, so later edits of yours change nothing. Of a lazy table it loads the
    columns that it is given, and others when a method names them; `but` with another data option
    reads it afresh.

    Parameters
    ----------
    order : int, optional
        Of the local polynomial. By default each method has its function's.
    small_sample : {"auto", True, False}
        Correct the limits and tests for leverage, few clusters, skewed outcomes and weak first
        stages. With "auto", each method does as its function does.

    Examples
    --------
    >>> import bwsnooping as bws
    >>> study = bws.RdStudy("voteshare", "margin", data=bws.datasets.load("lee08"))
    >>> round(study.estimate().estimate, 3), round(study.but(order=2).estimate().estimate, 3)
    (6.345, 6.609)
    """

    @arguments.public
    def __init__(
        self,
        y: Column,
        x: Column,
        *,
        data: Frame = None,
        cutoff: Any = 0.0,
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
        kernel: KernelLike = "triangular",
        order: int | None = None,
        deriv: int = 0,
        vce: str | None = None,
        neighbors: int = 3,
        exact_ties: bool = False,
        small_sample: bool | str = "auto",
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        threads: int | None = None,
    ) -> None:
        self._given = _owned({name: value for name, value in locals().items() if name != "self"})
        self._read()

    def _read(self) -> None:
        self._problem = Problem.read(self._given, Reading(needs_all_rows="A study"))
        warn_of(self._problem.notes)
        self._problem.specification()
        self._problem.all_sides()

    def _warned(self, result: Noted) -> Noted:
        return warned(result, already_told=self._problem.notes)

    def but(self, **options: Any) -> RdStudy:
        """A new study that differs in these options, which are any of `RdStudy`'s.

        It shares this one's table, and its sort too unless the data options differ.
        """
        arguments.check_names(RdStudy.__init__, options, "RdStudy.but")
        other = copy.copy(self)
        other._given = self._given | _owned(options)
        # exact_ties also decides how distances are worked out.
        if options.keys() <= _FIT_OPTIONS - {"exact_ties"}:
            other._problem = self._problem.with_options(FitOptions.among(other._given))
            warn_of(other._problem.notes, already_told=self._problem.notes)
            other._problem.specification()
        else:
            other._read()
        return other

    @arguments.like(rd_effect)
    def effect(
        self,
        *,
        smoothness: float | tuple[float, float] | str | None = None,
        smoothness_class: str = "holder",
        h_range: tuple[float, float] | None = None,
    ) -> RdEffect:
        """Is there an effect, and how large: `rd_effect`."""
        request = arguments.call_with(EffectRequest.checked, self._given | locals())
        return self._warned(fit_effect(self._problem, request))

    @arguments.like(rd_estimate)
    def estimate(
        self,
        *,
        method: str | None = "mserd",
        bandwidth: float | tuple[float, float] | None = None,
        pilot: float | tuple[float, float] | None = None,
        rho: float | None = None,
        scaleregul: float = 1.0,
    ) -> RdEstimate:
        """What rdrobust would print: `rd_estimate`."""
        wanted = Bandwidths.checked(method, bandwidth, pilot, rho, scaleregul)
        return self._warned(fit_estimate(self._problem, wanted))

    @arguments.like(rd_band)
    def band(
        self,
        h_range: tuple[float, float] | None = None,
        *,
        n_grid: int = 100,
        bandwidths: Sequence[float] | FloatArray | None = None,
        rho: float | tuple[float, float] | None = None,
        left_ratio: float = 1.0,
        smoothness: float | tuple[float, float] | str | None = None,
        smoothness_class: str = "holder",
        critical: str = "asymptotic",
        reference: str | None = "ik",
        marks: str | Sequence[str] | None = None,
    ) -> Band:
        """How the estimate moves with the bandwidth: `rd_band`."""
        given = self._given | locals()
        request = arguments.call_with(BandRequest.checked, given, self._problem.options)
        return self._warned(band_with_effect(self._problem, request))

    @arguments.like(rd_honest)
    def honest(
        self,
        smoothness: float | Sequence[float] | str | None = None,
        *,
        kernel: KernelLike | None = None,
        smoothness_class: str = "holder",
        criterion: str = "mse",
        bandwidth: float | None = None,
        power: float = 0.8,
        effect_guess: float = 0.0,
    ) -> HonestInterval:
        """What RDHonest would print: `rd_honest`. It is local linear whatever the study's order.

        Parameters
        ----------
        kernel : str or callable, optional
            In place of the study's. It may be "optimal", as in `rd_honest`.
        """
        given = with_kernel(locals())
        study = self if kernel is None else self.but(kernel=given["kernel"])
        return self._warned(honest_interval(study._problem, given))

    @arguments.like(select_bandwidth)
    def bandwidth(
        self,
        method: str = "ik",
        *,
        scaleregul: float = 1.0,
        share: float = 0.5,
        h_range: tuple[float, float] | None = None,
        n_grid: int = 100,
        bandwidths: ArrayLike | None = None,
    ) -> BandwidthChoice:
        """One bandwidth and its pilot: `select_bandwidth`."""
        return self._warned(arguments.call_with(choose_bandwidth, locals(), self._problem))

    @arguments.like(rd_plot)
    def plot(
        self,
        *,
        bins: int | tuple[int, int] | str | None = None,
        spacing: str = "even",
        bandwidth: float | None = None,
        order: int | None = None,
        kernel: KernelLike | None = None,
        zoom: bool = True,
        x_range: tuple[float, float] | None = None,
        alpha: float | None = None,
        ax: Axes | None = None,
        draw: bool = True,
        limits: bool = False,
    ) -> BinnedMeans:
        """The outcome's binned means: `rd_plot`. Local fits follow the study's.

        Parameters
        ----------
        bins : int, (int, int) or str, optional
            How many on each side, or the rule that chooses that, as in `rd_plot`.
        order : int, optional
            Of the fitted curves: by default the study's with a `bandwidth`, and else `rd_plot`'s.
        kernel : str or callable, optional
            Of a local fit; by default the study's.
        """
        given, options = locals(), self._problem.options
        if bandwidth is not None:
            given["order"] = options.order if order is None else order
            given["kernel"] = options.kernel if kernel is None else kernel
        request = arguments.call_with(PlotRequest.checked, given)
        unused = ("treatment",) if request.limits else ("treatment", "cluster", "serial")
        means = binned_means(self._problem.without(*unused), request)
        return drawn_if(draw, self._warned(means), ax)

    @arguments.like(rd_balance)
    def balance(
        self,
        covariates: Any = None,
        *,
        categorical: Any = None,
        h_range: tuple[float, float] | None = None,
        n_grid: int = 12,
        bandwidths: Sequence[float] | FloatArray | None = None,
        method: str = "cerrd",
        bandwidth: float | None = None,
        rho: float | None = 1.0,
    ) -> BalanceCheck:
        """Whether covariates jump at the cutoff: `rd_balance`. By default they are the study's."""
        given, table = locals(), self._problem.table
        if covariates is not None or categorical is not None:
            if categorical is None:
                tested = split_columns("covariates", covariates, self._given["data"])
                categorical = coded_among(table.converted.roles.categorical, tested)
            table = table.with_covariates(covariates, categorical)
        return self._warned(check_balance(table, self._problem.options, given))

    @arguments.like(rd_placebos)
    def placebos(
        self,
        *,
        cutoffs: Any = None,
        donuts: Any = None,
        h_range: tuple[float, float] | None = None,
        n_grid: int = 12,
        bandwidths: Sequence[float] | FloatArray | None = None,
        rho: float | None = 1.0,
    ) -> PlaceboCheck:
        """Whether the outcome jumps at false cutoffs, and the estimate by donut: `rd_placebos`."""
        return self._warned(check_placebos(self._problem, locals()))

    @arguments.like(rd_subgroups)
    def subgroups(
        self,
        by: Column,
        *,
        baseline: Any = None,
        h_range: tuple[float, float] | None = None,
        n_grid: int = 12,
        bandwidths: Sequence[float] | FloatArray | None = None,
        rho: float | None = 1.0,
    ) -> Subgroups:
        """Whether the effect differs between groups: `rd_subgroups`."""
        given, table = locals(), self._problem.table.with_groups(arguments.required("by", by))
        return self._warned(compare_subgroups(Problem.of(table, self._problem.options), given))

    @arguments.like(manipulation_test)
    def manipulation(
        self,
        *,
        bandwidth: float | tuple[float, float] | None = None,
        method: str = "comb",
        order: int = 2,
        kernel: str = "triangular",
        binomial_windows: Any = None,
    ) -> ManipulationTest:
        """Whether the density of x jumps at the cutoff: `manipulation_test`."""
        return self._warned(arguments.call_with(density_test, locals(), self._problem))

    @arguments.like(manipulation_band)  # type: ignore[has-type]
    def manipulation_band(
        self,
        h_range: tuple[float, float] | None = None,
        *,
        n_grid: int = 100,
        bandwidths: Any = None,
        order: int = 2,
        kernel: str = "triangular",
        critical: str | None = None,
        alternative: str = "two-sided",
    ) -> Band:
        """The same at every bandwidth: `manipulation_band`."""
        return self._warned(arguments.call_with(density_jumps, locals(), self._problem))

    @arguments.like(rd_report)  # type: ignore[has-type]
    def report(
        self,
        *,
        balance: Any = None,
        by: Column = None,
        categorical: Any = None,
        method: str = "mserd",
        bandwidth: float | tuple[float, float] | None = None,
        pilot: float | tuple[float, float] | None = None,
        rho: float | None = None,
        scaleregul: float = 1.0,
        h_range: tuple[float, float] | None = None,
        n_grid: int = 100,
        critical: str = "asymptotic",
        smoothness: float | tuple[float, float] | str | None = None,
        smoothness_class: str = "holder",
        check_range: tuple[float, float] | None = None,
        cutoffs: Any = None,
        donuts: Any = None,
        baseline: Any = None,
        progress: bool | None = None,
    ) -> RdReport:
        """The whole study as one page: `rd_report`. Its intervals and tests are two-sided.

        Parameters
        ----------
        categorical : str or list of str, optional
            The columns of `balance` that hold codes, beside the study's own.
        """
        given, own = self._given | locals(), self._given["categorical"]
        if categorical is None:
            given["categorical"] = own
        elif (names := listed_names(categorical)) and (own_names := listed_names(own)):
            given["categorical"] = list(dict.fromkeys([*own_names, *names]))
        report, notes = whole_report(self.but(alternative="two-sided")._problem, given)
        warn_of(notes, already_told=self._problem.notes)
        return report

    def table(
        self,
        outcomes: Sequence[str] | None = None,
        specifications: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        fit: str = "estimate",
        **options: Any,
    ) -> ResultsTable:
        """Outcomes by specifications, as `results_table` with these `options`.

        Parameters
        ----------
        outcomes : list of str, optional
            Columns of the data, each in place of the study's own. Several get a row each, or with
            ``layout="columns"`` a panel.
        specifications : dict of dict, optional
            By column name, options of the study or of the fit, such as ``{"order": 2}``.
        fit : {"estimate", "effect", "honest"}
            The method that gives each cell.
        """
        fit, cells = arguments.choice("fit", fit, ("estimate", "effect", "honest")), {}
        named: Any = specifications or [{}]
        if isinstance(named, list | tuple):
            named = {f"({place})": own for place, own in enumerate(named, 1)}
        if not isinstance(named, Mapping) or not all(
            isinstance(o, Mapping) for o in named.values()
        ):
            raise InputError(
                "specifications must hold a dict of options for each column, such as {'order': 2}."
            )
        for y in texts("outcomes", outcomes) or [""]:
            study, row = self.but(y=y) if y else self, {}
            for name, own in named.items():
                shared = {key: value for key, value in own.items() if key in self._given}
                rest = {key: value for key, value in own.items() if key not in shared}
                row[name] = getattr(study.but(**shared), fit)(**rest)
            cells[y] = row
        return outcomes_by_specifications(cells, **options)

    def _blocks(self) -> list[Block]:
        problem, labels = self._problem, self._problem.sample.labels
        left, right = (len(side.distance) for side in problem.sides())
        facts = [
            *design_facts(problem.sample).pairs,
            ("Sides", f"{left:,} rows on the left and {right:,} on the right"),
            ("Fit", method_in_words(problem.specification())),
        ]
        title = f"Regression discontinuity study: {labels['y']} on {labels['x']}"
        return [Heading(title), Facts(facts), NoteList(problem.notes)]

    def __repr__(self) -> str:
        return str(as_text(self._blocks()))

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def _owned(given: Mapping[str, Any]) -> dict[str, Any]:
    """Copies of the table and of any columns that are given by their values."""
    return {
        name: value if name in _FIT_OPTIONS or is_lazy(value) else copy.deepcopy(value)
        for name, value in given.items()
    }
