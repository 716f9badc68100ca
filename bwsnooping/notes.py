"""Notes: what a result must tell its reader.

Inner code never warns. It returns a result with notes, and the public function that the user called
turns those into warnings, once. So threads and nested analyses need not catch any.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, Protocol, Self, TypeVar

from bwsnooping.errors import BwsnoopingWarning, warn


class Note(str):
    """A sentence for the summary, and the warning that it also deserves, if any."""

    warning: type[BwsnoopingWarning] | None

    def __new__(cls, text: str, warning: type[BwsnoopingWarning] | None = None) -> Self:
        note = super().__new__(cls, text)
        note.warning = warning
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        # A stored result has issued its warnings, and its pickle should name no module of ours.
        return str, (str(self),)


class Distrust(Note):
    """A note that says that a test can reject when its null holds."""


class _HasNotes(Protocol):
    @property
    def notes(self) -> tuple[str, ...]: ...


Noted = TypeVar("Noted", bound=_HasNotes)


def warning_of(note: str) -> type[BwsnoopingWarning] | None:
    """None for a plain sentence."""
    return note.warning if isinstance(note, Note) else None


def warn_of(notes: Iterable[str], already_told: Collection[str] = ()) -> None:
    """Issue each note's warning, if it has one."""
    for note in dict.fromkeys(notes):
        if (category := warning_of(note)) and note not in already_told:
            warn(str(note), category)


def warned(result: Noted, already_told: Collection[str] = ()) -> Noted:
    """The result, once its warnings are issued. Public functions end with this."""
    warn_of(result.notes, already_told)
    return result


def about(subject: str, note: str) -> Note:
    """The note after the name of what it is about, unless it starts with that name."""
    text = note if note.startswith(f"{subject} ") else f"{subject}: {note}"
    return (Distrust if isinstance(note, Distrust) else Note)(text, warning_of(note))


def first_of_each_kind(notes: Iterable[Note]) -> list[Note]:
    """For a call that makes several fits, and should warn of each cause once."""
    first: dict[Any, Note] = {}
    for note in notes:
        first.setdefault(note.warning or note, note)
    return list(first.values())


def unused(option: str, reason: str) -> Note:
    """For an option that was given, and has no effect beside the others."""
    return Note(f"{option} has no effect here, since {reason}.")
