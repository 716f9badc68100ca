"""The effect, one estimate at one bandwidth, the bandwidth, and the binned plot."""

import functools
import itertools
from typing import Any

import click

import bwsnooping as bws
from bwsnooping.cli import options
from bwsnooping.cli.options import command, option
from bwsnooping.cli.output import Output, writes
from bwsnooping.cli.source import Source, reads_data

_METHODS = (
    "The selector: ik, ik_half, dm, cv, cct; or rdrobust's mserd, msetwo, msesum, msecomb1, "
    "msecomb2, cerrd, certwo, cersum, cercomb1, cercomb2."
)
_rule = options.together(
    options.scaleregul,
    options.kernel,
    options.deriv,
    options.variance,
    options.exact_ties,
)


_of_table = functools.partial(option, section="Output")
_table = options.together(
    _of_table(
        "--inference",
        type=click.Choice(["conventional", "robust", "small-sample"]),
        help="Which the table shows.",
    ),
    _of_table(
        "--layout",
        type=click.Choice(["columns", "rows"]),
        help="Outcomes by specifications: a panel, or a row, for each outcome.",
    ),
    options.listed(
        "--rows", of=click.STRING, metavar="A,B,...", help="The table's rows.", section="Output"
    ),
    options.listed(
        "--drop", of=click.STRING, metavar="A,B,...", help="Rows to leave out.", section="Output"
    ),
    _of_table("--notes", multiple=True, metavar="TEXT", help="A note under the table."),
    _of_table("--caption", metavar="TEXT", help="The table's caption."),
    _of_table("--label", metavar="NAME", help="Its label in LaTeX."),
)
_TABLE_OPTIONS = (
    "digits",
    "stars",
    "inference",
    "layout",
    "rows",
    "drop",
    "notes",
    "caption",
    "label",
)


@command()
@reads_data
@options.y
@options.x
@options.rd_data()
@options.smoothness("A bound on |f''|. By default, a rule of thumb.")
@options.smoothness_class
@option("--h-range", type=(float, float), metavar="LOW HIGH", help="The bandwidths looked at.")
@options.kernel
@options.order
@options.deriv
@options.variance
@options.exact_ties
@options.level
@options.small_sample_flag("Correct for small samples, as by default.")
@options.threads
@writes(plot=True)
@options.labels
def effect(source: Source, output: Output, **given: Any) -> None:
    """Is there an effect, allowing for bias and for the search?

    --plot draws the band that covers it at every bandwidth from half the rule's to twice it.
    """
    data = source.load(given, "y", "x")
    output.write(bws.rd_effect(data=data, **given))


@command()
@reads_data
@options.column("y", "The outcome. Repeat it for a table of several.", multiple=True)
@options.x
@options.rd_data()
@options.listed("--method", of=click.STRING, metavar="NAME,...", help=f"{_METHODS} Default: mserd.")
@option("--bandwidth", callback=options.one_or_pair, metavar="H[,H]", help="h, or left and right.")
@option("--pilot", callback=options.one_or_pair, metavar="B[,B]", help="b, for bias correction.")
@option("--rho", type=float, help="Sets the pilot to h / rho.")
@options.listed(
    "--order",
    of=click.INT,
    metavar="P,...",
    help="The order of the local polynomial: by default one above --deriv.",
)
@_rule
@options.level
@option(
    "--small-sample/--no-small-sample",
    default=True,
    help="Show the interval that is corrected for small samples.",
)
@options.threads
@option(
    "--table", is_flag=True, help="Lay out even one fit as a journal's table.", section="Output"
)
@option("--digits", type=int, help="Decimal places in the table.", section="Output")
@option("--stars", is_flag=True, help="Mark significance in the table.", section="Output")
@_table
@writes(plot=True)
@options.labels
def estimate(source: Source, output: Output, table: bool, **given: Any) -> None:
    """One estimate with its robust interval, as rdrobust gives it.

    Several outcomes, methods or orders give a table with a column for each combination, or with
    --layout, outcomes by specifications. --plot draws one fit's band, from half its bandwidth to
    twice it.
    """
    chosen = {name: given.pop(name) for name in _TABLE_OPTIONS}
    chosen = {name: own for name, own in chosen.items() if own or (own == 0 and name == "digits")}
    data = source.load(given, "y", "x")
    outcomes = [given["y"]] if isinstance(given["y"], str) else given["y"]
    lists = {
        "y": outcomes,
        "method": given["method"] or ["mserd"],
        "order": given["order"] or [None],
    }
    columns: list[dict[str, Any]] = [
        dict(zip(lists, own, strict=True)) for own in itertools.product(*lists.values())
    ]
    as_table = table or bool(chosen) or len(columns) > 1
    if as_table and output.plot is not None:
        raise click.UsageError("--plot draws one fit. Leave it out, or ask for no table.")
    fits = [bws.rd_estimate(data=data, **given | column) for column in columns]
    if "layout" in chosen:
        from bwsnooping.results.comparison import outcomes_by_specifications

        by_outcome: dict[str, dict[str, Any]] = {}
        for column, fit in zip(columns, fits, strict=True):
            name = f"{column['method']}, order {fit.settings['order']}"
            by_outcome.setdefault(column["y"], {})[name] = fit
        output.write(outcomes_by_specifications(by_outcome, **chosen))
    else:
        output.write(bws.results_table(fits, **chosen) if as_table else fits[0])


@command()
@reads_data
@options.y
@options.x
@options.rd_data()
@option("--method", default="ik", metavar="NAME", help=f"{_METHODS} Or all, for those ten.")
@options.order
@_rule
@option("--share", default=0.5, help="For cv: the share of each side that is predicted.")
@option("--h-range", type=(float, float), metavar="LOW HIGH", help="For cv: the range to search.")
@option("--n-grid", default=100, help="For cv: the number of bandwidths in the range.")
@options.listed("--bandwidths", metavar="H,H,...", help="For cv: the bandwidths to try.")
@options.threads
@writes()
def bandwidth(source: Source, output: Output, **given: Any) -> None:
    """Select one bandwidth, and a pilot for bias correction."""
    data = source.load(given, "y", "x")
    output.write(bws.select_bandwidth(data=data, **given))


@command()
@reads_data
@options.y
@options.x
@options.rd_data("treatment")
@option(
    "--bins",
    callback=options.one_or_pair,
    metavar="N[,N]",
    help="Bins on each side; or a rule, mimic or imse.",
)
@option(
    "--spacing",
    type=click.Choice(["even", "quantile"]),
    default="even",
    help="Bins of equal width, or of equal counts.",
)
@option("--bandwidth", type=float, help="Draw the local fits at this bandwidth, not global ones.")
@option("--zoom/--no-zoom", default=True, help="With --bandwidth, show only the rows within it.")
@option("--order", type=int, help="Of the fits: by default 4, or 1 with --bandwidth.")
@option("--kernel", metavar="NAME", help="Of the local fits: by default triangular.")
@option(
    "--x-range",
    type=(float, float),
    metavar="LOW HIGH",
    help="Show only these rows. With dates, give days since the cutoff.",
)
@option("--alpha", type=float, help="Add a pointwise interval of level 1 - alpha to each bin.")
@option("--limits", is_flag=True, help="Shade pointwise limits around the curves.")
@options.threads
@writes(plot=True)
@options.labels
def binned(source: Source, output: Output, **given: Any) -> None:
    """The usual RD picture: binned means and a fit on each side."""
    data = source.load(given, "y", "x")
    output.write(bws.rd_plot(data=data, draw=False, **given))


COMMANDS = [effect, estimate, bandwidth, binned]
