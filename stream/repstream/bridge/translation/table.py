"""Finds the row that a change is about, and applies the change to it."""

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.values import LEFT_OUT
from repstream.bridge.formats.envelopes import Change, Record
from repstream.bridge.translation.filters import Filter
from repstream.bridge.translation.mapping import Event, Mapping
from repstream.bridge.translation.rows import Rows
from repstream.times import DAY


class Table:
    """A source's rows as its records change them. Each method gives the events to send."""

    def __init__(self, rows: Rows, mapping: Mapping, filter: Filter) -> None:
        self._rows, self._mapping, self._filter = rows, mapping, filter
        self.key_is_primary = False  # of flattened rows
        self.foreign_deletes: dict[str, str] = {}  # by partition, the key of another table's last

    def write(self, record: Record, change: Change, event: Event) -> list[Event]:
        if change.before is None and change.op not in ("u", "") and self._rows.add(event, record):
            return [event]
        old_id = self._id_before(record, change, event)
        events = self._catch_up(old_id, record, change)
        if old_id is not None and old_id != event["id"] and old_id in self._rows:
            events += self._rows.move(old_id, event, record, change.time_us)
        return events + self._rows.put(event, record, change.time_us)

    def refuse(self, record: Record, change: Change, error: BadRecordError) -> list[Event]:
        """A row that cannot count replaces the one that did. A part of a row does not."""
        row, mapping = change.after or {}, self._mapping
        whole = mapping.is_whole(row) or (change.op is not None and mapping.has_subject(row))
        return self._leave(record, change, None) if whole and LEFT_OUT not in str(error) else []

    def filter_out(
        self, record: Record, change: Change, event: Event | BadRecordError
    ) -> list[Event]:
        if not isinstance(event, BadRecordError):
            return self._leave(record, change, event)
        row, enveloped = change.after or {}, change.op is not None and not change.flattened
        own = enveloped or self._mapping.has_subject(row) or self._mapping.is_whole(row)
        return self._leave(record, change, None) if own else []

    def delete(self, record: Record, change: Change) -> list[Event]:
        """Raises BadRecordError where it cannot tell which row is meant."""
        if not self._is_own(record, change):
            return []
        row_id = self._former_id(record, change, None)
        self._catch_up(row_id, record, change)
        if row_id not in self._rows and change.op == "d" and not self._former(change):
            raise BadRecordError(
                "it deletes a row that the bridge has not read, and does not say what the row "
                "was; give the table REPLICA IDENTITY FULL"
            )
        if row_id is None and change.before is not None:
            raise BadRecordError("it deletes a row, and has neither its `id` nor a row's key")
        if row_id is None:
            return []
        if change.op == "d" or change.is_tombstone:
            return self._rows.release(row_id, record, change.time_us)
        return self._rows.take_out(row_id, record, change.time_us)

    def _is_own(self, record: Record, change: Change) -> bool:
        """Debezium follows each delete with a tombstone, which does not name its table."""
        if not self._filter.picks:
            return bool(change.meant)
        partition, key = str(record.partition), (record.key or b"")[-200:].hex()
        if change.op == "d":
            self.foreign_deletes[partition] = "" if change.meant else key
        if not change.is_tombstone:
            return bool(change.meant)
        if self.foreign_deletes.get(partition) == key:
            return False
        row_id = self._rows.id_under(record.key)
        if change.meant is None and self._rows.counts_under(row_id, record.key):
            paths = ", ".join(f"`{each.path}`" for each in self._filter.picks)
            raise BadRecordError(
                f"it has a row's key and no value, and {paths} cannot tell whose it is; "
                'to let it delete the row, add "" to the values under `where`'
            )
        return bool(change.meant)

    def _leave(self, record: Record, change: Change, event: Event | None) -> list[Event]:
        known = event or {"id": self._mapping.id_of(change.after or {}), "time": 0}
        old_id, events = self._id_before(record, change, known), []
        self._catch_up(old_id, record, change)
        if old_id is not None and old_id != known["id"] and old_id in self._rows:
            if event is None:
                events = self._rows.release(old_id, record, change.time_us)
            else:
                events = self._rows.move(old_id, event, record, change.time_us)
        if known["id"] is None:
            return events
        return events + self._rows.take_out(known["id"], record, change.time_us, known["time"])

    def _id_before(self, record: Record, change: Change, event: Event) -> str | None:
        if change.before is not None or change.op == "u":
            return self._former_id(record, change, event["id"])
        if change.op != "" or not self.key_is_primary:
            return None
        # Flattening hides whether this is an update, and the topic may have been keyed anew.
        row_id = self._rows.id_under(record.key)
        if row_id == event["id"] or (row := self._rows.get(row_id)) is None:
            return None
        last = self._rows.last(row)
        same_time = last.get("time") == event["time"] and event["time"] % DAY
        same_author = any(last.get(name) == event.get(name) for name in self._rows.users[:1])
        return row_id if same_time or same_author or "type" not in event else None

    def _former_id(self, record: Record, change: Change, new_id: str | None) -> str | None:
        """Outside the primary key, PostgreSQL gives no former values, or zeros. The key tells."""
        named = None if change.before is None else self._mapping.id_of(change.before)
        by_key = self._rows.id_under(record.key)
        if named and (named == by_key or change.op not in ("u", "d") or self._former(change)):
            return named
        if by_key is not None and by_key == new_id:
            return by_key
        if named is None and (holder := self._rows.get(by_key)) and holder.moved:
            return by_key  # its records have come again, and so must its move
        for row_id in (named, new_id):
            if self._rows.counts_under(row_id, record.key):  # rows may share a key
                return row_id
        if by_key or type(change.key) is not dict:
            return by_key or named
        if change.is_tombstone and self._filter.picks:  # it may be another table's
            return None
        return self._mapping.id_of(change.key | {"@key": change.key})

    def _catch_up(self, old_id: str | None, record: Record, change: Change) -> list[Event]:
        """Learn a row from `before`, if the topic starts after its creation.

        Its first version may have been published from a file, and must not be lost track of.
        """
        if old_id is None or old_id in self._rows or (event := self._former(change)) is None:
            return []
        counted = event["id"] == old_id and self._filter.wanted([change.before or {}]) == [True]
        return self._rows.put(event, record, None) if counted else []

    def _former(self, change: Change) -> Event | None:
        """The row before the change, if the record has all of it."""
        if change.before is None:
            return None
        (event,) = self._mapping.events([change.before], [change.op is not None])
        if isinstance(event, BadRecordError):
            return None
        zeros = event["time"] < DAY or all(event[n] == "0" for n in self._rows.users or ["id"])
        return None if zeros and change.op is not None else event
