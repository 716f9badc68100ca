"""R's .rda, .RData and .rds files: through pyreadr, and through rdata where that falls short."""

import datetime
import io
import re
import warnings
import zoneinfo
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bwsnooping import arguments
from bwsnooping.errors import FileReadWarning, InputError, warn
from bwsnooping.io.cells import RawTable, with_labels
from bwsnooping.io.dates import from_day_counts
from bwsnooping.io.records import decode
from bwsnooping.io.request import Request, listed, option, quoted
from bwsnooping.io.source import Source, reading

_LATIN1, _UTF8 = 4, 8
# pyreadr takes 64-bit integers for tiny floats, and codes declared missing in SPSS for data. It
# drops time zones, value labels and the order of levels, and reads past the end of dates stored as
# integers, which can crash Python.
_MISREAD_CLASSES = (
    b"integer64",
    b"labelled",
    b"POSIXct",
    *(
        len(name).to_bytes(4, order) + name
        for name in (b"Date", b"factor", b"label")
        for order in ("big", "little")
    ),
)
_POSIX_ZONE = re.compile(r"(?:[A-Za-z]{3,}|<[^>]+>)([-+]?)(\d\d?)(?::(\d\d))?")


@dataclass(frozen=True)
class _Frame:
    names: list[str]
    column: Callable[[int], "pd.Series[Any] | None"]
    """Gives None for a column that is not a plain vector."""


def read_r(source: Source, request: Request) -> RawTable:
    """The columns of one data frame in an R file."""
    with reading(request.file, "an R file"):
        with source.open() as stream:
            content = stream.read()
        frames = _by_pyreadr(content, request) or _Objects(content, request).frames()
        return _load(frames, request)


def _load(frames: dict[str, _Frame], request: Request) -> RawTable:
    names, wanted = list(frames), request.object
    if not names:
        raise InputError(f"{request.file} holds no data frame. In R, save one with saveRDS().")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"{request.file} holds several data frames: {listed(names)}. "
            f"Choose one with {option('object', names[0])}."
        )
    if wanted is not None and names == [""]:
        raise InputError(f"{request.file} holds one unnamed table. Leave out {option('object')}.")
    if wanted is not None and wanted not in names:
        raise InputError(
            f"{request.file} has no data frame {wanted!r}.{arguments.suggestion(wanted, names)} "
            f"Give {option('object')} one of {listed(names)}."
        )
    frame = frames[names[0] if wanted is None else wanted]
    picks = request.pick(frame.names)
    loaded = {}
    for pick in picks:
        if (column := frame.column(pick.position)) is not None:
            loaded[pick] = column
            continue
        problem = f"Column {pick.name!r} of {request.file} is a list or a matrix"
        if pick.name in request.roles:
            raise InputError(f"{problem}. Convert it to a plain vector in R.")
        warn(f"{problem}, and is left out.", FileReadWarning)
    return RawTable(list(loaded), [*loaded.values()])


def _by_pyreadr(content: bytes, request: Request) -> dict[str, _Frame] | None:
    """The data frames, or None if pyreadr fails or is seen to lose something."""
    if request.encoding is not None or any(name in content for name in _MISREAD_CLASSES):
        return None
    import pyreadr

    try:
        with warnings.catch_warnings(action="ignore"):
            tables = pyreadr.read_r(io.BytesIO(content))
            objects = pyreadr.list_objects(io.BytesIO(content))
    except Exception:  # Lists, models and code pages each fail in a way of their own.
        return None
    frames = {}
    for entry in objects:
        table = tables.get(entry["object_name"])
        # It passes off vectors and lists as tables, and keeps one of two columns of one name.
        if not isinstance(table, pd.DataFrame) or list(table.columns) != entry["columns"]:
            return None
        columns = [column.reset_index(drop=True) for _, column in table.items()]
        frames[entry["object_name"] or ""] = _Frame(entry["columns"], columns.__getitem__)
    # Among several objects, a plain list could still be taken for a data frame.
    return frames if len(frames) == 1 else None


