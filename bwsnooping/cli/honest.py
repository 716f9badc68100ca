"""Bias-aware inference: the interval, its sensitivity, and bounds on smoothness and length."""

from typing import Any

import click

import bwsnooping as bws
from bwsnooping.cli import options
from bwsnooping.cli.options import command, option
from bwsnooping.cli.output import Output, writes
from bwsnooping.cli.source import Source, reads_data

_columns = options.together(reads_data, options.y, options.x)
_fit = options.together(
    options.smoothness_class, options.variance, options.exact_ties, options.threads
)
_design = options.together(_columns, options.rd_data(), _fit)
_sharp_design = options.together(_columns, options.rd_data("treatment"), _fit)
_power = option(
    "--power", default=0.8, help="The quantile of excess length, for --criterion one-sided."
)
_interval = options.together(
    option(
        "--kernel",
        default="triangular",
        metavar="NAME",
        help="A kernel's name, or optimal for the finite-sample optimal estimator.",
    ),
    option("--bandwidth", type=float, help="By default, the one that is best for --criterion."),
    option(
        "--criterion",
        type=click.Choice(["mse", "length", "one-sided"]),
        default="mse",
        help="What the bandwidth minimises.",
    ),
    _power,
    option(
        "--effect-guess", default=0.0, help="A guess at a fuzzy effect, for choosing the bandwidth."
    ),
    options.level,
)


@command()
@options.smoothness("A bound on |f''|. By default, a rule of thumb.")
@_design
@_interval
@options.small_sample_flag("Show the corrected interval too, as by default.")
@writes()
@options.labels
def honest(source: Source, output: Output, **given: Any) -> None:
    """An interval that allows for the worst-case bias."""
    data = source.load(given, "y", "x")
    output.write(bws.rd_honest(data=data, **given))


@command()
@option(
    "--smoothness-range",
    type=(float, float),
    metavar="LOW HIGH",
    help="The bounds on |f''| to try.",
)
@option("--n-grid", default=50, help="The number of bounds in the range.")
@option("--null", default=0.0, help="The value against which significance is judged.")
@option("--treatment-smoothness", type=float, help="The treatment's bound, in a fuzzy design.")
@_design
@_interval
@writes(plot=True)
def sensitivity(source: Source, output: Output, **given: Any) -> None:
    """The honest interval against the smoothness bound."""
    data = source.load(given, "y", "x")
    output.write(bws.smoothness_sensitivity(data=data, **given))


@command("smoothness-bound")
@option("--group-size", type=int, help="Distinct values of x in each group. By default about 200.")
@_sharp_design
@options.alpha
@writes()
def smoothness_bound(source: Source, output: Output, **given: Any) -> None:
    """A lower bound on the smoothness constant."""
    data = source.load(given, "y", "x")
    output.write(bws.smoothness_bound(data=data, **given))


@command("max-smoothness")
@option("--bandwidth", type=float, help="By default, the IK bandwidth.")
@option("--coverage", default=0.9, help="The coverage that the interval must keep.")
@option("--rho", default=1.0, help="The bias correction's pilot bandwidth is h / rho.")
@options.kernel
@_sharp_design
@options.level
@writes()
def max_smoothness(source: Source, output: Output, **given: Any) -> None:
    """The most curvature that the usual intervals can bear."""
    data = source.load(given, "y", "x")
    output.write(bws.max_smoothness(data=data, **given))


@command()
@option("--smoothness", type=float, help="The Taylor class's bound. By default, a rule of thumb.")
@option(
    "--criterion",
    type=click.Choice(["length", "one-sided"]),
    default="length",
    help="Judge the fixed-length interval or the one-sided one.",
)
@_power
@_columns
@options.rd_data("treatment", "covariates", "controls", "cluster")
@options.alpha
@options.threads
@writes()
def efficiency(source: Source, output: Output, **given: Any) -> None:
    """How much shorter any valid interval could be."""
    data = source.load(given, "y", "x")
    output.write(bws.efficiency_bound(data=data, **given))


COMMANDS = [honest, sensitivity, smoothness_bound, max_smoothness, efficiency]
