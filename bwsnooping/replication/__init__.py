"""The tables and figures of Armstrong and Kolesár (2018), with our numbers beside theirs."""

from bwsnooping.replication.run import ITEMS, Replication, replicate

__all__ = ["ITEMS", "Replication", "replicate"]
