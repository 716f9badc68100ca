"""The three-step plug-in rules: Calonico, Cattaneo and Titiunik (2014), and rdrobust's ten.

Each step finds the bandwidth with the least mean squared error for one coefficient. Its variance
comes from a fit at a rule-of-thumb bandwidth, and its bias from a fit of the next order at the
bandwidth that the step before found. See Section S.2.6 in the supplement to the 2014 paper, and
Calonico, Cattaneo, Farrell and Titiunik (2017).
"""

import statistics

import numpy as np

from bwsnooping.bandwidth.choice import Selection
from bwsnooping.bandwidth.rdrobust_steps import FiniteSampleSteps
from bwsnooping.bandwidth.rows import SelectorRows
from bwsnooping.bandwidth.steps import Steps
from bwsnooping.local import Sides, Specification

# Each is the least, or the median, of the bandwidths for these targets.
_TARGETS = {
    "rd": ("difference",),
    "two": ("each",),
    "sum": ("sum",),
    "comb1": ("difference", "sum"),
    "comb2": ("difference", "sum", "each"),
}


def cct_bandwidths(sides: Sides, spec: Specification, scaleregul: float, threads: int) -> Selection:
    """The rule of 2014, for sharp designs."""
    steps = Steps(SelectorRows(sides), spec, scaleregul, threads)
    h, _, b, _ = steps.run("difference")
    return Selection(h, b, steps.notes())


def rdrobust_bandwidths(
    rows: SelectorRows, spec: Specification, method: str, scaleregul: float, threads: int
) -> Selection:
    """One of RDROBUST_METHODS. Those that combine others share their fits."""
    steps, targets = FiniteSampleSteps(rows, spec, scaleregul, threads), _TARGETS[method[3:]]
    runs = [steps.run(target) for target in targets]
    h_left, h, b_left, b = map(statistics.median_low, zip(*runs, strict=True))
    if method.startswith("cer"):
        factor = _coverage_factor(rows, spec.order)
        h_left, h = factor * h_left, factor * h
    return Selection(h, b, steps.notes(), left=(h_left, b_left) if "each" in targets else None)


def _coverage_factor(rows: SelectorRows, order: int) -> float:
    """cerrd over mserd (Calonico, Cattaneo and Farrell 2020). Clusters count on each side."""
    n = sum(len(s.distance) if s.cluster is None else int(s.cluster.max()) + 1 for s in rows.sides)
    second = [len(np.unique(s.second_cluster)) for s in rows.sides if s.second_cluster is not None]
    return float(min(n, sum(second) or n) ** (-order / ((3 + order) * (3 + 2 * order))))
