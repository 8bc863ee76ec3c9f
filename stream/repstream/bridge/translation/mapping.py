"""Picks events' fields out of rows.

It works on a column at a time, and goes value by value only where the usual case fails.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC
from functools import partial
from itertools import repeat
from operator import eq
from typing import Any

import orjson

from repstream.bridge.base import values
from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Source
from repstream.bridge.base.values import (
    LEFT_OUT,
    UNAVAILABLE,
    UNSET,
    column,
    column_if_set,
    root_of,
)
from repstream.bridge.formats.envelopes import Document
from repstream.bridge.translation.filters import Faults, with_faults
from repstream.errors import UsageError
from repstream.events.decode import FUTURE_ALLOWANCE_US
from repstream.events.rejections import Reason
from repstream.events.types import EVENT_TYPES, NOTES
from repstream.settings import Settings
from repstream.shapes import MAX_ID_BYTES, MAX_ITEMS, MAX_PRICE
from repstream.times import format_time

Event = dict[str, Any]  # its `time` is in microseconds

MAX_ROW_ID_BYTES = 200  # leaves room for what a later version adds to it
_MAX_NOTE_CHARACTERS = 1000
_SHOWN_COLUMNS = 20
_MOST_ITEM_BYTES = 260_000  # so that a row fits in a record of the journal
_MOST_ASPECTS = 32  # that are passed on unread
_ABSENT_IF_UNSET = ("time", "until", "item", "parent", "items")  # a zero is no value of theirs


class Mapping:
    """One source's `fields` and `constants`."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self._settings = source, settings
        self._type = EVENT_TYPES[source.type]
        self._constants = {"type": source.type, **_constants(source)}
        for name, paths in source.fields.items():
            if len(paths) > 1 and name not in ("id", "items") and root_of(name) in _READERS:
                raise UsageError(
                    f"`{name}` of {source.topic} takes one path; only ids join several"
                )
        self._aspects = {
            name.partition(".")[2]: paths[0] for name, paths in source.fields.items() if "." in name
        }
        needed = source.fields.keys() & {*self._type.required, "transaction"}
        self._columns = [path for name in needed for path in source.fields[name]]

    def is_whole(self, row: Document) -> bool:
        """Whether it has the columns that an event needs, be they null."""
        return all(path in row or root_of(path) in row for path in self._columns)

    def reads_all(self, columns: Iterable[str]) -> bool:
        read = {root_of(path.removeprefix("@key.")) for path in self._source.paths}
        return read.issuperset(name for name in columns if name != UNSET)

    def has_subject(self, row: Document) -> bool:
        """Tells a row of this source from another kind of record on the same topic."""
        mapped = self._source.fields.keys() & set(self._type.required) - _READERS.keys()
        return all(self._column([row], name)[0] is not None for name in mapped)

    def is_unrated(self, row: Document) -> bool:
        return "value" in self._source.fields and self._column([row], "value")[0] is None

    def id_of(self, row: Document) -> str | None:
        try:
            return _row_id(self._column([row], "id")[0]) or None
        except ValueError:
            return None

    def events(
        self, rows: Sequence[Document], from_table: Sequence[bool]
    ) -> list[Event | BadRecordError]:
        """`from_table` says of each row whether a database's change brought it."""
        if not rows:
            return []
        faults: Faults = {}
        columns: dict[str, list[Any]] = {}
        for name in ("type", *self._source.given):
            if name in self._constants:
                columns[name] = [self._constants[name]] * len(rows)
            else:
                raw = self._column(rows, name)
                plain = name != "time" or self._source.timezone is UTC
                found = _in_bulk(name, raw) if plain else None
                columns[name] = found or self._each(name, raw, rows, from_table, faults)
        self._check(columns, faults)
        events = list(map(dict.copy, repeat(dict.fromkeys(columns), len(rows))))
        for name, found in columns.items():
            for event, value in zip(events, found, strict=True):
                event[name] = value
        for name in self._type.optional:
            if None in columns.get(name, ()):
                for event in events:
                    if event[name] is None:
                        del event[name]
        return with_faults(events, faults)

    def _column(self, rows: Sequence[Document], name: str) -> list[Any]:
        if name == "aspects" and self._aspects:
            found = zip(
                *(column_if_set(rows, each) for each in self._aspects.values()), strict=True
            )
            return [dict(zip(self._aspects, each, strict=True)) for each in found]
        find = column_if_set if name in _ABSENT_IF_UNSET else column
        columns = [find(rows, path) for path in self._source.fields[name]]
        if len(columns) == 1:
            return columns[0]
        return list(map(_listed if name == "items" else _joined, *columns))

    def _each(
        self,
        name: str,
        raw: list[Any],
        rows: Sequence[Document],
        from_table: Sequence[bool],
        faults: Faults,
    ) -> list[Any]:
        found: list[Any] = [None] * len(raw)
        readers, needed = self._readers(name), name in self._type.required
        for at, value in enumerate(raw):
            try:
                if value is None or value == "":
                    if needed:
                        raise ValueError(_missing(rows[at]))
                elif value == UNAVAILABLE:
                    raise ValueError(LEFT_OUT)
                else:
                    found[at] = readers[from_table[at]](value)
            except ValueError as error:
                path = " and ".join(self._source.fields.get(name) or self._aspects.values())
                faults.setdefault(at, BadRecordError(f"`{path}`, read as `{name}`, {error}"))
        return found

    def _readers(self, name: str) -> tuple[Callable[[Any], Any], ...]:
        """Gives one for any record, and one for a table's row."""
        if name == "aspects":
            return (partial(_aspects, unread=self._is_unread),) * 2
        if name not in ("time", "until") or self._source.fields[name][0].startswith("@"):
            return (_reader(name),) * 2
        plain = values.as_time if self._source.format else values.as_unframed_time
        return tuple(partial(f, zone=self._source.timezone) for f in (plain, values.as_column_time))

    def _is_unread(self, aspect: str) -> bool:
        return aspect not in self._aspects and aspect not in self._settings.aspects

    def _check(self, columns: dict[str, list[Any]], faults: Faults) -> None:
        """Workers check again, but they could not name the record that is at fault."""
        latest_us, scale = time.time_ns() // 1000 + FUTURE_ALLOWANCE_US, self._settings.scale
        for at in _outside(columns["time"], 0, latest_us):
            message = f"the time {format_time(columns['time'][at])} is over an hour ahead"
            faults.setdefault(at, BadRecordError(message, Reason.FUTURE_TIME))
        for at, until_us in enumerate(columns.get("until", ())):
            if at not in faults and until_us < columns["time"][at]:
                faults[at] = BadRecordError("`until` is before the hold's own `time`")
        if self._source.type != "rating":
            return
        for at, parent in enumerate(columns.get("parent", ())):
            if parent and not columns["item"][at]:
                faults.setdefault(at, BadRecordError("`item` is missing, and `parent` needs it"))
        for at, aspects in enumerate(columns.get("aspects", ())):
            for name in filter((aspects or {}).__contains__, self._settings.aspects):
                if not scale.low <= aspects[name] <= scale.high:
                    message = f"the aspect {name} of {aspects[name]:g} is off the scale {scale}"
                    faults.setdefault(at, BadRecordError(message, Reason.OUT_OF_SCALE))
        for at in _places(list(map(eq, columns["rater"], columns["ratee"])), True):
            message = "the rater and the ratee are the same user"
            faults.setdefault(at, BadRecordError(message, Reason.SELF_RATING))
        for at in _outside(columns["value"], scale.low, scale.high):
            message = f"the value {columns['value'][at]:g} is off the scale {scale}"
            faults.setdefault(at, BadRecordError(message, Reason.OUT_OF_SCALE))
        if self._settings.require_transaction:
            absent = [None] * len(columns["id"])
            for at in _places(columns.get("transaction", absent), None):
                if not (self._settings.allow_imported and columns.get("imported", absent)[at]):
                    faults.setdefault(at, BadRecordError("the rating names no `transaction`"))


