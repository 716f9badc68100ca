"""Variable and value labels, which `read_table` keeps in a DataFrame's `attrs`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bwsnooping.columns.factors import Factor
from bwsnooping.columns.lookup import Given
from bwsnooping.errors import InputError

VARIABLE_LABELS = "variable_labels"
"""By column name, its label."""
CODE_LABELS = "value_labels"
"""By column name, pairs of a code and its text. Pairs, unlike numeric keys, pass through JSON."""


def titles(columns: list[Given], given: Any) -> dict[str, str]:
    """By column name, what tables and figures call it: the user's label, or else the file's."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"labels must be a dict from column names to text; got {given!r:.60}.")
    found = {c.label: _attribute(c.values, VARIABLE_LABELS, c.label) for c in columns}
    found |= {str(name): text for name, text in (given or {}).items()}
    return {name: str(text) for name, text in found.items() if text}


def _attribute(values: Any, key: str, name: str) -> Any:
    by_name = getattr(values, "attrs", {}).get(key)
    return by_name.get(name) if isinstance(by_name, Mapping) else None


def value_labels(values: Any, name: str) -> dict[Any, str]:
    """By code, the text that the file has for this column."""
    return dict(_attribute(values, CODE_LABELS, name) or ())


def code_for(values: Any, name: str, level: Any) -> Any:
    """The code whose label `level` is; or else `level` itself."""
    codes = [code for code, text in value_labels(values, name).items() if text == level]
    return codes[0] if isinstance(level, str) and len(codes) == 1 else level


def named(column: Given, factor: Factor) -> Factor:
    """With value labels in place of codes, unless two levels would then be alike."""
    if not (texts := value_labels(column.values, column.label)):
        return factor
    names = [name_for(texts, level) for level in factor.levels.tolist()]
    if len(set(names)) < len(names):
        return factor
    return Factor(factor.codes, np.array(names, dtype=object))


def name_for(texts: Mapping[Any, str], level: Any) -> str:
    """The label of a code, which may have been read as text."""
    try:
        return texts.get(float(level), str(level))
    except (TypeError, ValueError):
        return str(level)
