"""What travels to a shard, and its form on the routed topic."""

import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import orjson

from repstream.engine import layout
from repstream.engine.structures.tables import as_bytes
from repstream.errors import RepstreamError
from repstream.events.records import Source
from repstream.native.compiled import Array

FORMAT_VERSION = 2
ROWS_PER_MESSAGE = 24_576  # of an answer, so that one fits a megabyte
_PREFIX = struct.Struct("<BBI")  # the version, the kind, the size of the header


def _column(dtype: Any) -> Any:
    empty = np.frombuffer(b"", dtype)
    return field(default_factory=lambda: empty, metadata={"dtype": dtype})


@dataclass(frozen=True)
class Batch:
    """One shard's part of a run of records. Every shard gets one, to learn the source's clock."""

    source_name: str
    partition: int | None
    start: int  # the batch accounts for every offset from `start` up to `end`
    end: int
    clock_us: int  # how far these records alone carry the source's clock
    live: bool  # an event here was appended within a day of its own time
    partitions: dict[str, int]  # of every input topic, as far as the sender knew
    rejected: list[tuple[int, str]] = field(default_factory=list)  # positions and reasons
    erased_names: list[tuple[int, str]] = field(default_factory=list)  # by position
    domain_names: list[tuple[int, str]] = field(default_factory=list)  # by key
    ratings: Array = _column(layout.RATING_IN)
    rating_texts: Array = _column(np.uint8)  # each rating's id, rater and ratee
    originals: Array = _column(np.uint8)  # the ratings as they came, compressed
    trades: Array = _column(layout.TRADE_IN)
    trade_names: Array = _column(np.uint8)
    terms: Array = _column(layout.TERMS)
    notes: Array = _column(layout.NOTE)  # ratings given by this shard's users
    actions: Array = _column(layout.ACTION)
    # Version 1 lacks these. The first two have a row for each rating, or none.
    distrust: Array = _column(np.float64)  # 1 - trust
    marks: Array = _column(np.uint8)
    imported_notes: Array = _column(layout.NOTE)  # those of `notes` that stand for their own trade

    @property
    def source(self) -> Source:
        return Source(self.source_name, self.partition)


@dataclass(slots=True)  # there are many, and a frozen one is slow to make
class Standings:
    """Raters' standings from their own shard. Newcomers are left out."""

    sender: int
    tick: int | None  # the tick to stamp, or None for a preview of open ticks
    complete: bool  # the sender's last message for this tick
    read_to: list[int] | None = None  # of a preview: the sender's offsets in the ratings topic
    rows: Array = _column(layout.STANDING)
    purses: Array = _column(np.float64)  # with `earned` on: the savings that each row may stake
    others: Array = _column(np.int32)  # further senders, whose complete answers this one holds


@dataclass(slots=True)
class Replies:
    """What a tick's ratings did to their raters' savings, from the ratees' shard."""

    sender: int
    tick: int
    complete: bool
    rows: Array = _column(layout.REPLY)
    others: Array = _column(np.int32)


Answer = Standings | Replies  # what shards send each other
Message = Batch | Answer
_KINDS = (Batch, Standings, Replies)
_COLUMNS_OF_VERSION_1 = (8, 1)
_PLAIN = [[each.name for each in fields(kind) if not each.metadata] for kind in _KINDS]
_COLUMNS = [
    [(each.name, each.metadata["dtype"]) for each in fields(kind) if each.metadata]
    for kind in _KINDS
]


def senders_of(answers: Iterable[Answer]) -> set[int]:
    """The shards whose answers end among these."""
    senders = set()
    for each in answers:
        if each.complete:
            senders.add(each.sender)
            senders.update(each.others.tolist())
    return senders


def pack(message: Message) -> bytes:
    kind = _KINDS.index(type(message))
    columns = [getattr(message, name) for name, _ in _COLUMNS[kind]]
    plain = [getattr(message, name) for name in _PLAIN[kind]]
    if isinstance(message, Standings) and message.read_to is None:
        plain.pop()
    header = orjson.dumps([plain, [len(column) for column in columns]])
    prefix = _PREFIX.pack(FORMAT_VERSION, kind, len(header))
    return b"".join([prefix, header, *(as_bytes(column).data for column in columns if len(column))])


def unpack(data: bytes | memoryview) -> Message:
    if len(data) and 1 <= data[0] <= FORMAT_VERSION:
        with suppress(struct.error, ValueError, TypeError, IndexError):
            return _read(data)
    raise RepstreamError(
        "the routed topic holds a record that this release cannot read; "
        "upgrade this worker, or run `repstream rebuild`"
    )


def _read(data: bytes | memoryview) -> Message:
    version, kind, header_size = _PREFIX.unpack_from(data)
    at = _PREFIX.size + header_size
    plain, sizes = orjson.loads(data[_PREFIX.size : at])
    columns: dict[str, Any] = {}
    known = _COLUMNS[kind][: _COLUMNS_OF_VERSION_1[kind] if version == 1 else None]
    for (name, dtype), size in zip(known, sizes, strict=True):
        if size:
            columns[name] = np.frombuffer(data, dtype, size, at)
            at += columns[name].nbytes
    if at != len(data):
        raise ValueError("the rows have another size")
    return _KINDS[kind](*plain, **columns)
