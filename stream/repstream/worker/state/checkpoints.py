"""Keeps each shard's checkpoint in the Faust table, and trims the logs that it makes needless."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import BrokerResponseError

from repstream.engine import checkpoint
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.events.records import Source
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster, talking_to
from repstream.transport.kafka.topics.generations import Generation
from repstream.worker import metrics
from repstream.worker.faust_internals import App
from repstream.worker.state import checkpoint_keys
from repstream.worker.state.checkpoint_keys import Checkpoint
from repstream.worker.state.hosting import HostedShard

# In the table in place of a chunk that the shard already holds, to keep one copy in memory.
_IN_SHARD = b"."
_END = b"end"
_CHUNKS_IN_FLIGHT = 12
_TRIM_PATIENCE_S = 10.0
_SMALL_AFTER_S = 10.0  # from then on, a checkpoint need not wait for `checkpoint_bytes`
_ERASURE_PAUSE = 50  # times the last checkpoint's duration, so that erasures cannot hog a worker

_log = logging.getLogger(__name__)


@dataclass
class _Logs:
    """What is known of one shard's partitions of the routed topic and the changelog."""

    saved_at: float = field(default_factory=time.monotonic)
    known_end: int | None = None  # of the changelog; None after another worker's writes
    saved_scrubs: int = 0  # the shard's count, as of its last checkpoint
    untrimmed: tuple[Checkpoint, int] | None = None  # a checkpoint, and its first offset


