"""Tables for LaTeX, with booktabs rules."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from bwsnooping.report import words

_SPECIAL = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# pdflatex knows these only as mathematics. The Greek letters that it lacks look like Latin ones.
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho
    varsigma sigma tau upsilon phi chi psi omega A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi
    P Sigma T Upsilon Phi X Psi Omega""".split()  # noqa: SIM905
_LETTERS = [chr(code) for code in (*range(0x3B1, 0x3CA), *range(0x391, 0x3AA)) if code != 0x3A2]
_MATHS = dict(zip(_LETTERS, _GREEK, strict=True))
_MATHS |= {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "\N{MINUS SIGN}": "-"}
_SPECIAL |= {
    sign: rf"\ensuremath{{{name if len(name) == 1 else chr(92) + name}}}"
    for sign, name in _MATHS.items()
}
# Beyond Latin letters and common punctuation, pdflatex has no glyphs.
_FOREIGN = re.compile("[^\\x00-\\u024f\\u2010-\\u2026\\u20ac]")
# In points: the text of a letter page with one-inch margins, and the sizes of an 11-point document.
_TEXT_WIDTH, _TABLE_HEIGHT, _LINE_SPACING = 450.0, 520.0, 1.25
_SIZES = (("", 10.95, 6.0), (r"\small", 10.0, 4.0), (r"\footnotesize", 9.0, 3.0))
# In ems. Longer text wraps.
_WIDE_LABEL, _NARROW_LABEL, _NARROWEST_TEXT = 24.0, 10.0, 4.0
_NUMBER = r"-?(?:inf|\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"
_PAIR = rf"{_NUMBER}, {_NUMBER}"
_NUMERIC = rf"<?{_NUMBER}\*{{0,3}}|\((?:{_NUMBER}|{_PAIR})\)|\[{_PAIR}\]"
_NUMERIC_CELL = re.compile(rf"(?:{_NUMERIC})(?:(?: / | and )(?:{_NUMERIC}))?", re.ASCII)


def escape(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return words.printable(text).translate(str.maketrans(_SPECIAL))


def _cell(text: str) -> str:
    """Numbers and intervals go in math mode, for true minus signs."""
    if not _NUMERIC_CELL.fullmatch(text):
        return "--" if text == "-" else escape(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text)
    text = re.sub(r"(.+?)(\*+)$", r"{\1}^{\2}", text).replace("inf", r"\infty")
    return "$" + re.sub(r"( / | and )", r"$\1$", re.sub(r",(?=\d)", "{,}", text)) + "$"


Rows: TypeAlias = Sequence[Sequence[str]]


def tabular(header: Sequence[str], rows: Rows, comments: Sequence[str], legend: str = "") -> str:
    """A tabular environment to go inside the user's own table, after some comment lines."""
    columns = [[row[place] for row in rows] for place in range(len(header))]
    alignment = "".join("r" if any(map(_NUMERIC_CELL.fullmatch, c)) else "l" for c in columns)
    return _fitted(alignment, header, [rows], comments, legend)


def journal_tabular(
    header: Sequence[str], panels: Sequence[Rows], comments: Sequence[str], legend: str
) -> str:
    """The same with a column of labels, centred columns, and a rule between groups of rows.

    A row of one cell is a panel's title.
    """
    return _fitted("l" + "c" * (len(header) - 1), header, panels, comments, legend)


def floated(body: str, caption: str | None, label: str | None) -> str:
    """In a table environment, if there is a caption or a label."""
    if caption is None and label is None:
        return body
    opening = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{escape(caption or '')}}}"]
    return "\n".join([*opening, *[rf"\label{{{label}}}"] * bool(label), body, r"\end{table}"])


def _ems(text: str) -> float:
    """About the width in Computer Modern, and never much less."""
    narrow, wide = (
        len(re.findall(r"[ijlt.,:;'\[\] ]", text)),
        len(re.findall(r"[A-Zmw%<>&@-]|[^ -~]", text)),
    )
    return 0.52 * len(text) - 0.2 * narrow + 0.28 * wide


def _widths(header: Sequence[str], rows: Rows, label: float) -> list[float]:
    """Each column's, in ems, if labels wrap at this width, and other text wherever it can."""
    widths = []
    for place, heading in enumerate(header):
        cells = [heading, *(row[place] for row in rows if len(row) == len(header))]
        whole = max(map(_ems, cells))
        numbers = [cell for cell in cells if _NUMERIC_CELL.fullmatch(cell)]
        longest_word = max(
            (_ems(word) for cell in cells for word in re.split("[ _]", cell)), default=0
        )
        wrapped = _NARROWEST_TEXT if numbers and label < math.inf else label
        least = max(wrapped, min(longest_word, _WIDE_LABEL) + 0.4, *map(_ems, numbers))
        widths.append(min(whole, least))
    return widths


