"""Keeps each shard's checkpoint in the Faust table, and trims the logs that it makes needless."""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from repstream.engine import checkpoint
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka.connections import Cluster, talking_to
from repstream.transport.kafka.generations import Generation
from repstream.worker import metrics
from repstream.worker.faust_internals import App
from repstream.worker.state import checkpoint_keys
from repstream.worker.state.checkpoint_keys import Checkpoint
from repstream.worker.state.hosting import HostedShard

# In the table in place of a chunk that the shard already holds, to keep one copy in memory.
_IN_SHARD = b"."
_CHUNKS_IN_FLIGHT = 12
_SMALL_AFTER_S = 10.0  # from then on, a checkpoint need not wait for `checkpoint_bytes`
_ERASURE_PAUSE = 50  # times the last checkpoint's duration, so that erasures cannot hog a worker

_log = logging.getLogger(__name__)


class Checkpoints:
    """Loads a shard when a worker takes it, and saves it when that is due."""

    def __init__(
        self, app: App, cluster: Cluster, settings: Settings, generation: Generation
    ) -> None:
        self._app, self._cluster = app, cluster
        self._settings, self._generation = settings, generation
        self.table: Any = app.Table("sellers", key_type=bytes, value_type=bytes)
        self._known_end: dict[int, int | None] = {}  # of the changelog; None after foreign writes
        self._saved_at: dict[int, float] = {}
        self._scrubs: dict[int, int] = {}
        self._last_duration_s = 0.0
        self.written = 0  # chunks, as a mark of progress
        self.busy = False

    def restore(self, number: int, held: HostedShard | None) -> HostedShard:
        """The newer of the shard in memory and the recovered table's checkpoint."""
        newest = checkpoint_keys.newest_complete(self._keys(number), number)
        if held is None or (newest and newest.offset > held.offset):
            held = HostedShard(Shard(number, self._settings))
            if newest:
                checkpoint.load(held.shard, self._chunks(newest, held))
                held.offset = held.saved_offset = newest.offset
            self._saved_at[number], self._scrubs[number] = time.monotonic(), 0
        held.serial = max(held.serial, newest.serial if newest else 0)
        self.table.data.update(dict.fromkeys(self._keys(number), _IN_SHARD))
        self._known_end[number] = self._app.recovered_to(self._changelog(number))
        return held

    def release(self, number: int) -> None:
        for key in self._keys(number):
            del self.table.data[key]

    def is_due(self, hosted: HostedShard, *, behind: bool) -> bool:
        number = hosted.shard.number
        age_s = time.monotonic() - self._saved_at[number]
        erased = hosted.shard.erasures.scrubs != self._scrubs[number]
        if erased and age_s > _ERASURE_PAUSE * self._last_duration_s:
            return True
        least = 1 if age_s > _SMALL_AFTER_S else self._settings.checkpoint_bytes
        return checkpoint_keys.is_due(hosted.work, hosted.saved_bytes, least, behind=behind)

    async def save(self, hosted: HostedShard, deliver: Callable[[], Awaitable[None]]) -> None:
        """`deliver` must get all of the shard's output so far confirmed."""
        shard, started = hosted.shard, time.monotonic()
        chunks = list(checkpoint.save(shard))
        hosted.serial += 1
        name = Checkpoint(
            shard.number, hosted.offset, hosted.serial, secrets.token_hex(4), len(chunks)
        )
        hosted.work, hosted.saved_bytes = 0, sum(map(len, chunks))
        self._scrubs[shard.number] = shard.erasures.scrubs
        self.busy = True
        await deliver()
        first = await self._write(shard.number, list(zip(name.keys(), chunks, strict=True)))
        old = checkpoint_keys.outdated(self._keys(shard.number), name)
        # Faust's recovery waits for the last offset, so that must not be a tombstone, which
        # compaction may remove.
        await self._write(
            shard.number, [*((key, None) for key in old), (b"end", _IN_SHARD)], whole=True
        )
        hosted.saved_offset = name.offset
        if self._app.holds(self._changelog(shard.number)):
            await self._trim(name, first)  # a new owner may still need what this would remove
        self.busy = False
        self._saved_at[shard.number] = time.monotonic()
        self._last_duration_s = time.monotonic() - started
        metrics.CHECKPOINTS.inc()
        metrics.CHECKPOINT_BYTES.inc(hosted.saved_bytes)

    def _chunks(self, name: Checkpoint, hosted: HostedShard) -> Iterator[bytes]:
        for key in name.keys():  # noqa: SIM118 - not a dict
            chunk, self.table.data[key] = self.table.data[key], _IN_SHARD
            if chunk == _IN_SHARD:
                raise RepstreamError(f"shard {name.shard} came back mid-recovery; start again")
            hosted.saved_bytes += len(chunk)
            yield chunk

    def _keys(self, number: int) -> list[bytes]:
        named = ((key, checkpoint_keys.checkpoint_of(key)) for key in self.table.data)
        return [key for key, name in named if name and name.shard == number]

    def _changelog(self, number: int) -> TopicPartition:
        return TopicPartition(self._generation.changelog, number)

    async def _write(
        self, number: int, items: list[tuple[bytes, bytes | None]], *, whole: bool = False
    ) -> int:
        """Gives the changelog offset of the first item."""
        offsets: list[int] = []
        step = len(items) if whole else _CHUNKS_IN_FLIGHT
        for start in range(0, len(items), step):
            part = items[start : start + step]
            async with talking_to(self._settings, None):
                sent = [self.table.send_changelog(number, key, value) for key, value in part]
                offsets += [each.offset for each in await asyncio.gather(*sent)]
            self.written += len(part)
        for key, value in items:
            if value is None:
                self.table.data.pop(key, None)
            else:
                self.table.data[key] = _IN_SHARD
        known = self._known_end[number]
        alone = known is not None and offsets == list(range(known, known + len(offsets)))
        self._known_end[number] = offsets[-1] + 1 if alone else None
        if alone:
            self._app.skip_in_recovery(self._changelog(number), offsets[-1] + 1)
        return offsets[0]

    async def _trim(self, name: Checkpoint, first: int) -> None:
        routed = TopicPartition(self._generation.routed, name.shard)
        before = {routed: RecordsToDelete(name.offset)}
        # Only if every earlier record is known to be outdated. Otherwise compaction sees to it.
        if self._known_end[name.shard] and set(self._keys(name.shard)) == set(name.keys()):
            before[self._changelog(name.shard)] = RecordsToDelete(first)
        try:
            async with talking_to(self._settings, 10.0):
                await self._cluster.admin.delete_records(before)
        except RepstreamError as error:
            _log.warning("could not trim the logs of shard %d this time: %s", name.shard, error)
