"""Covariate balance, placebos and subgroups."""

from typing import Any

import click

import bwsnooping as bws
from bwsnooping.cli import options
from bwsnooping.cli.options import command, option
from bwsnooping.cli.output import Output, writes
from bwsnooping.cli.source import Source, reads_data

_fit = options.together(
    options.grid(n_grid=12),
    options.kernel,
    options.order,
    options.deriv,
    option("--rho", default=1.0, help="Correct the bias with a pilot fit at bandwidth h / rho."),
    options.variance,
    options.exact_ties,
    options.small_sample,
    options.alpha,
    options.threads,
    writes(plot=True),
)


@command()
@reads_data
@options.listed(
    "--covariates",
    of=click.STRING,
    required=True,
    metavar="A,B,...",
    help="The covariates to test. Text columns are tested level by level.",
    section="Data",
)
@options.x
@options.rd_data("treatment", "covariates")
@options.option("--method", default="cerrd", metavar="NAME", help="The usual test's selector.")
@options.option("--bandwidth", type=float, help="One for the usual test, in place of that.")
@options.option("--table", is_flag=True, help="Give a paper's balance table.", section="Output")
@_fit
@options.labels
def balance(source: Source, output: Output, table: bool, **given: Any) -> None:
    """Whether any covariate jumps at the cutoff, at any bandwidth.

    Each covariate keeps its own complete rows. Without --h-range, each has a range that ends
    before its curvature could reject.
    """
    data = source.load(given, "x")
    check = bws.rd_balance(data=data, **given)
    output.write(check.usual_table() if table else check)


@command()
@reads_data
@options.y
@options.x
@options.rd_data()
@options.listed(
    "--cutoffs", metavar="C,C,...", help="False cutoffs. By default, each side's quartiles."
)
@options.listed(
    "--donuts", metavar="D,D,...", help="Sizes of donut. By default, to a tenth of the bandwidth."
)
@_fit
@options.labels
def placebos(source: Source, output: Output, **given: Any) -> None:
    """Jumps at false cutoffs, and the estimate by the size of a donut.

    Each false cutoff uses only the rows on its side of the true one.
    """
    data = source.load(given, "y", "x")
    output.write(bws.rd_placebos(data=data, **given))


@command()
@reads_data
@options.y
@options.x
@options.column("by", "The groups' labels.", required=True)
@options.rd_data()
@option("--baseline", metavar="LABEL", help="The group to subtract from each other one.")
@_fit
@options.labels
def subgroups(source: Source, output: Output, **given: Any) -> None:
    """The effect in each group, and a test that they are equal.

    If units appear in several groups, as before and after a reform, name them with --cluster.
    """
    data = source.load(given, "y", "x")
    output.write(bws.rd_subgroups(data=data, **given))


COMMANDS = [balance, placebos, subgroups]
