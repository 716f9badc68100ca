"""Numbers and names as text. A user's column name stays text in every format."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence

WIDTH = 88
# Control characters, line separators, direction overrides and unpaired surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Summary(str):
    """Text that an interactive prompt shows as it would be printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def printable(text: object) -> str:
    """One line in which characters that would steer a terminal are spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def printable_lines(text: str) -> str:
    """`printable` of each line."""
    return "\n".join(map(printable, text.split("\n")))


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Printable text wrapped for a terminal, with the given indents."""
    return textwrap.fill(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def labelled(pairs: Iterable[tuple[str, str]]) -> str:
    """Lines of a label and a value, with the values aligned."""
    pairs = list(pairs)
    width = max(len(label) for label, _ in pairs) + 2
    return "\n".join(paragraph(value, label.ljust(width), " " * width) for label, value in pairs)


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table with right-aligned columns."""
    cells = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in cells)


def short(value: float, digits: int = 4) -> str:
    """A number to a few significant digits, without an exponent at everyday sizes."""
    if 10**digits - 1 <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value:z.{digits}g}"


def to_precision_of(errors: Iterable[float]) -> Callable[[float], str]:
    """A format for estimates that shows three digits of the smallest standard error."""
    smallest = min((error for error in errors if 0 < error < math.inf), default=None)
    if smallest is None or not 1e-7 <= smallest < 1e12:
        return lambda value: short(value, 6)
    decimals = max(0, 2 - math.floor(math.log10(smallest)))
    return lambda value: f"{value:z.{decimals}f}" if abs(value) < 1e15 else f"{value:.6g}"


def interval(lower: float, upper: float, show: Callable[[float], str] = short) -> str:
    """'(3.82, 9.54)'"""
    return f"({show(lower)}, {show(upper)})"


def level(alpha: float) -> str:
    """'95%'"""
    return f"{100 * (1 - alpha):.6g}%"


def p_value(p: float) -> str:
    """'p = 0.012' or 'p < 0.0001'"""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.3g}"


def p_cell(p: float) -> str:
    """A p-value in a table."""
    return "-" if math.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}"


def counted(count: int, noun: str) -> str:
    """'1 row' or '1,200 rows'"""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
