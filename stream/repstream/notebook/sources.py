"""Tells what `score` was given, and hands it to the file readers."""

import io
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import Any

import narwhals.stable.v2 as narwhals
import numpy as np
import orjson

from repstream.errors import UsageError
from repstream.files.formats.frames import Frame
from repstream.files.formats.opening import HeldTable, Input, Readable, temporary_space
from repstream.notebook import libraries
from repstream.notebook.libraries import Maker

_MAKERS = {
    narwhals.Implementation.PANDAS: libraries.pandas_frame,
    narwhals.Implementation.POLARS: libraries.polars_frame,
    narwhals.Implementation.PYARROW: libraries.arrow_table,
}
_WANTED = "score takes paths, events, or a pandas, Polars or Arrow table"
_TABLE, _OTHER = "the table", "the input"


@contextmanager
def opened(data: object) -> Iterator[tuple[list[Readable], Maker]]:
    """What to read, and how to make tables of the same kind. Raises UsageError."""
    if isinstance(data, str | os.PathLike):
        yield [data], libraries.dicts
        return
    if (table := _as_table(data)) is not None:
        frame, maker = Frame(table), _MAKERS[table.implementation]
        if not frame.holds_events():
            yield [HeldTable(_TABLE, frame.grid())], maker
            return
        with _spooled(_TABLE, frame.event_lines()) as file:
            yield [file], maker
        return
    if isinstance(data, io.IOBase):
        with _spooled(_OTHER, _contents(data)) as file:
            yield [file], libraries.dicts
        return
    if not isinstance(data, Iterable) or isinstance(data, Mapping | bytes | np.ndarray):
        raise UsageError(f"{_WANTED}, not {type(data).__name__}")
    items = iter(data)
    first = next(items, None)
    if _is_path(first):
        paths: list[Any] = [first, *items]
        if not all(map(_is_path, paths)):
            raise UsageError(f"{_WANTED}, but not a mixture")
        yield paths, libraries.dicts
    elif isinstance(first, Mapping | str | bytes):
        with _spooled(_OTHER, map(_line, chain([first], items))) as file:
            yield [file], libraries.dicts
    else:
        found = "nothing" if first is None else f"items of type {type(first).__name__}"
        raise UsageError(f"{_WANTED}, and was given {found}")


def _as_table(data: Any) -> "narwhals.DataFrame[Any] | None":
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame):
        data = _with_plain_columns(data)
    elif (arrow := sys.modules.get("pyarrow")) and isinstance(
        data, arrow.RecordBatch | arrow.RecordBatchReader
    ):
        data = arrow.table(data)
    try:
        table = narwhals.from_native(data, pass_through=True)
    except narwhals.exceptions.DuplicateError:
        raise UsageError(f"{_TABLE} has several columns of one name; rename them") from None
    if not isinstance(table, narwhals.DataFrame | narwhals.LazyFrame):
        return None
    if table.implementation not in _MAKERS:
        raise UsageError(f"{_WANTED}; convert this {type(data).__name__} to one")
    return table.collect() if isinstance(table, narwhals.LazyFrame) else table


def _with_plain_columns(frame: Any) -> Any:
    """A named index is a column to its owner, and pandas lets any object name a column."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.set_axis(list(map(str, frame.columns)), axis="columns")


def _is_path(item: object) -> bool:
    return isinstance(item, os.PathLike) or (
        isinstance(item, str) and "\n" not in item and not item.lstrip().startswith("{")
    )


def _contents(file: Any) -> Iterator[bytes]:
    while part := file.read(1 << 20):
        yield part.encode(errors="surrogatepass") if isinstance(part, str) else part


def _line(item: object) -> bytes:
    if isinstance(item, str):
        item = item.encode(errors="surrogatepass")
    if isinstance(item, bytes):
        return item.rstrip(b"\r\n") + b"\n"
    try:
        return orjson.dumps(item, _plain, orjson.OPT_APPEND_NEWLINE | orjson.OPT_NON_STR_KEYS)
    except orjson.JSONEncodeError as error:
        raise UsageError(f"cannot write {ascii(item)[:200]} as JSON: {error}") from None


def _plain(value: object) -> object:
    """What frames and databases put into a dict, and JSON lacks."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.floating):
        return float(str(value))  # so that a float32's 4.1 is not 4.099999904
    if isinstance(value, np.generic):
        return value.item()
    if (pandas := sys.modules.get("pandas")) and (value is pandas.NA or value is pandas.NaT):
        return None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError


@contextmanager
def _spooled(name: str, parts: Iterable[bytes]) -> Iterator[Input]:
    """The readers go over their input more than once."""
    with tempfile.TemporaryFile(buffering=1 << 20) as file:
        for part in parts:
            try:
                file.write(part)
            except OSError:  # only ours: the caller's iterator may raise its own
                with temporary_space():
                    raise
        with temporary_space():
            file.flush()
        yield Input(name, file)
