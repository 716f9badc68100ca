"""Estimates at every bandwidth, with a confidence band valid over all of them."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without scipy or pandas.
_EXPORTS = {
    "band": ["Band"],
    "bandwidth": ["select_bandwidth"],
    "critical": [
        "adjust",
        "breakdown_ratio",
        "coverage",
        "critical_value",
        "finite_critical_value",
    ],
    "designs.rd": ["rd_band", "rd_bands"],
    "designs.joint": ["joint_band"],
    "designs.binned": ["rd_plot"],
    "designs.mean": ["mean_band"],
    "designs.density": ["density_band"],
    "designs.late": ["late_band"],
    "designs.trimmed_ate": ["trimmed_ate_band"],
    "errors": ["BwsnoopingError", "BwsnoopingWarning", "InputError"],
    "honest": ["max_smoothness", "rd_honest", "smoothness_bound", "smoothness_sensitivity"],
    "io": ["read_table"],
    "montecarlo": ["simulate_coverage"],
    "rcompat": [
        "DFSnoopingCV",
        "EVSnoopingCV",
        "EqKern",
        "GridSnoopingCV",
        "PlotEVSnoopingCV",
        "SnoopingCV",
        "SnoopingCVNearBd",
        "SnoopingTablesGraphs",
        "TableSnoopingCVNearBd",
        "nsw",
        "rhc",
        "snoopingcvs",
    ],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_SUBMODULES = ("datasets", "errors", "kernels", "limits", "montecarlo", "rcompat")
# A star import must not read or download data.
_DATA_SETS = ("nsw", "rhc", "snoopingcvs")

__all__ = sorted(set(_HOMES) - set(_DATA_SETS))


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name not in _DATA_SETS:
        globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
