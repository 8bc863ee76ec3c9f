"""The files' events in time order, for publishing."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

import numpy as np
import orjson

from repstream.events.columns import Decoded, EventKind
from repstream.events.decode import decode
from repstream.events.records import Records
from repstream.events.rejections import Rejection
from repstream.events.types import INPUT_TOPICS, RATINGS, TOPIC_OF_TYPE
from repstream.files.base.options import (
    CHUNK_BYTES,
    CHUNK_EVENTS,
    Reading,
    ReadOptions,
    Report,
    Warn,
)
from repstream.files.base.tally import RowTally
from repstream.files.formats.opening import Readable
from repstream.files.merge import Batch, Sorter
from repstream.files.reader import usable_records
from repstream.files.rows.writing import reworded
from repstream.native.compiled import Bytes, Ints
from repstream.settings import Settings

REJECTED_TIME = -1
_KIND_BITS = 3  # a key is a time and then a kind, so that a trade comes before its rating
_TOPIC_OF_KIND = np.array([1, 0, 1, 2, 0], np.uint8)


@dataclass(frozen=True)
class SortedChunk:
    values: Sequence[bytes]
    time_us: Ints  # REJECTED_TIME for what the decoder rejects; those come first
    topic: Bytes  # an index into INPUT_TOPICS. A plain file's watermark gets 0: any topic will do
    kind: Bytes  # an EventKind
    total: int  # events in all the chunks

    def part(self, start: int, stop: int | None) -> "SortedChunk":
        at = slice(start, stop)
        columns = self.values[at], self.time_us[at], self.topic[at], self.kind[at]
        return SortedChunk(*columns, self.total)


def sort_keys(time_us: Ints, kind: Bytes) -> Ints:
    return time_us << _KIND_BITS | kind


def sorted_records(
    paths: Iterable[Readable],
    settings: Settings,
    options: ReadOptions | None = None,
    *,
    on_rejection: Callable[[Rejection], None] | None = None,
    report: Report | None = None,
    warn: Warn | None = None,
    now_us: int | None = None,
    tally: RowTally | None = None,
) -> Iterator[SortedChunk]:
    """Every file is read and checked before the first chunk, which may take minutes.

    `report` follows that reading. Raises UsageError for a file that is unreadable or has no
    usable event. Of equal times, transactions come first, then ratings, moderation and
    watermarks, each in file order.
    """
    now_us = time.time_ns() // 1000 if now_us is None else now_us
    reading = Reading(settings, options or ReadOptions(), now_us, warn or Reading.warn)
    with closing(Sorter()) as sorter:
        for records in usable_records(paths, reading, tally or RowTally(), report):
            decoded = decode(records, settings, now_us)
            for rejection in map(reworded, decoded.rejections):
                if on_rejection:
                    on_rejection(rejection)
            time_us = np.where(decoded.kind == EventKind.REJECTED, REJECTED_TIME, decoded.time_us)
            keys = sort_keys(time_us, decoded.kind)
            sorter.add(Batch(keys, _topics(records, decoded), list(records.values)))
        yield from chunks_of(sorter)


def _topics(records: Records, decoded: Decoded) -> Bytes:
    # A dump's record keeps its topic: a ban that was refused on another must not become valid.
    if (topic := records.source.input_topic) is not None:
        index = INPUT_TOPICS.index(topic if topic in INPUT_TOPICS else RATINGS)
        return np.full(len(records.values), index, np.uint8)
    topics: Bytes = _TOPIC_OF_KIND[decoded.kind]
    for at in np.flatnonzero(decoded.kind == EventKind.REJECTED).tolist():
        topics[at] = INPUT_TOPICS.index(_claimed_topic(records.values[at]))
    return topics


def _claimed_topic(value: bytes) -> str:
    """Where a rejected event must go to be rejected for its own fault, not for its topic."""
    try:
        return TOPIC_OF_TYPE[orjson.loads(value)["type"]]
    except (ValueError, KeyError, TypeError):
        return RATINGS


def chunks_of(sorter: Sorter) -> Iterator[SortedChunk]:
    held: list[Batch] = []
    count = size = 0
    for batch in sorter.sorted():
        for start in range(0, len(batch.values), CHUNK_EVENTS // 10):
            held.append(part := batch.part(start, start + CHUNK_EVENTS // 10))
            count, size = count + len(part.values), size + sum(map(len, part.values))
            if count >= CHUNK_EVENTS or size >= CHUNK_BYTES:
                yield _chunk(held, sorter.count)
                held, count, size = [], 0, 0
    if held:
        yield _chunk(held, sorter.count)


def _chunk(batches: list[Batch], total: int) -> SortedChunk:
    keys = np.concatenate([batch.keys for batch in batches])
    return SortedChunk(
        values=list(chain.from_iterable(batch.values for batch in batches)),
        time_us=keys >> _KIND_BITS,
        topic=np.concatenate([batch.tags for batch in batches]),
        kind=(keys & (2**_KIND_BITS - 1)).astype(np.uint8),
        total=total,
    )
