"""The whole study as one page."""

from __future__ import annotations

import os
import sys
from dataclasses import replace
from typing import Any

import click

import bwsnooping as bws
from bwsnooping.cli import options
from bwsnooping.cli.options import command, option
from bwsnooping.cli.output import Output, without_shown_warnings, writes
from bwsnooping.cli.program import ARGUMENTS_KEY, SHOWN_KEY
from bwsnooping.cli.source import Source, reads_data
from bwsnooping.report import files
from bwsnooping.report.blocks import as_text

_DEFAULT_PAGE = "report.html"


@command()
@reads_data
@options.y
@options.x
@options.rd_data()
@options.listed(
    "--balance",
    of=click.STRING,
    metavar="A,B,...",
    help="Covariates to test for balance; by default --covariates. They do not enter the fits.",
    section="Data",
)
@options.column("by", "Labels of subgroups to compare.")
@option("--method", default="mserd", metavar="NAME", help="The estimate's bandwidth selector.")
@option("--bandwidth", callback=options.one_or_pair, metavar="H[,H]", help="The estimate's h.")
@option("--pilot", callback=options.one_or_pair, metavar="B[,B]", help="The estimate's pilot b.")
@option(
    "--h-range",
    type=(float, float),
    metavar="LOW HIGH",
    help="The band's range. It must hold every bandwidth that you looked at.",
)
@option("--n-grid", default=100, help="The number of bandwidths in the band's range.")
@options.scaleregul
@options.critical
@options.smoothness("The bias-aware interval's bound on the second derivative.")
@options.smoothness_class
@option(
    "--check-range",
    type=(float, float),
    metavar="LOW HIGH",
    help="The bandwidths for balance, placebos and subgroups. By default each has its own.",
)
@options.listed("--cutoffs", metavar="C,C,...", help="False cutoffs, in place of the quartiles.")
@options.listed("--donuts", metavar="D,D,...", help="The sizes of donut to compare.")
@option("--baseline", metavar="LABEL", help="The subgroup to subtract from each other one.")
@options.kernel
@option("--order", type=int, help="Of the local polynomials: by default one above --deriv.")
@options.deriv
@options.rho
@options.variance
@options.exact_ties
@options.small_sample
@options.alpha
@options.threads
@option(
    "--files/--no-files",
    "with_files",
    default=True,
    help="Write LaTeX tables and PDF figures to a folder beside the page.",
    section="Output",
)
@option("--progress/--no-progress", default=True, help="Name each part.", section="Output")
@writes()
@options.labels
def report(source: Source, output: Output, with_files: bool, **given: Any) -> None:
    """The whole study as one page: plot, estimate, band and checks.

    It prints the overview and writes report.html, or the page that -o names, with tables and
    figures in a folder beside it. Another --format, or -o -, gives only that.
    """
    from bwsnooping.designs.rd.report import saving

    if not (options.was_given("output") or options.was_given("format")):
        output = replace(output, format="html", path=_free_default_page(source))
    page = output.path if output.format == "html" else None
    if page is not None and with_files:
        saving.folder_for(page)
    data, meta = source.load(given, "y", "x"), click.get_current_context().meta
    of_reading = tuple(meta[SHOWN_KEY])
    found = bws.rd_report(data=data, **given)
    found = replace(
        found,
        command=("bwsnooping", *meta[ARGUMENTS_KEY]),
        loading=_loading(source),
        facts=(("Data", _origin(source)), *found.facts),
        general_warnings=(*of_reading, *found.general_warnings),
    )
    if page is None:
        output.write(found)
        return
    folder = found._save_page(page, with_files, source.paths())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    overview = as_text(without_shown_warnings(found._document()).blocks())
    click.echo(overview.encode(encoding, "backslashreplace").decode(encoding))
    beside = "" if folder is None else f", with tables and figures in {folder}"
    click.echo(click.format_filename(f"Wrote {page}{beside}"), err=True)


def _free_default_page(source: Source) -> str:
    """Nobody asked for this name, so only an earlier report may be replaced."""
    from bwsnooping.designs.rd.report.page import GENERATOR

    files.check_target(_DEFAULT_PAGE, source.paths())
    if os.path.isfile(_DEFAULT_PAGE):
        with open(_DEFAULT_PAGE, "rb") as stream:
            if GENERATOR.encode() not in stream.read(1000):
                raise click.UsageError(
                    f"{_DEFAULT_PAGE} is here already, and is no report of ours. Name the page "
                    "with -o."
                )
    return _DEFAULT_PAGE


def _origin(source: Source) -> str:
    if source.dataset is not None:
        about = bws.datasets.describe(source.dataset)
        origin = f"{about.title}, from {about.credit}"
    else:
        origin = "standard input" if source.file == "-" else str(source.file)
    return f"{origin}, where {_conditions(source)}" if source.where else origin


def _conditions(source: Source) -> str:
    return " and ".join(condition.text for condition in source.where)


def _loading(source: Source) -> tuple[str, ...]:
    """The Python that reads the same rows."""
    reader = "".join(f", {name}={value!r}" for name, value in source.reader.items())
    line = f"data = bws.read_table({source.file!r}{reader})"
    if source.dataset is not None:
        line = f"data = bws.datasets.load({source.dataset!r})"
    if not source.where:
        return (line,)
    return line, f"# Now keep only the rows where {_conditions(source)!r}."


COMMANDS = [report]
