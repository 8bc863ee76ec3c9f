"""Arrays that grow, and queues of rows by tick."""

import heapq
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from repstream.engine.layout import LAST_TICK
from repstream.native.compiled import Array, Ints, kernel

_MAPPED_FROM = 2**18
_HUGE_PAGE_BYTES, _HUGE_PAGES_FROM = 2**21, 2**22
# A table of under so many bytes grows by this much. Spare rows take no memory, and spare a copy.
_GROWTH = ((2**24, 16), (2**28, 4), (2**63, 2))


class Table:
    """`data` has spare zeroed rows after the first `size`; untouched pages take no memory."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._row = np.dtype(dtype)
        self.data: Array = blank(16, self._row)
        self.size = 0
        self.renumberings = 0  # whoever remembers row numbers must watch this

    @property
    def rows(self) -> Array:
        return self.data[: self.size]

    def reserve(self, extra: int) -> None:
        if self.size + extra > len(self.data):
            factor = next(times for limit, times in _GROWTH if self.data.nbytes < limit)
            rows = max(factor * self.size, 2 * (self.size + extra))
            grown = blank(rows, self._row, sparse=self.rows.nbytes < _HUGE_PAGE_BYTES // 2)
            if not is_blank(used := as_bytes(self.rows)):
                as_bytes(grown)[: len(used)] = used
            self.data = grown

    def grow_to(self, size: int) -> None:
        if size > len(self.data):
            self.reserve(size - self.size)
        self.size = size

    def extend(self, rows: Array) -> None:
        start = self.size
        self.grow_to(start + len(rows))
        if rows.dtype == self.data.dtype:  # NumPy would copy a field at a time
            as_bytes(self.data[start : self.size])[:] = as_bytes(rows)
        else:
            self.data[start : self.size] = rows

    def replace(self, rows: Array) -> None:
        self.data, self.size = blank(2 * len(rows) + 16, self._row), len(rows)
        if not is_blank(used := as_bytes(rows)):
            as_bytes(self.data)[: len(used)] = used
        self.renumberings += 1

    def shrink_to(self, rows: Array) -> None:
        """As `replace`, for no more rows than it has. Its memory stays unless most have left."""
        if 2 * len(rows) < self.size:
            self.replace(rows)
            return
        if not is_blank(old := as_bytes(self.rows)):
            old[: rows.nbytes], old[rows.nbytes :] = as_bytes(rows), 0
        self.size = len(rows)
        self.renumberings += 1


def blank(rows: int, dtype: DTypeLike, *, sparse: bool = False) -> Array:
    """Zeros. A large array is mapped apart from the heap, so that freeing it frees its memory.

    A `sparse` one may never fill a huge page, and so begins with small ones.
    """
    size = rows * np.dtype(dtype).itemsize
    if size < _MAPPED_FROM:
        return np.zeros(rows, dtype)
    memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    if size >= _HUGE_PAGES_FROM:
        with suppress(AttributeError, OSError):  # only Linux has them, and may have them off
            memory.madvise(mmap.MADV_HUGEPAGE, sparse * _HUGE_PAGE_BYTES)
    return np.frombuffer(memory, dtype)


def is_blank(data: Array) -> bool:
    return not (np.count_nonzero(data[:4096]) or np.count_nonzero(data))


def as_bytes(array: Array) -> Array:
    return np.frombuffer(array.ravel(), np.uint8)


def joined(parts: list[Array], dtype: DTypeLike) -> Array:
    """Like np.concatenate, which is slow to compare structured types."""
    return np.frombuffer(bytearray().join([part.ravel() for part in parts]), dtype)  # type: ignore[misc]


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
        if not len(runs := _runs(ticks := np.array(ticks, np.int64))):
            order = np.argsort(ticks, kind="stable")
            runs, items = _runs(ticks[order]), items.take(order)
        for tick, start, end in runs.tolist():
            if tick not in self._parts:
                heapq.heappush(self._ticks, tick)
                self._parts[tick] = []
            self._parts[tick].append(items[start:end])
        self.size += len(items)

    def count(self, tick: int) -> int:
        return sum(map(len, self._parts.get(tick, ())))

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

    def renumber(self, numbers: Array) -> None:
        """The items are rows, and these their new numbers. Those with a negative one leave."""
        parts = [part for theirs in self._parts.values() for part in theirs]
        if numbers.take(joined(parts, self.dtype)).min(initial=0) >= 0:  # as a rule
            for part in parts:
                numbers.take(part, out=part, mode="clip")
            return
        ticks, rows = self.everything()
        self._parts, self._ticks, self.size = {}, [], 0
        rows = numbers.take(rows)
        self.add(ticks[rows >= 0], rows[rows >= 0])

    def everything(self) -> tuple[Array, Array]:
        """The tick of each item, and the items."""
        ticks = sorted(self._parts)
        parts = [part for tick in ticks for part in self._parts[tick]]
        of_parts = np.array([tick for tick in ticks for _ in self._parts[tick]], np.int64)
        return of_parts.repeat(np.fromiter(map(len, parts), np.int64)), joined(parts, self.dtype)


@kernel
def _runs(ticks: Ints) -> Ints:
    """Each tick with its start and end, or nothing if they are out of order."""
    count = 1
    for at in range(1, len(ticks)):
        if ticks[at] < ticks[at - 1]:
            return np.empty((0, 3), np.int64)
        count += ticks[at] != ticks[at - 1]
    runs, run = np.empty((count, 3), np.int64), -1
    for at in range(len(ticks)):
        if at == 0 or ticks[at] != ticks[at - 1]:
            run += 1
            runs[run, 0], runs[run, 1] = ticks[at], at
        runs[run, 2] = at + 1
    return runs
