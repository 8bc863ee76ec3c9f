"""A pandas, Polars or Arrow table as a grid: each cell as a CSV file of it would hold it."""

from collections.abc import Iterator, Sequence
from itertools import chain
from numbers import Number
from typing import Any

import narwhals.stable.v2 as narwhals
import numpy as np
import orjson

from repstream.events.types import TOPIC_OF_TYPE
from repstream.files.base.grid import SAMPLE_ROWS, Block, Grid, Row, cell_text, flatten
from repstream.files.base.options import CHUNK_EVENTS

Series = narwhals.Series[Any]
_BLOCK_ROWS = CHUNK_EVENTS // 2  # a row gives two events
_SAMPLE_EVENTS = 1000
_NUMPY = orjson.OPT_SERIALIZE_NUMPY
_YEARS = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31", "us")


class Frame:
    """Rows are numbered from 1, and a struct's fields are columns such as `buyer.id`."""

    def __init__(self, table: narwhals.DataFrame[Any]) -> None:
        self._size, self._table = len(table), table
        named = [each for name in table.columns for each in _flat(name, table.get_column(name))]
        self._header, self._columns = [name for name, _ in named], [each for _, each in named]

    def grid(self) -> Grid:
        blocks = list(self._blocks(_BLOCK_ROWS))

        def rows() -> Iterator[Row]:
            yield 0, self._header
            for block in self._blocks(5 * SAMPLE_ROWS):  # most callers want only the first few
                yield from block

        return Grid("data frame", rows, named=True, blocks=lambda: blocks)

    def holds_events(self) -> bool:
        if "type" not in self._header or "time" not in self._header:
            return False
        types = _texts(self._columns[self._header.index("type")][:_SAMPLE_EVENTS])
        return not {*TOPIC_OF_TYPE, "watermark"}.isdisjoint(types)

    def event_lines(self) -> Iterator[bytes]:
        """JSON Lines, many at a time. A null stands for a field that the event lacks."""
        for start in range(0, self._size, _BLOCK_ROWS):
            parts = [self._table[name][start : start + _BLOCK_ROWS] for name in self._table.columns]
            size, step = len(parts[0]), 2 * len(parts) + 1
            pieces = [b"}\n"] * (size * step)
            for at, part in enumerate(parts):
                key = (b"," if at else b"{") + orjson.dumps(part.name) + b":"
                pieces[2 * at :: step], pieces[2 * at + 1 :: step] = [key] * size, _json(part)
            yield b"".join(pieces)

    def _blocks(self, size: int) -> Iterator[Block]:
        for start in range(1, self._size + 1, size):
            lines = range(start, min(start + size, self._size + 1))
            yield Block(lines, len(self._header), self._read)

    def _read(self, place: int, lines: Sequence[int]) -> list[str]:
        part = self._columns[place][lines[0] - 1 : lines[-1]]
        part = part if len(part) == len(lines) else part[np.array(lines) - lines[0]]
        typed = part.dtype.is_numeric() or part.dtype.is_temporal()
        return _texts(part) if typed else list(map(str.strip, _texts(part)))


def _flat(name: str, column: Series) -> Iterator[tuple[str, Series]]:
    if isinstance(column.dtype, narwhals.Struct):
        for field in column.dtype.fields:
            yield from _flat(f"{name}.{field.name}", column.struct.field(field.name))
    elif column.dtype == narwhals.Object and _holds_dicts(column):  # pandas has no other structs
        rows = [flatten(each) if isinstance(each, dict) else {} for each in column.to_list()]
        pandas = narwhals.get_native_namespace(column)
        for key in dict.fromkeys(chain.from_iterable(rows)):
            inner = pandas.Series([row.get(key) for row in rows], dtype=object)
            yield f"{name}.{key}", narwhals.from_native(inner, series_only=True)
    else:
        yield name, column


def _holds_dicts(column: Series) -> bool:
    return any(isinstance(each, dict) for each in column.drop_nulls()[:1].to_list())


def _texts(column: Series) -> list[str]:
    if column.dtype.is_nested():
        return [""] * len(column)
    if not column.null_count():
        return _filled_texts(column)
    texts = np.full(len(column), "", object)
    texts[~column.is_null().to_numpy()] = _filled_texts(column.drop_nulls())
    return list(texts.tolist())


def _filled_texts(column: Series) -> list[str]:
    if not len(column):
        return []
    dtype = column.dtype
    if isinstance(dtype, narwhals.Datetime):
        return _time_texts(column, dtype)
    if dtype.is_numeric() and (numbers := column.to_numpy()).dtype.kind in "iuf":
        return _number_texts(numbers)
    cells = column.to_list()
    try:
        joined = "".join(cells)
    except TypeError:
        joined = "".join(cells := [_cell_text(cell) for cell in cells])
    try:
        joined.encode()
    except UnicodeEncodeError:  # half of a surrogate pair
        return [cell.encode(errors="backslashreplace").decode() for cell in cells]
    return cells


def _cell_text(cell: object) -> str:
    if isinstance(cell, np.generic):
        cell = cell.item()
    return "" if isinstance(cell, list | dict | np.ndarray) else cell_text(cell)


def _number_texts(numbers: np.ndarray[Any, Any]) -> list[str]:
    if numbers.dtype.kind == "f":
        if float(np.abs(numbers).max()) < 2**53 and np.all(numbers == np.rint(numbers)):
            return _number_texts(numbers.astype(np.int64))
        distinct, places = np.unique(numbers, return_inverse=True)
        # By way of text, so that a float32's 4.1 is not 4.099999904.
        exact = distinct if distinct.itemsize == 8 else distinct.astype(str).astype(np.float64)
        texts = [cell_text(each) if each == each else "" for each in exact.tolist()]
        return list(np.array(texts, object)[places].tolist())
    return orjson.dumps(np.ascontiguousarray(numbers), option=_NUMPY).decode()[1:-1].split(",")


def _time_texts(column: Series, dtype: narwhals.Datetime) -> list[str]:
    if dtype.time_zone:
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    times = column.to_numpy().astype("datetime64[us]")
    if times.min() < _YEARS[0] or times.max() > _YEARS[1]:
        return [f"{each}{'Z' if dtype.time_zone else ''}" for each in times]
    option = _NUMPY | (orjson.OPT_NAIVE_UTC if dtype.time_zone else 0)
    return orjson.dumps(times, option=option).decode()[2:-2].split('","')


def _json(column: Series) -> list[bytes]:
    if column.name in ("items", "aspects"):  # the only fields that are nested
        return [orjson.dumps(cell, _listed, _NUMPY) for cell in column.to_list()]
    if column.dtype.is_numeric() and not column.dtype.is_decimal():
        return [text.encode() or b"null" for text in _texts(column)]
    values: list[Any] = _texts(column)
    if column.dtype == narwhals.String or isinstance(column.dtype, narwhals.Datetime):
        values = [text or None for text in values] if "" in values else values
    else:
        values = [_json_value(*pair) for pair in zip(column.to_list(), values, strict=True)]
    # Indenting puts each value on a line of its own.
    return orjson.dumps(values, option=orjson.OPT_INDENT_2)[4:-2].split(b",\n  ")


def _listed(cell: Any) -> object:
    return cell.tolist() if isinstance(cell, np.ndarray) else _cell_text(cell)


def _json_value(cell: object, text: str) -> object:
    if not text or isinstance(cell, str):
        return text or None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    return orjson.Fragment(text) if isinstance(cell, Number) else text
