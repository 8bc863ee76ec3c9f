"""Sends each warning to the alerts topic when it starts, and takes the erased out of it.

The topic is its own memory: a worker reads it on taking a shard. So a crash repeats little, and
an erasure reaches records that another worker wrote.
"""

import asyncio
import logging
import time
from typing import Any, NamedTuple

import numpy as np
import orjson
from aiokafka import TopicPartition

from repstream.engine.alerts.episodes import Episode, EpisodeTracker
from repstream.engine.alerts.signs import RECENT_DAYS
from repstream.engine.layout import NONE
from repstream.engine.queries.report import Report
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.times import DAY, format_time, parse_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.worker.output.erasures import erased_among
from repstream.worker.state.hosting import HostedShard

FORMAT_VERSION = 1
_REST_PER_WORK = 9  # so that warnings take little of a busy worker's time
_BETWEEN_LOOKS_S, _SELLERS_PER_SECOND_OF_REST = 0.5, 100_000
_READ_AGAIN_S = 60.0
_KEPT_S = 35 * 86_400  # a little longer than the topic keeps a record

_log = logging.getLogger(__name__)


class _Sent(NamedTuple):
    record: dict[str, Any]
    at_s: float


# By seller, and then by warning and first day.
_Memory = dict[str, dict[tuple[str, int], _Sent]]


class AlertTopic:
    """One read serves all the shards that a worker takes together."""

    def __init__(self, producer: ConfirmingProducer, settings: Settings) -> None:
        self.producer, self._settings = producer, settings
        self.name = topics.topic(settings, topics.ALERTS)
        self.waiting: list[AlertSender] = []
        self._retry_at = 0.0
        self._reading = asyncio.Lock()

    async def recall(self) -> None:
        async with self._reading:
            if not self.waiting or time.monotonic() < self._retry_at:
                return
            senders, self.waiting = self.waiting, []
            try:
                memory = await self._read()
            except RepstreamError as error:
                _log.warning("cannot read %s, so warnings may repeat: %s", self.name, error)
                self.waiting += senders
                self._retry_at = time.monotonic() + _READ_AGAIN_S
                return
            for sender in senders:
                sender.remember(memory)

    async def _read(self) -> _Memory:
        partition, latest = TopicPartition(self.name, 0), {}
        async with Cluster(self._settings) as cluster:
            start, end = await cluster.beginnings([partition]), await cluster.ends([partition])
            async for records in cluster.read(partition, start[partition], end[partition]):
                latest.update({each.key: (each.value, each.timestamp / 1000) for each in records})
        memory: _Memory = {}
        for value, at_s in latest.values():
            try:
                record = orjson.loads(value)
                "".join([record["seller"], record["alert"], *record["raters"]]).encode()
                mark = record["alert"], parse_time(record["since"]) // DAY
                memory.setdefault(record["seller"], {})[mark] = _Sent(record, at_s)
            except (ValueError, TypeError, KeyError):
                continue  # a tombstone, or someone else's record
        return memory


