"""Turns the records of one source into events and rejections."""

import contextlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Plan, Source
from repstream.bridge.formats.decoding import Decoder, file_reader, with_extra
from repstream.bridge.formats.envelopes import Change, Document, Record, open_record
from repstream.bridge.translation.mapping import Event, Mapping
from repstream.bridge.translation.rows import Rows
from repstream.events import records
from repstream.events.rejections import Rejection
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.bridge.formats.registry import Registry

Outcome = list[Event] | Rejection

_IN_SNAPSHOT = ("true", "first", "first_in_data_collection", "last_in_data_collection", True)


class Translator:
    """Holds a source's rows, and how far it has read each partition."""

    def __init__(self, source: Source, settings: Settings, registry: "Registry | None") -> None:
        self.source = source
        self.may_block = registry is not None
        self.rows = Rows(source)
        self.offsets: dict[int, int] = {}  # the next to read, by partition
        # The timestamps of the last records in the middle of a snapshot, and after one.
        self.snapshot_ms = self.snapshot_ended_ms = 0
        self._mapping = Mapping(source, settings)
        from_file = file_reader(source.schema, source.message) if source.schema else None
        self._decoder = Decoder(source.format, registry, from_file)
        self._key_decoder = Decoder(None, registry)

    def translate(self, batch: Iterable[Record]) -> list[tuple[Record, Outcome]]:
        """Skips records that it has had. If it raises RegistryDownError, nothing has changed."""
        offsets = self.offsets
        new = [each for each in batch if each.offset >= offsets.get(each.partition, 0)]
        changes = list(map(self._open, new))
        with_rows = [each for each in changes if type(each) is Change and each.after is not None]
        rows: list[Any] = [each.after for each in with_rows]
        events = self._mapping.events(rows, [each.source is not None for each in with_rows])
        readings = zip(events, self._mapping.wanted(rows), strict=True)
        outcomes: list[Outcome] = []
        for record, change in zip(new, changes, strict=True):
            offsets[record.partition] = record.offset + 1
            try:
                if isinstance(change, BadRecordError):
                    raise change
                if change is None:
                    outcomes.append([])
                elif change.after is None:
                    outcomes.append(self._delete(record, change))
                else:
                    outcomes.append(self._write(record, change, *next(readings)))
            except BadRecordError as error:
                outcomes.append(self._rejection(record, error))
        return list(zip(new, outcomes, strict=True))

    def _open(self, record: Record) -> Change | BadRecordError | None:
        """Does all that may need the registry, so that its failure changes nothing."""
        try:
            change = open_record(record, self._decoder, self.source.format)
        except BadRecordError as error:
            return error
        if change is None:
            return None
        if change.source is not None:
            self._follow_snapshot(change.source, record.timestamp)
        if self._mapping.extras:
            self._add_extras(record, change)
        about = change.after or change.before
        if self.source.deleted and change.after and self._mapping.is_deleted(change.after):
            change.before, change.after = change.after, None
        elif self._mapping.picks and about and not self._mapping.is_meant(about):
            return None
        if change.after is None:
            if self.source.append_only:
                return None
            change.id_in_key = self._id_in_key(record)
        return change

    def _write(
        self,
        record: Record,
        change: Change,
        event: Event | BadRecordError,
        wanted: bool | BadRecordError,
    ) -> list[Event]:
        if isinstance(wanted, BadRecordError):
            raise wanted
        if not wanted:
            return [] if self.source.append_only else self._leave(record, change, event)
        if isinstance(event, BadRecordError):
            raise event
        if self.source.append_only or (change.before is None and self.rows.add(event, record)):
            return [event]
        old_id = self._former_id(change)
        events = self._catch_up(old_id, record, change)
        if old_id and old_id != event["id"] and old_id in self.rows:
            events += self.rows.take_out(old_id, record, change.time_us)
        return events + self.rows.put(event, record, change.time_us)

    def _leave(self, record: Record, change: Change, event: Event | BadRecordError) -> list[Event]:
        if isinstance(event, BadRecordError):
            row = change.after or {}
            row_id, time_us = self._mapping.id_of(row), 0
            if row_id is None or (change.source is None and not self._mapping.has_subject(row)):
                return []
        else:
            row_id, time_us = event["id"], event["time"]
        self._catch_up(self._former_id(change), record, change)
        return self.rows.take_out(row_id, record, change.time_us, time_us)

    def _delete(self, record: Record, change: Change) -> list[Event]:
        row_id = self._former_id(change)
        # PostgreSQL's changes fill the columns outside the primary key with zeros.
        if row_id is None or (row_id == "0" and row_id not in self.rows):
            row_id = self.rows.id_under(record.key) or change.id_in_key or row_id
        self._catch_up(row_id, record, change)
        if row_id not in self.rows and change.source is not None and not self._former(change):
            raise BadRecordError(
                "it deletes a row that the bridge has not read, and does not say what the row was"
            )
        return [] if row_id is None else self.rows.take_out(row_id, record, change.time_us)

    def _catch_up(self, old_id: str | None, record: Record, change: Change) -> list[Event]:
        """Learn a row from `before`, if the topic starts after its creation.

        Its first version may have been published from a file, and must not be lost track of.
        """
        if old_id is None or old_id in self.rows or (event := self._former(change)) is None:
            return []
        counted = event["id"] == old_id and self._mapping.wanted([change.before or {}]) == [True]
        return self.rows.put(event, record, None) if counted else []

    def _former(self, change: Change) -> Event | None:
        (event,) = self._mapping.events([change.before or {}], [change.source is not None])
        return None if isinstance(event, BadRecordError) else event

    def _former_id(self, change: Change) -> str | None:
        return None if change.before is None else self._mapping.id_of(change.before)

    def _rejection(self, record: Record, error: BadRecordError) -> Rejection:
        source = records.Source(self.source.topic, record.partition)
        shown = record.value if record.value is not None else record.key or b""
        return Rejection(error.reason, str(error), source, record.offset, shown)

    def _follow_snapshot(self, source: Document, timestamp_ms: int) -> None:
        if source.get("snapshot") in _IN_SNAPSHOT:
            self.snapshot_ms = max(self.snapshot_ms, timestamp_ms)
        elif timestamp_ms > self.snapshot_ended_ms:
            self.snapshot_ended_ms = timestamp_ms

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
