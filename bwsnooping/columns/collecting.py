"""`collect`: from a call's arguments to its `Sample`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bwsnooping import arguments, limits
from bwsnooping._typing import Column, Frame
from bwsnooping.columns import roles
from bwsnooping.columns.assignment import TREATED
from bwsnooping.columns.lazy import LazyTable, is_lazy
from bwsnooping.columns.lookup import check_aligned, listed_names, look_up
from bwsnooping.columns.roles import Roles
from bwsnooping.columns.rows import Rows
from bwsnooping.columns.running import is_cutoff_column
from bwsnooping.columns.sample import Sample
from bwsnooping.columns.window import Beyond, load_all, load_window, window_around
from bwsnooping.errors import InputError

_OTHERS = ("covariates", "categorical", "absorb", "cluster", "by")


def collect(
    data: Frame,
    numeric: Mapping[str, Column],
    *,
    covariates: Any = None,
    categorical: Any = None,
    absorb: Any = None,
    cluster: Any = None,
    two_way: bool = False,
    by: Column = None,
    cutoff: Any = None,
    cutoff_name: str = "cutoff",
    treated: str = "at_or_above",
    donut: float = 0.0,
    treatment_level: Any = None,
    reach: float | tuple[float, float] | None = None,
    needs_all_rows: str = "This calculation",
    threads: int | None = 1,
    labels: Mapping[str, str] | None = None,
    keep_gaps: Collection[str] = (),
) -> Sample:
    """Look up, check and convert columns, and drop incomplete rows with a warning.

    `numeric` maps argument names to columns; optional ones ('treatment', 'weights', 'propensity')
    may be None. With `cutoff`, the column 'x' may hold dates or periods. 'weights' must not be
    negative. `labels` names arguments' columns. Missing values of the arguments in `keep_gaps`
    drop no row. `two_way` allows two columns of clusters.

    A lazy table is filtered to the rows within `reach` of the cutoff, on the left and the right.
    Without `reach` it is loaded whole, and `needs_all_rows` is the subject of the sentence that
    says why.
    """
    treated = arguments.choice("treated", treated, TREATED)
    donut = arguments.number("donut", donut, 0)
    beyond = Beyond()
    if data is not None and is_lazy(data):
        if reach is not None:
            # The donut's rows are loaded to be counted.
            reach = tuple(np.maximum(np.broadcast_to(reach, 2), donut).tolist())
        others = [covariates, categorical, absorb, cluster, by]
        data, beyond = _load(
            LazyTable(data), numeric, others, cutoff, reach, keep_gaps, needs_all_rows
        )
    given = roles.numeric_columns(data, numeric, labels)
    n_rows = len(given[0].values)
    own_cutoffs = cutoff_name == "cutoff" and is_cutoff_column(cutoff, data)
    found = Roles(
        given,
        *roles.covariate_columns(data, covariates, categorical),
        absorbed=roles.label_columns("absorb", absorb, data, n_rows),
        clusters=roles.cluster_columns(data, cluster, n_rows, two_way),
        by=[] if by is None else [look_up("by", by, data)],
        cutoffs=[look_up("cutoff", cutoff, data)] if own_cutoffs else [],
    )
    check_aligned(found.all())
    arguments.integer("The number of rows", n_rows, 1, limits.MAX_ROWS)

    rows = Rows(found, cutoff, cutoff_name, treatment_level, beyond, threads)
    rows.find_gaps(keep_gaps)
    rows.place(treated, donut)
    rows.report_doubtful_labels(codes_are_numbers=categorical is False)
    sample = rows.sample()
    options = {
        "treated": treated != TREATED[0] and treated,
        "donut": donut,
        "categorical": found.categorical,
        "absorb": [column.label for column in found.absorbed],
        "cluster": len(found.clusters) > 1 and [column.label for column in found.clusters],
    }
    options = {name: value for name, value in options.items() if value}
    if treatment_level is not None:
        is_numpy = isinstance(treatment_level, np.generic)
        options["treatment_level"] = treatment_level.item() if is_numpy else treatment_level
    return replace(sample, treated=treated, donut=donut, options=options) if options else sample


def _load(
    table: LazyTable,
    numeric: Mapping[str, Column],
    others: list[Any],
    cutoff: Any,
    reach: Any,
    keep_gaps: Collection[str],
    needs_all_rows: str,
) -> tuple[Frame, Beyond]:
    """The named columns of a lazy table: the rows within reach if that can be, else all."""
    empty = table.empty.to_native()
    own_cutoffs = is_cutoff_column(cutoff, empty)
    columns = {**numeric, **dict(zip(_OTHERS, others, strict=True))}
    columns["cutoff"] = cutoff if own_cutoffs else None
    named = {argument: listed_names(given) for argument, given in columns.items()}
    for argument, names in named.items():
        for name in names or ():
            look_up(argument, name, empty)
    wanted = list(dict.fromkeys(name for names in named.values() for name in names or ()))
    if not wanted:
        raise InputError("The columns of a lazy table must be given by their names, as text.")
    if None in named.values():
        needs_all_rows = "A column that is given by its values, and not by name,"
    elif reach is not None:
        dropping = [names or [] for argument, names in named.items() if argument not in keep_gaps]
        required = {name: any(name in names for names in dropping) for name in wanted}
        if window := window_around(table, numeric["x"], cutoff, own_cutoffs, reach, required):
            return load_window(table, wanted, window)
        needs_all_rows = "A running variable that holds periods or text"
    return load_all(table, wanted, needs_all_rows), Beyond()
