"""`results_table`: several fits as the columns of a journal's table."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import __version__, arguments
from bwsnooping.errors import InputError
from bwsnooping.report import latex, words
from bwsnooping.report.blocks import Block, Heading, Table
from bwsnooping.report.document import Document
from bwsnooping.report.rtf import as_rtf
from bwsnooping.results.band import Band
from bwsnooping.results.base import Result
from bwsnooping.results.comparison_layout import Layout, texts
from bwsnooping.results.comparison_rows import INFERENCES, SPECIFICATION
from bwsnooping.results.tidy import Tabulated, tidy_row

_FIRST_COLUMN = "statistic"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultsTable(Result):
    """The result of `results_table`. It holds the fits' numbers, and none of their data."""

    fits: Mapping[str, Mapping[str, Any]]
    """By column name, that fit's values."""
    settings: Mapping[str, Any]
    """The table's options, and under 'fits' each fit's own settings."""
    notes: tuple[str, ...] = ()
    """The fits' notes, each after the names of the columns that have it."""
    _not_in_json = ("fits",)

    def tidy(self) -> pd.DataFrame:
        """A row for each fit: its `name`, then the columns of its own `tidy()`."""
        return pd.DataFrame([{"name": name, **row} for name, row in self.fits.items()])

    @property
    def table(self) -> pd.DataFrame:
        """A column for each fit and a row for each statistic, with every digit."""
        names = list(dict.fromkeys(name for row in self.fits.values() for name in row))
        columns = {own: [row.get(name) for name in names] for own, row in self.fits.items()}
        return pd.DataFrame({_FIRST_COLUMN: names, **columns}, dtype=object)

    def _blocks(self) -> list[Block]:
        layout = Layout(self.fits, self.settings)
        header, groups = layout.cells()
        rows = [row + [""] * (len(header) - len(row)) for group in groups for row in group]
        width = max((len(words.printable(label)) for label, *_ in rows), default=0)
        table = Table(header, [[label.ljust(width), *cells] for label, *cells in rows])
        caption = self.settings.get("caption")
        return [*([Heading(caption)] if caption else []), table, layout.legend()]

    def _latex(self) -> str:
        layout, comments = (
            Layout(self.fits, self.settings),
            [*self.notes, f"bwsnooping {__version__}"],
        )
        body = latex.journal_tabular(*layout.cells(), comments, layout.legend())
        return latex.floated(body, self.settings.get("caption"), self.settings.get("label"))

    def _document(self) -> Document:
        # The fits' notes are for the author, and stay out of a table that goes into a paper.
        own = {"latex": self._latex, "rtf": lambda: as_rtf(self._blocks())}
        return replace(super()._document(), own=own)


