"""Paths into a document, such as `customer.ref` or `items.0.price`."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import orjson

# What a record has besides its row. Each is put into the row under its name, if a path asks.
AROUND_THE_ROW = ("@key", "@timestamp", "@header", "@event", "@source")
UNAVAILABLE = "__debezium_unavailable_value"  # stands for a large column that did not change


def root_of(path: str) -> str:
    return path.partition(".")[0]


def column(documents: Sequence[dict[str, Any]], path: str) -> list[Any]:
    """The value in each document: None where the path leads nowhere, or UNAVAILABLE."""
    found: list[Any] = list(documents)
    for step in path.split("."):
        try:
            found = list(map(dict.get, found, repeat(step)))
        except TypeError:
            found = [_step_into(each, step) for each in found]
    if "." in path and None in found:  # a column may have a dot in its name
        pairs = zip(found, documents, strict=True)
        return [document.get(path) if each is None else each for each, document in pairs]
    return found


def _step_into(value: Any, step: str) -> Any:
    if value == UNAVAILABLE:
        return value
    if type(value) is str:  # a JSON column arrives as text
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            return None
    if type(value) is list and step.isdecimal() and int(step) < len(value):
        return value[int(step)]
    return value.get(step) if type(value) is dict else None
