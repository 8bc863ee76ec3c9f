"""What each shard says of itself in Redis, beside its scores."""

from dataclasses import dataclass, field, fields
from typing import Self

import orjson

from repstream.times import SECOND

FORMAT_VERSION = 1
SILENT_AFTER_US = 15 * SECOND


@dataclass(frozen=True)
class ShardStatus:
    """How far a shard has read and written. Writers compare it to fence out stale ones."""

    epoch: int
    writer: str  # differs for each write, so that a writer can tell whether its own still stands
    offset: int  # the next routed offset
    closed: int  # ticks; -1 before the first
    sealed: int
    news: int  # the latest tick with events. After `closed`, hidden scores are provisional
    written: tuple[int, int] | None  # the offset and tick that Redis last showed in full
    shown: list[tuple[str, int, int]]  # each input's offset, up to which hidden scores are there
    sellers: int
    waiting: int
    rejected: dict[str, int]
    sources: list[tuple[str, int, int, int, int]]  # topic, partition, offset, clock_us, lost
    follows_wall: bool  # its worker writes watermarks as real time passes
    updated_us: int
    version: int = FORMAT_VERSION
    troubles: list[str] = field(default_factory=list)  # what its worker fails to do, and why
    full: bool = False  # it holds so many events of open ticks that later ones stay unread
    erasure_waits: list[str] = field(default_factory=list)  # what its erasures still wait for
    # For each of `sources`: the offsets that last moved its clock, and its latest late tick.
    clock_moves: list[tuple[int, int, int]] = field(default_factory=list)
    worker: str = ""  # its host's name and process id
    counted: int | None = None  # ratings that count in hidden scores

    @classmethod
    def parse(cls, data: bytes | str | None) -> Self | None:
        if data is None:
            return None
        stored = orjson.loads(data)
        return cls(**{each.name: stored[each.name] for each in fields(cls) if each.name in stored})

    def is_behind(self, other: "ShardStatus") -> bool:
        if self.epoch != other.epoch:
            return self.epoch < other.epoch
        return self.offset < other.offset or self.closed < other.closed