def _lines_of(row: Sequence[str], widths: Sequence[float]) -> int:
    """About how many a row takes."""
    shares = [_ems(cell) / (width or 1) for cell, width in zip(row, widths, strict=False)]
    return max(1 if share <= 1 or len(row) == 1 else math.ceil(1.1 * share) for share in shares)


def _fitted(
    alignment: str,
    header: Sequence[str],
    panels: Sequence[Rows],
    comments: Sequence[str],
    legend: str,
) -> str:
    """As it is if it fits the page; else in smaller type; else in parts, one under the other."""
    rows = [row for panel in panels for row in panel]
    for label, size in (
        (math.inf, _SIZES[0]),
        *itertools.product((_WIDE_LABEL, _NARROW_LABEL), _SIZES),
    ):
        widths = _widths(header, rows, label)
        points = [width * size[1] + 2 * size[2] for width in widths]
        heights = list(
            itertools.accumulate(_lines_of(r, widths) * _LINE_SPACING * size[1] for r in rows)
        )
        is_short = not rows or heights[-1] <= _TABLE_HEIGHT
        if sum(points) <= _TEXT_WIDTH and (is_short or size is _SIZES[-1]):
            break
    parts = [[0]]
    for place in range(1, len(header)):
        if len(parts[-1]) > 1 and sum(points[i] for i in (*parts[-1], place)) > _TEXT_WIDTH:
            parts.append([0])
        parts[-1].append(place)
    pages = [panels]
    if not is_short:
        by_page = itertools.groupby(
            zip(heights, rows, strict=True), lambda r: r[0] // _TABLE_HEIGHT
        )
        pages = [[[row for _, row in page]] for _, page in by_page]
    tables = []
    for part, page in itertools.product(parts, pages):
        columns = [_Column(i, alignment[i], widths[i]) for i in part]
        is_last = part is parts[-1] and page is pages[-1]
        width = sum(points[i] for i in part) - 2 * size[2]
        tables.append(_tabular(columns, header, page, legend * is_last, width))
    body = "\n\\par\\medskip\\noindent\n".join(tables)
    if size[0]:
        body = rf"{{{size[0]}\setlength{{\tabcolsep}}{{{size[2]:g}pt}}" + f"\\relax\n{body}}}"
    needs = r"% Needs \usepackage{booktabs}" + (
        ", and xelatex or lualatex." if _FOREIGN.search(body) else "."
    )
    return "\n".join([*(words.paragraph(line, "% ", "%   ") for line in comments), needs, body])


class _Column(NamedTuple):
    place: int
    alignment: str
    ems: float

    def cell(self, text: str, is_heading: bool = False) -> str:
        shown = escape(text) if is_heading else _cell(text)
        if _ems(text) <= self.ems:
            return shown
        style = {"l": "raggedright", "c": "centering", "r": "raggedleft"}[self.alignment]
        breakable = shown.replace(r"\_", r"\_\allowbreak{}")
        box = rf"\parbox[{'b' if is_heading else 't'}]{{{self.ems:.1f}em}}"
        return rf"{box}{{\{style}\strut {breakable}\strut}}"


def _tabular(
    columns: Sequence[_Column],
    header: Sequence[str],
    panels: Sequence[Rows],
    legend: str,
    width: float,
) -> str:
    def across(text: str, style: str) -> str:
        column = f"p{{{max(0.93 * width, 200):.0f}pt}}"
        return rf"\multicolumn{{{len(columns)}}}{{{column}}}{{{style} {escape(text)}}}"

    def line(row: Sequence[str]) -> str:
        if len(row) < len(header):
            return across(row[0], r"\itshape") + r" \\"
        return " & ".join(own.cell(row[own.place], row is header) for own in columns) + r" \\"

    lines = [
        rf"\begin{{tabular}}{{{''.join(own.alignment for own in columns)}}}",
        r"\toprule",
        line(header),
    ]
    lines += [own for panel in panels for own in (r"\midrule", *map(line, panel))]
    lines += [r"\bottomrule", *[across(legend, r"\footnotesize") + r" \\"] * bool(legend)]
    return "\n".join([*lines, r"\end{tabular}"])
