"""The regression discontinuity band."""

import itertools
import math
from typing import Any

import click

import bwsnooping as bws
from bwsnooping.cli import options
from bwsnooping.cli.options import command, option
from bwsnooping.cli.output import Output, band_rows, writes
from bwsnooping.cli.source import Source, reads_data


@command()
@reads_data
@options.column("y", "The outcome. Repeat it for a joint band.", multiple=True)
@options.x
@options.rd_data()
@options.grid()
@options.listed(
    "--kernel",
    of=click.STRING,
    default=["triangular"],
    metavar="NAME,...",
    help=options.KERNEL_HELP,
)
@options.listed(
    "--order",
    of=click.INT,
    default=["1"],
    metavar="P,...",
    help="The order of the local polynomial.",
)
@options.deriv
@options.variance
@options.exact_ties
@options.rho
@option("--left-ratio", default=1.0, help="The left bandwidth over the right.")
@options.smoothness(
    "A bound on |f''|, or rot for a rule of thumb: widens the band by the worst bias."
)
@options.smoothness_class
@options.critical
@options.level
@options.small_sample
@option(
    "--reference", default="ik", metavar="NAME", help="The selector whose row the summary shows."
)
@options.listed(
    "--marks",
    of=click.STRING,
    metavar="NAME,...",
    help="Selectors to mark in the plot. By default ik and mserd.",
)
@option(
    "--separate", is_flag=True, help="Give several specifications their own bands, not a joint one."
)
@option(
    "--common-rows",
    is_flag=True,
    help="With several outcomes, drop a row from all if any is missing.",
)
@option(
    "--stages",
    is_flag=True,
    help="With --plot, add the first stage and the reduced form.",
)
@options.threads
@writes(plot=True)
@band_rows
@options.labels
def rd(
    source: Source,
    output: Output,
    h: Any,
    p_values: bool,
    separate: bool,
    common_rows: bool,
    stages: bool,
    **given: Any,
) -> None:
    """A regression discontinuity at every bandwidth.

    FILE is CSV, Stata, R, SPSS, SAS, Parquet or Excel; - reads standard input. Without --h-range,
    the range runs from about 50 effective observations to twice the IK bandwidth.

    Several outcomes, kernels or orders give one joint band over all their combinations.
    """
    if stages and not (
        given["treatment"]
        and output.plot
        and len(given["y"]) <= 1
        and len(given["kernel"]) == len(given["order"]) == 1
    ):
        raise click.UsageError("--stages is for one fuzzy band. Give --treatment and --plot.")
    data = source.load(given, "y", "x")
    outcomes = [given["y"]] if isinstance(given["y"], str) else given["y"]
    lists = {"y": outcomes, "kernel": given["kernel"], "order": given["order"]}
    lists = {name: list(dict.fromkeys(values)) for name, values in lists.items()}
    if all(len(values) == 1 for values in lists.values()):
        band = bws.rd_band(data=data, **given | {name: only for name, (only,) in lists.items()})
    else:
        shared = {name: value for name, value in given.items() if name not in lists}
        band = _several_bands(lists, separate, {"data": data, "common_rows": common_rows, **shared})
    output.write(band, h, p_values, draw=band.plot_stages if stages else None)


def _several_bands(lists: dict[str, list[Any]], separate: bool, shared: dict[str, Any]) -> Any:
    from bwsnooping.arguments import check_covariance_size

    if not separate:
        if options.was_given("critical") and shared["critical"] != "design":
            raise click.UsageError("A joint band needs --critical design; or add --separate.")
        shared["critical"] = "design"
        n_grid = len(shared.get("bandwidths") or ()) or shared["n_grid"]
        check_covariance_size(n_grid * math.prod(map(len, lists.values())))
    fits = {
        (kernel, order): bws.rd_bands(lists["y"], kernel=kernel, order=order, **shared)
        for kernel, order in itertools.product(lists["kernel"], lists["order"])
    }
    bands = {}
    for outcome, kernel, order in itertools.product(*lists.values()):
        parts = {"y": outcome, "kernel": kernel, "order": f"order {order}"}
        name = ", ".join(part for key, part in parts.items() if len(lists[key]) > 1)
        bands[name] = fits[kernel, order][outcome]
    from bwsnooping.results.joint import Bands

    return Bands(bands) if separate else bws.joint_band(bands)


COMMANDS = [rd]
