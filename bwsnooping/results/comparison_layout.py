"""Which lines `results_table` shows, where, and what its legend then has to say."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from bwsnooping import arguments
from bwsnooping.errors import InputError
from bwsnooping.results.comparison_rows import (
    GROUPS,
    KEYS,
    LEGENDS,
    SPECIFICATION,
    STAR_LEVELS,
    Line,
    Row,
    Style,
    all_lines,
    small_sample_matters,
)

_IN_A_PANEL = (*GROUPS[0][1:7], "first_stage", "bandwidth", "n_effective")
_IN_A_GRID = ("estimate", "corrected_estimate", "interval", "small_sample_interval")


class Layout:
    """`fits` holds each fit's values, and `given` the table's settings."""

    def __init__(self, fits: Mapping[str, Row], given: Mapping[str, Any]) -> None:
        self._given, self._rows = given, list(fits.values())
        self._style = Style(given["digits"], given["stars"], given.get("inference"))
        self._panels: dict[str, dict[str, Row]] = {}
        for name, row in fits.items():
            self._panels.setdefault(row.get("panel", ""), {})[row.get("column", name)] = row
        self._columns = list(dict.fromkeys(name for own in self._panels.values() for name in own))
        self._everything = all_lines(self._rows, self._style)
        self._is_nested, self._by_rows = "panel" in self._rows[0], given.get("layout") == "rows"
        self._is_grid = self._is_nested and self._by_rows

    def _keys_for(self, argument: str, names: Iterable[str]) -> list[str]:
        """A line goes by its key, or by its printed label."""
        known = {line.label.lower(): line.key for line in self._everything if line.label}
        known |= {key: key for key in KEYS} | {"se": "estimate"}
        for name in names:
            if name.lower() not in known:
                hint = arguments.suggestion(name, known)
                raise InputError(
                    f"{argument}: no row is called {name!r}.{hint} The keys are {', '.join(KEYS)}."
                )
        return [known[name.lower()] for name in names]

    @cached_property
    def _keys(self) -> list[str]:
        if self._given.get("rows") is not None:
            keys = self._keys_for("rows", self._given["rows"])
        else:
            usual: tuple[str, ...] = KEYS
            if self._is_grid:
                usual = _IN_A_GRID
            elif self._is_nested or self._by_rows:
                usual = (*_IN_A_PANEL, *SPECIFICATION)
            silent = self._silent()
            keys = [key for key in usual if key not in silent]
        dropped = self._keys_for("drop", self._given.get("drop") or ())
        return [key for key in dict.fromkeys(keys) if key not in dropped]

    def _silent(self) -> set[str]:
        """The lines that would say nothing new."""
        silent = {line.key for line in self._common}
        if self._style.inference is not None or not any(map(small_sample_matters, self._rows)):
            silent |= {"small_sample_interval", "small_sample_p_value"}
        if not self._style.stars:
            silent.add("corrected_estimate")
        elif (
            self._is_grid
            and self._style.inference is None
            and all("robust_se" in row for row in self._rows)
        ):
            # A cell has room for one estimate, which must be the one that has the stars.
            silent.add("estimate")
        if [row.get("outcome_label", row.get("outcome")) for row in self._rows] == self._columns:
            silent.add("outcome")
        return silent

    @property
    def _common(self) -> list[Line]:
        """The specifications that all fits share."""
        return [
            own for own in self._everything if own.key in SPECIFICATION and len(set(own.cells)) == 1
        ]

    def _lines(self, panel: Mapping[str, Row]) -> list[Line]:
        lines = all_lines([panel.get(name) for name in self._columns], self._style)
        lines = [line for line in lines if line.key in self._keys]
        if self._given.get("rows") is not None:
            lines.sort(key=lambda line: self._keys.index(line.key))
        labels = self._given.get("labels") or {}
        for place, (key, label, cells) in enumerate(lines):
            if key == "outcome":
                names = [(panel.get(name) or {}).get("outcome") for name in self._columns]
                cells = [labels.get(name, cell) for name, cell in zip(names, cells, strict=True)]
            lines[place] = Line(key, label and labels.get(label, labels.get(key, label)), cells)
        return lines

    def _added(self) -> list[list[str]]:
        added = self._given.get("add") or {}
        for label, cells in added.items():
            if len(cells) != len(self._columns):
                raise InputError(
                    f"add[{label!r}] has {len(cells)} cells. Give one for each of the "
                    f"{len(self._columns)} columns."
                )
        return [[label, *cells] for label, cells in added.items()]

    def cells(self) -> tuple[list[str], list[list[list[str]]]]:
        """The header, and groups of rows. A row of one cell is a panel's title."""
        labels = self._given.get("labels") or {}
        header = ["", *(labels.get(name, name) for name in self._columns)]
        groups: list[list[list[str]]] = []
        for name, panel in self._panels.items():
            lines, title = self._lines(panel), labels.get(name, name)
            if not self._is_nested:
                runs = itertools.groupby(lines, lambda line: [line.key in own for own in GROUPS])
                groups += [[[line.label, *line.cells] for line in run] for _, run in runs]
            elif self._by_rows:
                groups.append([["" if i else title, *line.cells] for i, line in enumerate(lines)])
            else:
                groups.append([[title], *([line.label, *line.cells] for line in lines)])
        if added := self._added():
            groups.append(added)
        if self._by_rows and not self._is_nested:
            rows = [[label or "se", *cells] for group in groups for label, *cells in group]
            header, *turned = map(list, zip(header, *rows, strict=True))
            return header, [turned]
        return header, groups

    def legend(self) -> str:
        """What a reader needs to know of the cells that are shown."""
        style, keys = self._style, self._keys
        kinds = [style.kind(row)[0] for row in self._rows]
        sentences = ["Standard errors are in parentheses."]
        if self._is_grid:
            shown = dict.fromkeys(
                own.label for own in self._everything if own.key in keys and own.label
            )
            sentences.append(f"Each cell holds: {'; '.join(shown).lower()}.")
        if style.inference in ("robust", "small-sample") and any(
            "robust_se" in r for r in self._rows
        ):
            sentences.append("Estimates beside robust inference are bias-corrected.")
            kinds.insert(0, "robust")
        kinds += ["small-sample"] * any(key.startswith("small_sample") for key in keys)
        sentences += [LEGENDS[kind] for kind in dict.fromkeys(kinds)]
        if any(
            " / " in cell for line in self._everything if line.key in keys for cell in line.cells
        ):
            sentences.append("Pairs are left / right of the cutoff.")
        if common := [
            f"{own.label.lower()}: {own.cells[0]}" for own in self._common if own.key not in keys
        ]:
            sentences.append(f"For all fits, {'; '.join(common)}.")
        if style.stars:
            levels = (f"{'*' * count} p < {p:g}" for count, p in enumerate(STAR_LEVELS, 1))
            starred = dict.fromkeys(style.starred_kind(row)[0] for row in self._rows)
            where = " (the last where it differs)" * (
                "small-sample" in starred and len(starred) > 1
            )
            by = " or ".join(sorted(starred, key=lambda kind: kind == "small-sample"))
            sentences.append(f"{', '.join(levels)}, by the {by} p-value{where}.")
            if "small-sample" in starred and style.inference is None:
                sentences.append("With a small-sample p-value goes its standard error.")
        return " ".join([*sentences, *(self._given.get("notes") or ())])


def texts(name: str, given: Any) -> Sequence[str] | None:
    """A string or several, as a list."""
    if given is None or isinstance(given, str):
        return given if given is None else [given]
    if not isinstance(given, list | tuple) or not all(isinstance(one, str) for one in given):
        raise InputError(f"{name} must be text or a list of texts; got {given!r:.60}.")
    return list(given)
