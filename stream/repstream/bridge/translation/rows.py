"""Remembers what was sent for each row of a source. `revisions` says what a change then sends."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import islice
from typing import Any

import orjson

from repstream.bridge.base.plan import Source
from repstream.bridge.formats.envelopes import Record
from repstream.bridge.translation.mapping import Event
from repstream.bridge.translation.moderation import Moderation
from repstream.settings import Settings
from repstream.times import DAY

MOST_KEPT = 16  # of a row's versions, former parties and former keys, so that no row grows for ever
_LONGEST_KEY = 24  # bytes; a longer one is kept as a digest
_COPYING_MS = 60_000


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
    former: list[Event] = field(default_factory=list)  # whom it was about when it was taken out
    # Other keys that have had its id: each with its partition, its timestamp and what it `sent`.
    former_keys: dict[str, list[Any]] = field(default_factory=dict)
    dated_us: int = 0  # its time as workers have it, if another; or its first, if none was sent
    forgot: bool = False  # some of `former`
    moved: bool = False  # an update has once given its key another id

    @classmethod
    def decode(cls, encoded: bytes) -> "Row":
        row = cls(*orjson.loads(encoded))
        row.versions = row.versions or [row.id]
        return row

    def encode(self) -> bytes:
        return _compact_json([getattr(self, name) for name in self.__slots__])


class Rows(ABC):
    """The rows of one source. They are held encoded, as most never change again."""

    users: tuple[str, ...] = ()  # the fields by which an erasure takes a row

    def __init__(self, source: Source, settings: Settings, moderation: Moderation) -> None:
        self.type, self._settings, self._moderation = source.type, settings, moderation
        self.fields = self._given = source.given[1:]
        self.readings = 0  # how often the topic was begun again, which its offsets do too
        # While it is read again: the rows that it has yet to give, and the records that gave them.
        self._unread: dict[str, int] = {}
        self._awaited: set[int] = set()
        self._rows: dict[str, bytes] = {}  # the latest change last
        self._by_key: dict[str, str] = {}
        self._unsaved = 0  # at most this many of the last rows

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, row_id: object) -> bool:
        return row_id in self._rows

    def get(self, row_id: str | None) -> Row | None:
        return Row.decode(self._rows[row_id]) if row_id in self._rows else None

    def id_under(self, key: bytes | None) -> str | None:
        return self._by_key.get(_short(key))

    def counts_under(self, row_id: str | None, key: bytes | None) -> bool:
        row = self.get(row_id)
        return row is not None and row.counts and row.key == _short(key)

    def begin_again(self) -> None:
        self.readings += 1
        keyed = (row for row in self.counting() if row.key)  # only a key tells records apart
        self._unread = {row.id: hash((row.key, row.partition, row.timestamp_ms)) for row in keyed}
        self._awaited = set(self._unread.values())

    def see_again(self, records: Iterable[Record]) -> None:
        if self._awaited:
            self._awaited -= {hash((_short(e.key), e.partition, e.timestamp)) for e in records}

    def end_reading(self) -> list[Event]:
        """Takes out the rows whose records no longer give them, as the source's `id` is another."""
        unread, awaited, self._unread, self._awaited = self._unread, self._awaited, {}, set()
        gone = (Row.decode(self._rows[e]) for e, record in unread.items() if record not in awaited)
        return [event for row in gone for event in self.sweep(row.id, row.timestamp_ms)]

    def last(self, row: Row) -> Event:
        return self._named_values(row.sent or ())

    def restore(self, fields: list[str]) -> None:
        """Take the order of the stored rows' values. It only grows, so that they stay valid."""
        self.fields = fields + [name for name in self._given if name not in fields]

    def load(self, encoded: Iterable[bytes]) -> None:
        for each in encoded:
            row_id, key, *rest = orjson.loads(each)
            if len(rest) > 3 and (old := self.get(row_id)):
                for former in (old.key, *old.former_keys):
                    self._drop_key(former, row_id)
            self._keep(row_id, each, *(rest[7] if len(rest) > 7 else ()), key)

    def take_unsaved(self) -> list[bytes]:
        """In the order of their changes, which says whose a key is."""
        count, self._unsaved = self._unsaved, 0
        return list(islice(reversed(self._rows.values()), count))[::-1]

    def everything(self) -> list[bytes]:
        return list(self._rows.values())

    def counting(self) -> Iterator[Row]:
        return (row for row in map(Row.decode, self.everything()) if row.counts)

    def add(self, event: Event, record: Record) -> bool:
        """Is `put` for the usual case, a new row. It does nothing and gives False for any other."""
        row_id = event["id"]
        if row_id in self._rows:
            return False
        key, sent = _short(record.key), [*map(event.get, self.fields)]
        self._rows[row_id] = _compact_json((row_id, key, record.partition, record.timestamp, sent))
        self._unsaved += 1
        if key:
            self._by_key[key] = row_id
        return True

    def put(self, event: Event, record: Record, made_us: int | None) -> list[Event]:
        """The row now reads as `event`, and passes the filter. `made_us` is when it changed."""
        if self.add(event, record):
            return [event]
        made_us = made_us or self._time_in_history(event["id"], record, event["time"])
        row = self._row(event["id"], record)
        return [] if row is None else self._put(row, event, record, made_us)

    def _put(self, row: Row, event: Event, record: Record, made_us: int | None) -> list[Event]:
        events: list[Event] = []
        if not self._is_erased(row, event, record):
            sent = [*map(event.get, self.fields)]
            differs = sent != [*map(self.last(row).get, self.fields)]
            if row.sent is None:
                events, row.dated_us = self._begin(row, event), 0
            elif differs or not row.counts:
                self._date_change(row, record.timestamp, made_us, event["time"])
                version = self._version_id(row.id, record)
                events = self._named(self._revise(row, event, differs, version), version)
            row.sent, row.counts = sent, True
        self._save(row)
        return events

    def take_out(
        self, row_id: str, record: Record, made_us: int | None, row_us: int = 0
    ) -> list[Event]:
        """The row is gone, or does not count."""
        made_us = made_us or self._time_in_history(row_id, record, row_us)
        if (row := self._row(row_id, record)) is None:
            return []
        if row.sent is None:
            row.dated_us = row.dated_us or row_us
        version = self._version_id(row_id, record)
        return self._take_out(row, record.timestamp, made_us, row_us, version)

    def release(self, row_id: str, record: Record, made_us: int | None) -> list[Event]:
        """The record's key no longer has this id. Another key may have taken it over.

        Two keys lie in two partitions, and within a millisecond nothing tells their order. The
        id then belongs to the one that does not release it.
        """
        row, key = self.get(row_id), _short(record.key)
        if row is None or not key:
            return self.take_out(row_id, record, made_us)
        if key in row.former_keys:
            self._note_released(row, record)
            return []
        if key != row.key:
            tied = row.partition != record.partition and row.timestamp_ms == record.timestamp
            return [] if tied else self.take_out(row_id, record, made_us)
        for other, (partition, timestamp_ms, sent) in row.former_keys.items():
            tied = partition != record.partition and timestamp_ms == record.timestamp
            if sent and tied and self._by_key.get(other) == row_id:
                row.former_keys[key] = [record.partition, record.timestamp, None]
                row.key, row.partition = other, row.former_keys.pop(other)[0]
                event = {"type": self.type, "id": row_id, **self._named_values(sent)}
                return self._put(row, event, record, made_us)
        return self.take_out(row_id, record, made_us)

    def move(self, old_id: str, event: Event, record: Record, made_us: int | None) -> list[Event]:
        """The row now has the id of `event`."""
        old = self.get(old_id)
        events: list[Event] = []
        if old and not old.moved:
            old.moved = True
            self._leave_key(old)
            self._save(old)
        if old and not self._is_erased(old, event, record):
            events = self._carry(old, event, record)
        elif old and event["id"] not in self._rows:
            self._save(Row(event["id"], "", old.partition, 0, old.sent, dated_us=old.dated_us))
        return events + self.release(old_id, record, made_us)

    def sweep(self, row_id: str, timestamp_ms: int) -> list[Event]:
        """A snapshot lacks the row."""
        row = Row.decode(self._rows[row_id])
        self._leave_key(row)
        return self._take_out(row, timestamp_ms, None, 0, f"{row.id}~{timestamp_ms}")

    def follow(self, row_id: str, action: Event) -> list[Event]:
        """Gives what makes a moderator's new action hold for the whole row, and no further."""
        row = self.get(row_id)
        if row is None or not row.changed_us or row.sent is None or self._is_erased(row):
            return []
        before_us = row.changed_us
        row.changed_us = max(before_us, *(each["time"] for each in self._actions(row)), 0) + 1
        if events := self._follow(row, action, before_us):
            self._leave_key(row)
            self._save(row)
        return self._named(events, f"{row.id}~{row.changed_us}")

    @abstractmethod
    def _revise(self, row: Row, event: Event, differs: bool, version: str) -> list[Event]:
        """The row has been sent before, and either `differs` from that or was taken out."""

    @abstractmethod
    def _undo(self, row: Row) -> list[Event]: ...

    def _begin(self, row: Row, event: Event) -> list[Event]:
        """Nothing was sent for the row yet."""
        return [event]

    def _carry(self, old: Row, event: Event, record: Record) -> list[Event]:
        """Gives what makes moderators' actions on `old` hold under the id of `event`."""
        return []

    def _follow(self, row: Row, action: Event, before_us: int) -> list[Event]:
        """`before_us` is the time of the last action that the bridge sent for the row."""
        return []

    def _actions(self, row: Row) -> list[Event]:
        return self._moderation.on(self.type, row.id)

    def _named_values(self, sent: Iterable[Any]) -> Event:
        return {name: v for name, v in zip(self.fields, sent, strict=False) if v is not None}

    def _named(self, events: list[Event], version: str) -> list[Event]:
        for number, event in enumerate(events):
            event["id"] = event["id"] or f"{version}~{number}"
        return events

    def _take_out(
        self, row: Row, timestamp_ms: int, made_us: int | None, row_us: int, version: str
    ) -> list[Event]:
        events = []
        if row.sent is not None and row.counts and not self._is_erased(row):
            self._date_change(row, timestamp_ms, made_us, row_us)
            events = self._named(self._undo(row), version)
        row.counts = False
        self._save(row)
        return events

    def _is_erased(self, row: Row, new: Event | None = None, record: Record | None = None) -> bool:
        """A row that an erasure took stays out, whatever its time or its users become."""
        if not self._moderation.erased or not (row.sent or row.dated_us):
            return False
        old = self.last(row) or (new or {}) | {"time": 0}
        users = {old[name] for name in self.users if name in old}
        if new and record:  # a change that took the user out of the row may have come first
            left = users - {new[name] for name in self.users}
            users -= {e for e in left if self._moderation.has_erased([e], record.timestamp * 1000)}
        return self._moderation.has_erased(users, max(old["time"], row.dated_us))

    def _row(self, row_id: str, record: Record) -> Row | None:
        """Gives None where a newer change has come first, which takes two partitions."""
        key = _short(record.key)
        self._unread.pop(row_id, None)
        if (row := self.get(row_id)) is None:
            return Row(row_id, key, record.partition, record.timestamp)
        if row.partition != record.partition and row.timestamp_ms > record.timestamp:
            if key and key != row.key:  # its next change must find this row, and leave it alone
                self._by_key[key] = row_id
                self._note_released(row, record)
            return None
        if key != row.key:
            row.former_keys.pop(key, None)
            tied = row.counts and row.timestamp_ms == record.timestamp
            row.former_keys[row.key] = [row.partition, row.timestamp_ms, row.sent if tied else None]
        row.key, row.partition, row.timestamp_ms = key, record.partition, record.timestamp
        return row

    def _note_released(self, row: Row, record: Record) -> None:
        row.former_keys[_short(record.key)] = [record.partition, record.timestamp, None]
        self._leave_key(row)
        self._save(row)

    def _drop_key(self, key: str, row_id: str) -> None:
        if self._by_key.get(key) == row_id:
            del self._by_key[key]

    def _leave_key(self, row: Row) -> None:
        """Saving a row makes it its key's, which only a record of its own may do."""
        if self._by_key.get(row.key) != row.id:
            row.key = ""

    def _save(self, row: Row) -> None:
        if row.former_keys:
            own = [each for each in row.former_keys.items() if self._by_key.get(each[0]) == row.id]
            for key, _ in own[:-MOST_KEPT]:
                del self._by_key[key]
            row.former_keys = dict(own[-MOST_KEPT:])
        self._unsaved += 1
        self._keep(row.id, row.encode(), row.key)

    def _keep(self, row_id: str, encoded: bytes, *keys: str) -> None:
        self._rows.pop(row_id, None)
        self._rows[row_id] = encoded
        for key in keys:
            if key:
                self._by_key[key] = row_id

    def _time_in_history(self, row_id: str, record: Record, row_us: int) -> int | None:
        """Dates a change that was copied into the topic along with its row, long after both.

        Its timestamp would move the clocks to today, and make the rest of that history late.
        """
        row = self.get(row_id)
        if row is None or row.sent is None or record.timestamp - row.timestamp_ms > _COPYING_MS:
            return None
        known_us: int = max(self.last(row)["time"], row.changed_us, row_us)
        return known_us if known_us < row.timestamp_ms * 1000 - DAY else None

    def _date_change(self, row: Row, timestamp_ms: int, made_us: int | None, row_us: int) -> None:
        """Dates it after all that concerns the row, as of two opposite actions the later wins."""
        sent_us: int = self.last(row)["time"]
        if made_us is None:
            made_us = row_us if row_us > sent_us else timestamp_ms * 1000
        latest_us = max(sent_us, row.changed_us, *(each["time"] for each in self._actions(row)))
        row.changed_us = max(min(made_us, time.time_ns() // 1000), latest_us + 1)

    def _version_id(self, row_id: str, record: Record) -> str:
        reading = f".{self.readings}" if self.readings else ""
        return f"{row_id}~{record.partition}.{record.offset}{reading}"


def _compact_json(value: Any) -> bytes:
    """Copies, as orjson leaves its whole buffer allocated behind a short result."""
    return orjson.dumps(value, None, orjson.OPT_APPEND_NEWLINE)[:-1]


def _short(key: bytes | None) -> str:
    if key is None:
        return ""
    if len(key) > _LONGEST_KEY:
        return blake2b(key, digest_size=_LONGEST_KEY // 2).hexdigest()
    return key.decode("latin-1")
