"""Names a checkpoint's chunks in the Faust table, and picks among them. It is pure.

A chunk is never overwritten. Its key holds the routed offset that the state had reached, so a
worker that wakes from a freeze can only add something that was true, and remove something older.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_VERSION = b"1"


class Checkpoint(NamedTuple):
    shard: int
    offset: int  # the next routed offset to read
    serial: int  # grows with each checkpoint in a line, as ticks can close at one offset
    writer: str  # two workers may save the same offset in different bytes
    chunks: int

    def keys(self) -> list[bytes]:
        name = ":".join(map(str, self)).encode()
        return [b"%s:%s:%d" % (_VERSION, name, chunk) for chunk in range(self.chunks)]

    def replaces(self, other: "Checkpoint") -> bool:
        return self.shard == other.shard and self[1:3] > other[1:3]


def checkpoint_of(key: bytes) -> Checkpoint | None:
    """None for a key that names no chunk."""
    parts = key.split(b":")
    if len(parts) != 7 or parts[0] != _VERSION:
        return None
    return Checkpoint(int(parts[1]), int(parts[2]), int(parts[3]), parts[4].decode(), int(parts[5]))


def newest_complete(keys: Iterable[bytes], shard: int) -> Checkpoint | None:
    present = Counter(filter(None, map(checkpoint_of, keys)))
    whole = [each for each, count in present.items() if (each.shard, each.chunks) == (shard, count)]
    return max(whole, default=None)


def outdated(keys: Iterable[bytes], written: Checkpoint) -> list[bytes]:
    """The keys that may get tombstones once the broker has confirmed all of `written`."""
    return [key for key in keys if (other := checkpoint_of(key)) and written.replaces(other)]


def is_due(work: int, last_bytes: int, least_bytes: int, *, behind: bool) -> bool:
    """Checkpoints are whole, so they come ever more rarely, and their total size stays linear.

    `work` is what a recovery would have to redo, in bytes of the routed topic. A shard that is
    `behind` lets more of it build up, since its next checkpoint would soon be outdated.
    """
    if behind:
        return work >= 8 * max(last_bytes, least_bytes)
    return work >= max(last_bytes / 2, least_bytes)
