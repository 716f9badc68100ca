"""What the caller of `read_table` asked for, checked once."""

import codecs
import enum
import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from bwsnooping import arguments
from bwsnooping.errors import InputError, MissingDependencyError

MAX_FOOTER = 1_000
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_COLUMNS_SHOWN = 20


class Role(enum.Enum):
    """What a column must become."""

    ANY = "columns"
    NUMBER = "numeric"
    DATE = "dates"
    LABEL = "labels"


@dataclass(frozen=True)
class Pick:
    """A column to load."""

    position: int
    name: str
    role: Role


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read_table`."""

    file: str
    """The file's name in messages."""
    roles: Mapping[str, Role]
    """Every column that the caller named."""
    all_columns: bool
    object: str | None
    sheet: str | int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    header_row: int | None
    skip_footer: int | None
    na_values: frozenset[str]
    date_format: str | None

    def count_found(self, names: Iterable[str]) -> int:
        """How many of the named columns are among `names`."""
        present = set(map(fold, names))
        return sum(fold(name) in present for name in self.roles)

    def best_row(self, rows: Iterable[Sequence[str]]) -> tuple[int, int]:
        """The first row that has the most of the named columns, and how many it has."""
        best = (0, 0, False)
        for position, cells in enumerate(rows if self.roles else ()):
            # A title may be the very name of a column, but it stands alone in its row.
            score = self.count_found(cells), sum(map(bool, cells)) > 1
            if score[0] and score > best[1:]:
                best = (position, *score)
            if score == (len(self.roles), True):
                break
        return best[:2]

    def pick(self, names: Sequence[str], hint: str = "") -> list[Pick]:
        """The columns to load from a table with these names."""
        named = [
            Pick(self._find(name, names, hint), name, role) for name, role in self.roles.items()
        ]
        if not self.all_columns:
            return named
        by_position = {pick.position: pick for pick in named}
        return [by_position.get(i, Pick(i, name, Role.ANY)) for i, name in enumerate(names)]

    def _find(self, wanted: str, names: Sequence[str], hint: str) -> int:
        found = [i for i, name in enumerate(names) if name == wanted]
        found = found or [i for i, name in enumerate(names) if fold(name) == fold(wanted)]
        if len(found) > 1:
            which = " and ".join(f"{i + 1} ({names[i]!r})" for i in found[:2])
            raise InputError(
                f"{self.file} has several columns named {wanted!r}: columns {which}. "
                "Give them different names."
            )
        if not found:
            raise InputError(
                f"{self.file} has no column {wanted!r}.{arguments.suggestion(wanted, names)} "
                f"Its columns are {listed(names)}.{hint}"
            )
        return found[0]


@functools.lru_cache(maxsize=65_536)
def fold(name: str) -> str:
    """A name without its letter case, spaces and invisible characters."""
    return re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def quoted(text: str) -> str:
    """Text from a file, short and safe for a terminal."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str]) -> str:
    """The first few names, quoted."""
    more = ", ..." if len(names) > _COLUMNS_SHOWN else ""
    return ", ".join(map(quoted, names[:_COLUMNS_SHOWN])) + more


def option(name: str, value: str | int | None = None) -> str:
    """An argument as Python and as the command line spell it."""
    flag = "--na" if name == "na_values" else "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    shown = f"[{value!r}]" if name == "na_values" else repr(value)
    return f"{name}={shown} ({flag} {value!r})"


def optional_module(module: str, purpose: str, extra: str) -> Any:
    """Import a reader that only one of the package's extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"Reading {purpose} needs the package {module.partition('.')[0]}. "
            f'Install it with: pip install "bwsnooping[{extra}]"'
        ) from error


def checked_roles(given: Mapping[Role, Any]) -> dict[str, Role]:
    """Each named column's role, in the order of first mention."""
    roles: dict[str, Role] = {}
    for role, names in given.items():
        for name in _texts(role.value, names):
            if roles.get(name) in (Role.NUMBER, Role.DATE) and role is Role.LABEL:
                continue  # Numbers and dates serve as labels too: clusters by the running variable.
            if roles.get(name) is Role.NUMBER and role is Role.DATE:
                raise InputError(f"Column {name!r} is in both numeric and dates. Choose one.")
            roles[name] = role
    if given[Role.ANY] is not None and not roles:
        raise InputError("columns is empty. Name a column, or leave it out to read them all.")
    return roles


def _texts(argument: str, values: Any) -> list[str]:
    if values is None:
        return []
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    values = list(values)
    if not all(isinstance(value, str | int | float) for value in values):
        raise InputError(f"{argument} must be a list of strings; got {values!r}.")
    return [str(value) for value in values]


def checked_na_values(values: Any) -> frozenset[str]:
    """The texts that stand for a missing value."""
    return frozenset(text.strip() for text in _texts("na_values", values))


def checked_text(name: str, value: Any) -> str | None:
    """`value`, which must be a string or None."""
    if value is not None and not isinstance(value, str):
        raise InputError(f"{option(name)} must be a string; got {value!r}.")
    return value


def checked_sep(sep: Any) -> str | None:
    """The field separator as one character."""
    if checked_text("sep", sep) is None:
        return None
    character: str = _SEPARATOR_NAMES.get(sep, sep)
    if not re.fullmatch(r'(?![A-Za-z0-9"\r\n])[\x01-\x7e]', character):
        raise InputError(
            f"{option('sep')} must be one punctuation character, 'tab' or 'space'; got {sep!r}."
        )
    return character


def checked_decimal(decimal: Any, thousands: Any) -> str | None:
    """The decimal mark. A point or a comma between thousands settles it; other marks are plain."""
    if decimal is not None:
        decimal = arguments.choice(option("decimal"), decimal, (".", ","))
    if thousands is not None:
        thousands = arguments.choice(option("thousands"), thousands, (",", ".", " ", "'", "space"))
        if thousands == decimal:
            raise InputError(f"{option('decimal')} and {option('thousands')} must differ.")
        decimal = decimal or {".": ",", ",": "."}.get(thousands)
    return decimal


def checked_encoding(encoding: Any) -> str | None:
    """Python's name for the encoding."""
    if checked_text("encoding", encoding) is None:
        return None
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f"{option('encoding')} must name a text encoding such as 'utf-8', 'cp1252' or "
            f"'shift_jis'; got {encoding!r}."
        ) from None
