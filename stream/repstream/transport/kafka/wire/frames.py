"""Kafka's large requests and responses, each with one copy."""

import asyncio
import struct
from collections.abc import Iterable, Sequence
from typing import Any, SupportsIndex

from aiokafka.protocol.types import String

_LARGE_BYTES = 2**18
_STRING = String("utf-8")


class FrameReader(asyncio.StreamReader):
    """Its parent grows a buffer and copies it out again, and holds up every thread meanwhile."""

    _missing = 0  # of the frame that is being read
    _chunks: list[bytes]

    def feed_data(self, data: Iterable[SupportsIndex]) -> None:
        if isinstance(data, bytes) and 0 < len(data) < self._missing:
            self._chunks.append(data)
            self._missing -= len(data)
        else:
            self._missing = 0
            super().feed_data(data)

    async def readexactly(self, n: int) -> bytes:
        if n < _LARGE_BYTES:
            return await super().readexactly(n)
        chunks = self._chunks = [await self.read(n)]
        if missing := n - len(chunks[0]):
            self._missing = missing
            # The chunk that ends the frame goes the usual way, and so does a broken connection.
            chunks.append(await super().readexactly(1))
            chunks.append(await super().readexactly(n - sum(map(len, chunks))))
        self._chunks = []
        return b"".join(chunks)


def encode_produce(fields: Sequence[Any]) -> bytes:
    """A Produce request of version 3 to 8. aiokafka copies the batches again at every level."""
    transaction, acks, timeout_ms, topics = fields
    parts = [_STRING.encode(transaction), struct.pack(">hii", acks, timeout_ms, len(topics))]
    for topic, partitions in topics:
        parts += _STRING.encode(topic), struct.pack(">i", len(partitions))
        for partition, batch in partitions:
            parts += struct.pack(">ii", partition, len(batch)), batch
    return b"".join(parts)
