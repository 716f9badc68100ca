"""Commands that need no data: cv, adjust and breakdown."""

import math
from typing import Any

import click

import bwsnooping as bws
from bwsnooping.cli import options
from bwsnooping.cli.options import command, option
from bwsnooping.cli.output import Output, writes
from bwsnooping.report import files, words
from bwsnooping.results.base import Listing

_process = options.together(
    options.kernel,
    options.order,
    options.deriv,
    options.rho,
    option(
        "--boundary/--interior",
        default=True,
        help="Whether the point is at a boundary, as in regression discontinuity.",
    ),
    option(
        "--distance",
        type=float,
        help="For a point near a boundary: its distance from it, over the smallest bandwidth.",
    ),
    options.level,
)
_published = options.together(
    option("--estimate", type=float, required=True, help="The reported estimate."),
    option("--se", type=float, required=True, help="Its standard error."),
)


@command()
@click.argument("ratios", nargs=-1, type=float, metavar="[RATIO]...")
@options.listed("--ratio", metavar="R,R,...", help="Another way to give ratios.")
@options.listed(
    "--bandwidths", metavar="H,H,...", help="A finite set, fixed in advance, in place of a ratio."
)
@option("--coverage", is_flag=True, help="Also give the coverage of the unadjusted band.")
@option("--cv", type=float, help="Also give the coverage of a band with this critical value.")
@_process
@writes()
def cv(
    output: Output,
    ratios: tuple[float, ...],
    ratio: list[float] | None,
    bandwidths: list[float] | None,
    coverage: bool,
    cv: float | None,
    **process: Any,
) -> None:
    """The critical value for a search over bandwidths.

    RATIO is the largest bandwidth that was tried over the smallest.
    """
    asked, coverage = [*ratios, *(ratio or ())], coverage or cv is not None
    if bool(asked) == bool(bandwidths):
        raise click.UsageError("Give either a RATIO, as in 'bwsnooping cv 20', or --bandwidths.")
    if bandwidths and coverage:
        raise click.UsageError("--coverage and --cv need a RATIO in place of --bandwidths.")
    if bandwidths:
        settings = {"function": "finite_critical_value", "bandwidths": bandwidths, **process}
        value = bws.finite_critical_value(bandwidths, **process)
        table = {"ratio": [max(bandwidths) / min(bandwidths)], "critical_value": [value]}
    else:
        settings = {"function": "critical_value", "ratio": asked, **process}
        table = {"ratio": asked, "critical_value": bws.critical_value(asked, **process)}
    if coverage:
        table["coverage"] = bws.coverage(asked, cv=cv, **process)
    output.write(Listing(table, settings))


@command()
@click.argument("file", required=False, type=click.Path(exists=True, dir_okay=False))
@option("--estimate", type=float, help="The reported estimate.")
@option("--se", type=float, help="Its standard error.")
@option("--p-value", type=float, help="Or its two-sided p-value.")
@option("--interval", type=(float, float), metavar="LOW HIGH", help="Or its interval alone.")
@option("--ratio", type=float, help="The largest bandwidth tried over the smallest.")
@options.listed("--bandwidths", metavar="H,H,...", help="Or the only ones that were tried.")
@_process
@writes()
def adjust(output: Output, file: str | None, **given: Any) -> None:
    """Adjust a published estimate for snooping.

    From rdrobust's table, give the robust --interval, with --rho as h / b. FILE holds many
    estimates, in columns estimate and se, or estimate and p_value, or lower and upper.
    """
    if file is not None:
        if given["estimate"] is not None:
            raise click.UsageError("Give FILE or --estimate, not both.")
        given["estimate"] = file
        if output.path is not None:
            files.check_target(output.path, [file])
    output.write(bws.adjust(**given))


@command()
@_published
@_process
@writes()
def breakdown(output: Output, **given: Any) -> None:
    """The largest search that a published finding survives."""
    ratio = bws.breakdown_ratio(**given)
    if math.isnan(ratio):
        verdict = "is not significant even without adjustment"
    elif math.isinf(ratio):
        verdict = "stays significant at every ratio of bandwidths up to a million"
    else:
        verdict = f"stays significant up to a ratio of {words.short(ratio)} between bandwidths"
    table = {"estimate": [given["estimate"]], "se": [given["se"]], "breakdown_ratio": [ratio]}
    sentence = f"At alpha {given['alpha']:g}, the estimate {verdict}."
    output.write(Listing(table, {"function": "breakdown_ratio", **given}, sentence))


COMMANDS = [cv, adjust, breakdown]
