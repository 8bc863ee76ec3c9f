"""Remembers what was sent for each row of a source, and turns a change of the row into events.

Events depend only on the row's earlier changes and on the record. So records that are read again
after a crash give the same events, and workers ignore those as repeats.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

import orjson

from repstream.bridge.base.plan import Source
from repstream.bridge.formats.envelopes import Record
from repstream.bridge.translation.mapping import Event
from repstream.events.types import ACTIONS, EVENT_TYPES

_LONGEST_KEY = 24  # bytes; a longer one is kept as a digest
_SUBJECTS = {
    "rating": ("rater", "ratee", "transaction", "item"),
    "transaction": ("buyer", "seller"),
}


@dataclass(slots=True)
class Row:
    """Stored as a JSON array of these fields. A row that has never changed has the first five."""

    id: str
    key: str  # of its last record, as are the next two
    partition: int
    timestamp_ms: int
    sent: list[Any] | None = None  # the last event's values, in the order of `Rows.fields`
    counts: bool = True
    changed_us: int = 0  # the time of its last change
    versions: list[str] = field(default_factory=list)  # a rating's ids, each replacing the last
    cancelled: list[Event] = field(default_factory=list)  # a transaction's former parties

    @classmethod
    def decode(cls, encoded: bytes) -> "Row":
        row = cls(*orjson.loads(encoded))
        row.versions = row.versions or [row.id]
        return row

    def encode(self) -> bytes:
        return _compact_json([getattr(self, name) for name in self.__slots__])


class Rows:
    """The rows of one source. They are held encoded, as most never change again."""

    def __init__(self, source: Source) -> None:
        event_type = self._type = source.type
        self.fields = self._given = source.given[1:]
        known = EVENT_TYPES[event_type]
        about = [name for name in known.details if name not in ("passed", "principal", "until")]
        self._subject = _SUBJECTS.get(event_type, about)
        undoes = known.opposite and ACTIONS[known.opposite].number > known.number
        self._undone_by = known.opposite if undoes else "link" if event_type == "link" else None
        revisions = {"rating": self._revise_rating, "transaction": self._revise_trade}
        self._revise = revisions.get(event_type, self._revise_action)
        self._rows: dict[str, bytes] = {}  # the latest change last
        self._by_key: dict[str, str] = {}
        self._unsaved: list[bytes] = []

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, row_id: object) -> bool:
        return row_id in self._rows

    def id_under(self, key: bytes | None) -> str | None:
        return self._by_key.get(_short(key))

    def restore(self, fields: list[str]) -> None:
        """Take the order of the stored rows' values. It only grows, so that they stay valid."""
        self.fields = fields + [name for name in self._given if name not in fields]

    def load(self, encoded: Iterable[bytes]) -> None:
        for each in encoded:
            row_id, key, *_ = orjson.loads(each)
            self._keep(row_id, key, each)

    def take_unsaved(self) -> list[bytes]:
        unsaved, self._unsaved = self._unsaved, []
        return unsaved

    def everything(self) -> list[bytes]:
        return list(self._rows.values())

    def add(self, event: Event, record: Record) -> bool:
        """`put` for the usual case, a new row. It does nothing and gives False for any other."""
        row_id = event["id"]
        if row_id in self._rows:
            return False
        key, sent = _short(record.key), [*map(event.get, self.fields)]
        encoded = _compact_json((row_id, key, record.partition, record.timestamp, sent))
        self._rows[row_id] = encoded
        self._unsaved.append(encoded)
        if key:
            self._by_key[key] = row_id
        return True

    def put(self, event: Event, record: Record, changed_us: int | None) -> list[Event]:
        """The row now reads as `event`, and passes the filter."""
        if self.add(event, record):
            return [event]
        if (row := self._row(event["id"], record)) is None:
            return []
        sent, events = [*map(event.get, self.fields)], []
        differs = sent != [*map(self._last(row).get, self.fields)]
        if row.sent is None:
            events = [event]
        elif differs or not row.counts:
            row.changed_us = self._change_time(row, record, changed_us, event["time"])
            events = _named(self._revise(row, event, differs, record), row, record)
        row.sent, row.counts = sent, True
        self._save(row)
        return events

    def take_out(
        self, row_id: str, record: Record, changed_us: int | None, row_time_us: int = 0
    ) -> list[Event]:
        """The row was deleted, or does not pass the filter."""
        if (row := self._row(row_id, record)) is None:
            return []
        events = []
        if row.sent is not None and row.counts:
            row.changed_us = self._change_time(row, record, changed_us, row_time_us)
            events = _named(self._undo(row), row, record)
        row.counts = False
        self._save(row)
        return events

    def _row(self, row_id: str, record: Record) -> Row | None:
        """None where a newer change has come first, which takes two partitions."""
        place = _short(record.key), record.partition, record.timestamp
        if (encoded := self._rows.get(row_id)) is None:
            return Row(row_id, *place)
        row = Row.decode(encoded)
        if row.partition != record.partition and row.timestamp_ms > record.timestamp:
            return None
        row.key, row.partition, row.timestamp_ms = place
        return row

    def _save(self, row: Row) -> None:
        encoded = row.encode()
        self._keep(row.id, row.key, encoded)
        self._unsaved.append(encoded)

    def _keep(self, row_id: str, key: str, encoded: bytes) -> None:
        self._rows.pop(row_id, None)
        self._rows[row_id] = encoded
        if key:
            self._by_key[key] = row_id

    def _about(self, event: Event) -> Event:
        """Whom an event is about. A row that comes to be about others must be undone first."""
        return {name: event[name] for name in self._subject if event.get(name) is not None}

    def _last(self, row: Row) -> Event:
        return dict(zip(self.fields, row.sent or (), strict=False))

    def _change_time(self, row: Row, record: Record, made_us: int | None, row_us: int) -> int:
        """Later than all that was sent for the row, as of two opposite events the later wins."""
        sent_us: int = self._last(row)["time"]
        if made_us is None:
            made_us = row_us if row_us > sent_us else record.timestamp * 1000
        return max(made_us, sent_us + 1, row.changed_us + 1)

    def _undo(self, row: Row) -> list[Event]:
        about = self._about(self._last(row))
        if self._type == "rating":
            return _for_each_version("retraction", row, about["ratee"])
        if self._type == "transaction":
            row.cancelled.append(about)
            return [_action("cancel", row, transaction=row.id, **about)]
        if (opposite := self._undone_by) == "link":  # a link to oneself undoes the last
            about["principal"] = about["user"]
        return [_action(opposite, row, **about)] if opposite else []

    def _revise_rating(self, row: Row, event: Event, differs: bool, record: Record) -> list[Event]:
        last, version = self._last(row), _version_id(row, record)
        # Workers replace a rating by a later one from the same rater for the same transaction.
        replaces = (
            self._about(event) == self._about(last)
            and "transaction" in event
            and (event["time"], version) > (last["time"], row.versions[-1])
        )
        events = []
        if differs and not replaces:
            events = self._undo(row) if row.counts else []
            row.versions = []
        elif not row.counts:  # even with a revision, since that may come past the deadline
            events = _for_each_version("restore", row, last["ratee"])
        if differs:
            row.versions.append(version)
            events.append(event | {"id": version})
        return events

    def _revise_trade(self, row: Row, event: Event, differs: bool, record: Record) -> list[Event]:
        events, about = self._undo_if_moved(row, event), self._about(event)
        if about in row.cancelled:
            row.cancelled.remove(about)
            events.append(_action("reinstate", row, transaction=row.id, **about))
        return [*events, event] if differs else events

    def _revise_action(self, row: Row, event: Event, differs: bool, record: Record) -> list[Event]:
        if self._undone_by is None:  # an erasure's own time is its meaning
            return [event | {"id": None}] if differs else []
        # An earlier hold that is not released would count again when this one lapses.
        events = (
            self._undo(row) if row.counts and "until" in event else self._undo_if_moved(row, event)
        )
        row.changed_us = max(row.changed_us + len(events), event["time"])  # it must win over those
        if event.get("until", row.changed_us) < row.changed_us:
            return events
        return [*events, event | {"id": None, "time": row.changed_us}]

    def _undo_if_moved(self, row: Row, event: Event) -> list[Event]:
        moved = self._about(event) != self._about(self._last(row))
        return self._undo(row) if row.counts and moved else []


def _compact_json(value: Any) -> bytes:
    """A copy, as orjson leaves its whole buffer allocated behind a short result."""
    return orjson.dumps(value, None, orjson.OPT_APPEND_NEWLINE)[:-1]


def _short(key: bytes | None) -> str:
    if key is None:
        return ""
    if len(key) > _LONGEST_KEY:
        return blake2b(key, digest_size=_LONGEST_KEY // 2).hexdigest()
    return key.decode("latin-1")


def _version_id(row: Row, record: Record) -> str:
    return f"{row.id}~{record.partition}.{record.offset}"


def _named(events: list[Event], row: Row, record: Record) -> list[Event]:
    for number, event in enumerate(events):
        event["id"] = event["id"] or f"{_version_id(row, record)}~{number}"
    return events


def _action(name: str, row: Row, **about: Any) -> Event:
    return {"type": name, "id": None, **about, "time": row.changed_us}


def _for_each_version(name: str, row: Row, ratee: str) -> list[Event]:
    return [_action(name, row, rating=version, ratee=ratee) for version in row.versions]
