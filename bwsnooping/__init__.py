"""Estimates at every bandwidth, with a confidence band valid over all of them."""

from importlib import import_module
from typing import Any

from bwsnooping._compat import former_attributes

__version__ = "0.3.0"

# Names load on first use, so that the command line starts without scipy or pandas.
# __init__.pyi lists them again for editors and type checkers.
_EXPORTS = {
    "errors": ["BwsnoopingError", "BwsnoopingWarning", "InputError"],
    "critical": ["coverage", "critical_value", "finite_critical_value"],
    "results.base": ["Result"],
    "results.band": ["Band"],
    "results.published": ["adjust", "breakdown_ratio"],
    "bandwidth": ["select_bandwidth"],
    "designs.rd.study": ["RdStudy"],
    "designs.rd.band": ["rd_band", "rd_bands"],
    "designs.rd.binned": ["rd_plot"],
    "designs.rd.effect.function": ["rd_effect"],
    "designs.rd.estimate": ["rd_estimate"],
    "results.comparison": ["results_table"],
    "designs.rd.manipulation": ["manipulation_band", "manipulation_test"],
    "designs.rd.falsification": ["rd_balance", "rd_placebos", "rd_subgroups"],
    "designs.rd.report": ["rd_report"],
    "designs.rd.joint": ["joint_band"],
    "designs.point.mean": ["mean_band"],
    "designs.point.density": ["density_band"],
    "designs.late.band": ["late_band"],
    "designs.ate.band": ["trimmed_ate_band"],
    "honest": [
        "efficiency_bound",
        "max_smoothness",
        "rd_honest",
        "smoothness_bound",
        "smoothness_sensitivity",
    ],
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
_SUBMODULES = (
    *("bandwidth", "critical", "datasets", "designs", "errors", "honest", "io", "kernels"),
    *(
        "limits",
        "montecarlo",
        "parallel",
        "rcompat",
        "replication",
        "report",
        "results",
        "validation",
    ),
)
# A star import must not read or download data.
_DATA_SETS = ("nsw", "rhc", "snoopingcvs")

__all__ = sorted(set(_HOMES) - set(_DATA_SETS))


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        return former_attributes(__name__)(name)
    value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name not in _DATA_SETS:
        globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]


def _restore(version: int, name: str, state: dict[str, Any]) -> Any:
    """The one name in every pickled result, so it must stay here."""
    return import_module(f"{__name__}.storage").restore(version, name, state)
