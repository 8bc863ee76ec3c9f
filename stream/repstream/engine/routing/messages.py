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

FORMAT_VERSION = 3
_LEAST_WRITTEN = 2  # a message is as old as its columns allow, so that workers upgrade one by one
ROWS_PER_MESSAGE = 24_576  # of an answer, so that one fits a megabyte
_PREFIX = struct.Struct("<BBI")  # the version, the kind, the size of the header


def _column(dtype: Any, since: int = 1) -> Any:
    """`since` is the first version to have it. Later columns go last."""
    empty = np.frombuffer(b"", dtype)
    return field(default_factory=lambda: empty, metadata={"dtype": dtype, "since": since})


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
    # The next two have a row for each rating, or none.
    distrust: Array = _column(np.float64, 2)  # 1 - trust
    marks: Array = _column(np.uint8, 2)
    imported_notes: Array = _column(layout.NOTE, 2)  # of ratings that stand for their own trade
    untils_us: Array = _column(np.int64, 3)  # for each action, or for none: when a hold ends
    details: Array = _column(np.int64, 3)  # those of each rating end to end, or of none
    variants: Array = _column(layout.VARIANT, 3)  # that the ratings name, each once
    variant_names: Array = _column(np.uint8, 3)
    basket_sizes: Array = _column(np.uint16, 3)  # for each trade, or for none: how many items
    basket_items: Array = _column(np.int32, 3)  # their tags, in order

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
    purses: Array = _column(np.float64, 2)  # with `earned` on: the savings that each row may stake
    others: Array = _column(np.int32, 2)  # further senders, whose complete answers this one holds

    def purse_of_each(self) -> Array:
        """A message with no savings in it has no purses."""
        return self.purses if len(self.purses) else np.zeros(len(self.rows))


@dataclass(slots=True)
class Replies:
    """What a tick's ratings did to their raters' savings, from the ratees' shard."""

    sender: int
    tick: int
    complete: bool
    rows: Array = _column(layout.REPLY)
    others: Array = _column(np.int32)


@dataclass(slots=True)
class ItemSums:
    """What one shard's ratings of some items add up to, for the items' home."""

    sender: int
    tick: int  # the sender's last closed one
    version: int  # grows with the sender's state, whichever worker holds it
    rows: Array = _column(layout.ITEM, 3)
    names: Array = _column(np.uint8, 3)
    sums: Array = _column(np.int64, 3)  # a row of them for each item, end to end
    domains: Array = _column(layout.ITEM_DOMAIN, 3)
    domain_names: Array = _column(np.uint8, 3)


TickAnswer = Standings | Replies  # what a tick waits for
Answer = TickAnswer | ItemSums  # what shards send each other
Message = Batch | Answer
_KINDS = (Batch, Standings, Replies, ItemSums)
_PLAIN = [[each.name for each in fields(kind) if not each.metadata] for kind in _KINDS]
_COLUMNS = [
    [(f.name, f.metadata["dtype"], f.metadata["since"]) for f in fields(kind) if f.metadata]
    for kind in _KINDS
]


def senders_of(answers: Iterable[TickAnswer]) -> set[int]:
    """The shards whose answers end among these."""
    senders = set()
    for each in answers:
        if each.complete:
            senders.add(each.sender)
            senders.update(each.others.tolist())
    return senders


def pack(message: Message) -> bytes:
    kind = _KINDS.index(type(message))
    every = [(getattr(message, name), since) for name, _, since in _COLUMNS[kind]]
    version = max([_LEAST_WRITTEN, *(since for rows, since in every if len(rows))])
    columns = [rows for rows, since in every if since <= version]
    plain = [getattr(message, name) for name in _PLAIN[kind]]
    if isinstance(message, Standings) and message.read_to is None:
        plain.pop()
    header = orjson.dumps([plain, [len(column) for column in columns]])
    prefix = _PREFIX.pack(version, kind, len(header))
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
    known = [(name, dtype) for name, dtype, since in _COLUMNS[kind] if since <= version]
    for (name, dtype), size in zip(known, sizes, strict=True):
        if size:
            columns[name] = np.frombuffer(data, dtype, size, at)
            at += columns[name].nbytes
    if at != len(data):
        raise ValueError("the rows have another size")
    return _KINDS[kind](*plain, **columns)
