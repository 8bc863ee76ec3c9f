"""Records as columns, named as in `--format csv`."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from types import NoneType
from typing import Any

Record = Mapping[str, Any]


def flat_columns(records: Sequence[Record]) -> Iterator[tuple[str, list[Any]]]:
    """One level only: deeper keys may be users' text, and would make a column each."""
    for name, values in _columns(records):
        if set(map(type, values)) - {NoneType} == {dict}:
            for inner, inner_values in _columns([value or {} for value in values]):
                yield f"{name}.{inner}", inner_values
        else:
            yield name, values


def _columns(records: Sequence[Record]) -> Iterator[tuple[str, list[Any]]]:
    for name in dict.fromkeys(chain.from_iterable(records)):
        yield name, [record.get(name) for record in records]
