"""Coverage of pointwise intervals and of naive and adjusted bands, by simulation."""

from bwsnooping.montecarlo.process import Process
from bwsnooping.montecarlo.published import PROCESSES, optimal_inference_design

__all__ = ["PROCESSES", "Process", "optimal_inference_design"]
