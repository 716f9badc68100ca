"""One checked RD problem: its rows, the options of its fits, and one cached sort.

Every RD analysis takes a `Problem` and returns a result with notes. None warns, and none calls a
public function.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._core.ordering import count_distinct
from bwsnooping._typing import Alternative, BoolArray, FloatArray, IntArray
from bwsnooping.columns import Columns, Factor, Reading, Sample, Table
from bwsnooping.columns.assignment import CUTOFF_IS_LEFT, as_typed, just_below
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.columns.dummies import WithDummies
from bwsnooping.errors import DependenceWarning, InputError
from bwsnooping.kernels import KERNELS, Kernel, KernelLike, kernel_and_notes
from bwsnooping.local import Side, Sides, SortedRows, Specification, arrange, checked_variance
from bwsnooping.local.dependence import Series, block_length
from bwsnooping.local.variances import variance_named
from bwsnooping.local.whole import WholeRegression
from bwsnooping.notes import Note, unused
from bwsnooping.threads import map_threads, thread_count, threads_for

Pair: TypeAlias = tuple[float, float]
"""For the left side and the right."""
Found = TypeVar("Found")

# Up to this many rows, looking each up after the sort costs next to nothing.
_ROWS_IN_CACHE = 50_000
_SAMPLED_ROWS = 4096
_LEVELS_LOOKED_AT = 10


@dataclass(frozen=True)
class FitOptions:
    """The checked options that the analyses share. None leaves the choice to each of them."""

    kernel: Kernel
    order: int | None
    deriv: int
    vce: str | None
    neighbors: int
    exact_ties: bool
    small_sample: bool | None
    alpha: float
    alternative: Alternative
    threads: int | None
    notes: tuple[Note, ...] = ()

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> FitOptions:
        """From all the arguments of an RD function."""
        return arguments.call_with(cls.checked, given)

    @classmethod
    def checked(
        cls,
        kernel: KernelLike = "triangular",
        order: Any = None,
        deriv: Any = 0,
        vce: Any = None,
        neighbors: Any = 3,
        exact_ties: Any = False,
        small_sample: Any = "auto",
        alpha: Any = 0.05,
        alternative: Any = "two-sided",
        threads: Any = None,
        cluster: Any = None,
        serial: Any = False,
    ) -> FitOptions:
        """From the user's arguments. Of `cluster` and `serial`, only whether given matters."""
        shape, notes = kernel_and_notes(kernel)
        if order is None:
            deriv = arguments.integer("deriv", deriv, 0, limits.MAX_ORDER - 1)
        else:
            order, deriv = arguments.order_and_deriv(order, deriv)
        name = checked_variance(vce, cluster is not None or serial is not False)
        neighbors = arguments.integer("neighbors", neighbors, 1, limits.MAX_NEIGHBORS)
        exact_ties = arguments.flag("exact_ties", exact_ties)
        if neighbors != 3 and not variance_named(name).from_neighbors:
            notes.append(unused("neighbors", "it applies only to vce='nn', without cluster"))
        is_auto = isinstance(small_sample, str) and small_sample == "auto"
        return cls(
            shape,
            order,
            deriv,
            None if vce is None else name,
            neighbors,
            exact_ties,
            None if is_auto else arguments.small_sample(small_sample),
            *arguments.level(alpha, alternative),
            None if threads is None else thread_count(threads),
            tuple(notes),
        )


