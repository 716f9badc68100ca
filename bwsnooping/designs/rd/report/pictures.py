"""Each figure once, as SVG for the page and as PDF for a paper."""

from __future__ import annotations

import contextlib
import io
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bwsnooping.designs.rd.binned import PlotRequest, binned_means
from bwsnooping.designs.rd.report.section import Picture
from bwsnooping.errors import LabelsWarning
from bwsnooping.notes import Note
from bwsnooping.problem import Problem
from bwsnooping.report import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bwsnooping.designs.rd.binned_result import BinnedMeans

FEWEST_IN_BIN = 5
"""The mean of fewer rows would nearly give the rows away."""
_MOST_HIDDEN_SHARE = 0.1
_FEWEST_BINS = 3
_MOST_QUANTILE_BINS = 20
_MISSING_GLYPHS = Note(
    "The figures' font lacks some characters of the labels, so the PDF files show boxes for them. "
    "Set matplotlib's font.family to a font that has them.",
    LabelsWarning,
)
# matplotlib's settings are the whole process's, so two reports must not change them at once.
_DRAWING = threading.Lock()


def drawn(name: str, caption: str, draw: Callable[[], Any]) -> Picture:
    """The figure that `draw` makes."""
    import matplotlib

    from bwsnooping.report import files, plotting

    svg, pdf = io.StringIO(), io.BytesIO()
    # Labels stay text. The salt keeps the figures' identifiers apart within the page.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": name, "text.usetex": False}
    with _DRAWING, matplotlib.rc_context(files.FONT_STYLE | style), plotting.off_screen():
        figure = draw().figure
        _without_ligatures(figure)
        warning = None if _font_has_all_letters(figure) else _MISSING_GLYPHS
        with contextlib.ExitStack() as quiet:
            if warning:
                # Ours says it once, where matplotlib would for each letter and each drawing.
                quiet.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", "Glyph |Matplotlib currently does not support")
            # Left to savefig, the layout would cost a whole further drawing for each format.
            figure.get_layout_engine().execute(figure)
            figure.set_layout_engine(None)
            unsigned = dict.fromkeys(("Creator", "Date", "Format"))
            figure.savefig(svg, format="svg", metadata=unsigned)
            figure.savefig(
                pdf, format="pdf", metadata={"Creator": "bwsnooping", "CreationDate": None}
            )
    return Picture(name, caption, _for_a_page(svg.getvalue()), pdf.getvalue(), warning)


def _font_has_all_letters(figure: Figure) -> bool:
    from matplotlib import font_manager, rcParams
    from matplotlib.text import Text

    letters = {ord(letter) for text in figure.findobj(Text) for letter in text.get_text()}
    letters = {letter for letter in letters if letter > 127}
    for family in rcParams["font.family"] if letters else ():
        file = font_manager.findfont(font_manager.FontProperties([family]))
        letters -= font_manager.get_font(file).get_charmap().keys()
    return not letters


def _without_ligatures(figure: Figure) -> None:
    """From matplotlib 3.11 on, the ff of "cutoff" makes a PDF embed its font twice, slowly."""
    for text in figure.findobj(lambda artist: hasattr(artist, "set_fontfeatures")):
        text.set(fontfeatures=["-liga"])


def _for_a_page(svg: str) -> str:
    """Without the prologue, addresses and group names, which a page of several must not repeat."""
    opening, content = svg[svg.index("<svg") :].split(">", 1)
    content = re.sub(r"(?s)<metadata>.*?</metadata>|<style.*?</style>", "", content)
    content = re.sub(r'<g id="[^"]*"', "<g", content)
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", opening) + ">" + content


def binned(problem: Problem, request: PlotRequest) -> tuple[BinnedMeans, BinnedMeans]:
    """What `rd_plot` gives, and the same without the bins that hold very few rows."""
    means = binned_means(problem, request)
    counts = means.table["n"]
    sides = counts.groupby(means.table["side"])
    # One far outlier can leave the rule with a single bin for its side.
    is_coarse = sides.size().min() < _FEWEST_BINS
    if is_coarse or counts[counts < FEWEST_IN_BIN].sum() > _MOST_HIDDEN_SHARE * counts.sum():
        bins = (sides.sum() // (2 * FEWEST_IN_BIN)).clip(1, _MOST_QUANTILE_BINS)
        means = binned_means(
            problem, replace(request, bins=tuple(bins.tolist()), spacing="quantile")
        )
    shown = means.table[means.table["n"] >= FEWEST_IN_BIN].reset_index(drop=True)
    # The outer edges are single rows' values, and out there a curve would trace those rows.
    shown = shown.drop(columns=["x_low", "x_high"])
    cutoff = 0.0 if isinstance(means.settings["cutoff"], str) else means.settings["cutoff"]
    ends = [cutoff, *shown["x"]]
    curves = means.fits[means.fits["x"].between(min(ends), max(ends))].reset_index(drop=True)
    return means, replace(means, table=shown, fits=curves)


def binned_picture(name: str, caption: str, means: BinnedMeans, shown: BinnedMeans) -> Picture:
    """The picture of `shown`, whose caption owns up to the bins that it lacks."""
    if hidden := len(means.table) - len(shown.table):
        rows = means.table["n"].sum() - shown.table["n"].sum()
        caption += (
            f" Bins with fewer than {FEWEST_IN_BIN} rows are not shown ({hidden:,} of "
            f"{len(means.table):,}, with {words.counted(rows, 'row')}); the fits use them."
        )
    return drawn(name, caption, shown.plot)
