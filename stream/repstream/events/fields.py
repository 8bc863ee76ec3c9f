"""Checks one field for a whole run of events at once.

Each reader tries the usual case in bulk, and goes event by event only when that fails.
"""

import json
import math
from collections.abc import Callable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from repstream.events.columns import Texts, pack_texts
from repstream.events.rejections import Reason
from repstream.native.compiled import Floats, Ints
from repstream.shapes import MAX_ID_BYTES as MAX_ID_BYTES
from repstream.shapes import MAX_PRICE as MAX_PRICE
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
            return [""] * len(column), Texts(
                np.frombuffer(b"", np.uint8), np.zeros(len(column) + 1, np.int64)
            )
        try:
            packed = pack_texts(column)
            sizes = np.diff(packed.bounds)
            if np.all((sizes <= MAX_ID_BYTES) & (optional | (sizes > 0))):
                return column, packed
        except TypeError:
            pass
        texts = self._each(name, self._with_long_integers(name, column), _id, "", optional=optional)
        return texts, pack_texts(texts)

    def times(self) -> Ints:
        column = self.raw("time")
        if set(map(type, column)) <= {int, float}:
            numbers = np.array(column, np.float64)
            with np.errstate(over="ignore"):
                scaled = np.rint(numbers * np.where(numbers >= MILLISECONDS_FROM, 1e3, 1e6))
            if np.all((scaled >= 0) & (scaled < LAST_TIME_US)):
                return scaled.astype(np.int64)
        return np.array(self._each("time", column, parse_time, 0), np.int64)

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
            if type(value) is float and abs(value) >= 2.0**63:
                try:
                    column[index] = json.loads(self._values[self.at[index]])[name]
                except (ValueError, RecursionError):
                    continue
        return column


def _id(value: object) -> str:
    if type(value) not in (str, int):
        raise ValueError("must be a string or an integer")
    text = str(value)
    if len(text.encode()) > MAX_ID_BYTES:
        raise ValueError(f"is longer than {MAX_ID_BYTES} bytes")
    return text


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
