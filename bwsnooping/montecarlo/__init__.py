"""Coverage of pointwise intervals and of naive and adjusted bands, by simulation."""

from bwsnooping.montecarlo.bands import band_coverage
from bwsnooping.montecarlo.process import Process
from bwsnooping.montecarlo.published import PROCESSES, optimal_inference_design
from bwsnooping.montecarlo.result import Coverage
from bwsnooping.montecarlo.sharp import simulate_coverage

__all__ = [
    "PROCESSES",
    "Coverage",
    "Process",
    "band_coverage",
    "optimal_inference_design",
    "simulate_coverage",
]
