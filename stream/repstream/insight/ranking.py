"""Puts score records in order of one field, highest first."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import orjson

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.scores.columns import flat_columns

_Record = dict[str, Any]


def ranked(
    records: Iterable[_Record], sort: str | None, top: int | None
) -> tuple[Iterable[_Record], str | None]:
    """The records in order, and the full name of the field. Ties keep their order."""
    if sort is None and top is None:
        return records, None
    rest = iter(records)
    if not (first := list(islice(rest, 1000))):  # a new seller may have no summary yet
        return [], None
    has_sort_key = any(each.get("summary") or "item" in each for each in first)
    usual = "sort_key" if has_sort_key else "hidden.score"
    field = _full_name(usual if sort is None else sort, first)
    keyed = ((_key(record, field), record) for record in chain(first, rest))
    if top is not None:
        return [record for _, record in heapq.nlargest(top, keyed, key=itemgetter(0))], field
    return _all_in_order(keyed), field


def _all_in_order(keyed: Iterator[tuple[Any, _Record]]) -> Iterator[_Record]:
    # As text they take a quarter of the memory. The copy sheds orjson's spare kilobytes.
    option = orjson.OPT_SERIALIZE_NUMPY
    held = [(key, bytes(memoryview(orjson.dumps(each, option=option)))) for key, each in keyed]
    held.sort(key=itemgetter(0), reverse=True)
    return (orjson.loads(text) for _, text in held)


def _full_name(name: str, records: list[_Record]) -> str:
    known = [column for column, _ in flat_columns(records)]
    for full in (name, f"{name}.score", f"hidden.{name}", f"public.{name}", f"summary.{name}"):
        if full in known:
            return full
    if name.endswith(("sort_key", "count")):
        raise UsageError(f"cannot sort by {name!r}, which comes with --preset open")
    if name.endswith(("stars", "earned")) and "item" not in known:
        raise UsageError(f"cannot sort by {name!r}, which comes with --preset earned")
    short = [column.rpartition(".")[2] for column in known]
    raise UsageError(f"cannot sort by {name!r}: no such field{suggestion(name, known + short)}")


def _key(record: _Record, field: str) -> tuple[bool, Any]:
    value: Any = record
    name = field
    while "." in name and name not in value:  # a histogram's bin may have a point in its name
        part, _, name = name.partition(".")
        value = value.get(part) or {}
    value = value.get(name)
    if name == "alerts":
        return True, len(value or ())
    if isinstance(value, dict | list | tuple):
        raise UsageError(f"cannot sort by {field}, which holds several values for a seller")
    return (False, 0) if value is None or value != value else (True, value)
