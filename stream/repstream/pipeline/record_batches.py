"""Reads Kafka's record batches (magic 2) straight into columns.

aiokafka makes an object for each record, which costs more than scoring it. Anything unusual is
left to aiokafka all the same: older formats, aborted transactions, damage.
"""

import struct
from collections.abc import Callable

import google_crc32c
import numpy as np
from aiokafka import TopicPartition, codec

from repstream.compiled import Bytes, Ints, inlined, leaf
from repstream.events.packed import Packed
from repstream.pipeline.fetches import Fetch
from repstream.pipeline.watermarks import stamps_as_microseconds

# Base offset, size, magic, checksum, attributes, last offset delta, first and last time, count.
_HEADER = struct.Struct(">qi4xbIhiqq14xi")
_BEFORE_SIZE_COUNTS, _BEFORE_CHECKSUM_COUNTS = 12, 21
_CODEC_BITS, _APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_CODECS: dict[int, Callable[[bytes], bytes]] = {
    0: bytes,
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}


def read_batches(partition: TopicPartition, start: int, raw: bytes) -> Fetch | None:
    """The whole batches of a fetch from `start`. None where aiokafka must read them."""
    at, end, bodies, heads = 0, start, [], []
    while at + _HEADER.size <= len(raw):
        base, size, magic, checksum, flags, last, first_ms, last_ms, count = _HEADER.unpack_from(
            raw, at
        )
        after = at + _BEFORE_SIZE_COUNTS + size
        if magic != 2 or flags & _CODEC_BITS not in _CODECS or after < at + _HEADER.size:
            return None
        if after > len(raw):  # the broker cuts the last batch at the fetch's size
            break
        if google_crc32c.value(raw[at + _BEFORE_CHECKSUM_COUNTS : after]) != checksum:
            return None
        if not flags & _CONTROL:
            bodies.append(body := _CODECS[flags & _CODEC_BITS](raw[at + _HEADER.size : after]))
            appended = bool(flags & _APPEND_TIME)
            heads.append((len(body), count, base, last_ms if appended else first_ms, not appended))
            if not 0 <= count <= len(body):
                return None
        at, end = after, max(end, base + last + 1)
    buffer, table = b"".join(bodies), np.array(heads, np.int64).reshape(-1, 5)
    columns = np.empty((4, table[:, 1].sum()), np.int64)
    if at == 0 or not _read_records(np.frombuffer(buffer, np.uint8), table, columns):
        return None
    starts, sizes, offsets, stamps_ms = columns[:, np.searchsorted(columns[2], start) :]
    values = Packed(buffer, starts, sizes)
    return Fetch(partition, start, end, values, offsets, stamps_as_microseconds(stamps_ms))


def warm_up_reader() -> None:
    _read_records(
        np.frombuffer(b"", np.uint8), np.empty((0, 5), np.int64), np.empty((4, 0), np.int64)
    )


@inlined
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A zigzag number and the place after it, which is past `end` if it does not fit."""
    bits, shift = 0, 0
    while 0 <= at < end and shift < 63:
        bits |= (int(data[at]) & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return (bits >> 1) ^ -(bits & 1), at
    return 0, end + 1


@leaf
def _read_records(data: Bytes, batches: Ints, columns: Ints) -> bool:
    """Fill in each value's start and size, and its record's offset and time."""
    at = row = 0
    for batch in range(len(batches)):
        end = at + batches[batch, 0]
        for _ in range(batches[batch, 1]):
            size, at = _varint(data, at, end)
            after = at + size
            time_delta, at = _varint(data, at + 1, end)
            offset_delta, at = _varint(data, at, end)
            key_size, at = _varint(data, at, end)
            value_size, at = _varint(data, at + max(key_size, 0), end)
            if not 0 <= at <= at + max(value_size, 0) <= after <= end:
                return False
            columns[0, row], columns[1, row] = at, max(value_size, 0)
            columns[2, row] = batches[batch, 2] + offset_delta
            columns[3, row] = batches[batch, 3] + time_delta * batches[batch, 4]
            at, row = after, row + 1
        if at != end:
            return False
    return True
