"""For a reader of someone else's paper, who has an estimate and a standard error but no data."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bwsnooping import arguments
from bwsnooping.critical import accuracy, inputs, normal
from bwsnooping.critical.process import get_process
from bwsnooping.critical.supremum import find_supremum
from bwsnooping.critical.values import finite_maximum
from bwsnooping.errors import InputError
from bwsnooping.kernels import KernelLike, kernel_name
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts
from bwsnooping.results.base import Listing, Result

if TYPE_CHECKING:
    import pandas as pd


_WHICH_PAIR = (
    "From rdrobust's table, give the robust interval, with rho = h / b. The estimate and standard "
    "error printed beside it make no allowance for bias."
)
_BY_ROW = (
    "estimate",
    "se",
    "p_value",
    "ratio",
    "bandwidths",
    "rho",
    "order",
    "deriv",
    "kernel",
    "alpha",
)


@dataclass(frozen=True, repr=False)
class Adjustment(Result):
    """An interval and a test of no effect that allow for a search over bandwidths."""

    estimate: float
    se: float
    ratio: float
    alpha: float
    alternative: str
    critical_value: float
    lower: float
    upper: float
    p_value: float
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def table(self) -> pd.DataFrame:
        """The numbers as a DataFrame of one row."""
        import pandas as pd

        return pd.DataFrame([{k: v for k, v in self._fields().items() if k != "notes"}])

    def _blocks(self) -> list[Block]:
        show = words.to_precision_of([self.se / 10])
        interval = words.interval(self.lower, self.upper, show)
        pairs = [
            ("Estimate (se)", f"{show(self.estimate)} ({show(self.se)})"),
            ("Critical value", f"{self.critical_value:.3f} for a ratio of {self.ratio:g}"),
            (f"Adjusted {words.level(self.alpha)} interval", interval),
            ("Adjusted test of no effect", words.p_value(self.p_value)),
        ]
        return [Facts(pairs), *[_WHICH_PAIR] * (self.settings.get("rho") is None)]


def adjust(
    estimate: Any = None,
    se: float | None = None,
    ratio: float | None = None,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    interval: tuple[float, float] | None = None,
    p_value: float | None = None,
    bandwidths: Sequence[float] | None = None,
) -> Any:
    """Adjust a reported estimate for the bandwidths that its authors may have tried.

    From rdrobust's table, give the robust `interval` with ``rho=h / b``. The estimate and standard
    error that are printed beside it are the conventional ones, which make no allowance for bias.

    Parameters
    ----------
    estimate, se : float
        As reported. `estimate` may also be a table, or a file's path, with a row for each estimate
        and columns named as these arguments are; an interval's are `lower` and `upper`.
    interval : (float, float), optional
        A two-sided interval of level 1 - `alpha`, in place of `estimate` and `se`.
    p_value : float, optional
        The estimate's two-sided p-value, in place of `se`.
    ratio : float
        The largest bandwidth that may have been tried over the smallest.
    bandwidths : list of float, optional
        In place of `ratio`, the only ones that were tried. That gives a smaller critical value.
    kernel, order, boundary, deriv, rho, distance, alpha, alternative
        As in `critical_value`. "greater" gives a lower bound, and "less" an upper bound.

    Returns
    -------
    Adjustment
        With `lower`, `upper`, `critical_value`, and the `p_value` of no effect. For many
        estimates, a result whose `table` has their rows, each adjusted on its own.

    References
    ----------
    Armstrong and Kolesár (2018), Section 3.1.

    Examples
    --------
    >>> result = adjust(38.97, 16.45, 4)
    >>> round(result.lower), round(result.upper), round(result.p_value, 2)
    (1, 77, 0.04)
    """
    given = locals()
    if isinstance(estimate, str | os.PathLike | Mapping) or hasattr(estimate, "columns"):
        return _adjust_each(given)
    alpha = inputs.alpha(alpha)
    estimate, se, statistic = _statistic(
        *_pair(estimate, se, interval, p_value, alpha), alternative
    )
    if (ratio is None) == (bandwidths is None):
        raise InputError(
            "Give either ratio, the largest bandwidth tried over the smallest, or bandwidths."
        )
    process: dict[str, Any] = {
        "order": order,
        "boundary": boundary,
        "deriv": deriv,
        "rho": rho,
        "distance": distance,
    }
    if bandwidths is not None:
        maximum = finite_maximum(bandwidths, get_process(kernel, *process.values()), alternative)
        (critical, note), ratio = maximum.value_and_note(alpha), max(bandwidths) / min(bandwidths)
        tail = maximum.tail_probability(np.array(statistic))
    else:
        supremum, ratio = (
            find_supremum(kernel, order, boundary, deriv, rho, distance, alternative),
            inputs.ratio(ratio),
        )
        critical, note = supremum.critical_value(ratio, alpha), supremum.note(ratio, alpha)
        tail = supremum.tail(np.array(statistic), ratio)
    accuracy.warn_of(note)
    search = (
        {"ratio": ratio} if bandwidths is None else {"bandwidths": list(map(float, bandwidths))}
    )
    return Adjustment(
        estimate=estimate,
        se=se,
        ratio=ratio,
        alpha=alpha,
        alternative=alternative,
        critical_value=critical,
        lower=-math.inf if alternative == "less" else estimate - critical * se,
        upper=math.inf if alternative == "greater" else estimate + critical * se,
        p_value=float(tail),
        settings={
            "function": "adjust",
            **{"estimate": estimate, "se": se, **search, "kernel": kernel_name(kernel)},
            **{**process, "alpha": alpha, "alternative": alternative},
        },
        notes=() if note is None else (note,),
    )


def _pair(estimate: Any, se: Any, interval: Any, p_value: Any, alpha: float) -> tuple[Any, Any]:
    """The estimate and its standard error, from whatever was printed."""
    given = [own is not None for own in (estimate, se, interval, p_value)]
    if given == [True, True, False, False]:
        return estimate, se
    if given == [False, False, True, False]:
        low, high = arguments.interval("interval", interval)
        return (low + high) / 2, (high - low) / 2 / normal.upper_quantile(alpha / 2)
    if given == [True, False, False, True]:
        size = abs(arguments.number("estimate", estimate))
        if not (size and 0 < arguments.number("p_value", p_value, 0, 1) < 1):
            raise InputError("An estimate of 0, or a p_value of 0 or 1, tells no se. Give se.")
        return estimate, size / normal.upper_quantile(p_value / 2)
    raise InputError("Give estimate with se, or estimate with p_value, or interval alone.")


def _adjust_each(given: dict[str, Any]) -> Listing:
    import pandas as pd

    from bwsnooping.io import read_table

    source = given.pop("estimate")
    table = read_table(source) if isinstance(source, str | os.PathLike) else pd.DataFrame(source)
    found = []
    for place, row in enumerate(table.to_dict("records"), 1):
        known = {
            re.sub("[- ]", "_", str(name).strip().lower()): value
            for name, value in row.items()
            if np.ndim(value) or not pd.isna(value)
        }
        own = {name: known[name] for name in _BY_ROW if name in known}
        # An interval is the robust one where a table has both, so it goes first.
        if "lower" in known and "upper" in known:
            own = {name: value for name, value in own.items() if name not in _BY_ROW[:3]}
            own["interval"] = known["lower"], known["upper"]
        elif "se" in own:
            own.pop("p_value", None)
        try:
            found.append(adjust(**given | _from_cells(own)))
        except InputError as error:
            raise InputError(f"Row {place} of the estimates: {error}") from None
    if not found:
        raise InputError("The table of estimates has no rows.")
    added = {
        f"adjusted_{name}": [getattr(one, name) for one in found]
        for name in ("lower", "upper", "p_value")
    }
    columns: dict[str, Any] = {str(name): table[name] for name in table}
    columns |= {"critical_value": [one.critical_value for one in found], **added}
    settings = {"function": "adjust", "rows": [one.settings for one in found]}
    return Listing(
        columns, settings, notes=tuple(dict.fromkeys(n for one in found for n in one.notes))
    )


def _from_cells(own: dict[str, Any]) -> dict[str, Any]:
    """A row's arguments. Its own search takes the place of the call's."""
    if "estimate" in own:
        own["estimate"] = arguments.number("estimate", own["estimate"])
    if isinstance(listed := own.get("bandwidths"), str):
        try:
            own["bandwidths"] = [float(one) for one in re.split(r"[,;\s]+", listed.strip())]
        except ValueError:
            raise InputError(f"bandwidths must be numbers such as 1,2,4; got {listed!r}.") from None
    has_search = "ratio" in own or "bandwidths" in own
    return {"ratio": None, "bandwidths": None, **own} if has_search else own


def breakdown_ratio(
    estimate: float,
    se: float,
    kernel: KernelLike = "triangular",
    *,
    order: int = 1,
    boundary: bool = True,
    deriv: int = 0,
    rho: float | None = None,
    distance: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> float:
    """The largest ratio of bandwidths at which a reported estimate stays significant.

    Parameters
    ----------
    estimate, se : float
        As reported.
    kernel, order, boundary, deriv, rho, distance, alpha, alternative
        As in `critical_value`.

    Returns
    -------
    float
        The ratio whose critical value equals the t-statistic. NaN if the estimate is not
        significant even without adjustment; inf if it still is at a ratio of 1e6.

    Examples
    --------
    >>> round(breakdown_ratio(38.97, 16.45))
    5
    """
    statistic = _statistic(estimate, se, alternative)[2]
    alpha = inputs.alpha(alpha)
    supremum = find_supremum(kernel, order, boundary, deriv, rho, distance, alternative)
    ratio = supremum.ratio_reaching(statistic, alpha)
    supremum.warn(ratio, alpha)
    return ratio


def _statistic(estimate: Any, se: Any, alternative: str) -> tuple[float, float, float]:
    """The checked estimate and standard error, and the t-statistic that counts against zero."""
    estimate, se = arguments.number("estimate", estimate), arguments.positive("se", se)
    if inputs.sides(alternative) == 2:
        return estimate, se, abs(estimate) / se
    return estimate, se, (estimate if alternative == "greater" else -estimate) / se
