"""Picks events' fields out of rows, and says which rows pass the filter.

It works on a column at a time, and goes value by value only where the usual case fails.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import repeat
from operator import and_, eq
from typing import Any

from repstream.bridge.base import values
from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Conditions, Source
from repstream.bridge.base.values import AROUND_THE_ROW, UNAVAILABLE, column, root_of
from repstream.bridge.formats.envelopes import Document
from repstream.errors import UsageError
from repstream.events.decode import FUTURE_ALLOWANCE_US
from repstream.events.rejections import Reason
from repstream.events.types import EVENT_TYPES, NOTES
from repstream.settings import Settings
from repstream.shapes import MAX_ID_BYTES, MAX_ITEMS, MAX_PRICE
from repstream.times import format_time

Event = dict[str, Any]  # its `time` is in microseconds
_Faults = dict[int, BadRecordError]  # the first of each row, by its place

MAX_ROW_ID_BYTES = 200  # leaves room for what a later version adds to it
_MAX_NOTE_CHARACTERS = 1000
_SHOWN_COLUMNS = 20
_LEFT_OUT = "is left out of the change, as it is large; give the table REPLICA IDENTITY FULL"


class Mapping:
    """One source's `fields`, `constants` and conditions."""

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
        self._of_row = _only(source.where, around=False), _only(source.unless, around=False)
        self._of_record = _only(source.where, around=True), _only(source.unless, around=True)
        paths = (*(path for each in source.fields.values() for path in each), *source.deleted)
        self.extras = set(map(root_of, (*paths, *source.where, *source.unless)))
        self.extras &= set(AROUND_THE_ROW)
        self.picks = any(self._of_record)

    def is_meant(self, row: Document) -> bool:
        """Conditions on what is around the row pick records, and take no row out."""
        return _passing([row], *self._of_record, {})[0]

    def is_deleted(self, row: Document) -> bool:
        return _passing([row], self._source.deleted, {}, {})[0]

    def has_subject(self, row: Document) -> bool:
        """Tells a row of this source from another kind of record on the same topic."""
        mapped = self._source.fields.keys() & set(self._type.required) - _READERS.keys()
        return all(self._column([row], name)[0] is not None for name in mapped)

    def id_of(self, row: Document) -> str | None:
        try:
            return _row_id(self._column([row], "id")[0]) or None
        except ValueError:
            return None

    def wanted(self, rows: Sequence[Document]) -> list[bool | BadRecordError]:
        faults: _Faults = {}
        return _with_faults(_passing(rows, *self._of_row, faults), faults)

    def events(
        self, rows: Sequence[Document], from_table: Sequence[bool]
    ) -> list[Event | BadRecordError]:
        """`from_table` says of each row whether a database's change brought it."""
        if not rows:
            return []
        faults: _Faults = {}
        columns: dict[str, list[Any]] = {}
        for name in ("type", *self._source.given):
            if name in self._constants:
                columns[name] = [self._constants[name]] * len(rows)
            else:
                raw = self._column(rows, name)
                columns[name] = _in_bulk(name, raw) or self._each(
                    name, raw, rows, from_table, faults
                )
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
        return _with_faults(events, faults)

    def _column(self, rows: Sequence[Document], name: str) -> list[Any]:
        if name == "aspects" and self._aspects:
            found = zip(*(column(rows, path) for path in self._aspects.values()), strict=True)
            return [dict(zip(self._aspects, each, strict=True)) for each in found]
        columns = [column(rows, path) for path in self._source.fields[name]]
        if len(columns) == 1:
            return columns[0]
        return list(map(_listed if name == "items" else _joined, *columns))

    def _each(
        self,
        name: str,
        raw: list[Any],
        rows: Sequence[Document],
        from_table: Sequence[bool],
        faults: _Faults,
    ) -> list[Any]:
        found: list[Any] = [None] * len(raw)
        read, needed = _reader(name), name in self._type.required
        if name == "aspects":
            read = partial(_aspects, unread=self._is_unread)
        for at, value in enumerate(raw):
            try:
                if value is None or value == "":
                    if needed:
                        raise ValueError(_missing(rows[at]))
                elif value == UNAVAILABLE:
                    raise ValueError(_LEFT_OUT)
                elif name in ("time", "until") and from_table[at]:
                    found[at] = values.as_column_time(value)
                else:
                    found[at] = read(value)
            except ValueError as error:
                path = " and ".join(self._source.fields.get(name) or self._aspects.values())
                faults.setdefault(at, BadRecordError(f"`{path}`, read as `{name}`, {error}"))
        return found

    def _is_unread(self, aspect: str) -> bool:
        return aspect not in self._aspects and aspect not in self._settings.aspects

    def _check(self, columns: dict[str, list[Any]], faults: _Faults) -> None:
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
        raise ValueError(_LEFT_OUT)
    if len(items := list(dict.fromkeys(map(_id, given)))) > MAX_ITEMS:
        raise ValueError(f"has {len(items):,} ids, and the limit is {MAX_ITEMS:,}")
    return items or None


def _aspects(
    value: Any, unread: Callable[[str], bool] = lambda _: False
) -> dict[str, float] | None:
    """Workers ignore an aspect that they do not know, so it may hold anything."""
    if type(given := values.unpacked(value)) is not dict:
        raise ValueError('must be an object, such as {"delivery": 4}')
    found: dict[str, float] = {}
    for name, each in given.items():
        try:
            if each not in (None, "") and not (unread(name) and (len(found) > 32 or name[64:])):
                found[name] = values.as_number(each)
        except ValueError as error:
            if not unread(name):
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


def _joined(*parts: Any) -> str | None:
    if UNAVAILABLE in parts:
        return UNAVAILABLE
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


def _only(conditions: Conditions, *, around: bool) -> Conditions:
    return {
        path: matching
        for path, matching in conditions.items()
        if (root_of(path) in AROUND_THE_ROW) == around
    }


def _passing(
    rows: Sequence[Document], where: Conditions, unless: Conditions, faults: _Faults
) -> list[bool]:
    passing = [True] * len(rows)
    for conditions, must_match in ((where, True), (unless, False)):
        for path, matching in conditions.items():
            texts = column(rows, path)
            if set(map(type, texts)) != {str}:
                texts = list(map(values.as_text, texts))
            for at in _places(texts, UNAVAILABLE):
                faults.setdefault(at, BadRecordError(f"`{path}` {_LEFT_OUT}"))
            matches = map(eq, map(matching.__contains__, texts), repeat(must_match))
            passing = list(map(and_, passing, matches))
    return passing


def _places(found: list[Any], value: object) -> list[int]:
    return [at for at, each in enumerate(found) if each == value] if value in found else []


def _outside(numbers: list[Any], low: float, high: float) -> list[int]:
    if None not in numbers and low <= min(numbers) and max(numbers) <= high:
        return []
    return [at for at, each in enumerate(numbers) if each is not None and not low <= each <= high]


def _with_faults(found: list[Any], faults: _Faults) -> list[Any]:
    for at, fault in faults.items():
        found[at] = fault
    return found


def _missing(row: Document) -> str:
    names = [name[:40] for name in row if name not in AROUND_THE_ROW and row[name] is not None]
    more = ", ..." if len(names) > _SHOWN_COLUMNS else ""
    return f"is missing; the record has {', '.join(names[:_SHOWN_COLUMNS]) or 'no fields'}{more}"
