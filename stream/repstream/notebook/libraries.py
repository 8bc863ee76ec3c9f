"""Makes a table of the caller's kind. No library is imported unless the caller has used it."""

from collections.abc import Callable, Mapping
from types import NoneType
from typing import Any

import orjson

Columns = dict[str, list[Any]]
Kinds = Mapping[str, type]  # for columns whose values may not show it; `list` is a list of texts
Maker = Callable[[Columns, Kinds], Any]


def dicts(columns: Columns, _: Kinds) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def pandas_frame(columns: Columns, kinds: Kinds) -> Any:
    import pandas

    dtypes = {float: "float64", int: "int64", str: None, list: "object", bool: "boolean"}

    def series(values: list[Any], kind: type) -> Any:
        nullable = kind is int and None in values
        return pandas.Series(values, dtype="Int64" if nullable else dtypes[kind])

    return pandas.DataFrame(_converted(columns, kinds, series))


def polars_frame(columns: Columns, kinds: Kinds) -> Any:
    import polars

    dtypes: dict[type, Any] = {float: float, int: int, str: str, list: list[str], bool: bool}
    return polars.DataFrame(
        _converted(columns, kinds, lambda values, kind: polars.Series(values, dtype=dtypes[kind]))
    )


def arrow_table(columns: Columns, kinds: Kinds) -> Any:
    import pyarrow

    texts = pyarrow.list_(pyarrow.string())
    dtypes = {float: "float64", int: "int64", str: "string", list: texts, bool: "bool"}
    return pyarrow.table(
        _converted(columns, kinds, lambda values, kind: pyarrow.array(values, dtypes[kind]))
    )


def _converted(
    columns: Columns, kinds: Kinds, convert: Callable[[list[Any], type], Any]
) -> dict[str, Any]:
    return {name: convert(*_typed(values, kinds.get(name))) for name, values in columns.items()}


def _typed(values: list[Any], kind: type | None) -> tuple[list[Any], type]:
    if kind:
        return values, kind
    seen = set(map(type, values)) - {NoneType}
    if seen in ({int}, {str}, {bool}):
        return values, seen.pop()
    if all(issubclass(each, int | float) for each in seen):
        return values, float
    # As in CSV: a struct would make a field of every domain that any seller has.
    option = orjson.OPT_SERIALIZE_NUMPY
    return [None if v is None else orjson.dumps(v, option=option).decode() for v in values], str
