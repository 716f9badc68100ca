"""Options that several commands share. Each is named as the library's argument is."""

import csv
import datetime
import functools
import math
from collections.abc import Callable
from typing import Any

import click

from bwsnooping.cli.program import Command, Option

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
option: Callable[..., Decorator] = functools.partial(click.option, cls=Option)
command: Callable[..., Callable[[Callable[..., Any]], Command]] = functools.partial(
    click.command, cls=Command
)


def together(*decorators: Decorator) -> Decorator:
    """One decorator that adds several options, in this order."""
    return lambda function: functools.reduce(lambda f, add: add(f), reversed(decorators), function)


def column(name: str, help: str, **settings: Any) -> Decorator:
    """An option that names a column."""
    return option(f"--{name}", metavar="COLUMN", help=help, section="Data", **settings)


def listed(*names: str, of: Any = click.FLOAT, **settings: Any) -> Decorator:
    """An option that takes values between commas, and may be repeated. It is None if not given."""

    def split(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> Any:
        lines = [text.replace("\n", ",").replace("\r", ",") for text in given]
        items = [item.strip() for line in csv.reader(lines, skipinitialspace=True) for item in line]
        if given and not any(items):
            raise click.BadParameter("give at least one value.")
        return [of.convert(item, param, ctx) for item in items if item] or None

    return option(*names, multiple=True, callback=split, **settings)


def number_or_text(text: Any) -> Any:
    """A float where the text is one. The library checks the rest."""
    try:
        return float(text)
    except ValueError:
        return text


def number_or_date(text: Any) -> Any:
    """A float, or text that is a date in ISO form."""
    value = number_or_text(text)
    if isinstance(value, str):
        try:
            datetime.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                f"{text!r} is no number such as 0.5 or date such as 2020-01-31."
            ) from None
    return value


def _open_ends(_: click.Context, __: click.Parameter, ends: Any) -> Any:
    return ends and tuple(None if end in (-math.inf, math.inf) else end for end in ends)


y = column("y", "The outcome.")
x = column("x", "The running variable.")
fuzzy = column("treatment", "The treatment received, for a fuzzy design.")
weights = column("weights", "Non-negative weights.")
cluster = column("cluster", "Cluster labels.")
covariates = listed(
    "--covariates",
    of=click.STRING,
    metavar="A,B,...",
    help="Covariates. Text columns become dummies.",
    section="Data",
)
cutoff = option(
    "--cutoff",
    type=number_or_text,
    default="0",
    metavar="VALUE",
    help="A number; a date (2020-01-31), and then bandwidths are days; or a column of cutoffs.",
    section="Data",
)
support = option(
    "--support",
    type=(float, float),
    callback=_open_ends,
    metavar="LOW HIGH",
    help="The ends of the variable's support; -inf or inf for none. By default, the data's.",
)


def grid(
    n_grid: int = 100, h_range: tuple[float, float] | None = None, of: str = "bandwidth"
) -> Decorator:
    """The range, and the values within it."""
    return together(
        option(
            "--h-range",
            type=(float, float),
            default=h_range,
            metavar="LOW HIGH",
            help=f"The smallest and largest {of}. It must hold every one that you looked at.",
        ),
        option("--n-grid", default=n_grid, help="The number of values in the range."),
        listed(
            "--bandwidths", metavar="H,H,...", help="The values themselves, in place of a range."
        ),
    )


KERNEL_HELP = "uniform, triangular, epanechnikov, biweight, triweight or cosine."
kernel = option("--kernel", default="triangular", metavar="NAME", help=KERNEL_HELP)
order = option("--order", default=1, help="The order of the local polynomial.")
deriv = option("--deriv", default=0, help="The derivative to estimate; 1 for a slope or a kink.")
rho = option("--rho", type=float, help="Robust bias correction, with pilot bandwidth h / rho.")
scaleregul = option(
    "--scaleregul", default=1.0, help="The weight of the selector's regularisation."
)
neighbors = option("--neighbors", default=3, help="The number of neighbours for --vce nn.")
exact_ties = option(
    "--exact-ties",
    is_flag=True,
    help="For --vce nn: neighbours tie only if they are equally far to the last bit.",
)
variance = together(
    option(
        "--vce",
        metavar="NAME",
        help="The variance estimator: nn (the default), hc0 to hc3; with clusters, cr0 to cr3.",
    ),
    neighbors,
)
smoothness_class = option(
    "--smoothness-class",
    type=click.Choice(["holder", "taylor"]),
    default="holder",
    help="Whether the bound holds everywhere, or for expansions about the cutoff.",
)


