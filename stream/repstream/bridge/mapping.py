"""Picks an event's fields out of a row, and says whether the row passes the filter."""

import time
from collections.abc import Callable
from typing import Any

from repstream.bridge import values
from repstream.bridge.envelopes import Document
from repstream.bridge.errors import BadRecordError
from repstream.bridge.event_types import EVENT_TYPES
from repstream.bridge.paths import AROUND_THE_ROW, Getter, getter, root_of
from repstream.bridge.plan import Conditions, Source
from repstream.errors import UsageError
from repstream.events.decode import FUTURE_ALLOWANCE_US
from repstream.events.fields import MAX_ID_BYTES, MAX_PRICE
from repstream.events.rejections import Reason
from repstream.settings import Settings
from repstream.times import format_time

Event = dict[str, Any]  # its `time` is in microseconds
_Tests = list[tuple[Getter, frozenset[str]]]

MAX_ROW_ID_BYTES = 200  # leaves room for what a later version adds to it
_MAX_REASON_CHARACTERS = 1000
_SHOWN_COLUMNS = 20


class Mapping:
    """One source's `fields`, `constants` and conditions. Its methods raise BadRecordError."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self._settings = source, settings
        event_type = EVENT_TYPES[source.type]
        self._getters = {name: _field_getter(name, source) for name in source.fields}
        self._subject = [
            self._getters[name] for name in event_type.subject if name in source.fields
        ]
        self._readers = [
            (name, self._getters[name], _reader(name), name in event_type.needed)
            for name in event_type.fields
            if name in source.fields and name != "time"
        ]
        self._start = {"type": source.type, "id": None, **_constants(source)}
        self._wanted = _tests(source.where, False), _tests(source.unless, False)
        self._meant = _tests(source.where, True), _tests(source.unless, True)
        self._deleted = [*_tests(source.deleted, False), *_tests(source.deleted, True)]
        self._latest_us = 0
        paths = [path for each in source.fields.values() for path in each]
        paths += [*source.where, *source.unless, *source.deleted]
        self.extras = set(map(root_of, paths)) & set(AROUND_THE_ROW)
        self.filters, self.picks = any(self._wanted), any(self._meant)

    def is_meant(self, row: Document) -> bool:
        """Conditions on what is around the row pick records, and take no row out."""
        return _passes(row, *self._meant)

    def is_wanted(self, row: Document) -> bool:
        return _passes(row, *self._wanted)

    def is_deleted(self, row: Document) -> bool:
        return bool(self._deleted) and _passes(row, self._deleted, [])

    def has_subject(self, row: Document) -> bool:
        """Tells a row of this source from another kind of record on the same topic."""
        return all(get(row) is not None for get in self._subject)

    def id_of(self, row: Document) -> str | None:
        try:
            return _row_id(self._getters["id"](row)) or None
        except ValueError:
            return None

    def event(self, row: Document, from_table: bool) -> Event:
        event = self._start.copy()
        name, value = "", None
        try:
            for name, get, read, needed in self._readers:
                value = get(row)
                if value is not None and value != "":
                    event[name] = read(value)
                elif needed:
                    raise ValueError(_missing(row))
            if "time" in self._getters:
                name, value = "time", self._getters["time"](row)
                if value is None or value == "":
                    raise ValueError(_missing(row))
                event[name] = values.as_column_time(value) if from_table else values.as_time(value)
        except ValueError as error:
            path = " and ".join(self._source.fields[name])
            raise BadRecordError(f"`{path}`, read as `{name}`, {error}") from None
        if event["time"] > self._latest_us:
            self._check_future(event["time"])
        if self._source.type == "rating":
            self._check_rating(event)
        return event

    def _check_future(self, time_us: int) -> None:
        self._latest_us = time.time_ns() // 1000 + FUTURE_ALLOWANCE_US
        if time_us > self._latest_us:
            message = f"the time {format_time(time_us)} is over an hour ahead"
            raise BadRecordError(message, Reason.FUTURE_TIME)

    def _check_rating(self, rating: Event) -> None:
        """Workers check again, but they could not name the record that is at fault."""
        scale = self._settings.scale
        if rating["rater"] == rating["ratee"]:
            raise BadRecordError("the rater and the ratee are the same user", Reason.SELF_RATING)
        if not scale.low <= rating["value"] <= scale.high:
            message = (
                f"the value {rating['value']:g} is off the scale {scale} (the setting `scale`)"
            )
            raise BadRecordError(message, Reason.OUT_OF_SCALE)
        needs_one = self._settings.require_transaction and not rating.get("imported")
        if needs_one and "transaction" not in rating:
            raise BadRecordError("the rating names no `transaction`")


def _id(value: Any, limit: int = MAX_ID_BYTES) -> str:
    text = value if type(value) is str else values.as_id(value)
    if len(text) > limit // 4 and len(text.encode()) > limit:
        raise ValueError(f"is longer than {limit} bytes")
    return text


def _row_id(value: Any) -> str:
    return _id(value, MAX_ROW_ID_BYTES)


def _up_to(highest: float) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if not 0 <= (number := values.as_number(value)) <= highest:
            raise ValueError(f"must lie between 0 and {highest:g}")
        return number

    return read


_READERS: dict[str, Callable[[Any], Any]] = {  # any other field is an id
    "id": _row_id,
    "time": values.as_time,
    "value": values.as_number,
    "price": _up_to(MAX_PRICE),
    "trust": _up_to(1),
    "imported": values.as_flag,
    "passed": values.as_flag,
    "reason": lambda value: values.as_text(value)[:_MAX_REASON_CHARACTERS],
}


def _reader(name: str) -> Callable[[Any], Any]:
    read: Callable[[Any], Any] = _id
    return _READERS.get(name, read)


def _field_getter(name: str, source: Source) -> Getter:
    parts = [getter(path) for path in source.fields[name]]
    if len(parts) == 1:
        return parts[0]
    if name != "id" and name in _READERS:
        raise UsageError(f"`{name}` of {source.topic} takes one path; only an id may have several")

    def joined(row: Document) -> str | None:
        texts = [values.as_text(get(row)) for get in parts]
        # Escaped, or ("a:b", "c") and ("a", "b:c") would be one id.
        escaped = (text.replace("\\", "\\\\").replace(":", "\\:") for text in texts)
        return ":".join(escaped) if all(texts) else None

    return joined


def _constants(source: Source) -> Event:
    constants = {}
    for name, value in source.constants.items():
        try:
            constants[name] = _reader(name)(value)
        except ValueError as error:
            raise UsageError(f"the constant `{name}` of {source.topic} {error}") from None
    return constants


def _tests(conditions: Conditions, around: bool) -> _Tests:
    return [
        (getter(path), matching)
        for path, matching in conditions.items()
        if (root_of(path) in AROUND_THE_ROW) == around
    ]


def _passes(row: Document, where: _Tests, unless: _Tests) -> bool:
    for get, matching in where:
        if values.as_text(get(row)) not in matching:
            return False
    return not unless or not any(values.as_text(get(row)) in matching for get, matching in unless)


def _missing(row: Document) -> str:
    names = [name[:40] for name in row if name not in AROUND_THE_ROW and row[name] is not None]
    more = ", ..." if len(names) > _SHOWN_COLUMNS else ""
    return f"is missing; the record has {', '.join(names[:_SHOWN_COLUMNS]) or 'no fields'}{more}"