class Controls:
    """What a fit adjusts for. The largest factor is absorbed, whichever option names it."""

    def __init__(self, sample: Sample, outcome: str) -> None:
        self._sample, self._factors = sample, {**sample.factors, **sample.absorbed}
        self._outcome = outcome
        sizes = {name: len(factor.levels) for name, factor in self._factors.items()}
        self._absorbed = max(sizes, key=sizes.__getitem__, default=None)
        self.levels: IntArray | None = None
        """The codes of the absorbed factor."""
        if self._absorbed is None:
            if isinstance(sample.numeric_covariates, WithDummies):
                self.levels = sample.numeric_covariates.dummies.codes
        else:
            self.levels = self._factors[self._absorbed].codes

    @cached_property
    def covariates(self) -> Mapping[str, FloatArray]:
        """By name: the numeric ones, and dummies for the factors that are not absorbed."""
        numeric = self._sample.numeric_covariates
        if self.levels is None:
            return self._sample.covariates
        if self._absorbed is None and isinstance(numeric, WithDummies):
            return numeric.others
        covariates = dict(numeric)
        for name, factor in self._factors.items():
            if name == self._absorbed:
                continue
            if len(covariates) + len(factor.levels) - 1 > limits.MAX_COVARIATES:
                raise InputError(
                    f"Beside {self._absorbed}, the other fixed effects become dummies, and with "
                    f"the {len(factor.levels):,} levels of {name} those pass the limit of "
                    f"{limits.MAX_COVARIATES}. Absorb one column that combines both, or drop one."
                )
            covariates |= self._nearest_first(factor).dummies(name)
        return covariates

    def _nearest_first(self, factor: Factor) -> Factor:
        """A level that a window lacks gets the first one's effect, so no label may set the order.

        Levels go by their nearest row, then by their mean distance, and last, as in a balanced
        panel, by how typical their outcome is.
        """
        sample = self._sample
        weights = sample.values.get("weights", np.ones(len(factor.codes)))
        distance = as_typed(np.abs(sample["x"] - sample.cutoff), sample.decimals)
        nearest = np.full(len(factor.levels), np.inf)
        np.minimum.at(nearest, factor.codes, np.where(weights > 0, distance, np.inf))

        def means(values: FloatArray) -> FloatArray:
            totals, mass = (np.bincount(factor.codes, own) for own in (weights * values, weights))
            found = np.abs(totals / mass.clip(1e-300))
            # Rounded, so that the order of the rows breaks no tie.
            return np.round(found / (found.max() or 1.0), 9)

        outcome = sample.values.get(self._outcome, distance)
        gaps = means(outcome - np.average(outcome, weights=weights))
        order = np.lexsort((gaps, means(distance), nearest))
        return Factor(np.argsort(order)[factor.codes], factor.levels[order])


