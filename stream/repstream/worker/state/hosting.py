"""The shards that one worker holds, and the loop that closes their ticks."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from repstream.engine.layout import NONE
from repstream.engine.routing.merging import Outgoing, addressed
from repstream.engine.routing.messages import Answer, Batch, pack, unpack
from repstream.engine.shard import Shard
from repstream.events.rejections import Rejection
from repstream.native.cores import side_by_side
from repstream.settings import Settings
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.worker import metrics
from repstream.worker.state.relay import Addressed

_SLICE_S = 0.02
_LOG_RELAYED_AFTER_S = 0.05
_COPIES_BYTES = 300_000  # held for one shard. More would hold up the next write to Redis
_SIDE_BY_SIDE_FROM_ROWS, _SIDE_BY_SIDE_FROM_BYTES = 1000, 300_000
# What replaying costs beside a record's bytes, in the same unit.
_WORK_PER_RECORD = 2000
_WORK_PER_SELLER_TICK = 4


@dataclass
class HostedShard:
    """A shard in a worker, with how far it has read the routed topic."""

    shard: Shard
    offset: int = 0  # the next routed offset
    saved_offset: int = 0  # that of its newest checkpoint
    serial: int = 0
    saved_bytes: int = 0
    work: int = 0  # since that checkpoint
    version: int = 0  # grows with every change
    erased: list[str] = field(default_factory=list)  # sellers still to be removed from outputs
    stale_copies: int = 0  # times that the logs may have gained a copy of something erased
    trimmed_scrubs: int = 0  # `scrubs` at the last checkpoint that nothing older lies beside
    shared_scrubs: int = NONE  # the shard's count, as of the sums that items' records rest on
    trim_trouble: str = ""  # why the last trim failed
    erased_in: list[str] = field(default_factory=list)  # outputs that may name an erased user
    settled_at: float = field(default_factory=time.monotonic)  # when no erasure last waited

    @property
    def scrubs(self) -> int:
        """Grows whenever the logs come to hold erased data that only a checkpoint can remove."""
        return self.shard.erasures.scrubs + self.stale_copies

    @property
    def erasure_waits(self) -> list[str]:
        """What erasures wait for. A checkpoint follows the scores topic's tombstones."""
        if not len(table := self.shard.erasures.table):
            return []
        tick = ["its tick"] * (not table["done"].all())
        elsewhere = self.erased_in + ["other shards' items"] * self.has_items_to_erase
        return tick + elsewhere + ["the state topics"] * (self.scrubs != self.trimmed_scrubs)

    @property
    def has_items_to_erase(self) -> bool:
        erasures = self.shard.erasures
        unseen = len(erasures.table) > 0 and erasures.scrubs != self.shared_scrubs
        return self.shard.settings.items and unseen

    def suspect_copies(self) -> None:
        self.stale_copies += bool(len(self.shard.erasures.table))