def _id(value: Any, limit: int = MAX_ID_BYTES) -> str:
    text = values.as_id(value)
    if len(text.encode()) > limit:
        raise ValueError(f"is longer than {limit} bytes")
    return text


def _row_id(value: Any) -> str:
    return _id(value, MAX_ROW_ID_BYTES)


def _items(value: Any) -> list[str] | None:
    """A list, or one id alone."""
    listed = values.unpacked(value)
    given = [e for e in (listed if type(listed) is list else [value]) if e not in (None, "")]
    if UNAVAILABLE in given:
        raise ValueError(LEFT_OUT)
    if len(items := list(dict.fromkeys(map(_id, given)))) > MAX_ITEMS:
        raise ValueError(f"has {len(items):,} ids, and the limit is {MAX_ITEMS:,}")
    if len(orjson.dumps(items)) > _MOST_ITEM_BYTES:
        raise ValueError(f"has ids of over {_MOST_ITEM_BYTES:,} bytes in all")
    return items or None


def _aspects(
    value: Any, unread: Callable[[str], bool] = lambda _: False
) -> dict[str, float] | None:
    """Workers ignore an aspect that they do not know, so it may hold anything."""
    if type(given := values.unpacked(value)) is not dict:
        raise ValueError('must be an object, such as {"delivery": 4}')
    found: dict[str, float] = {}
    unset = given[UNSET] if type(given.get(UNSET)) is dict else ()
    for name, each in given.items():
        try:
            if each == UNAVAILABLE:
                raise ValueError(LEFT_OUT)
            spare = len(found) < _MOST_ASPECTS and len(name) <= MAX_ID_BYTES
            if each not in (None, "") and name not in unset and (spare or not unread(name)):
                found[name] = values.as_number(each)
        except ValueError as error:
            if name == UNAVAILABLE or not unread(name):
                raise ValueError(f"has `{name}`, which {error}") from None
    return found or None


