"""Overrides of aiokafka's private parts, so that large records cost no more than their bytes.

Importing it applies them to every client in the process, and keeps those from having a broker
create topics by the way. aiokafka is pinned.
"""

import asyncio
import functools
from collections.abc import Iterator
from typing import Any

from aiokafka import client, conn
from aiokafka.consumer import fetcher
from aiokafka.protocol.produce import ProduceRequest_v3
from aiokafka.record.memory_records import MemoryRecords

from repstream.transport.kafka.wire.fetches import Fetch
from repstream.transport.kafka.wire.frames import FrameReader, encode_produce
from repstream.transport.kafka.wire.record_batches import read_batches, write_batch


class WholeFetches:
    """Stands in as a consumer's deserializer, to name the topics whose fetches stay whole."""

    def __init__(self, topics: set[str]) -> None:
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


class _Protocol(conn.AIOKafkaProtocol):  # type: ignore[misc]
    def __init__(self, closed: Any, reader: asyncio.StreamReader, **options: Any) -> None:
        reader.__class__ = FrameReader  # the connection makes it, and has no hook
        super().__init__(closed, reader, **options)


fetcher.PartitionRecords, fetcher.MemoryRecords = _PartitionRecords, _MemoryRecords
conn.AIOKafkaProtocol = _Protocol
ProduceRequest_v3.SCHEMA.encode = encode_produce  # later versions share it
# Or a topic that is deleted would come back at once, empty and with the broker's settings.
client.MetadataRequest = functools.partial(client.MetadataRequest, allow_auto_topic_creation=False)


class LoneBatch:
    """Stands in for aiokafka's BatchBuilder, closed, with one large record."""

    def __init__(self, value: bytes) -> None:
        self._bytes = value

    def _set_producer_state(self, producer: int, epoch: int, sequence: int) -> None:
        """Comes once, before the first `_build`."""
        self._bytes = write_batch(self._bytes, producer, epoch, sequence)

    def _build(self) -> bytes:
        return self._bytes

    def record_count(self) -> int:
        return 1

    def closed(self) -> bool:
        return True
