"""Shares work among the cores. Kernels and LZ4 let go of the interpreter, so threads will do."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from repstream.native.compiled import Array

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_THREADS = 4  # beyond this they mostly wait for the interpreter
_ROWS_PER_PART = 20_000  # a few milliseconds of work


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)  # only Linux has it
    return len(affinity(0)) if affinity else os.cpu_count() or 1


_HELPERS = min(_usable_cores(), _MOST_THREADS) - 1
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


def in_parts(work: Callable[[slice], _Result], rows: Array) -> list[_Result]:
    """Work on runs of items, of which each has so many `rows`. There is at least one run."""
    ends = np.cumsum(rows)
    cuts = np.searchsorted(ends, np.arange(_ROWS_PER_PART, ends[-1:].sum(), _ROWS_PER_PART))
    bounds = [0, *np.unique(cuts).tolist(), len(rows)]
    return side_by_side(work, list(map(slice, bounds, bounds[1:])))