def _up_to(highest: float) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if not 0 <= (number := values.as_number(value)) <= highest:
            raise ValueError(f"must lie between 0 and {highest:g}")
        return number

    return read


_READERS: dict[str, Callable[[Any], Any]] = {  # any other field is an id
    "id": _row_id,
    "time": values.as_time,
    "until": values.as_time,
    "value": values.as_number,
    "items": _items,
    "aspects": _aspects,
    "price": _up_to(MAX_PRICE),
    "trust": _up_to(1),
    "imported": values.as_flag,
    "passed": values.as_flag,
    **dict.fromkeys(NOTES, lambda value: values.as_text(value)[:_MAX_NOTE_CHARACTERS]),
}


def _reader(name: str) -> Callable[[Any], Any]:
    read: Callable[[Any], Any] = _id
    return _READERS.get(name, read)


def _in_bulk(name: str, raw: list[Any]) -> list[Any] | None:
    """What the field's reader would give, for a column of one plain type that has no fault."""
    kinds = set(map(type, raw))
    if name == "time":
        return values.times_in_one_unit(raw) if kinds == {int} else None
    if name == "value":
        return list(map(float, raw)) if kinds == {int} else None
    if name != "id" and name in _READERS:
        return None
    if kinds == {int}:
        return list(map(str, raw))
    short = kinds == {str} and max(map(len, raw)) <= MAX_ROW_ID_BYTES // 4
    return raw if short and all(raw) and UNAVAILABLE not in raw else None


def _listed(*parts: Any) -> list[Any]:
    return list(parts)


def _joined(*parts: Any) -> str | float | None:
    for part in parts:  # the field's reader refuses these, and says why
        if part == UNAVAILABLE or (type(part) is float and abs(part) >= values.EXACT_FLOATS):
            return part  # type: ignore[no-any-return]
    texts = list(map(values.as_text, parts))
    # Escaped, or ("a:b", "c") and ("a", "b:c") would be one id.
    escaped = (text.replace("\\", "\\\\").replace(":", "\\:") for text in texts)
    return ":".join(escaped) if all(texts) else None


def _constants(source: Source) -> Event:
    constants = {}
    for name, value in source.constants.items():
        try:
            if value == "":
                raise ValueError("is empty")
            constants[name] = _reader(name)(value)
        except ValueError as error:
            raise UsageError(f"the constant `{name}` of {source.topic} {error}") from None
    return constants


def _places(found: list[Any], value: object) -> list[int]:
    return [at for at, each in enumerate(found) if each == value] if value in found else []


def _outside(numbers: list[Any], low: float, high: float) -> list[int]:
    if None not in numbers and low <= min(numbers) and max(numbers) <= high:
        return []
    return [at for at, each in enumerate(numbers) if each is not None and not low <= each <= high]


def _missing(row: Document) -> str:
    names = [name[:40] for name in row if name[:1] != "@" and row[name] is not None]
    more = ", ..." if len(names) > _SHOWN_COLUMNS else ""
    return f"is missing; the record has {', '.join(names[:_SHOWN_COLUMNS]) or 'no fields'}{more}"
