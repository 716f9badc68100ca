"""Users' data files."""

from bwsnooping.io.table import read_table

__all__ = ["read_table"]
