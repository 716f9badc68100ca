"""The public names, which __init__.py loads on first use."""

from typing import Any

import pandas as pd

from bwsnooping import bandwidth as bandwidth
from bwsnooping import critical as critical
from bwsnooping import datasets as datasets
from bwsnooping import designs as designs
from bwsnooping import errors as errors
from bwsnooping import honest as honest
from bwsnooping import io as io
from bwsnooping import kernels as kernels
from bwsnooping import limits as limits
from bwsnooping import montecarlo as montecarlo
from bwsnooping import parallel as parallel
from bwsnooping import rcompat as rcompat
from bwsnooping import replication as replication
from bwsnooping import report as report
from bwsnooping import results as results
from bwsnooping import validation as validation
from bwsnooping.bandwidth import select_bandwidth as select_bandwidth
from bwsnooping.critical import coverage as coverage
from bwsnooping.critical import critical_value as critical_value
from bwsnooping.critical import finite_critical_value as finite_critical_value
from bwsnooping.designs.ate.band import trimmed_ate_band as trimmed_ate_band
from bwsnooping.designs.late.band import late_band as late_band
from bwsnooping.designs.point.density import density_band as density_band
from bwsnooping.designs.point.mean import mean_band as mean_band
from bwsnooping.designs.rd.band import rd_band as rd_band
from bwsnooping.designs.rd.band import rd_bands as rd_bands
from bwsnooping.designs.rd.binned import rd_plot as rd_plot
from bwsnooping.designs.rd.effect.function import rd_effect as rd_effect
from bwsnooping.designs.rd.estimate import rd_estimate as rd_estimate
from bwsnooping.designs.rd.falsification import rd_balance as rd_balance
from bwsnooping.designs.rd.falsification import rd_placebos as rd_placebos
from bwsnooping.designs.rd.falsification import rd_subgroups as rd_subgroups
from bwsnooping.designs.rd.joint import joint_band as joint_band
from bwsnooping.designs.rd.manipulation import manipulation_band as manipulation_band
from bwsnooping.designs.rd.manipulation import manipulation_test as manipulation_test
from bwsnooping.designs.rd.report import rd_report as rd_report
from bwsnooping.designs.rd.study import RdStudy as RdStudy
from bwsnooping.errors import BwsnoopingError as BwsnoopingError
from bwsnooping.errors import BwsnoopingWarning as BwsnoopingWarning
from bwsnooping.errors import InputError as InputError
from bwsnooping.honest import efficiency_bound as efficiency_bound
from bwsnooping.honest import max_smoothness as max_smoothness
from bwsnooping.honest import rd_honest as rd_honest
from bwsnooping.honest import smoothness_bound as smoothness_bound
from bwsnooping.honest import smoothness_sensitivity as smoothness_sensitivity
from bwsnooping.io import read_table as read_table
from bwsnooping.montecarlo import simulate_coverage as simulate_coverage
from bwsnooping.rcompat import DFSnoopingCV as DFSnoopingCV
from bwsnooping.rcompat import EqKern as EqKern
from bwsnooping.rcompat import EVSnoopingCV as EVSnoopingCV
from bwsnooping.rcompat import GridSnoopingCV as GridSnoopingCV
from bwsnooping.rcompat import PlotEVSnoopingCV as PlotEVSnoopingCV
from bwsnooping.rcompat import SnoopingCV as SnoopingCV
from bwsnooping.rcompat import SnoopingCVNearBd as SnoopingCVNearBd
from bwsnooping.rcompat import SnoopingTablesGraphs as SnoopingTablesGraphs
from bwsnooping.rcompat import TableSnoopingCVNearBd as TableSnoopingCVNearBd
from bwsnooping.results.band import Band as Band
from bwsnooping.results.base import Result as Result
from bwsnooping.results.comparison import results_table as results_table
from bwsnooping.results.published import adjust as adjust
from bwsnooping.results.published import breakdown_ratio as breakdown_ratio

__version__: str
__all__ = [
    "Band",
    "BwsnoopingError",
    "BwsnoopingWarning",
    "DFSnoopingCV",
    "EVSnoopingCV",
    "EqKern",
    "GridSnoopingCV",
    "InputError",
    "PlotEVSnoopingCV",
    "RdStudy",
    "Result",
    "SnoopingCV",
    "SnoopingCVNearBd",
    "SnoopingTablesGraphs",
    "TableSnoopingCVNearBd",
    "adjust",
    "breakdown_ratio",
    "coverage",
    "critical_value",
    "density_band",
    "efficiency_bound",
    "finite_critical_value",
    "joint_band",
    "late_band",
    "manipulation_band",
    "manipulation_test",
    "max_smoothness",
    "mean_band",
    "rd_balance",
    "rd_band",
    "rd_bands",
    "rd_effect",
    "rd_estimate",
    "rd_honest",
    "rd_placebos",
    "rd_plot",
    "rd_report",
    "rd_subgroups",
    "read_table",
    "results_table",
    "select_bandwidth",
    "simulate_coverage",
    "smoothness_bound",
    "smoothness_sensitivity",
    "trimmed_ate_band",
]
nsw: pd.DataFrame
rhc: pd.DataFrame
snoopingcvs: pd.DataFrame

def _restore(version: int, name: str, state: dict[str, Any]) -> Any: ...