@arguments.public
def results_table(
    fits: Mapping[Any, Any] | Sequence[Any],
    *,
    inference: str | None = None,
    rows: Sequence[str] | None = None,
    drop: Sequence[str] | None = None,
    add: Mapping[str, Sequence[Any]] | None = None,
    labels: Mapping[str, str] | None = None,
    layout: str = "columns",
    notes: str | Sequence[str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    digits: int | None = None,
    stars: bool = False,
) -> ResultsTable:
    """Set several fits side by side, as a journal's table.

    Parameters
    ----------
    fits : dict or list
        Results of `rd_effect`, `rd_estimate` or `rd_honest`, or a fit's `first_stage`, by column
        name; a list is numbered (1), (2), ... A band gives its uniform interval at its reference
        bandwidth, or at `h` if the entry is ``(band, h)``. A dict of such dicts or lists gives a
        panel for each.
    inference : {"conventional", "robust", "small-sample"}, optional
        Which estimate, standard error, interval and stars to show, of fits that have the choice.
        By default: the conventional estimate, the robust interval, and the small-sample one where
        it differs.
    rows : list of str, optional
        The rows to keep, in order, by their labels or by keys such as "estimate", "interval",
        "p_value", "bandwidth" and "n_obs". By default, those that say something.
    drop : list of str, optional
        Rows to leave out.
    add : dict, optional
        Further rows: by label, a cell for each column.
    labels : dict, optional
        New names for rows, outcomes, columns and panels.
    layout : {"columns", "rows"}
        "rows" gives each fit a row; or each panel, as for outcomes by specifications.
    notes : str or list of str, optional
        Printed after the legend.
    caption, label : str, optional
        With either, LaTeX gets a whole table environment.
    digits : int, optional
        Decimal places. By default each column shows three digits of its standard error.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01, on the estimate that they test.

    Returns
    -------
    ResultsTable
        It prints as text, and has `to_latex()`, `to_html()`, `to_csv()`, `save(path)` and `tidy()`.

    References
    ----------
    .. [1] Cattaneo, Idrobo and Titiunik (2020), "A Practical Introduction to Regression
       Discontinuity Designs: Foundations", on what to report.

    Examples
    --------
    >>> import numpy as np
    >>> import bwsnooping as bws
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 2000)
    >>> y = x + (x >= 0) + rng.normal(0, 0.5, 2000)
    >>> table = bws.results_table([bws.rd_estimate(y, x, order=order) for order in (1, 2)])
    >>> table.tidy().name.tolist()
    ['(1)', '(2)']
    """
    if label is not None and not re.fullmatch(r"[\w:.-]+", str(label), re.ASCII):
        raise InputError(
            f"label must be letters, digits and : . _ -, such as 'tab:main'; got {label!r}."
        )
    for name, mapping in (("add", add), ("labels", labels)):
        if mapping is not None and not isinstance(mapping, Mapping):
            raise InputError(f"{name} must be a dict; got {mapping!r:.60}.")
    chosen = {
        "inference": inference and arguments.choice("inference", inference, INFERENCES),
        **{
            name: texts(name, own)
            for name, own in (("rows", rows), ("drop", drop), ("notes", notes))
        },
        "add": add
        and {
            str(name): [str(c) for c in np.ravel(np.array(own, object))]
            for name, own in add.items()
        },
        "labels": labels and {str(name): str(text) for name, text in labels.items()},
        "layout": arguments.choice("layout", layout, ("columns", "rows")) == "rows" and "rows",
        "caption": caption and str(caption),
        "label": label,
    }
    values, given, columns_with = {}, {}, dict[str, list[str]]()
    for name, (place, entry) in _placed(fits).items():
        fit, row = _fit_and_row(name, entry)
        settings = given[name] = dict(getattr(fit, "settings", {}))
        specification = {
            key: _in_words(settings.get(key)) for key in SPECIFICATION if key != "method"
        }
        values[name] = (
            row | place | {key: own for key, own in specification.items() if own is not None}
        )
        for note in getattr(fit, "notes", ()):
            columns_with.setdefault(note, []).append(name)
    options: dict[str, Any] = {name: own for name, own in chosen.items() if own}
    options["digits"] = None if digits is None else arguments.integer("digits", digits, 0, 15)
    options["stars"] = arguments.flag("stars", stars)
    # A mistake in the options is an error now, and not when the table is printed.
    Layout(values, options).cells()
    return ResultsTable(
        fits=values,
        settings={"function": "results_table", **options, "fits": given},
        notes=tuple(f"{', '.join(names)}: {note}" for note, names in columns_with.items()),
    )


def outcomes_by_specifications(
    fits: Mapping[str, Mapping[str, Any]], **options: Any
) -> ResultsTable:
    """From the fits by outcome and then by specification. Several outcomes get a row each."""
    if len(fits) == 1:
        return results_table(next(iter(fits.values())), **options)
    titles = {y: next(iter(own.values()))._outcome_title() or y for y, own in fits.items()}
    options = {"layout": "rows", **options, "labels": titles | dict(options.get("labels") or {})}
    if all(len(own) == 1 for own in fits.values()):
        return results_table({y: next(iter(own.values())) for y, own in fits.items()}, **options)
    return results_table(fits, **options)


def _placed(fits: Any) -> dict[str, tuple[dict[str, str], Any]]:
    """By a name of its own, each fit after its panel and its column, if there are panels."""
    named = _named(fits)
    if not all(isinstance(entry, Mapping | list) for entry in named.values()):
        return {name: ({}, entry) for name, entry in named.items()}
    return {
        f"{panel}, {column}": ({"panel": panel, "column": column}, entry)
        for panel, own in named.items()
        for column, entry in _named(own).items()
    }


def _named(fits: Any) -> dict[str, Any]:
    if isinstance(fits, Result):
        fits = [fits]
    if isinstance(fits, list | tuple):
        fits = {f"({place})": fit for place, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("fits must be a dict or a list of one or more results of rd_estimate.")
    named = {str(name): fit for name, fit in fits.items()}
    if len(named) < len(fits) or _FIRST_COLUMN in named:
        raise InputError(f"The names in fits must differ as text, and from {_FIRST_COLUMN!r}.")
    return named


def _in_words(setting: Any) -> Any:
    return ", ".join(setting) if isinstance(setting, list) else setting


def _fit_and_row(name: str, entry: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(entry, Tabulated):
        return entry, _with_title(entry._tidy_row(), entry._outcome_title())
    if hasattr(entry, "_jump_values"):
        return entry, tidy_row({}, entry._jump_values())
    band, h = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
    if not isinstance(band, Band):
        raise InputError(
            f"fits[{name!r}] is a {type(band).__name__}. Give results of rd_estimate or rd_honest, "
            "or bands."
        )
    if h is None:
        (low, high), reference = band.h_range, band.reference
        h = low if low == high else reference.bandwidth if reference else math.nan
        if not low <= h <= high:
            raise InputError(
                f"fits[{name!r}] is a band without a reference bandwidth in its range. Give "
                "(band, h) to say which bandwidth to show."
            )
    return band, _with_title(_band_row(band, arguments.number("h", h)), band.description.outcome)


def _with_title(row: dict[str, Any], title: str) -> dict[str, Any]:
    return row if title in ("", row.get("outcome")) else row | {"outcome_label": title}


def _band_row(band: Band, h: float) -> dict[str, Any]:
    at = band.at(h)
    limits = ("lower", "upper", "gap_lower", "gap_upper")
    values = {name: at.get(name) for name in ("estimate", "se", "max_bias")}
    values |= {name: at.get(f"uniform_{name}") for name in limits}
    values |= {name: int(at[name]) for name in ("n_left", "n_right") if name in at}
    more = {
        "term": band.description.effect,
        "p_value": band.p_values([h])["adjusted_p_value"].item(),
        "inference": "uniform",
        "alpha": band.alpha,
        "h_left": h * band.settings.get("left_ratio", 1.0),
        "h_right": h,
        "h_low": band.h_range[0],
        "h_high": band.h_range[1],
        "n_obs": band.n_obs,
    }
    return tidy_row(band.settings, values | more)
