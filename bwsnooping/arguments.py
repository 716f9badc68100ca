"""Checks of scalar arguments. Each error names the argument and what it accepts."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from bwsnooping import limits, parameters
from bwsnooping._typing import Alternative, FloatArray
from bwsnooping.errors import InputError, UnknownArgumentError

Choice = TypeVar("Choice", bound=str)
Function = TypeVar("Function", bound=Callable[..., Any])
Returned = TypeVar("Returned")
ALTERNATIVES: tuple[Alternative, ...] = ("two-sided", "greater", "less")
ALPHA_RANGE = (0.0001, 0.5)
# What rdrobust and RDHonest call our arguments.
_PEERS_NAMES = {
    "fuzzy": "treatment",
    "covs": "covariates",
    "c": "cutoff",
    "p": "order",
    "h": "bandwidth",
    "b": "pilot",
    "bwselect": "method",
    "nnmatch": "neighbors",
    "M": "smoothness",
    "clusterid": "cluster",
}


def suggestion(word: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' for the closest known name, or '' if none is close."""
    import difflib

    by_folded = {str(name).strip().casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).strip().casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def check_names(function: Callable[..., Any], names: Iterable[str], caller: str = "") -> None:
    """Refuse keywords that `function` does not take, and say which one was probably meant."""
    known = _parameters(function)
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            if (ours := _PEERS_NAMES.get(name)) in known:
                hint = f" Did you mean {ours!r}?"
            elif name in ("h", "bandwidth") and "bandwidths" in known:
                hint = " Give bandwidths=[h] for one bandwidth, or h_range=(low, high) for a range."
            raise UnknownArgumentError(
                f"{caller or function.__name__}() has no argument {name!r}.{hint}"
            )


def call_with(
    function: Callable[..., Returned], given: Mapping[str, Any], *leading: Any
) -> Returned:
    """Call `function` on `leading`, and those of a public call's arguments that it takes."""
    names = _parameters(function)[len(leading) :]
    return function(*leading, **{name: given[name] for name in names if name in given})


@functools.cache
def _parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    listed = inspect.signature(function).parameters.values()
    return tuple(p.name for p in listed if p.name != "self" and p.kind != p.VAR_KEYWORD)


def public(function: Function) -> Function:
    """Decorates a public function: it explains an unknown keyword, and its help is complete."""
    function.__doc__ = parameters.completed(function.__doc__, _parameters(function))

    @functools.wraps(function)
    def checked(*columns: Any, **options: Any) -> Any:
        check_names(function, options, function.__qualname__.removesuffix(".__init__"))
        return function(*columns, **options)

    return cast(Function, checked)


def like(*related: object) -> Callable[[Function], Function]:
    """`public`, for a function whose help may borrow from these."""

    def decorate(function: Function) -> Function:
        docs = [other.__doc__ for other in related]
        function.__doc__ = parameters.completed(function.__doc__, _parameters(function), *docs)
        return public(function)

    return decorate


def described(cls: type[Returned]) -> type[Returned]:
    """Decorates a public class, so that its help describes every argument."""
    cls.__doc__ = parameters.completed(cls.__doc__, list(inspect.signature(cls).parameters))
    return cls


def choice(name: str, value: object, options: Sequence[Choice]) -> Choice:
    """The option that `value` equals."""
    if isinstance(value, str):
        for option in options:
            if value == option:
                return option
    listed = ", ".join(repr(option) for option in options)
    raise InputError(f"{name} must be one of {listed}; got {value!r}.{suggestion(value, options)}")


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def integer(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`. Whole floats such as 1e4 pass."""
    is_number = _is_real(value)
    if not (is_number and low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, np.ndarray | np.floating) and value.ndim == 0:
        value = value.item()
    if not _is_real(value) or not abs(value) < 1.7e308:
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    result = float(value)
    if not low <= result <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {wanted}; got {result:g}.")
    return result


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive; got {result:g}.")
    return result


def flag(name: str, value: Any) -> bool:
    """`value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_) and not (type(value) is int and value in (0, 1)):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def required(name: str, value: Any) -> Any:
    """`value`, unless it is None."""
    if value is None:
        raise InputError(f"{name} must be given; got None.")
    return value


