"""Reads Kafka's record batches (magic 2) straight into columns, and writes large ones.

aiokafka makes an object for each record, which costs more than scoring it. Anything unusual is
left to aiokafka all the same: older formats, aborted transactions, damage.
"""

import functools
import struct
import time
from collections.abc import Callable

import google_crc32c
import numpy as np
from aiokafka import TopicPartition, codec
from aiokafka.record.util import encode_varint

from repstream.events.packed import Packed
from repstream.native.compiled import Bytes, Ints, inlined, leaf
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.transport.kafka.wire.watermarks import stamps_as_microseconds

# Base offset, size, magic, checksum, attributes, last offset delta, first and last time, count.
_HEADER = struct.Struct(">qi4xbIhiqq14xi")
_BEFORE_SIZE_COUNTS, _BEFORE_CHECKSUM_COUNTS = 12, 21
_UNCHECKED = struct.Struct(">qiibI")  # base offset, size, leader's epoch, magic, checksum
_CHECKED = struct.Struct(">hiqqqhii")  # the rest of _HEADER, with the producer before the count
_CODEC_BITS, _APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_CODECS: dict[int, Callable[[bytes], bytes] | None] = {
    0: None,  # read in place
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}


def read_batches(partition: TopicPartition, start: int, raw: bytes) -> Fetch | None:
    """The whole batches of a fetch from `start`. None where aiokafka must read them."""
    at, end, unpacked, heads = 0, start, [raw], []
    data, filled = np.frombuffer(raw, np.uint8), len(raw)
    while at + _HEADER.size <= len(raw):
        base, size, magic, checksum, flags, last, first_ms, last_ms, count = _HEADER.unpack_from(
            raw, at
        )
        after = at + _BEFORE_SIZE_COUNTS + size
        if magic != 2 or flags & _CODEC_BITS not in _CODECS or after < at + _HEADER.size:
            return None
        if after > len(raw):  # the broker cuts the last batch at the fetch's size
            break
        if google_crc32c.value(data[at + _BEFORE_CHECKSUM_COUNTS : after]) != checksum:
            return None
        if not flags & _CONTROL:
            body_at, size = at + _HEADER.size, after - at - _HEADER.size
            if unpack := _CODECS[flags & _CODEC_BITS]:
                unpacked.append(unpack(raw[body_at:after]))
                body_at, size = filled, len(unpacked[-1])
                filled += size
            appended = bool(flags & _APPEND_TIME)
            stamp_ms = last_ms if appended else first_ms
            heads.append((size, count, base, stamp_ms, not appended, body_at))
            if not 0 <= count <= size:
                return None
        at, end = after, max(end, base + last + 1)
    buffer, table = b"".join(unpacked), np.array(heads, np.int64).reshape(-1, 6)
    columns = np.empty((6, table[:, 1].sum()), np.int64)
    if at == 0 or not _read_records(np.frombuffer(buffer, np.uint8), table, columns):
        return None
    starts, sizes, offsets, stamps_ms, *of_keys = columns[:, np.searchsorted(columns[2], start) :]
    values, keys = Packed(buffer, starts, sizes), Packed(buffer, *of_keys)
    return Fetch(partition, start, end, values, offsets, stamps_as_microseconds(stamps_ms), keys)


class LoneBatch:
    """Stands in for aiokafka's BatchBuilder, closed, with one large record."""

    def __init__(self, value: bytes) -> None:
        self._bytes = value

    def _set_producer_state(self, producer: int, epoch: int, sequence: int) -> None:
        """Comes once, before the first `_build`."""
        self._bytes = write_batch(self._bytes, producer, epoch, sequence)

    def _build(self) -> bytes:
        return self._bytes

    def append(self, **_: object) -> None:
        """It is always full."""

    def record_count(self) -> int:
        return 1

    def closed(self) -> bool:
        return True


def write_batch(value: bytes, producer: int, epoch: int, sequence: int) -> bytes:
    """A batch of one record with no key. aiokafka's own checksum is ten times slower."""
    fields = bytearray(b"\0\0\0\1")  # no attributes, two deltas of 0, and a key size of -1
    encode_varint(len(value), fields.append)
    now_ms = time.time_ns() // 1_000_000
    head = bytearray(_CHECKED.pack(0, 0, now_ms, now_ms, producer, epoch, sequence, 1))
    encode_varint(len(fields) + len(value) + 1, head.append)
    parts = bytes(head + fields), value, b"\0"  # the last says that there are no headers
    checksum = functools.reduce(google_crc32c.extend, parts, 0)
    size = _UNCHECKED.size - _BEFORE_SIZE_COUNTS + sum(map(len, parts))
    return b"".join((_UNCHECKED.pack(0, size, -1, 2, checksum), *parts))


def warm_up_reader() -> None:
    _read_records(
        np.frombuffer(b"", np.uint8), np.empty((0, 6), np.int64), np.empty((6, 0), np.int64)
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
    """Fill in each value's start and size, its offset and time, and its key's start and size."""
    row = 0
    for batch in range(len(batches)):
        at = batches[batch, 5]
        end = at + batches[batch, 0]
        for _ in range(batches[batch, 1]):
            size, at = _varint(data, at, end)
            after = at + size
            time_delta, at = _varint(data, at + 1, end)
            offset_delta, at = _varint(data, at, end)
            key_size, at = _varint(data, at, end)
            columns[4, row], columns[5, row] = at, max(key_size, 0)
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