class ShardHost:
    """Feeds routed messages to a worker's shards, and delivers what they send."""

    def __init__(
        self,
        settings: Settings,
        routed: str,
        producer: ConfirmingProducer,
        relay: Callable[[Addressed], bool] = lambda _: False,
    ) -> None:
        """`relay` says whether it takes these messages to other workers, ahead of the log."""
        self._settings, self.routed, self._producer = settings, routed, producer
        self.shards: dict[int, HostedShard] = {}
        self.wake = asyncio.Event()
        self._standings: defaultdict[int, list[bytes]] = defaultdict(list)
        self._rejections: list[Rejection] = []
        self._sending = asyncio.Lock()
        self._relay = relay
        self._to_relay: Addressed = []
        self._deferral: asyncio.Task[None] | None = None  # while it runs, the log can wait

    @property
    def changes(self) -> int:
        return sum(hosted.version for hosted in self.shards.values())

    def take(self, *fetches: Fetch) -> None:
        """Each is for another shard, and must not start after that shard's offset."""
        # Threads that take small messages would mostly wait for the interpreter.
        largest = sum(int(each.values.sizes.max(initial=0)) for each in fetches)
        share = side_by_side if largest >= _SIDE_BY_SIDE_FROM_BYTES * len(fetches) else map
        self._collect(list(share(self._take, fetches)))
        self.wake.set()

    def _take(self, fetch: Fetch) -> HostedShard:
        hosted = self.shards[fetch.partition.partition]
        clock = hosted.shard.clock
        for record in fetch.values[fetch.place_of(hosted.offset) :].views():
            message = unpack(record)
            if isinstance(message, Batch) and not clock.is_new(message.source, message.start):
                hosted.suspect_copies()
            hosted.shard.take(message)
            hosted.work += len(record) + _WORK_PER_RECORD
            hosted.version += 1
        hosted.offset = max(hosted.offset, fetch.end)
        return hosted

    def take_relayed(self, number: int, message: memoryview) -> None:
        if hosted := self.shards.get(number):
            hosted.shard.take(unpack(message))
            hosted.version += 1
            self.wake.set()

    def preview(self, hosted: HostedShard) -> None:
        hosted.shard.preview()
        self._collect([hosted])

    def share_items(self, hosted: HostedShard) -> bool:
        """Tell the items' own shards this one's sums. False if that must wait for a tick."""
        if not self._settings.items:
            return True
        shared = hosted.shard.share_items()
        self._collect([hosted])
        if self._to_relay:
            self.wake.set()
        return shared

    async def run(self) -> None:
        while True:
            await self.wake.wait()
            self.wake.clear()
            deadline = time.monotonic() + _SLICE_S
            while self._advance():
                if time.monotonic() > deadline:
                    self.wake.set()
                    break
            if not self._defers():
                await self._send(copies=False)
            await asyncio.sleep(0)

    async def deliver(self) -> None:
        """Returns once the broker has every standing and rejection produced so far."""
        await self._send(copies=True)
        await self._producer.confirm()

    def _defers(self) -> bool:
        """Relay what other workers wait for. True if its copies can go to the log a bit later."""
        waited_for, self._to_relay = self._to_relay, []
        if waited_for and not self._relay(waited_for):
            return False
        if self._deferral is None and waited_for:
            self._deferral = asyncio.create_task(asyncio.sleep(_LOG_RELAYED_AFTER_S))
            self._deferral.add_done_callback(lambda _: self.wake.set())
        elif self._deferral and self._deferral.done():
            self._deferral = None
        return self._deferral is not None

    def _advance(self) -> bool:
        """True if there may be more to do."""
        # Shards get the same clocks moments apart, and one that went ahead would only wait.
        sealed = min((each.shard.clock.sealed for each in self.shards.values()), default=NONE)
        due = [each for each in self.shards.values() if each.shard.closed < sealed]
        close = side_by_side if any(map(_has_large_tick, due)) else map
        moves = list(close(_close_and_answer, due))
        return self._collect(due) or any(moves)

    def _collect(self, senders: list[HostedShard]) -> bool:
        """True if a shard here was told something."""
        answers: list[Outgoing] = []
        for hosted in senders:
            output = hosted.shard.drain()
            answers += output.answers
            self._rejections += output.rejections
            hosted.erased += output.erased_sellers
        told = False
        for number, message in addressed(answers):
            self._tell(number, message)
            told |= number in self.shards
        return told

    def _tell(self, number: int, message: Answer) -> None:
        # A neighbour hears at once. The log gets a copy, for whoever holds it after a crash.
        if neighbour := self.shards.get(number):
            neighbour.shard.take(message)
            neighbour.version += 1
        if neighbour is None or message.tick is not None:
            self._standings[number].append(packed := pack(message))
            if neighbour is None and message.tick is not None:
                self._to_relay.append((number, packed))

    async def _send(self, *, copies: bool) -> None:
        """Nobody waits for the copies of what a neighbour has heard, so they go many at a time."""
        async with self._sending:
            due = [
                number
                for number, messages in self._standings.items()
                if copies or number not in self.shards or sum(map(len, messages)) > _COPIES_BYTES
            ]
            standings = {number: self._standings.pop(number) for number in due}
            rejections, self._rejections = self._rejections, []
            for number, messages in standings.items():
                await self._producer.send(self.routed, number, messages)
                metrics.ROUTED_BYTES.inc(sum(map(len, messages)))
            await send_rejections(self._producer, self._settings, rejections)


def _has_large_tick(hosted: HostedShard) -> bool:
    shard = hosted.shard
    rows = shard.rating_queue.count(shard.closed + 1) + shard.facts.sellers.size // 8
    # Other scores to follow are Python's work, and a plugin need not be safe among threads.
    return rows >= _SIDE_BY_SIDE_FROM_ROWS and shard.rules.follows_a_fold


def _close_and_answer(hosted: HostedShard) -> bool:
    moved = _close_tick(hosted)
    if moved:
        _close_tick(hosted)  # as a rule, this only sends the standings for the next one
    return moved


def _close_tick(hosted: HostedShard) -> bool:
    shard, before = hosted.shard, hosted.shard.closed
    moved = shard.advance()
    if moved:
        # The ticks before a shard's first events take no work.
        ticks = shard.closed - before if before != NONE and shard.facts.ratings.size else 0
        hosted.work += ticks * shard.facts.sellers.size * _WORK_PER_SELLER_TICK
        hosted.version += 1
        metrics.TICKS.inc(ticks)
    return moved


async def send_rejections(
    producer: ConfirmingProducer, settings: Settings, rejections: Sequence[Rejection]
) -> None:
    keys = [each.key for each in rejections]
    values = [each.to_json() for each in rejections]
    await producer.send(topics.topic(settings, topics.REJECTED), 0, values, keys)
    for each in rejections:
        metrics.REJECTIONS.labels(each.reason.value).inc()
