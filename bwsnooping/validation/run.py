"""`validate`: rerun the recorded R cases on this installation."""

from __future__ import annotations

import contextlib
import functools
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping.datasets import DatasetUnavailableError
from bwsnooping.errors import BwsnoopingError, BwsnoopingWarning, FileReadWarning, InputError
from bwsnooping.report.blocks import Block, Heading, Table
from bwsnooping.results.base import Result
from bwsnooping.validation import cases
from bwsnooping.validation.checks import Check, checks, original_table

_ORIGINAL, _ORIGINAL_ROWS = "snoopingcvs", 54_000
_PEERS = "BWSnooping 0.1.1, rdrobust 4.0.0, RDHonest 1.0.1.9000 and dfadjust 1.1.0.9000"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Result):
    """How near this installation comes to the numbers recorded from R."""

    table: pd.DataFrame
    """A row for each R `function`: the `cases` run, those `failed` and `skipped`, the
    `largest_gap`, its `tolerance`, and the `scale` of both, relative or absolute."""
    passed: bool
    """Some cases ran, and none failed."""
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    """Why cases were skipped or gave no number."""

    def _blocks(self) -> list[Block]:
        rows = [
            [
                *(row["function"], f"{row['cases']:,}", f"{row['skipped']:,}"),
                f"{row['largest_gap']:.1e}" if row["cases"] else "-",
                f"{row['tolerance']:.0e} {row['scale']}" if row["cases"] else "-",
                f"{row['failed']:,} FAILED" if row["failed"] else "ok" if row["cases"] else "-",
            ]
            for row in self.table.to_dict("records")
        ]
        ran, failed, skipped = self.table[["cases", "failed", "skipped"]].sum()
        verdict = f"All {ran:,} cases agree with R." if ran else "No case could be run."
        if failed:
            verdict = f"{failed:,} of {ran:,} cases do not agree with R."
        return [
            Heading("Our numbers against those recorded from R", _PEERS),
            Table(["function", "cases", "skipped", "largest gap", "tolerance", "result"], rows),
            verdict + (f" Skipped {skipped:,} for lack of data." if skipped else ""),
        ]


@arguments.public
def validate(*, only: str | Iterable[str] | None = None, download: bool = False) -> Validation:
    """Rerun the calls that were recorded from R, and compare the numbers.

    The recorded numbers ship with the package. Cases whose data set is not on this machine are
    skipped, and a note says how to get it.

    Parameters
    ----------
    only : str or list of str, optional
        R functions, such as "SnoopingCV", "rdrobust" or "RDHonest".
    download : bool
        Whether to fetch those of `bwsnooping.datasets` that are absent.

    Returns
    -------
    Validation
        With `passed`, `table` and `summary()`.

    Examples
    --------
    >>> from bwsnooping.validation import validate
    >>> validate(only="EVSnoopingCV").passed
    True
    """
    every, download = list(checks()), arguments.flag("download", download)
    wanted = _chosen(only, [*dict.fromkeys(map(_peer_function, every)), _ORIGINAL])
    load = functools.cache(functools.partial(cases.load, download=download))
    notes: list[str] = []
    with _without_advice():
        rows = [_run(check, load, notes) for check in every if _peer_function(check) in wanted]
        if _ORIGINAL in wanted:
            try:
                rows.append(_run(original_table(load), load, notes))
            except DatasetUnavailableError as error:
                notes.append(f"Skipped {_ORIGINAL}. {error}")
                rows.append(_row(_ORIGINAL, skipped=_ORIGINAL_ROWS))
    table = pd.DataFrame(rows)
    return Validation(
        table=table,
        passed=bool(table["cases"].any() and not table["failed"].any()),
        settings={"function": "validate", "only": wanted, "download": download},
        notes=tuple(dict.fromkeys(notes)),
    )


@contextlib.contextmanager
def _without_advice() -> Iterator[None]:
    """The cases are fixed, so advice on them is of no use. A doubtful data file still matters."""
    logger = logging.getLogger("bwsnooping.rcompat")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=BwsnoopingWarning):
            warnings.simplefilter("default", FileReadWarning)
            yield
    finally:
        logger.setLevel(level)


def _peer_function(check: Check) -> str:
    return check.function.partition(",")[0]


def _chosen(only: Any, known: list[str]) -> list[str]:
    if only is None:
        return known
    names = [only] if isinstance(only, str) or not isinstance(only, Iterable) else list(only)
    if not names:
        raise InputError("only is empty. Name some R functions, or leave it out for all.")
    by_lower_case = {name.lower(): name for name in known}
    return [
        by_lower_case.get(str(name).lower()) or arguments.choice("only", name, known)
        for name in names
    ]


def _row(function: str, **values: Any) -> dict[str, Any]:
    empty = {"cases": 0, "failed": 0, "skipped": 0, "largest_gap": np.nan, "tolerance": np.nan}
    return {"function": function, **empty, "scale": None, **values}


def _run(check: Check, load: cases.Load, notes: list[str]) -> dict[str, Any]:
    gaps: list[float] = []
    for rows in check.parts():
        try:
            gaps += check.gaps(rows, load).tolist()
        except DatasetUnavailableError as error:
            notes.append(f"Skipped cases on {rows['case'].iloc[0].partition('_')[0]}. {error}")
        except BwsnoopingError as error:
            gaps += [np.inf] * len(rows)
            notes.append(f"{check.function} gave no numbers for {len(rows):,} cases. {error}")
    return _row(
        check.function,
        cases=len(gaps),
        failed=sum(gap > check.tolerance for gap in gaps),
        skipped=len(check.rows) - len(gaps),
        largest_gap=max(gaps, default=np.nan),
        tolerance=check.tolerance,
        scale="relative" if check.relative else "absolute",
    )
