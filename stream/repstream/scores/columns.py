"""Records as columns, named as in `--format csv`."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from types import NoneType
from typing import Any

Record = Mapping[str, Any]
_SUMMED = ("summary", "histogram", "recent", "aspects")  # only the settings name their keys


def flat_columns(records: Sequence[Record], start: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Outside a summary, one level only: deeper keys may be users' text, and make a column each."""
    for name, values in _columns(records):
        opens = not start or start.partition(".")[0] in _SUMMED
        if opens and set(map(type, values)) - {NoneType} == {dict}:
            yield from flat_columns([value or {} for value in values], f"{start}{name}.")
        else:
            yield start + name, values


def _columns(records: Sequence[Record]) -> Iterator[tuple[str, list[Any]]]:
    for name in dict.fromkeys(chain.from_iterable(records)):
        yield name, [record.get(name) for record in records]
