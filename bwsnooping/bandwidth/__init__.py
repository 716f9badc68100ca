"""Bandwidth selectors for regression discontinuity designs."""

from bwsnooping.bandwidth.choice import METHODS, BandwidthChoice
from bwsnooping.bandwidth.ik import ik_bandwidth
from bwsnooping.bandwidth.select import select_bandwidth

__all__ = ["METHODS", "BandwidthChoice", "ik_bandwidth", "select_bandwidth"]
