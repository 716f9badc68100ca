"""Bias-aware inference: intervals that allow for the worst bias under a smoothness bound."""

from bwsnooping.honest.bias import holder_bias, taylor_bias
from bwsnooping.honest.quartic import rule_of_thumb

__all__ = ["holder_bias", "rule_of_thumb", "taylor_bias"]