class AlertSender:
    """Writes one shard's warnings to the alerts topic."""

    def __init__(self, topic: AlertTopic, hosted: HostedShard) -> None:
        self._topic, self._hosted, shard = topic, hosted, hosted.shard
        # What lies before a checkpoint went out before it, and may have left the topic since.
        closed_day = (shard.closed + 1) * shard.rules.tick_us // DAY
        self._tracker = EpisodeTracker(
            shard, closed_day - RECENT_DAYS if hosted.saved_offset else 0
        )
        self._sent: _Memory = {}
        self._looked_at = self._scrubs = NONE
        self._version, self._current = NONE, False
        self._rest_until = self._pruned_at = 0.0
        self._looking_at = NONE, NONE
        self.sent_to = NONE, NONE  # the offset and tick up to which every warning is on its way
        self._in_order = asyncio.Lock()  # a warning must not overtake the erasure of its raters
        topic.waiting.append(self)

    @property
    def has_work(self) -> bool:
        return self._looked_at != self._hosted.version or self._tracker.is_under_way

    def remember(self, memory: _Memory) -> None:
        shard, sellers = self._hosted.shard, list(memory)
        owners = (shard.secret.keys_of(sellers) % shard.settings.shards).tolist()
        for seller, owner in zip(sellers, owners, strict=True):
            if owner == shard.number:
                self._sent[seller] = memory[seller] | self._sent.get(seller, {})
        self._scrubs = NONE

    async def step(self, *, look: bool, current: bool) -> None:
        """Carry out erasures and, with `look`, send some of the news unless it is time to rest."""
        if current and not self._current:
            self._looked_at, self._looking_at = NONE, self.sent_to  # open ticks were passed over
        self._current = current
        await self._topic.recall()
        async with self._in_order:
            await self._send(self._scrubbed())
            busy, self._version = self._version != self._hosted.version, self._hosted.version
            resting = busy and time.monotonic() < self._rest_until
            if (self._tracker.is_under_way or (look and self.has_work)) and not resting:
                started = time.thread_time()
                records = self._news()
                rest_s = _REST_PER_WORK * (time.thread_time() - started)
                self._rest_until = time.monotonic() + max(min(rest_s, 1.0), self._least_rest_s())
                await self._send(records)
                if current and not self._tracker.is_under_way:
                    self.sent_to = self._looking_at

    async def flush(self) -> None:
        """Send all there is. It must come before a checkpoint."""
        await self.step(look=False, current=self._current)
        async with self._in_order:
            self._start()
            while self._tracker.is_under_way:
                await self._send(self._news())
                await asyncio.sleep(0)

    def _least_rest_s(self) -> float:
        """Each look starts by reading every seller."""
        by_size = self._hosted.shard.facts.sellers.size / _SELLERS_PER_SECOND_OF_REST
        return 0.0 if self._tracker.is_under_way else max(_BETWEEN_LOOKS_S, by_size)

    def _start(self) -> None:
        Report(self._hosted.shard)  # which brings the live view up to date
        self._looked_at = self._hosted.version
        if self._current:
            self._looking_at = self._hosted.offset, self._hosted.shard.closed
        self._tracker.start()
        self._prune()

    def _news(self) -> dict[bytes, bytes | None]:
        if self._tracker.is_under_way:
            Report(self._hosted.shard)
        else:
            self._start()
        records: dict[bytes, bytes | None] = {}
        for episode in self._tracker.look(open_ticks=self._current):
            if not self._was_sent(episode):
                record = {
                    "version": FORMAT_VERSION,
                    "seller": episode.seller,
                    "alert": episode.alert,
                    "since": format_time(episode.first_day * DAY),
                    **episode.involved(),
                }
                theirs = self._sent.setdefault(episode.seller, {})
                theirs[episode.alert, episode.first_day] = _Sent(record, time.time())
                records[_key(record)] = orjson.dumps(record)
        return records

    def _was_sent(self, episode: Episode) -> bool:
        """Moderation and late ratings can move an episode's first day."""
        return any(
            alert == episode.alert and episode.first_day - RECENT_DAYS <= day <= episode.last_day
            for alert, day in self._sent.get(episode.seller, ())
        )

    def _scrubbed(self) -> dict[bytes, bytes | None]:
        """A tombstone for an erased seller's records, and new ones without erased raters."""
        records: dict[bytes, bytes | None] = {}
        if self._scrubs == self._hosted.shard.erasures.scrubs:
            return records
        self._scrubs, erased = self._hosted.shard.erasures.scrubs, self._erased_days()
        for seller, theirs in self._sent.items() if erased else ():
            for (alert, day), (record, _) in list(theirs.items()):
                kept = [n for n in record["raters"] if erased.get(n, -np.inf) <= day - RECENT_DAYS]
                if erased.get(seller, NONE) >= day:
                    del theirs[alert, day]
                    records[_key(record)] = None
                elif kept != record["raters"]:
                    theirs[alert, day] = _Sent({**record, "raters": kept}, time.time())
                    records[_key(record)] = orjson.dumps(theirs[alert, day].record)
        return records

    def _erased_days(self) -> dict[str, int]:
        """The day of the latest erasure of each user who is named in a record."""
        if not len((shard := self._hosted.shard).erasures.table):
            return {}
        sent = [each.record for theirs in self._sent.values() for each in theirs.values()]
        names = list({name for record in sent for name in (record["seller"], *record["raters"])})
        return {name: time_us // DAY for name, time_us in erased_among(shard, names).items()}

    def _prune(self) -> None:
        if (now_s := time.time()) - self._pruned_at > 86_400:
            self._pruned_at = now_s
            self._sent = {
                seller: kept
                for seller, theirs in self._sent.items()
                if (kept := {k: each for k, each in theirs.items() if now_s - each.at_s < _KEPT_S})
            }

    async def _send(self, records: dict[bytes, bytes | None]) -> None:
        if records:
            await self._topic.producer.send(self._topic.name, 0, [*records.values()], [*records])


def _key(record: dict[str, Any]) -> bytes:
    return f"{record['alert']}:{record['since'][:10]}:{record['seller']}".encode()
