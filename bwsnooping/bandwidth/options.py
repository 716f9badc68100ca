"""Which options each method honours, and a call's options as settings."""

from typing import Any

from bwsnooping._typing import FloatArray
from bwsnooping.bandwidth.choice import METHODS, RDROBUST_METHODS
from bwsnooping.columns import Sample
from bwsnooping.errors import InputError
from bwsnooping.local import Specification

_ANY_DESIGN = (
    "order",
    "deriv",
    "vce",
    "neighbors",
    "exact_ties",
    "scaleregul",
    "treatment",
    "covariates",
    "absorb",
    "weights",
    "cluster",
    "serial",
)
OPTIONS: dict[str, tuple[str, ...]] = {
    "ik": (),
    "ik_half": (),
    "dm": (),
    "cv": ("order", "weights", "share", "h_range", "n_grid", "bandwidths"),
    "cct": ("order", "deriv", "vce", "neighbors", "exact_ties", "scaleregul"),
    **dict.fromkeys(RDROBUST_METHODS, _ANY_DESIGN),
}
"""What each method honours, besides the kernel."""
_DEFAULTS = {"order": 1, "deriv": 0, "neighbors": 3, "share": 0.5, "n_grid": 100}
_DEFAULTS |= {"exact_ties": False, "scaleregul": 1.0}


def refuse_unhonoured(method: str, options: dict[str, Any]) -> None:
    """Raise for an option, other than its default, that would have no effect."""
    for name, value in options.items():
        is_given = value != _DEFAULTS[name] if name in _DEFAULTS else value is not None
        if is_given and name not in OPTIONS[method]:
            shown = f"{name}={value}" if name in _DEFAULTS else name
            able = [other for other in METHODS if name in OPTIONS[other]]
            others = " or ".join(repr(one) for one in able if one not in RDROBUST_METHODS[1:])
            raise InputError(
                f"method={method!r} cannot honour {shown}. Leave it out, or use method {others}."
            )
    if options["n_grid"] != _DEFAULTS["n_grid"] and options["bandwidths"] is not None:
        raise InputError("Give n_grid or bandwidths, not both.")


def settings(
    sample: Sample,
    spec: Specification,
    method: str,
    options: dict[str, Any],
    grid: FloatArray | None,
) -> dict[str, Any]:
    """The arguments that give this result again."""
    described = options | {
        name: sample.labels.get(name) for name in ("treatment", "absorb", "weights", "cluster")
    }
    described |= {"vce": spec.vce, "covariates": list(sample.covariate_labels) or None}
    if grid is not None:
        listed = options["bandwidths"] is not None
        described["bandwidths" if listed else "h_range"] = grid[... if listed else [0, -1]].tolist()
    return {
        "function": "select_bandwidth",
        "y": sample.labels["y"],
        "x": sample.labels["x"],
        "cutoff": sample.cutoff_setting,
        "method": method,
        "kernel": spec.kernel.name,
        **{
            name: described[name]
            for name in ("order", "deriv", *OPTIONS[method])
            if name != "serial"
        },
        **sample.column_settings(),
    }