class Problem:
    """A sample with one outcome. Its variants have another outcome, fewer rows or other options."""

    def __init__(
        self, sample: Sample, options: FitOptions, table: Table | None = None, outcome: str = "y"
    ) -> None:
        self.sample, self.options, self.outcome, self._table = sample, options, outcome, table
        self.threads = threads_for(sample.n_obs, options.threads)
        self._sorts = _Sorts()
        self._sides: tuple[Pair, Sides] | None = None
        self._identifies_rows = False
        self._found: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, table: Table, options: FitOptions, keep_gaps: Collection[str] = ()) -> Problem:
        """On the table's complete rows."""
        sample = table.sample(keep_gaps)
        sample = sample if "covariates" in keep_gaps else sample.less_absorbed_columns()
        problem, serial = cls(sample, options, table), table.columns.serial
        if serial is False:
            return problem
        if serial is True:
            serial, was_cut = max(
                map(block_length, problem._outcome_series()), default=(1.0, False)
            )
            if was_cut:
                sample = replace(sample, notes=(*sample.notes, _long_memory(sample, serial)))
        elif not sample.windowed and serial > (reach := min(problem.extents)):
            raise InputError(
                f"serial={serial:g} leaves a side with one block, since it reaches only {reach:g} "
                "from the cutoff. Give a shorter length, or True."
            )
        return cls(sample.in_blocks(serial), options, table)

    def _outcome_series(self) -> Iterator[list[Series]]:
        """Each column that may be an outcome, sorted on each side."""
        sample = self.sample
        if "y" in sample.values:
            sides = self.less_controls
            for column in range(1 + ("treatment" in sample.values)):
                yield [(side.distance, side.columns[column]) for side in sides]
            return
        checked_extents(sample)
        columns = [own for name, own in sample.values.items() if name not in ("x", "weights")]
        if len(columns) == 0:
            columns = list(sample.numeric_covariates.values())
            for factor in sample.factors.values():
                levels = range(min(len(factor.levels), _LEVELS_LOOKED_AT))
                columns += [np.where(factor.codes < 0, np.nan, factor.codes == i) for i in levels]
        for values in columns:
            if (known := ~np.isnan(values)).any():
                sides = arrange(sample["x"][known], sample.cutoff, math.inf, [values[known]])
                yield [(side.distance, side.columns[0]) for side in sides]

    @classmethod
    def read(
        cls, given: Mapping[str, Any], reading: Reading, options: FitOptions | None = None
    ) -> Problem:
        """From all the arguments of an RD function."""
        options = options or FitOptions.among(given)
        return cls.of(Columns.among(given).read(reading, options.threads), options)

    @property
    def table(self) -> Table:
        """The columns with every row. A variant on some of the rows has none."""
        assert self._table is not None
        return self._table

    @property
    def notes(self) -> tuple[str, ...]:
        """On the options and the rows. Every result starts with these."""
        return *self.options.notes, *self.sample.notes

    def remembered(self, key: Hashable, find: Callable[[], Found]) -> Found:
        """What depends on these rows and on `key` alone, worked out once for all analyses."""
        if key not in self._found:
            self._found[key] = find()
        found: Found = self._found[key]
        return found

    @cached_property
    def controls(self) -> Controls:
        """What the fits adjust for."""
        return Controls(self.sample, self.outcome)

    @cached_property
    def extents(self) -> Pair:
        """How far the rows reach on each side. A side without any is an error."""
        return checked_extents(self.sample)

    def specification(
        self, order: int | None = None, corrected: bool = True, with_clusters: str = "cr1"
    ) -> Specification:
        """The fit. The arguments are an analysis's own defaults, for options that were not given.

        Without either, the order is one above the derivative.
        """
        options, sample = self.options, self.sample
        vce = options.vce or (with_clusters if sample.clusters else "nn")
        two_way = len(sample.clusters) > 1
        if two_way and variance_named(vce).cluster_power:
            raise InputError(
                f"vce={vce!r} is for one-way clusters. Leave vce out to get {with_clusters!r}."
            )
        orders = (options.order, order, options.deriv + 1)
        return Specification(
            options.kernel,
            *arguments.order_and_deriv(next(o for o in orders if o is not None), options.deriv),
            vce=vce,
            neighbors=options.neighbors,
            fuzzy="treatment" in sample.values,
            exact_ties=options.exact_ties,
            pooled=two_way,
            corrected=corrected if options.small_sample is None else options.small_sample,
            sign=sample.sign,
        )

    def sides(self, reach: float | Pair = math.inf) -> Sides:
        """The sorted rows within reach: the outcome, any treatment, then `controls.covariates`.

        They are views of the widest sort so far. A result that keeps them needs `Side.owned`.
        """
        reach = reach if isinstance(reach, tuple) else (reach, reach)
        known = self._sides
        if known is None or not _covers(known[0], reach):
            # Rows at the very edge may lie beyond it until their distances are rounded.
            slack = 0.0 if self._decimals is None else 10.0**-self._decimals / 2
            found, sides = self._sorted((reach[0] + slack, reach[1] + slack))
            known = self._sides = (
                (max(found[0] - slack, reach[0]), max(found[1] - slack, reach[1])),
                self._as_typed(sides),
            )
        left, right = known[1]
        return left.within(reach[0]), right.within(reach[1])

    def all_sides(self) -> Sides:
        """Every row, sorted. A side without any is an error."""
        sides = self.sides()
        if not (len(sides[0].distance) and len(sides[1].distance)):
            checked_extents(self.sample)
        return sides

    @property
    def less_controls(self) -> Sides:
        """All rows, less what covariates and fixed effects explain beside each side's quartic."""
        if not self.sample.has_controls:
            return self.all_sides()
        return self.remembered("less controls", self._less_controls)

    def _less_controls(self) -> Sides:
        sides = self.all_sides()
        is_fuzzy = "treatment" in self.sample.values
        spec = Specification(KERNELS["uniform"], 4, vce="hc0", fuzzy=is_fuzzy, pooled=True)
        left, right = map(Side.with_shared_clusters, sides)
        regression = WholeRegression((left, right), max(self.extents), spec, self.threads)
        left, right = map_threads(regression.adjusted, (left, right), self.threads)
        return left, right

    def owned_sides(self, reach: float | Pair) -> Sides:
        """`sides`, for a result to keep: they hold no wider sort alive."""
        left, right = map_threads(Side.owned, self.sides(reach), self.threads)
        return left, right

    @property
    def sorted_so_far(self) -> Sides | None:
        """For a calculation that needs no sort, and is quicker with one."""
        return self._sides and self._sides[1]

    def sides_of(self, columns: Sequence[FloatArray]) -> Sides:
        """All rows in the same order, with these columns and without fixed effects."""
        order = self._order((math.inf, math.inf))[1]
        left, right = self._as_typed(order.sides(columns, self.threads))
        return replace(left, levels=None), replace(right, levels=None)

    @property
    def _decimals(self) -> int | None:
        return None if self.options.exact_ties else self.sample.decimals

    def _as_typed(self, sides: Sides) -> Sides:
        if self._decimals is None:
            return sides
        left, right = (replace(s, distance=as_typed(s.distance, self._decimals)) for s in sides)
        return left, right

    def _sorted(self, reach: Pair) -> tuple[Pair, Sides]:
        sample, x = self.sample, self.sample["x"]
        columns = [sample[name] for name in (self.outcome, "treatment") if name in sample.values]
        columns += self.controls.covariates.values()
        is_plain = len(columns) == 1 and self.controls.levels is None and not sample.clusters
        is_plain &= "weights" not in sample.values and not self._identifies_rows
        # Where x identifies the rows, a lone outcome travels with the sort and needs no look-up.
        if is_plain and len(x) > _ROWS_IN_CACHE and not _has_ties(x):
            return reach, arrange(x, sample.cutoff, reach, columns, threads=self.threads)
        reach, order = self._order(reach)
        left, right = order.sides(columns, self.threads)
        if is_plain and all(count_distinct(s.distance) == len(s.distance) for s in (left, right)):
            left, right = Side(left.distance, left.columns), Side(right.distance, right.columns)
        return reach, (left, right)

    def _order(self, reach: Pair) -> tuple[Pair, SortedRows]:
        known, sample = self._sorts.widest, self.sample
        if known is None or not _covers(known[0], reach):
            labels = {"rows": sample.row_ids()}
            if self.controls.levels is not None:
                labels["levels"] = self.controls.levels
            if (first := sample.cluster) is not None and (
                second := sample.second_cluster
            ) is not None:
                cells = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
                labels |= {"second_cluster": second, "cluster_cell": cells}
            rows = sample["x"], sample.cutoff, reach, sample.get("weights"), sample.cluster
            known = self._sorts.widest = reach, SortedRows(*rows, self.threads, labels)
        return known

    def with_options(self, options: FitOptions) -> Problem:
        """On the same rows and the same sort."""
        other = Problem(self.sample, options, self._table, self.outcome)
        other._sorts, other._sides = self._sorts, self._sides
        other._identifies_rows, other._found = self._identifies_rows, self._found
        return other

    def without(self, *options: str) -> Problem:
        """As if these data options had not been given, and so perhaps with more rows."""
        table = self.table.without(*options)
        return self if table is self.table else Problem.of(table, self.options)

    def of_outcome(self, outcome: str) -> Problem:
        """For another of the sample's columns, on the same sort."""
        other = self.variant(self.sample, outcome)
        other._sorts = self._sorts
        return other

    def with_outcome(self, name: str, values: FloatArray) -> Problem:
        """For this outcome, on the same sort."""
        sample = self.sample
        changed = replace(
            sample, values={**sample.values, "y": values}, labels={**sample.labels, "y": name}
        )
        other = self.variant(changed.less_absorbed_columns(), "y")
        other._sorts = self._sorts
        return other

    def first_stage(self) -> Problem:
        """With the treatment as the outcome of a sharp design."""
        sample = self.without("y").sample
        values, labels = dict(sample.values), dict(sample.labels)
        values["y"], labels["y"] = values.pop("treatment"), labels.pop("treatment")
        return self.variant(replace(sample, values=values, labels=labels))

    def subset(self, keep: BoolArray) -> Problem:
        """On some of the rows."""
        return self.variant(self.sample.subset(keep), self.outcome)

    def at_false_cutoff(self, cutoff: float) -> Problem:
        """The same rows about another cutoff, where no treatment changes."""
        sample = self.sample
        values = {name: column for name, column in sample.values.items() if name != "treatment"}
        if sample.treated in CUTOFF_IS_LEFT:
            values["x"] = np.where(values["x"] == cutoff, just_below(cutoff), values["x"])
        moved = replace(sample, values=values, cutoff=cutoff, cutoff_setting=cutoff, left_out={})
        return self.variant(moved, self.outcome)

    def variant(self, sample: Sample, outcome: str = "y") -> Problem:
        """Its rows keep their identity, so that its bands join others' whatever ties x has."""
        other = Problem(sample, self.options, None, outcome)
        other._identifies_rows = True
        return other


class _Sorts:
    """The widest sort so far, which problems on the same rows share."""

    widest: tuple[Pair, SortedRows] | None = None


def _covers(known: Pair, reach: Pair) -> bool:
    return known[0] >= reach[0] and known[1] >= reach[1]


def _has_ties(x: FloatArray) -> bool:
    """Whether a sample of x repeats a value. If not, x all but identifies a row."""
    some = np.sort(x[:: max(1, len(x) // _SAMPLED_ROWS)])
    return bool((some[1:] == some[:-1]).any())


def _long_memory(sample: Sample, length: float) -> Note:
    return Note(
        f"The residuals are correlated over more of {sample.labels['x']} than blocks of {length:g} "
        "can hold, and longer ones would be too few. The limits may be too narrow. Adjust for "
        "seasons or other slow movements with covariates.",
        DependenceWarning,
    )
