"""Reads a record as far as that needs no row: what it changes, its key, and whose it is."""

import contextlib
from typing import TYPE_CHECKING, Any

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Source
from repstream.bridge.base.values import AROUND_THE_ROW, root_of
from repstream.bridge.formats.decoding import Decoder, file_reader
from repstream.bridge.formats.envelopes import Change, Document, Record, open_record
from repstream.bridge.translation.filters import Filter

if TYPE_CHECKING:
    from repstream.bridge.formats.registry import Registry


class Opener:
    """Does all that may need the registry, so it may raise RegistryDownError."""

    def __init__(self, source: Source, filter: Filter, registry: "Registry | None") -> None:
        self._format, self._filter = source.format, filter
        from_file = file_reader(source.schema, source.message) if source.schema else None
        self._decoder = Decoder(source.format, registry, from_file)
        self._key_decoder = Decoder(None, registry)
        self._roots = set(map(root_of, source.paths)) & set(AROUND_THE_ROW)
        self._judges = bool(self._roots or filter.picks or filter.deleted)
        self._type_deletes = any(each.path.startswith("@event") for each in filter.deleted)

    def open(self, record: Record) -> Change | BadRecordError | None:
        """Gives None for a record that is about no row."""
        try:
            change = open_record(record, self._decoder, self._format)
            if self._judges and change is not None:
                self._judge(record, change)
        except BadRecordError as error:
            return error
        except RecursionError:
            return BadRecordError("the record is nested too deeply")
        return change

    def key(self, record: Record) -> Any:
        if record.key is None:
            return None
        header = dict(record.headers or ()).get("__key_schema_id")
        if header or record.key[:1] in (b"\0", b"\1", b"{", b'"'):
            with contextlib.suppress(BadRecordError, RecursionError):
                return self._key_decoder.decode(record.key, header)
        if len(record.key) in (4, 8) and record.key[0] == 0:  # Java's integer serializers
            return int.from_bytes(record.key)
        return record.key.decode(errors="backslashreplace")

    def _judge(self, record: Record, change: Change) -> None:
        """Says whether the record is this source's, and whether it deletes its row."""
        around = self._around(record, change)
        for row in (change.after, change.before):
            if row is not None:
                row.update(around)
        about = change.after or change.before
        if about is None:
            about = {f"__{name}": each for name, each in (change.source or {}).items()} | around
        deleted = change.op != "d" and self._filter.is_deleted(about)
        change.meant = self._filter.is_meant(about, deleted)
        if deleted and change.after is not None:
            change.before, change.after = change.after, None
        elif change.is_tombstone and change.event and self._type_deletes and not deleted:
            change.meant = False

    def _around(self, record: Record, change: Change) -> Document:
        found = {"@timestamp": record.timestamp, "@event": change.event, "@source": change.source}
        if "@key" in self._roots:
            found["@key"] = self.key(record)
        if "@header" in self._roots:
            found["@header"] = {
                name: (value or b"").decode(errors="backslashreplace")
                for name, value in record.headers or ()
            }
        return found