class _Objects:
    """The objects as rdata parses them. Only the columns asked for are converted.

    rdata's own conversion would fail on any object it does not know, wanted or not.
    """

    def __init__(self, content: bytes, request: Request) -> None:
        from bwsnooping.io import r_parser

        self.request = request
        self.is_workspace = content.startswith(b"RD")
        self.reported = False
        with warnings.catch_warnings(action="ignore"):
            self.parsed = r_parser.parse(content, self.is_workspace)

    def frames(self) -> dict[str, _Frame]:
        top = self.parsed.object
        objects = self._pairs(top) if self.is_workspace else {"": top}
        frames = {name: item for name, item in objects.items() if self._is_frame(item)}
        if not frames or (self.request.object or "") not in [*frames, ""]:
            frames |= dict(self._frames_in_lists(objects))
        return {name: self._frame(item) for name, item in frames.items()}

    def _frames_in_lists(self, objects: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, item in objects.items():
            if item.info.type.name == "VEC" and not self._is_frame(item):
                keys = self._attribute(item, "names") or range(1, len(item.value) + 1)
                for key, member in zip(keys, item.value, strict=True):
                    if self._is_frame(member):
                        yield f"{name}${key}" if name else str(key), member

    def _is_frame(self, item: Any) -> bool:
        return item.info.type.name == "VEC" and "data.frame" in self._attribute(item, "class")

    def _frame(self, item: Any) -> _Frame:
        names = [name or "" for name in self._attribute(item, "names")]
        return _Frame(names, lambda position: self._column(item.value[position], names[position]))

    def _pairs(self, node: Any) -> dict[str, Any]:
        pairs = {}
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            pairs[self._text(symbol.value) or ""], node = node.value
        return pairs

    def _attribute(self, item: Any, name: str) -> list[Any]:
        found = self._pairs(item.attributes).get(name)
        if found is None:
            return []
        is_text = found.info.type.name == "STR"
        return list(map(self._text, found.value) if is_text else found.value)

    def _text(self, string: Any) -> str | None:
        if string.value is None:
            return None
        if string.info.gp & _LATIN1:
            return string.value.decode("cp1252", "backslashreplace")  # as R reads Latin-1
        declared = self.request.encoding or self.parsed.extra.encoding
        if declared and not string.info.gp & _UTF8:
            try:
                return string.value.decode(declared)
            except (LookupError, UnicodeError):
                pass
        text, guessed = decode(string.value)
        if guessed and not self.reported:
            self.reported = True
            warn(
                f"{self.request.file} does not state its encoding, and is read as Windows-1252, "
                f"which gives {quoted(text)}. If that is wrong, use {option('encoding')}.",
                FileReadWarning,
            )
        return text

    def _column(self, item: Any, name: str) -> "pd.Series[Any] | None":
        if (column := self._values(item, name)) is None:
            return None
        coded, texts = self._pairs(item.attributes).get("labels"), None
        if coded is not None:
            codes = self._attribute(item, "labels")
            texts = dict(
                zip(codes, self._attribute(coded, "names") or map(str, codes), strict=True)
            )
        return with_labels(column, next(iter(self._attribute(item, "label")), None), texts)

    def _values(self, item: Any, name: str) -> "pd.Series[Any] | None":
        kind, classes = item.info.type.name, self._attribute(item, "class")
        # scale() leaves a matrix of one column.
        is_matrix = any(size != 1 for size in self._attribute(item, "dim")[1:])
        if kind not in ("STR", "REAL", "INT", "LGL") or is_matrix:
            return None
        if kind == "STR":
            texts = pd.Series([self._text(string) for string in item.value])
            return texts.mask(texts.isin(self._attribute(item, "na_values")))
        if "integer64" in classes:
            whole = np.asarray(item.value, dtype=np.float64).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        values = item.value
        if "factor" in classes:
            labels = self._attribute(item, "levels")
            levels = pd.Categorical(labels, [x for x in dict.fromkeys(labels) if x is not None])
            column = levels.take(np.ma.filled(values, 0) - 1, allow_fill=True)
            return pd.Series(column.as_ordered() if "ordered" in classes else column)
        if kind == "REAL" or np.ma.is_masked(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        values = np.array(values)
        if "haven_labelled_spss" in classes:
            low, high = self._attribute(item, "na_range") or (np.inf, np.inf)
            declared = np.isin(values, self._attribute(item, "na_values"))
            values = np.where(declared | ((low <= values) & (values <= high)), np.nan, values)
        if "Date" in classes:
            days = np.where(np.isfinite(values), values, np.nan)
            return from_day_counts(days, "r", f"column {name!r} of {self.request.file}")
        if "POSIXct" in classes:
            return self._times(item, values, name)
        return pd.Series(values)

    def _times(self, item: Any, seconds: Any, name: str) -> "pd.Series[Any]":
        ticks = np.rint(np.where(np.isfinite(seconds), seconds, np.nan) * 1e6)
        times = pd.Series(np.datetime64(0, "us") + ticks.astype("timedelta64[us]"))
        zone = next(iter(self._attribute(item, "tzone")), "")
        try:
            return times.dt.tz_localize("UTC").dt.tz_convert(_time_zone(zone or "unknown"))
        except (KeyError, ValueError, OSError):
            warn(
                f"Column {name!r} of {self.request.file} has no known time zone, so its times are "
                "in UTC, which may not be the clock that R shows. Mind that in the cutoff.",
                FileReadWarning,
            )
            return times.dt.tz_localize("UTC")


def _time_zone(name: str) -> datetime.tzinfo:
    """The zone as R takes it. In a POSIX zone such as UTC+03:00, the offset is west of UTC."""
    if (match := _POSIX_ZONE.fullmatch(name)) is None:
        return zoneinfo.ZoneInfo(name)
    offset = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return datetime.timezone(offset if match[1] == "-" else -offset)
