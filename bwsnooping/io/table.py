"""`read_table`: one entry for every kind of data file."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bwsnooping import arguments
from bwsnooping.errors import InputError


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    numeric: Sequence[str] | None = None,
    dates: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    object: str | None = None,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    skip_footer: int = 0,
    na_values: Sequence[str] | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or R file."""
    if Path(path).suffix.lower() in (".rda", ".rdata", ".rds"):
        frame = _read_r(Path(path), object)
    else:
        frame = pd.read_csv(sys.stdin if path == "-" else path, float_precision="round_trip")
    for name in columns or ():
        if name not in frame:
            raise InputError(f"{path} has no column {name!r}.{arguments.suggestion(name, frame)}")
    for name in dates or ():
        frame[name] = pd.to_datetime(frame[name], format=date_format or "ISO8601")
    return frame if columns is None else frame[list(dict.fromkeys(columns))]


def _read_r(path: Path, name: str | None) -> pd.DataFrame:
    import pyreadr

    try:
        found = pyreadr.read_r(path)
    except pyreadr.LibrdataError:
        import rdata

        with warnings.catch_warnings(action="ignore"):
            found = {None: rdata.read_rds(path)} if path.suffix == ".rds" else rdata.read_rda(path)
    frames = {key: value for key, value in found.items() if isinstance(value, pd.DataFrame)}
    if name is None and len(frames) == 1:
        return next(iter(frames.values()))
    return frames[arguments.choice("object", name, list(frames))]
