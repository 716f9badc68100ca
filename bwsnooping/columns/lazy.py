"""Tables that are not in memory: a polars LazyFrame, a Dask DataFrame, or Parquet files."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bwsnooping.errors import BwsnoopingError, InputError, MissingDependencyError

_POLARS_PATTERN = re.compile(r"\*|\^.*\$", re.DOTALL)
_BATCH_ROWS = 1 << 20
_LAZY_TYPES = (("polars", "LazyFrame"), ("pyarrow", "FileSystemDataset"))


def is_lazy(data: Any) -> bool:
    """Whether `data` is a table whose rows have yet to be read or computed."""
    library, name = type(data).__module__.partition(".")[0], type(data).__name__
    return (
        isinstance(data, str | os.PathLike)
        or (library, name) in _LAZY_TYPES
        or (library in ("dask", "dask_expr") and name == "DataFrame")
    )


def is_parquet_folder(path: str | os.PathLike[str]) -> bool:
    """Whether the first file under this folder, apart from hidden ones, is a Parquet file."""
    for folder, inner, files in os.walk(Path(path).expanduser()):
        inner[:] = sorted(name for name in inner if name[0] not in "._")
        for name in sorted(name for name in files if name[0] not in "._"):
            file = Path(folder, name)
            if name.endswith(".parquet") or not file.is_file():
                return file.is_file()
            with file.open("rb") as stream:
                return stream.read(4) == b"PAR1"
    return False


def parquet_dataset(path: Any) -> Any:
    """A Parquet file or a folder of them. Subfolders named as in year=2020 give a column."""
    try:
        import pyarrow as pa
        import pyarrow.dataset as ds
    except ImportError as error:
        raise MissingDependencyError(
            "Reading Parquet files needs the package pyarrow. "
            'Install it with: pip install "bwsnooping[parquet]"'
        ) from error
    found = functools.partial(ds.dataset, Path(path).expanduser(), partitioning="hive")
    first = found()
    # Left alone, pyarrow would force the types of the first file on the others.
    schemas = [first.schema, *(file.physical_schema for file in first.get_fragments())]
    return found(schema=pa.unify_schemas(schemas, promote_options="permissive"))


@contextlib.contextmanager
def _failures_explained(data: Any) -> Iterator[None]:
    try:
        yield
    except (BwsnoopingError, MemoryError, Warning):
        raise
    except Exception as error:
        if not isinstance(data, str | os.PathLike):
            raise  # The user's own query failed, and its engine says best why.
        raise InputError(
            f"data={str(data)!r} cannot be read as a Parquet file or a folder of them "
            f"({type(error).__name__}: {str(error)[:200]!r}). Read other files with read_table."
        ) from error


class LazyTable:
    """What the three engines have in common. Tables in and out are narwhals frames."""

    def __init__(self, data: Any) -> None:
        self.given = data
        with _failures_explained(data):
            self.native = parquet_dataset(data) if isinstance(data, str | os.PathLike) else data
        self.library = type(self.native).__module__.partition(".")[0]

    @functools.cached_property
    def empty(self) -> Any:
        """The table without its rows."""
        import narwhals as nw

        if self.library == "pyarrow":
            return nw.from_native(self.native.schema.empty_table())
        native = self.native
        return nw.from_native(
            native.clear().collect() if self.library == "polars" else native._meta
        )

    def count_rows(self) -> int:
        """How many rows it has."""
        if self.library == "polars":
            import polars as pl

            return int(self.native.select(pl.len()).collect(engine="streaming").item())
        with _failures_explained(self.given):
            return self.native.count_rows() if self.library == "pyarrow" else len(self.native)

    def reduce(
        self, names: list[str], position: str, function: Callable[[Any], tuple[Any, ...]]
    ) -> list[tuple[Any, ...]]:
        """The tables that `function` makes of each part, in order, within the engine.

        A part has the columns `names`, and the column `position`, which numbers its rows from 0.
        """
        import narwhals as nw

        apply = functools.partial(_apply, function, position)
        if self.library == "polars" and any(map(_POLARS_PATTERN.fullmatch, names)):
            import polars as pl

            # polars takes these names as patterns, so the columns go by position, through Arrow.
            places = map(self.empty.columns.index, names)
            query = self.native.select(pl.nth(*places))
            parts = [apply(own.to_arrow()) for own in query.collect_batches(chunk_size=_BATCH_ROWS)]
            return parts or [apply(query.collect().to_arrow())]
        if self.library == "polars":
            queries = function(nw.from_native(self.native.select(names).with_row_index(position)))
            # One by one: together, polars would hold the table in memory for both.
            return [tuple(query.collect(engine="streaming") for query in queries)]
        if self.library != "pyarrow":
            dask: Any = importlib.import_module("dask")

            parts = self.native[names].to_delayed()
            return list(dask.compute(*map(dask.delayed(apply), parts)))
        import pyarrow as pa

        with _failures_explained(self.given):
            # Reading ahead would let files pile up in memory faster than they are filtered.
            return [
                apply(pa.Table.from_batches([batch]))
                for file in self.native.get_fragments()
                for group in file.split_by_row_group()
                for batch in group.to_batches(self.native.schema, names, batch_size=_BATCH_ROWS)
            ]


def _apply(function: Callable[[Any], tuple[Any, ...]], position: str, part: Any) -> tuple[Any, ...]:
    import narwhals as nw

    part = part.reset_index(drop=True) if hasattr(part, "reset_index") else part
    return function(nw.from_native(part).with_row_index(position))
