"""The help on arguments that several functions take, written once.

A public function's docstring describes only the arguments that are its own, or that differ there.
"""

import inspect
import re
from collections.abc import Sequence

_SHARED = """
y : array_like or str
    The outcome, or its name in `data`. Rows with a missing value in any column used are dropped,
    with a warning.
x : array_like or str
    The running variable, or its name in `data`. It may hold dates or periods.
data : DataFrame or dict, optional
    The table that holds the named columns: pandas, polars, Arrow, Dask or a Parquet path.
cutoff : float, date or column
    If `x` holds dates, give a date; bandwidths are then in days. A column gives each row its own.
treated : {"at_or_above", "above", "at_or_below", "below"}
    Which values of `x` are treated, or offered treatment. Jumps are treated minus untreated.
donut : float
    Leave out rows nearer to the cutoff than this.
treatment : array_like or str, optional
    The treatment received, for a fuzzy design.
treatment_level : optional
    The treated level of a `treatment` that holds labels.
covariates : table, array_like or list of str, optional
    They enter linearly, with one slope for both sides. Categorical ones are expanded. Collinear
    ones are dropped and named in a warning.
categorical : str, list of str or True, optional
    Covariates that hold codes, and get a dummy for each.
absorb : array_like, str or list of str, optional
    Fixed effects, with any number of levels. The fit equals that on their dummies.
weights : array_like or str, optional
    Non-negative weights that multiply the kernel's. A row of weight zero counts as absent.
cluster : array_like, str or two of those, optional
    Cluster labels of any type. Two columns give two-way clusters.
labels : dict, optional
    By column name, what tables and figures call it. By default, the labels of the file that
    `read_table` read.
serial : bool or float
    Allow for correlation between rows that are near in x, as in a time series, by clustering on
    blocks of x. True takes their length from the residuals; a number is the length, in the units
    of x. With one `cluster`, such as the station, the clusters are two-way.
kernel : str or callable
    "triangular", "uniform", "epanechnikov", "biweight", "triweight", "cosine", or a function on
    [-1, 1].
order : int
    The order of the local polynomial. None means ``deriv + 1``, as in rdrobust.
deriv : int
    The derivative whose jump is estimated: 1 for a kink.
vce : {"nn", "hc0", "hc1", "hc2", "hc3", "cr0", "cr1", "cr2", "cr3"}, optional
    The variance estimator: by default "nn", or with `cluster` "cr1" as in rdrobust ("cr0" in the
    functions that follow RDHonest). Two-way clusters take "cr0" or "cr1".
neighbors : int
    The number of neighbours for "nn". Every row tied for the last place counts.
exact_ties : bool
    Count two neighbours as equally far only if their distances agree to the last bit, as R's
    rdrobust and RDHonest do. By default about eight digits will do.
small_sample : {"auto", True, False}
    Correct the limits and tests for leverage, few clusters, skewed outcomes and weak first stages.
    Estimates and standard errors stay as they are. "auto" corrects.
alpha : float
    One minus the confidence level.
alternative : {"two-sided", "greater", "less"}
    "greater" gives lower bounds, and "less" upper bounds.
threads : int, optional
    By default all cores, within OMP_NUM_THREADS and threadpoolctl's limits. The result does not
    depend on it.
h_range : (float, float), optional
    The smallest and largest bandwidth. It must hold every bandwidth that you looked at.
n_grid : int
    The number of log-spaced bandwidths in the range.
bandwidths : array_like, optional
    The bandwidths themselves, in place of `h_range`.
rho : float, optional
    Correct the bias with a pilot fit of the next order at bandwidth ``h / rho``.
critical : {"asymptotic", "design"}
    The critical value of Armstrong and Kolesár (2018), Theorem 3.1, valid over the whole range; or
    the one from the estimated covariance on the grid, which also holds for a discrete `x`.
smoothness_class : {"holder", "taylor"}
    Hölder bounds the second derivative everywhere. Taylor only keeps the mean within
    ``M (x - cutoff)^2 / 2`` of its tangent at the cutoff, and gives longer intervals.
scaleregul : float
    For "cct" and rdrobust's selectors: its square weights the term that keeps a bandwidth small
    when the estimated bias is near zero, as in rdrobust. 0 leaves the term out.
"""
_SECTION = re.compile(r"(?ms)^Parameters\n-+\n(.*?)(?=^\S[^\n]*\n-{3,}\n|\Z)")


def entries(doc: str | None) -> dict[str, str]:
    """By argument, the entry of a docstring's Parameters section that describes it."""
    section = _SECTION.search(inspect.cleandoc(doc or ""))
    return _split(section[1]) if section else {}


def _split(text: str) -> dict[str, str]:
    listed = re.split(r"\n(?=\S)", text.strip())
    heads = [entry.partition("\n")[0].partition(" :")[0] for entry in listed]
    return {
        name: entry for head, entry in zip(heads, listed, strict=True) for name in head.split(", ")
    }


_SHARED_ENTRIES = _split(_SHARED)


def completed(doc: str | None, names: Sequence[str], *related: str | None) -> str | None:
    """The docstring with an entry for each of `names`: its own, a related one's, or the shared."""
    if doc is None:  # Under python -OO.
        return None
    known = dict(_SHARED_ENTRIES)
    for source in (*related, doc):
        known |= entries(source)
    listed = dict.fromkeys(known[name] for name in names if name in known)
    section = "\n".join(["Parameters", "----------", *listed, "", ""]) if listed else ""
    doc = inspect.cleandoc(doc) + "\n\n"
    place = _SECTION.search(doc) or re.search(r"(?m)^(?=\S[^\n]*\n-{3,}\n)|\Z", doc)
    assert place is not None
    return (doc[: place.start()] + section + doc[place.end() :]).rstrip()
