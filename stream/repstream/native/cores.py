"""Shares work among the cores. Kernels and LZ4 let go of the interpreter, so threads will do."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from repstream.native.compiled import Array

_Item = TypeVar("_Item")
_Ready = TypeVar("_Ready")
_Result = TypeVar("_Result")
_UNDER_WAY = 8  # items of a pipeline; enough to ride out a step that is slow now and then
_MOST_THREADS = 4  # beyond this they mostly wait for the interpreter
_ROWS_PER_SHARE = 2000  # about a millisecond of work
_ROWS_PER_PART = 20_000  # a few milliseconds of work


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)  # only Linux has it
    return len(affinity(0)) if affinity else os.cpu_count() or 1


_HELPERS = min(usable_cores(), _MOST_THREADS) - 1
_POOL = ThreadPoolExecutor(max(_HELPERS, 1), "helper")


def side_by_side(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Like `map`, for items that share nothing writable. No work outlasts the call."""
    results: list[Any] = [None] * len(items)
    places = iter(range(len(items)))

    def drain() -> None:
        for at in places:
            results[at] = work(items[at])

    helpers = [_POOL.submit(drain) for _ in range(min(_HELPERS, len(items) - 1))]
    try:
        drain()
    finally:
        faults = [helper.exception() for helper in helpers if not helper.cancel()]
    for fault in filter(None, faults):
        raise fault
    return results


def share_count(rows: int) -> int:
    """Into how many shares to split work on rows that lie far apart, such as a tick's ratings."""
    return min(_HELPERS + 1, max(rows // _ROWS_PER_SHARE, 1))


def in_parts(work: Callable[[slice], _Result], rows: Array) -> list[_Result]:
    """Work on runs of items, of which each has so many `rows`. There is at least one run."""
    ends = np.cumsum(rows)
    cuts = np.searchsorted(ends, np.arange(_ROWS_PER_PART, ends[-1:].sum(), _ROWS_PER_PART))
    bounds = [0, *np.unique(cuts).tolist(), len(rows)]
    return side_by_side(work, list(map(slice, bounds, bounds[1:])))


def pipeline(
    items: Iterable[_Item],
    prepare: Callable[[_Item], _Ready],
    apply: Callable[[_Ready], _Result],
    collect: Callable[[_Result], object],
) -> None:
    """`collect(apply(prepare(item)))` for each item, with all the steps at work at once.

    `prepare` runs on many items side by side, and `apply` on one at a time, in order. Only the
    caller's thread draws items and collects. No work outlasts the call.
    """
    if not _HELPERS:
        for item in items:
            collect(apply(prepare(item)))
        return
    waiting: deque[tuple[Future[_Ready], Future[_Result]]] = deque()

    def collect_until(left: int) -> None:
        while len(waiting) > left:
            collect(waiting[0][1].result())
            waiting.popleft()

    def drawn() -> Iterator[_Item]:
        try:
            yield from items
        except Exception:
            collect_until(0)  # as if one item had been done at a time
            raise

    applier = ThreadPoolExecutor(1, "applier")
    try:
        for item in drawn():
            ready = _POOL.submit(prepare, item)
            waiting.append((ready, applier.submit(lambda done: apply(done.result()), ready)))
            collect_until(_UNDER_WAY)
        collect_until(0)
    finally:
        applier.shutdown(cancel_futures=True)
        wait([ready for ready, _ in waiting])
