"""Each figure once, as SVG for the page and as PDF for a paper."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bwsnooping.designs.rd.binned import rd_plot
from bwsnooping.designs.rd.report.section import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bwsnooping.designs.rd.binned_result import BinnedMeans

FEWEST_IN_BIN = 5
"""The mean of fewer rows would nearly give the rows away."""
_MOST_HIDDEN_SHARE = 0.1
_FEWEST_BINS = 3
_MOST_QUANTILE_BINS = 20


def drawn(name: str, caption: str, draw: Callable[[], Any]) -> Picture:
    """The figure that `draw` makes."""
    import matplotlib

    from bwsnooping.report import files, plotting

    svg, pdf = io.StringIO(), io.BytesIO()
    # Labels stay text. The salt keeps the figures' identifiers apart within the page.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": name, "text.usetex": False}
    with matplotlib.rc_context(files.FONT_STYLE | style), plotting.off_screen():
        figure = draw().figure
        _without_ligatures(figure)
        # Left to savefig, the layout would cost a whole further drawing for each format.
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format")))
        figure.savefig(pdf, format="pdf", metadata={"Creator": "bwsnooping", "CreationDate": None})
    return Picture(name, caption, _for_a_page(svg.getvalue()), pdf.getvalue())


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


def binned(**given: Any) -> tuple[BinnedMeans, BinnedMeans]:
    """What `rd_plot` gives, and the same without the bins that hold very few rows."""
    means = rd_plot(**given, draw=False)
    counts = means.table["n"]
    sides = counts.groupby(means.table["side"])
    # One far outlier can leave the rule with a single bin for its side.
    is_coarse = sides.size().min() < _FEWEST_BINS
    if is_coarse or counts[counts < FEWEST_IN_BIN].sum() > _MOST_HIDDEN_SHARE * counts.sum():
        bins = (sides.sum() // (2 * FEWEST_IN_BIN)).clip(1, _MOST_QUANTILE_BINS)
        means = rd_plot(**given, bins=tuple(bins.tolist()), spacing="quantile", draw=False)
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
            f"{len(means.table):,}, with {rows:,} row{'s' * int(rows > 1)}); the fits use them."
        )
    return drawn(name, caption, shown.plot)
