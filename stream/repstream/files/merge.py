"""A stable sort of more records than fit in memory: sorted runs on disk, then one merge.

SQLite takes four times as long for it.
"""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repstream.files.formats.opening import temporary_space

RUN_BYTES = 64 << 20
_BLOCKS_IN_RUN = 256  # the merge holds one block of each run
_RECORD_OVERHEAD = 64  # what Python adds to each value


class Batch(NamedTuple):
    keys: NDArray[np.int64]
    tags: NDArray[np.uint8]  # carried along
    values: Sequence[bytes]

    def part(self, start: int, stop: int | None = None) -> "Batch":
        return Batch(self.keys[start:stop], self.tags[start:stop], self.values[start:stop])


class Sorter:
    """Add every batch, then read `sorted` once. Equal keys keep their order."""

    def __init__(self) -> None:
        self.count = 0
        self._held: list[Batch] = []
        self._held_bytes = 0
        self._runs: list[tuple[int, int]] = []  # where each starts and ends in the file
        self._file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115
        self.close = self._file.close

    def add(self, batch: Batch) -> None:
        self.count += len(batch.values)
        self._held.append(batch)
        self._held_bytes += sum(map(len, batch.values)) + _RECORD_OVERHEAD * len(batch.values)
        if self._held_bytes >= RUN_BYTES:
            self._spill()

    def sorted(self) -> Iterator[Batch]:
        if not self._runs:
            yield from _blocks(_in_order(self._held)) if self.count else ()
            return
        self._spill()
        runs = [self._read(start, end) for start, end in self._runs]
        heads = {run: next(run) for run in runs}
        while heads:
            yield _in_order(_take_ready(heads))

    def _spill(self) -> None:
        if not self._held_bytes:
            return
        start = self._file.tell()
        with temporary_space():
            for block in _blocks(_in_order(self._held)):
                pickle.dump(block, self._file)
            self._file.flush()
        self._runs.append((start, self._file.tell()))
        self._held, self._held_bytes = [], 0

    def _read(self, position: int, end: int) -> Iterator[Batch]:
        while position < end:
            self._file.seek(position)
            block, position = pickle.load(self._file), self._file.tell()
            yield block


def _take_ready(heads: dict[Iterator[Batch], Batch]) -> list[Batch]:
    """Take from each run's block what no unread block can come before."""
    limiting = min(heads, key=lambda run: heads[run].keys[-1])
    bound = heads[limiting].keys[-1]
    ready = []
    earlier = True  # a later run's equal keys must wait for the rest of the limiting run's
    for run, head in list(heads.items()):
        cut = int(head.keys.searchsorted(bound, "right" if earlier else "left"))
        earlier = earlier and run is not limiting
        if not cut:
            continue
        ready.append(head.part(0, cut))
        if following := head.part(cut) if cut < len(head.keys) else next(run, None):
            heads[run] = following
        else:
            del heads[run]
    return ready


def _in_order(batches: list[Batch]) -> Batch:
    keys = np.concatenate([batch.keys for batch in batches])
    tags = np.concatenate([batch.tags for batch in batches])
    values = list(chain.from_iterable(batch.values for batch in batches))
    order = np.argsort(keys, kind="stable")
    return Batch(keys[order], tags[order], list(map(values.__getitem__, order.tolist())))


def _blocks(batch: Batch) -> Iterator[Batch]:
    sizes = np.fromiter(map(len, batch.values), np.int64, len(batch.values)) + _RECORD_OVERHEAD
    block_of_record = np.cumsum(sizes) // max(RUN_BYTES // _BLOCKS_IN_RUN, 1)
    cuts = (np.flatnonzero(np.diff(block_of_record)) + 1).tolist()
    for start, stop in pairwise([0, *cuts, len(sizes)]):
        yield batch.part(start, stop)
