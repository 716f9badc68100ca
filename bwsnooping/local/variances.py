"""The variance estimators: a class for each, and one registry.

A row's score is its weight in the estimate times its residual. The variance is the sum of the
squared scores, or with clusters of their totals. Estimators differ in where the residuals come
from, and in how they make up for the part of the noise that the fit took up.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

from bwsnooping import arguments
from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError


class Variance:
    """The sum of squared scores from the fit's own residuals. Subclasses change that."""

    words: ClassVar[str]
    """For a summary."""
    clustered: ClassVar[bool] = False
    from_neighbors: ClassVar[bool] = False
    """Residuals are gaps to the nearest rows, and not to the fit."""
    uses_leverage: ClassVar[bool] = False
    """Whether to call `inflation`."""
    cluster_power: ClassVar[int] = 0
    """A cluster's residuals are multiplied by (I - H)^(-power / 2), for its block H of the hat
    matrix."""
    is_jackknife: ClassVar[bool] = False
    """The small-sample corrections then use HC3 or CR3, and otherwise HC2 or CR2."""

    def inflation(self, leverage: FloatArray, n_coefficients: int) -> FloatArray:
        """What each row's squared residual is multiplied by."""
        raise NotImplementedError

    def factor(self, n_rows: Any, n_coefficients: int, n_clusters: Any = None) -> Any:
        """What a regression's whole variance is multiplied by."""
        return 1.0


class Neighbors(Variance):
    """Abadie and Imbens (2006)."""

    words = "nearest-neighbour"
    from_neighbors = True


class HC0(Variance):
    """The plain sandwich."""

    words = "hc0"


class HC1(Variance):
    """Times n / (n - k)."""

    words = "hc1"

    def factor(self, n_rows: Any, n_coefficients: int, n_clusters: Any = None) -> Any:
        return n_rows / (n_rows - n_coefficients)


class HC2(Variance):
    """Squared residuals over 1 - leverage, which is unbiased if errors are alike."""

    words = "hc2"
    uses_leverage = True

    def inflation(self, leverage: FloatArray, n_coefficients: int) -> FloatArray:
        return 1 / (1 - leverage)


class HC3(Variance):
    """Squared residuals over (1 - leverage)^2."""

    words = "hc3"
    uses_leverage = is_jackknife = True

    def inflation(self, leverage: FloatArray, n_coefficients: int) -> FloatArray:
        return 1 / (1 - leverage) ** 2


class CR0(Variance):
    """The plain sandwich of clusters' totals."""

    words = "cluster-robust (cr0)"
    clustered = True


class CR1(CR0):
    """Times (n - 1) / (n - k) and G / (G - 1)."""

    words = "cluster-robust (cr1)"

    def factor(self, n_rows: Any, n_coefficients: int, n_clusters: Any = None) -> Any:
        return (n_rows - 1) / (n_rows - n_coefficients) * n_clusters / (n_clusters - 1)


class CR2(CR0):
    """HC2 for clusters (Bell and McCaffrey 2002)."""

    words = "cluster-robust (cr2)"
    cluster_power = 1


class CR3(CR0):
    """HC3 for clusters."""

    words = "cluster-robust (cr3)"
    cluster_power = 2
    is_jackknife = True


VARIANCES: dict[str, Variance] = {
    "nn": Neighbors(),
    "hc0": HC0(),
    "hc1": HC1(),
    "hc2": HC2(),
    "hc3": HC3(),
    "cr0": CR0(),
    "cr1": CR1(),
    "cr2": CR2(),
    "cr3": CR3(),
}


def variance_named(vce: str) -> Variance:
    """From the registry. An unknown name is an error, and never another estimator."""
    return VARIANCES.get(vce) or VARIANCES[arguments.choice("vce", vce, list(VARIANCES))]


def row_variances() -> list[str]:
    """The names of those for independent rows."""
    return [name for name, variance in VARIANCES.items() if not variance.clustered]


def checked_variance(
    vce: Any,
    clustered: bool,
    defaults: tuple[str, str] = ("nn", "cr1"),
    allowed: Sequence[str] | None = None,
) -> str:
    """The estimator's name. `defaults` are for independent rows and for clusters."""
    if vce is None:
        return defaults[clustered]
    name = arguments.choice("vce", vce, allowed or list(VARIANCES))
    if clustered and not VARIANCES[name].clustered:
        raise InputError(f"vce={name!r} ignores clusters. Leave vce out to get {defaults[1]!r}.")
    if VARIANCES[name].clustered and not clustered:
        raise InputError(f"vce={name!r} needs clusters. Give cluster=, or choose another vce.")
    return name
