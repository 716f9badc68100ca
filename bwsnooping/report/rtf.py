"""A summary as Rich Text, which Word opens with its tables as tables."""

import itertools
from collections.abc import Iterable, Sequence

from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, NoteList, Table

# In twentieths of a point: the text of a letter page with one-inch margins.
_TEXT_WIDTH, _WIDEST_LETTER = 9360, 130
_RULE = r"\brdrs\brdrw10"


def as_rtf(blocks: Iterable[Block]) -> str:
    """A whole document."""
    opening = r"{\rtf1\ansi\deff0{\fonttbl{\f0\froman Times New Roman;}}\margl1440\margr1440\fs20"
    return "\n".join([opening, *map(_block, blocks), "}"])


def _escape(text: str) -> str:
    """ASCII in which no character is a command. Others go as signed UTF-16 units."""
    units = memoryview(words.printable(text).encode("utf-16")[2:]).cast("h")
    return "".join(chr(u) if 0 < u < 128 and chr(u) not in "\\{}" else rf"\u{u}?" for u in units)


def _paragraph(text: str, style: str = "") -> str:
    return text and rf"{{\pard\sb80\sa80{style} {_escape(text)}\par}}"


def _block(block: Block) -> str:
    match block:
        case Heading(title, method):
            return _paragraph(title, r"\b") + _paragraph(method)
        case Facts(pairs):
            return "\n".join(_paragraph(f"{label}: {value}") for label, value in pairs)
        case Table(header, rows):
            return _table([[cell.strip() for cell in row] for row in (header, *rows)])
        case NoteList(sentences):
            return "\n".join(_paragraph(f"Note: {note}") for note in sentences)
    return _paragraph(block)


def _table(rows: Sequence[Sequence[str]]) -> str:
    letters = [min(max(map(len, column)), 30) + 2 for column in zip(*rows, strict=True)]
    unit = min(_TEXT_WIDTH // sum(letters), _WIDEST_LETTER)
    edges, lines = list(itertools.accumulate(unit * count for count in letters)), []
    for place, row in enumerate(rows):
        rules = rf"\clbrdrt{_RULE}" * (place == 0) + rf"\clbrdrb{_RULE}" * (
            place in (0, len(rows) - 1)
        )
        layout = "".join(rf"{rules}\cellx{edge}" for edge in edges)
        cells = (rf"\pard\intbl\q{'c' if i else 'l'} {_escape(c)}\cell" for i, c in enumerate(row))
        lines.append(rf"\trowd\trgaph40{layout}{''.join(cells)}\row")
    return "\n".join([*lines, r"\pard"])
