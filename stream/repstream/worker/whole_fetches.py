"""Has aiokafka hand over a fetch whole, since an object for each record costs more than scoring.

Importing it replaces two names in aiokafka, so only a worker's own process may.
"""

from collections.abc import Container, Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords

from repstream.transport.kafka.wire.fetches import Fetch
from repstream.transport.kafka.wire.record_batches import read_batches


class WholeFetches:
    """Stands in as a consumer's deserializer, to name the topics whose fetches stay whole."""

    def __init__(self, topics: Container[str]) -> None:
        self.topics = topics

    def __call__(self, value: bytes | None) -> bytes | None:
        return value


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    next_fetch_offset: int

    def _unpack_records(self) -> Iterator[Any]:
        marker = self._value_deserializer
        if not (isinstance(marker, WholeFetches) and self._tp.topic in marker.topics):
            yield from super()._unpack_records()
            return
        start, fetch = self.next_fetch_offset, None
        if not self._aborted_transactions:
            fetch = read_batches(self._tp, start, self._records.raw)
        if fetch is None:
            records = list(super()._unpack_records())
            fetch = Fetch.of(self._tp, start, self.next_fetch_offset, records)
        self.next_fetch_offset = fetch.end
        yield fetch


class _MemoryRecords:
    """aiokafka's reader of a fetch, with the bytes kept in reach."""

    def __init__(self, raw: bytes) -> None:
        self.raw, self._reader = raw, MemoryRecords(raw)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)


fetcher.PartitionRecords, fetcher.MemoryRecords = _PartitionRecords, _MemoryRecords