class Checkpoints:
    """Loads a shard when a worker takes it, and saves it when that is due."""

    def __init__(
        self, app: App, cluster: Cluster, settings: Settings, generation: Generation
    ) -> None:
        self._app, self._cluster = app, cluster
        self._settings, self._generation = settings, generation
        self.table: Any = app.Table("sellers", key_type=bytes, value_type=bytes)
        self._logs: dict[int, _Logs] = {}
        self._last_duration_s = 0.0
        self.written = 0  # chunks, as a mark of progress
        self.busy = False

    def restore(self, number: int, held: HostedShard | None) -> HostedShard:
        """The newer of the shard in memory and the recovered table's checkpoint."""
        newest = checkpoint_keys.newest_complete(self._keys(number), number)
        if held is None or (newest and newest.offset > held.offset):
            held = HostedShard(self._new_shard(number))
            if newest:
                checkpoint.load(held.shard, self._chunks(newest, held))
                held.offset = held.saved_offset = newest.offset
            held.suspect_copies()  # its last owner may have died before the trim
            self._logs[number] = _Logs()
        elif len(self._keys(number)) > (newest.chunks if newest else 0):
            held.suspect_copies()
        held.serial = max(held.serial, newest.serial if newest else 0)
        self.table.data.update(dict.fromkeys(self._keys(number), _IN_SHARD))
        self._logs[number].known_end = self._app.recovered_to(self._changelog(number))
        return held

    def release(self, number: int) -> None:
        for key in self._keys(number):
            del self.table.data[key]

    def is_due(self, hosted: HostedShard, *, behind: bool) -> bool:
        logs = self._logs[hosted.shard.number]
        age_s = time.monotonic() - logs.saved_at
        if hosted.scrubs != logs.saved_scrubs and age_s > _ERASURE_PAUSE * self._last_duration_s:
            return True
        least = 1 if age_s > _SMALL_AFTER_S else self._settings.checkpoint_bytes
        return checkpoint_keys.is_due(hosted.work, hosted.saved_bytes, least, behind=behind)

    async def save(self, hosted: HostedShard, deliver: Callable[[], Awaitable[None]]) -> None:
        """`deliver` must get all of the shard's output so far confirmed."""
        shard, started = hosted.shard, time.monotonic()
        logs = self._logs[shard.number]
        chunks = list(checkpoint.save(shard))
        hosted.serial += 1
        name = Checkpoint(
            shard.number, hosted.offset, hosted.serial, secrets.token_hex(4), len(chunks)
        )
        hosted.work, hosted.saved_bytes = 0, sum(map(len, chunks))
        logs.saved_scrubs, logs.untrimmed = hosted.scrubs, None
        self.busy = True
        await deliver()
        first = await self._write(shard.number, list(zip(name.keys(), chunks, strict=True)))
        old = checkpoint_keys.outdated(self._keys(shard.number), name)
        # Faust's recovery waits for the last offset, so that must not be a tombstone, which
        # compaction may remove.
        await self._write(
            shard.number, [*((key, None) for key in old), (_END, _IN_SHARD)], whole=True
        )
        hosted.saved_offset, logs.untrimmed = name.offset, (name, first)
        await self._trim(hosted, logs)
        self.busy = False
        logs.saved_at = time.monotonic()
        self._last_duration_s = time.monotonic() - started
        metrics.CHECKPOINTS.inc()
        metrics.CHECKPOINT_BYTES.inc(hosted.saved_bytes)

    async def tidy(self, shards: list[HostedShard]) -> None:
        """Try failed trims again, and look for checkpoints that a stale worker has added."""
        for hosted in shards:
            await self._trim(hosted, self._logs[hosted.shard.number])
        erasing = {
            self._changelog(h.shard.number): h for h in shards if len(h.shard.erasures.table)
        }
        with contextlib.suppress(RepstreamError):  # the lag monitor reports an outage
            for place, end in (await self._cluster.ends(list(erasing)) if erasing else {}).items():
                logs = self._logs[place.partition]
                if logs.known_end is not None and end > logs.known_end and self._app.holds(place):
                    logs.known_end = None
                    erasing[place].suspect_copies()

    def _new_shard(self, number: int) -> Shard:
        shard = Shard(number, self._settings)
        shard.clock.on_time_before = {
            Source(topic, partition): end
            for topic, ends in self._generation.on_time_before.items()
            for partition, end in enumerate(ends)
        }
        return shard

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
        known = self._logs[number].known_end
        alone = known is not None and offsets == list(range(known, known + len(offsets)))
        self._logs[number].known_end = offsets[-1] + 1 if alone else None
        if alone:
            self._app.skip_in_recovery(self._changelog(number), offsets[-1] + 1)
        return offsets[0]

    async def _trim(self, hosted: HostedShard, logs: _Logs) -> None:
        """Remove what the last checkpoint has made needless."""
        changelog = self._changelog(hosted.shard.number)
        if logs.untrimmed is None or not self._app.holds(changelog):
            return  # a new owner may still need it
        name, first = logs.untrimmed
        before = {TopicPartition(self._generation.routed, name.shard): RecordsToDelete(name.offset)}
        # Only if every earlier record is known to be outdated.
        if alone := bool(logs.known_end) and set(self._keys(name.shard)) == set(name.keys()):
            before[changelog] = RecordsToDelete(first)
        try:
            async with talking_to(self._settings, _TRIM_PATIENCE_S):
                await self._cluster.admin.delete_records(before)
            if not alone:
                await self._learn_keys(hosted, logs, name)
        except RepstreamError as error:
            if _is_lasting(error.__context__):  # an outage shows by itself
                trouble = (
                    f"the state topics cannot be trimmed, so erased users' data stays ({error}); "
                    "workers need Delete on them, and delete in their cleanup.policy"
                )
                if trouble != hosted.trim_trouble:
                    _log.warning("shard %d: %s", name.shard, trouble)
                hosted.trim_trouble = trouble
            return
        logs.untrimmed, hosted.trim_trouble = None, ""
        if alone:
            hosted.trimmed_scrubs = logs.saved_scrubs

    async def _learn_keys(self, hosted: HostedShard, logs: _Logs, name: Checkpoint) -> None:
        """Find what another worker has written, so that the next checkpoint can remove it."""
        changelog, present = self._changelog(name.shard), {}
        async with Cluster(self._settings) as cluster:  # its own, since this read is long
            end = (await cluster.ends([changelog]))[changelog]
            async for records in cluster.read(changelog, 0, end):
                present.update({each.key: each.value is not None for each in records})
        others = {key for key, is_set in present.items() if is_set} - {_END, *name.keys()}
        older = checkpoint_keys.outdated(others, name)
        if len(older) == len(others) and self._app.holds(changelog):  # else this is the stale one
            for key in self._keys(name.shard):
                del self.table.data[key]
            self.table.data.update(dict.fromkeys([*older, *name.keys()], _IN_SHARD))
            logs.known_end = end
        hosted.suspect_copies()


def _is_lasting(error: BaseException | None) -> bool:
    return isinstance(error, BrokerResponseError) and not error.retriable