def level(alpha: Any, alternative: Any) -> tuple[float, Alternative]:
    """The checked `alpha` and `alternative` of an interval."""
    return number("alpha", alpha, *ALPHA_RANGE), choice("alternative", alternative, ALTERNATIVES)


def order_and_deriv(order: Any, deriv: Any) -> tuple[int, int]:
    """The checked order of a local polynomial and the derivative that it estimates."""
    order = integer("order", order, 0, limits.MAX_ORDER)
    deriv = integer("deriv", deriv, 0, limits.MAX_ORDER)
    if deriv > order:
        raise InputError(f"deriv={deriv} is above order={order}; use order={deriv} or higher.")
    return order, deriv


def interval(name: str, value: Any) -> tuple[float, float]:
    """A pair (low, high) of finite numbers in order."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair (low, high); got {value!r}.") from None
    low, high = number(name, low), number(name, high)
    if low > high:
        raise InputError(f"{name} is reversed: ({low:g}, {high:g}). Give ({high:g}, {low:g}).")
    return low, high


def bandwidth_grid(h_range: Any, n_grid: Any, bandwidths: Any) -> FloatArray | None:
    """Distinct ascending bandwidths, log-spaced over `h_range` or as given; None if neither is."""
    integer("n_grid", n_grid, 1, limits.MAX_GRID)
    if bandwidths is not None:
        if h_range is not None:
            raise InputError("Give h_range or bandwidths, not both.")
        return _given_bandwidths(bandwidths)
    if h_range is None:
        return None
    low, high = interval("h_range", h_range)
    return log_grid(positive("The lower end of h_range", low), high, n_grid)


def log_grid(low: float, high: float, n_grid: Any) -> FloatArray:
    """`n_grid` log-spaced values with exactly these ends."""
    count = int(n_grid)
    if low == high:
        return np.array([low])
    if count < 2:
        raise InputError("n_grid must be at least 2 to span h_range; or give bandwidths=[h].")
    step = (math.log(high) - math.log(low)) / (count - 1)
    grid = np.exp(np.arange(float(count)) * step + math.log(low))
    grid[0], grid[-1] = low, high
    # Steps near the rounding error can repeat a value.
    return grid if step > 1e-10 and low > 1e-300 else np.unique(grid.clip(low, high))


def listed_values(bandwidths: Any, wanted: str) -> FloatArray:
    """The argument `bandwidths` as a flat array, whose values the caller must check."""
    try:
        given = np.atleast_1d(np.asarray(bandwidths, dtype=np.float64))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"bandwidths must be a list of {wanted}.") from None
    if given.ndim != 1 or not 1 <= given.size <= limits.MAX_GRID:
        raise InputError(
            f"bandwidths must be a flat list of 1 to {limits.MAX_GRID:,} numbers; "
            f"got shape {given.shape}."
        )
    return given


def _given_bandwidths(bandwidths: Any) -> FloatArray:
    given = listed_values(bandwidths, "positive numbers")
    usable = np.isfinite(given) & (given > 0)
    if not usable.all():
        raise InputError(f"bandwidths must be positive and finite; got {given[~usable][0]:g}.")
    return np.unique(given)


def check_covariance_size(n_estimates: int) -> None:
    """Refuse a covariance matrix above the limit, before any work is done."""
    if n_estimates > limits.MAX_COVARIANCE_GRID:
        raise InputError(
            f"A covariance matrix holds at most {limits.MAX_COVARIANCE_GRID:,} estimates; got "
            f"{n_estimates:,}. Use a smaller n_grid or fewer bandwidths."
        )


def small_sample(value: Any, by_default: bool = True) -> bool:
    """Whether to correct for small samples, where "auto" means `by_default`."""
    if isinstance(value, str) and value == "auto":
        return by_default
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"small_sample must be True, False or 'auto'; got {value!r}.")
    return bool(value)
