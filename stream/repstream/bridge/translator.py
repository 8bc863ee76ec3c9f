"""Turns the records of one source into events and rejections."""

import contextlib
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from typing import TYPE_CHECKING, Any

from repstream.bridge.decoding import Decoder, file_reader, with_extra
from repstream.bridge.envelopes import Change, Document, Record, open_record
from repstream.bridge.errors import BadRecordError
from repstream.bridge.mapping import Event, Mapping
from repstream.bridge.plan import Plan, Source
from repstream.bridge.rows import Place, Rows
from repstream.events import records
from repstream.events.rejections import Rejection
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.bridge.registry import Registry

Outcome = list[Event] | Rejection

_IN_SNAPSHOT = ("true", "first", "first_in_data_collection", "last_in_data_collection", True)


class Translator:
    """Holds a source's rows, and how far it has read each partition."""

    def __init__(self, source: Source, settings: Settings, registry: "Registry | None") -> None:
        self.source = source
        self.rows = Rows(source.type)
        self.offsets: dict[int, int] = {}  # the next to read, by partition
        # The timestamps of the last records in the middle of a snapshot, and after one.
        self.snapshot_ms = self.snapshot_ended_ms = 0
        self._mapping = Mapping(source, settings)
        from_file = file_reader(source.schema, source.message) if source.schema else None
        self._decoder = Decoder(source.format, registry, from_file)
        self._key_decoder = Decoder(None, registry)

    def translate(self, batch: Iterable[Record]) -> Iterator[tuple[Record, Outcome]]:
        """Skips records that it has had, so after RegistryDownError give it the batch again."""
        offsets = self.offsets
        for record in batch:
            if record.offset < offsets.get(record.partition, 0):
                continue
            outcome: Outcome
            try:
                outcome = self._events(record)
            except BadRecordError as error:
                source = records.Source(self.source.topic, record.partition)
                shown = record.value if record.value is not None else record.key or b""
                outcome = Rejection(error.reason, str(error), source, record.offset, shown)
            offsets[record.partition] = record.offset + 1
            yield record, outcome

    def _events(self, record: Record) -> list[Event]:
        mapping, change = self._mapping, open_record(record, self._decoder, self.source.format)
        if change is None:
            return []
        if change.source is not None:
            if change.source.get("snapshot") in _IN_SNAPSHOT:
                self.snapshot_ms = max(self.snapshot_ms, record.timestamp)
            else:
                self.snapshot_ended_ms = max(self.snapshot_ended_ms, record.timestamp)
        if mapping.extras:
            self._add_extras(record, change)
        row = change.after
        if row is not None and mapping.is_deleted(row):
            change.before, row = row, None
        elif mapping.picks and (about := row or change.before) and not mapping.is_meant(about):
            return []
        if row is None:
            return [] if self.source.append_only else self._delete(record, change)
        if mapping.filters and not mapping.is_wanted(row):
            return [] if self.source.append_only else self._leave(record, change, row)
        event = mapping.event(row, change.source is not None)
        if self.source.append_only:
            return [event]
        place = _place(record)
        if change.before is None and event["id"] not in self.rows:
            return self.rows.put(event, place, None)
        earlier = self._catch_up(change, place)
        if (old_id := self._former_id(change)) in self.rows and old_id != event["id"]:
            earlier += self.rows.take_out(str(old_id), place, change.time_us)
        return earlier + self.rows.put(event, place, change.time_us)

    def _leave(self, record: Record, change: Change, row: Document) -> list[Event]:
        row_id, place = self._mapping.id_of(row), _place(record)
        if row_id is None or (change.source is None and not self._mapping.has_subject(row)):
            return []
        self._catch_up(change, place)
        event = self._readable(row, change)
        return self.rows.take_out(row_id, place, change.time_us, event["time"] if event else 0)

    def _delete(self, record: Record, change: Change) -> list[Event]:
        place, row_id = _place(record), self._former_id(change)
        # PostgreSQL's changes fill the columns outside the primary key with zeros.
        if row_id is None or (row_id == "0" and row_id not in self.rows):
            row_id = self.rows.id_under(place.key) or self._id_in_key(record)
        self._catch_up(change, place)
        unknown = row_id not in self.rows
        if unknown and change.source is not None and not self._readable(change.before, change):
            raise BadRecordError(
                "it deletes a row that the bridge has not read, and does not say what the row was"
            )
        return [] if row_id is None else self.rows.take_out(row_id, place, change.time_us)

    def _catch_up(self, change: Change, place: Place) -> list[Event]:
        """Learn a row from `before`, if the topic starts after its creation.

        Its first version may have been published from a file, and must not be lost track of.
        """
        if change.before is None or self._mapping.id_of(change.before) in self.rows:
            return []
        event = self._readable(change.before, change)
        if event is None or not self._mapping.is_wanted(change.before):
            return []
        return self.rows.put(event, place, None)

    def _former_id(self, change: Change) -> str | None:
        return None if change.before is None else self._mapping.id_of(change.before)

    def _readable(self, row: Document | None, change: Change) -> Event | None:
        with contextlib.suppress(BadRecordError):
            return self._mapping.event(row, change.source is not None) if row else None
        return None

    def _id_in_key(self, record: Record) -> str | None:
        """For a key whose bytes have changed, as with a new version of its schema."""
        key = None if self._mapping.picks else self._key(record)  # it may be another table's
        return self._mapping.id_of(key | {"@key": key}) if type(key) is dict else None

    def _key(self, record: Record) -> Any:
        if record.key is None:
            return None
        header = dict(record.headers or ()).get("__key_schema_id")
        if header or record.key[:1] in (b"\0", b"\1", b"{", b'"'):
            with contextlib.suppress(BadRecordError):
                return self._key_decoder.decode(record.key, header)
        if len(record.key) in (4, 8) and record.key[0] == 0:  # Java's integer serializers
            return int.from_bytes(record.key)
        return record.key.decode(errors="backslashreplace")

    def _add_extras(self, record: Record, change: Change) -> None:
        wanted = self._mapping.extras
        extras = {"@timestamp": record.timestamp, "@event": change.event, "@source": change.source}
        if "@key" in wanted:
            extras["@key"] = self._key(record)
        if "@header" in wanted:
            extras["@header"] = {
                name: (value or b"").decode(errors="backslashreplace")
                for name, value in record.headers or ()
            }
        for row in (change.after, change.before):
            if row is not None:
                row.update(extras)


def translators(plan: Plan, settings: Settings) -> list[Translator]:
    registry = with_extra("registry").Registry(plan.registry) if plan.registry else None
    return [Translator(source, settings, registry) for source in plan.sources]


def _place(record: Record) -> Place:
    key = blake2b(record.key, digest_size=10).hexdigest() if record.key else ""
    return Place(record.partition, record.offset, record.timestamp, key)
