"""Checks one field for a whole run of events at once.

Each reader tries the usual case in bulk, and goes event by event only when that fails.
"""

import json
import math
from collections.abc import Callable, Sequence
from itertools import chain, repeat
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from repstream.events.columns import Texts, no_texts, pack_texts
from repstream.events.rejections import Reason
from repstream.native.compiled import Floats, Ints
from repstream.shapes import MAX_ID_BYTES, MAX_ITEMS, MAX_PRICE
from repstream.times import LAST_TIME_US, MILLISECONDS_FROM, parse_time

Faults = dict[int, tuple[Reason, str]]
_Value = TypeVar("_Value")


class Fields:
    """Events of one type. The first fault of each goes into `faults`, under its place."""

    def __init__(
        self, documents: list[dict[str, Any]], at: Ints, values: Sequence[bytes], faults: Faults
    ) -> None:
        self._documents = documents
        self.at = at
        self._values = values
        self._faults = faults

    def refuse(self, index: int, reason: Reason, message: str) -> None:
        self._faults.setdefault(int(self.at[index]), (reason, message))

    def raw(self, name: str) -> list[Any]:
        try:
            return list(map(itemgetter(name), self._documents))
        except KeyError:
            return list(map(dict.get, self._documents, repeat(name)))

    def ids(self, name: str, *, optional: bool = False) -> tuple[list[str], Texts]:
        """An absent optional id becomes the empty string."""
        column = self.raw(name)
        if optional and column.count(None) == len(column):
            return [""] * len(column), no_texts(len(column))
        try:
            packed = pack_texts(column)
            sizes = np.diff(packed.bounds)
            if np.all((sizes <= MAX_ID_BYTES) & (optional | (sizes > 0))):
                return column, packed
        except TypeError:
            pass
        texts = self._each(name, self._with_long_integers(name, column), _id, "", optional=optional)
        return texts, pack_texts(texts)

    def items(self) -> tuple[Ints, Texts]:
        """The length of each list, and all the lists end to end."""
        column = self._with_long_integers("items", self.raw("items"))
        none: list[str] = []
        lists = self._each("items", column, _ids, none, optional=True)
        counts = np.fromiter(map(len, lists), np.int64, len(lists))
        return counts, pack_texts(list(chain.from_iterable(lists)))

    def aspects(self, names: Sequence[str]) -> Floats:
        """A column for each name. Any other name is ignored, as unknown fields are."""
        values = np.empty((len(self.at), len(names)))
        if names:
            none: dict[str, Any] = {}
            given = self._each("aspects", self.raw("aspects"), _object, none, optional=True)
            for at, name in enumerate(names):
                column = [each.get(name) for each in given]
                label = f"aspects.{name}"
                values[:, at] = self._each(label, column, _number, math.nan, optional=True)
        return values + 0.0

    def times(self, name: str = "time") -> Ints:
        column = self.raw(name)
        if set(map(type, column)) <= {int, float}:
            numbers = np.array(column, np.float64)
            with np.errstate(over="ignore"):
                scaled = np.rint(numbers * np.where(numbers >= MILLISECONDS_FROM, 1e3, 1e6))
            if np.all((scaled >= 0) & (scaled < LAST_TIME_US)):
                return scaled.astype(np.int64)
        return np.array(self._each(name, column, parse_time, 0), np.int64)

    def values(self) -> Floats:
        column = self.raw("value")
        if not set(map(type, column)) <= {int, float}:
            column = self._each("value", column, _number, math.nan)
        return np.array(column, np.float64) + 0.0  # turns -0.0 into 0.0

    def prices(self) -> Floats:
        column = self.raw("price")
        if set(map(type, column)) <= {int, float, type(None)}:
            prices = np.array(column, np.float64)
            if not np.any((prices < 0) | (prices > MAX_PRICE)):
                return prices + 0.0
        return np.array(self._each("price", column, _price, math.nan, optional=True), np.float64)

    def trusts(self) -> Floats:
        return np.array(self._each("trust", self.raw("trust"), _share, 1.0, optional=True), float)

    def flags(self, name: str, *, optional: bool = False) -> list[bool]:
        return self._each(name, self.raw(name), _flag, False, optional=optional)

    def _each(
        self,
        name: str,
        column: list[Any],
        read: Callable[[Any], _Value],
        filler: _Value,
        *,
        optional: bool = False,
    ) -> list[_Value]:
        results = [filler] * len(column)
        for index, value in enumerate(column):
            if value is None or value == "":
                if not optional:
                    self.refuse(index, Reason.MALFORMED, f"`{name}` is missing")
                continue
            try:
                results[index] = read(value)
            except ValueError as error:
                self.refuse(index, Reason.MALFORMED, f"`{name}` {error}")
        return results

    def _with_long_integers(self, name: str, column: list[Any]) -> list[Any]:
        """orjson reads an integer beyond 64 bits as a float, which would merge ids."""
        for index, value in enumerate(column):
            if _is_long(value) or (type(value) is list and any(map(_is_long, value))):
                try:
                    column[index] = json.loads(self._values[self.at[index]])[name]
                except (ValueError, RecursionError):
                    continue
        return column


def _is_long(value: object) -> bool:
    return type(value) is float and abs(value) >= 2.0**63


def _id(value: object) -> str:
    if type(value) not in (str, int):
        raise ValueError("must be a string or an integer")
    text = str(value)
    if len(text.encode()) > MAX_ID_BYTES:
        raise ValueError(f"is longer than {MAX_ID_BYTES} bytes")
    return text


def _ids(value: object) -> list[str]:
    if not isinstance(value, list):
        raise ValueError("must be a list of ids")
    if len(value) > MAX_ITEMS:
        raise ValueError(f"has {len(value):,} ids, and the limit is {MAX_ITEMS:,}")
    if None in value or "" in value:
        raise ValueError("has an empty id")
    try:
        return list(map(_id, value))
    except ValueError as error:
        raise ValueError(f"has an id that {error}") from None


def _object(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError('must be an object, such as {"delivery": 4}')
    return value


def _number(value: Any) -> float:
    if type(value) not in (int, float):
        raise ValueError("must be a number")
    return float(value)


def _price(value: object) -> float:
    if not 0 <= (price := _number(value)) <= MAX_PRICE:
        raise ValueError(f"must lie between 0 and {MAX_PRICE:g}")
    return price + 0.0


def _share(value: object) -> float:
    if not 0 <= (share := _number(value)) <= 1:
        raise ValueError("must lie between 0 and 1")
    return share + 0.0


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value