def one_or_pair(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """The callback for an option that takes a number, a word, or two numbers around a comma."""
    if text is None:
        return None
    values = tuple(map(number_or_text, text.split(",")))
    return values[0] if len(values) == 1 else values


def smoothness(help: str) -> Decorator:
    """A bound on the second derivative; two for a fuzzy design."""
    help += " A fuzzy design takes two, for outcome and treatment."
    return option("--smoothness", callback=one_or_pair, metavar="M[,M]", help=help)


critical = option(
    "--critical",
    type=click.Choice(["asymptotic", "design"]),
    default="asymptotic",
    help="A critical value for the whole range, or from the estimated covariance on the grid.",
)
alpha = option("--alpha", default=0.05, help="One minus the confidence level.")
level = together(
    alpha,
    option(
        "--alternative",
        type=click.Choice(["two-sided", "greater", "less"]),
        default="two-sided",
        help="greater gives lower bounds, and less gives upper bounds.",
    ),
)
threads = option("--threads", type=int, help="By default every core. Results do not depend on it.")
treatment_level = option(
    "--treatment-level",
    metavar="LABEL",
    help="The treated level of a text treatment.",
    section="Data",
)
categorical = listed(
    "--categorical",
    of=click.STRING,
    metavar="A,B,...",
    help="Covariates that hold codes.",
    section="Data",
)
absorb = listed(
    "--absorb",
    of=click.STRING,
    metavar="A,B,...",
    help="Fixed effects, with any number of levels.",
    section="Data",
)
assignment = together(
    option(
        "--treated",
        type=click.Choice(["at_or_above", "above", "at_or_below", "below"]),
        default="at_or_above",
        help="Which values of x are treated. The estimate is treated minus untreated.",
        section="Data",
    ),
    option(
        "--donut",
        default=0.0,
        help="Leave out rows nearer to the cutoff than this.",
        section="Data",
    ),
)


def _one_or_two_names(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
    names = [name for line in csv.reader(given, skipinitialspace=True) for name in line]
    return names[0] if len(names) == 1 else names or None


two_way_cluster = column(
    "cluster",
    "Cluster labels; A,B for two-way clusters.",
    multiple=True,
    callback=_one_or_two_names,
)


def _true_or_length(context: click.Context, flag: click.Parameter, given: Any) -> bool | float:
    return given is not False and (given == "auto" or click.FLOAT(given, flag, context))


serial = option(
    "--serial",
    is_flag=False,
    flag_value="auto",
    default=False,
    show_default=False,
    type=click.UNPROCESSED,
    metavar="[LENGTH]",
    callback=_true_or_length,
    help="Allow for correlation between rows that are near in x, in blocks of this length. "
    "Without one, the residuals set it.",
    section="Data",
)


def _by_name(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
    if not all("=" in pair for pair in given):
        raise click.BadParameter("Write NAME=TEXT, as in 'v17=Log earnings'.")
    return dict(pair.split("=", 1) for pair in given) or None


labels = option(
    "--labels",
    multiple=True,
    callback=_by_name,
    metavar="NAME=TEXT",
    help="What tables and figures call a column. Repeat it for others.",
    section="Output",
)
_DATA_OPTIONS = {
    "cutoff": cutoff,
    "assignment": assignment,
    "treatment": together(fuzzy, treatment_level),
    "covariates": covariates,
    "controls": together(categorical, absorb),
    "weights": weights,
    "cluster": together(two_way_cluster, serial),
}


def rd_data(*left_out: str) -> Decorator:
    """The options that say which data an RD command uses, less those that do not apply to it."""
    return together(*(added for name, added in _DATA_OPTIONS.items() if name not in left_out))


def small_sample_flag(help: str) -> Decorator:
    """Left out, it means 'auto'."""
    return option(
        "--small-sample/--no-small-sample",
        default=None,
        callback=lambda _, __, given: "auto" if given is None else given,
        help=help,
    )


small_sample = small_sample_flag(
    "Correct the limits for small samples. By default they are, except in a sharp design on given "
    "bandwidths with no covariates or clusters."
)
random = together(
    option("--seed", default=0, help="Results depend on this, and not on the number of workers."),
    option("--n-jobs", type=int, help="Worker processes; -1 for every core."),
)


def was_given(name: str) -> bool:
    """Whether the user typed this option, as opposed to taking its default."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE
