"""Arrays that grow, and queues of rows by tick."""

import heapq
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from repstream.compiled import Array
from repstream.engine.layout import LAST_TICK


class Table:
    """`data` has spare zeroed rows after the first `size`; untouched pages take no memory."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.data: Array = np.zeros(16, dtype)
        self.size = 0

    @property
    def rows(self) -> Array:
        return self.data[: self.size]

    def reserve(self, extra: int) -> None:
        if self.size + extra > len(self.data):
            grown = np.zeros((2 * (self.size + extra), *self.data.shape[1:]), self.data.dtype)
            if (used := as_bytes(self.rows)).any():
                as_bytes(grown)[: len(used)] = used
            self.data = grown

    def grow_to(self, size: int) -> None:
        self.reserve(size - self.size)
        self.size = size

    def extend(self, rows: Array) -> None:
        start = self.size
        self.grow_to(start + len(rows))
        self.data[start : self.size] = rows


def as_bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def joined(parts: list[Array], dtype: DTypeLike) -> Array:
    """Like np.concatenate, which is slow to compare structured types."""
    return np.frombuffer(bytearray().join([part.tobytes() for part in parts]), dtype)


class TickQueue:
    """Items waiting for their tick to close."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._parts: dict[int, list[Array]] = {}
        self._nothing = np.empty(0, dtype)
        self._ticks: list[int] = []
        self.size = 0

    @property
    def first_tick(self) -> int:
        return self._ticks[0] if self._ticks else LAST_TICK

    def add(self, ticks: Array, items: Array) -> None:
        if not len(items):
            return
        if np.any(ticks[1:] < ticks[:-1]):
            order = np.argsort(ticks, kind="stable")
            ticks, items = ticks[order], items.take(order)
        starts = [0, *(np.flatnonzero(ticks[1:] != ticks[:-1]) + 1).tolist(), len(ticks)]
        for start, end in pairwise(starts):
            tick = int(ticks[start])
            if tick not in self._parts:
                heapq.heappush(self._ticks, tick)
            self._parts.setdefault(tick, []).append(items[start:end])
        self.size += len(items)

    def peek(self, tick: int) -> Array:
        parts = self._parts.get(tick, [self._nothing])
        if len(parts) > 1:
            parts[:] = [joined(parts, self.dtype)]
        return parts[0]

    def pop(self, tick: int) -> Array:
        """Take the items of `tick`. No earlier tick may have any."""
        items = self.peek(tick)
        if self._parts.pop(tick, None) is not None:
            heapq.heappop(self._ticks)
        self.size -= len(items)
        return items

    def everything(self) -> tuple[Array, Array]:
        """The tick of each item, and the items."""
        ticks = sorted(self._parts)
        parts = [self.peek(tick) for tick in ticks]
        sizes = np.array([len(part) for part in parts], np.int64)
        return np.repeat(np.array(ticks, np.int64), sizes), joined(parts, self.dtype)
