"""Remembers what was sent for each row of a source, and turns a change of the row into events.

Events depend only on the row's earlier changes and on the record. So records that are read again
after a crash give the same events, and workers ignore those as repeats.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

import orjson

from repstream.bridge.event_types import EVENT_TYPES
from repstream.bridge.mapping import Event

_SUBJECTS = {"rating": ("ratee", "rater", "transaction"), "transaction": ("buyer", "seller")}


class Place(NamedTuple):
    """The record that makes a change."""

    partition: int
    offset: int
    timestamp_ms: int
    key: str  # a digest of the record's key, or ""


@dataclass(slots=True)
class Row:
    """Stored as a JSON array of these fields, which docs/formats.md describes."""

    id: str
    key: str
    partition: int
    timestamp_ms: int
    digest: str = ""  # of the last event sent; "" if there was none
    time_us: int = 0  # that event's
    subject: list[str | None] = field(default_factory=list)
    counts: bool = False
    changed_us: int = 0  # the time of the last moderation event sent
    versions: list[str] = field(default_factory=list)  # a rating's ids, each replacing the last
    cancelled: list[list[str | None]] = field(default_factory=list)  # a transaction's past parties

    def encoded(self) -> bytes:
        values = (self.id, self.key, self.partition, self.timestamp_ms, self.digest, self.time_us)
        more = (self.subject, self.counts, self.changed_us, self.versions, self.cancelled)
        return _exact(orjson.dumps(values + more))


class Rows:
    """The rows of one source. They are held encoded, as most never change again."""

    def __init__(self, event_type: str) -> None:
        self._type = event_type
        self._subject = _SUBJECTS.get(event_type) or _action_subject(event_type)
        revisions = {"rating": self._revise_rating, "transaction": self._revise_trade}
        self._revise = revisions.get(event_type, self._revise_action)
        self._rows: dict[str, bytes] = {}  # the latest change last
        self._by_key: dict[str, str] = {}
        self._unsaved: list[bytes] = []

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, row_id: object) -> bool:
        return row_id in self._rows

    def id_under(self, key: str) -> str | None:
        return self._by_key.get(key)

    def load(self, encoded: Iterable[bytes]) -> None:
        for each in encoded:
            row_id, key, *_ = orjson.loads(each)
            self._keep(row_id, key, each)

    def take_unsaved(self) -> list[bytes]:
        unsaved, self._unsaved = self._unsaved, []
        return unsaved

    def everything(self) -> list[bytes]:
        return list(self._rows.values())

    def put(self, event: Event, place: Place, changed_us: int | None) -> list[Event]:
        """The row now reads as `event`, and passes the filter."""
        row = self._row(event["id"], place)
        if row is None:
            return []
        digest = blake2b(orjson.dumps(event), digest_size=8).hexdigest()
        subject = list(map(event.get, self._subject))
        if not row.digest:
            events = [event]
            row.versions = [row.id] if self._type == "rating" else []
        elif row.counts and digest == row.digest:
            events = []
        else:
            row.changed_us = _change_time(row, place, changed_us, event["time"])
            events = self._revise(row, event, subject, digest != row.digest, place)
            self._name(events, row, place)
        row.digest, row.time_us, row.subject, row.counts = digest, event["time"], subject, True
        self._save(row)
        return events

    def take_out(
        self, row_id: str, place: Place, changed_us: int | None, row_time_us: int = 0
    ) -> list[Event]:
        """The row was deleted, or does not pass the filter."""
        row = self._row(row_id, place)
        if row is None:
            return []
        events = []
        if row.counts:
            row.changed_us = _change_time(row, place, changed_us, row_time_us)
            events = self._name(self._undo(row), row, place)
        row.counts = False
        self._save(row)
        return events

    def _row(self, row_id: str, place: Place) -> Row | None:
        """None where a newer change has come first, which takes two partitions."""
        if (encoded := self._rows.get(row_id)) is None:
            return Row(row_id, place.key, place.partition, place.timestamp_ms)
        row = Row(*orjson.loads(encoded))
        if row.partition != place.partition and row.timestamp_ms > place.timestamp_ms:
            return None
        row.key, row.partition, row.timestamp_ms = place.key, place.partition, place.timestamp_ms
        return row

    def _save(self, row: Row) -> None:
        encoded = row.encoded()
        self._keep(row.id, row.key, encoded)
        self._unsaved.append(encoded)

    def _keep(self, row_id: str, key: str, encoded: bytes) -> None:
        self._rows.pop(row_id, None)
        self._rows[row_id] = encoded
        if key:
            self._by_key[key] = row_id

    def _name(self, events: list[Event], row: Row, place: Place) -> list[Event]:
        for number, event in enumerate(events):
            if event["id"] is None:
                event["id"] = f"{_version_id(row, place)}~{number}"
        return events

    def _undo(self, row: Row) -> list[Event]:
        if self._type == "rating":
            return _about_versions("retraction", row)
        if self._type == "transaction":
            row.cancelled.append(row.subject)
            return [_about_trade("cancel", row, row.subject)]
        if not (opposite := EVENT_TYPES[self._type].undone_by):
            return []
        about = {name: each for name, each in zip(self._subject, row.subject, strict=True) if each}
        if opposite == "link":  # a link to oneself undoes the last
            about["principal"] = about["user"]
        return [{"type": opposite, "id": None, **about, "time": row.changed_us}]

    def _revise_rating(
        self, row: Row, event: Event, subject: list[str | None], differs: bool, place: Place
    ) -> list[Event]:
        version = _version_id(row, place)
        # Workers replace a rating by a later one from the same rater for the same transaction.
        replaces = (
            subject == row.subject
            and "transaction" in event
            and (event["time"], version) > (row.time_us, row.versions[-1])
        )
        events = []
        if differs and not replaces:
            events = self._undo(row) if row.counts else []
            row.versions = []
        elif not row.counts:  # even with a revision, since that may come past the deadline
            events = _about_versions("restore", row)
        if differs:
            row.versions.append(version)
            events.append(event | {"id": version})
        return events

    def _revise_trade(
        self, row: Row, event: Event, subject: list[str | None], differs: bool, place: Place
    ) -> list[Event]:
        events = self._undo(row) if row.counts and subject != row.subject else []
        if subject in row.cancelled:
            row.cancelled.remove(subject)
            events.append(_about_trade("reinstate", row, subject))
        return [*events, event] if differs else events

    def _revise_action(
        self, row: Row, event: Event, subject: list[str | None], differs: bool, place: Place
    ) -> list[Event]:
        events = self._undo(row) if row.counts and subject != row.subject else []
        if EVENT_TYPES[event["type"]].undone_by is None:  # its own time is its meaning
            return [event | {"id": None}] if differs else []
        row.changed_us = max(row.changed_us, event["time"])  # it must win over what undid it
        return [*events, event | {"id": None, "time": row.changed_us}]


def _action_subject(event_type: str) -> tuple[str, ...]:
    known = EVENT_TYPES[event_type]
    return (*known.subject, "ratee") if "ratee" in known.optional else known.subject


def _change_time(row: Row, place: Place, changed_us: int | None, row_time_us: int) -> int:
    """Later than all that was sent for the row, as of two opposite events the later wins."""
    if changed_us is None:
        changed_us = row_time_us if row_time_us > row.time_us else place.timestamp_ms * 1000
    return max(changed_us, row.time_us + 1, row.changed_us + 1)


def _version_id(row: Row, place: Place) -> str:
    return f"{row.id}~{place.partition}.{place.offset}"


def _about_versions(action: str, row: Row) -> list[Event]:
    ratee = row.subject[0]
    return [
        {"type": action, "id": None, "rating": version, "ratee": ratee, "time": row.changed_us}
        for version in row.versions
    ]


def _about_trade(action: str, row: Row, parties: list[str | None]) -> Event:
    about = {"transaction": row.id, "buyer": parties[0], "seller": parties[1]}
    return {"type": action, "id": None, **about, "time": row.changed_us}


def _exact(encoded: bytes) -> bytes:
    """A copy, as orjson leaves its whole buffer allocated behind a short result."""
    return memoryview(encoded).tobytes()
