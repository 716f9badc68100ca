"""Bandwidth selectors for regression discontinuity designs."""

from bwsnooping.bandwidth.ik import ik_bandwidth

__all__ = ["ik_bandwidth"]
