"""Every use of the private parts of Faust, which is pinned.

Faust runs the consumer group, the agents and the table's recovery. Its offset handling is
switched off, because a rebalance can drop fetched records and an exception acknowledges them.
Each `Fetch` says which offsets it covers, and the agents check that none is missing.
"""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, Protocol, TypeVar

import faust
import uvloop
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError
from faust.assignor import PartitionAssignor
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka.cluster.connections import MAX_REQUEST_BYTES, connection
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.kafka.wire.aiokafka_internals import adapt
from repstream.transport.kafka.wire.fetches import Fetch, fetch_bytes
from repstream.worker.predecessors import member_url
from repstream.worker.whole_fetches import WholeFetches

_Result = TypeVar("_Result")
# A partition that becomes fetchable must wait out a long poll for the others.
_FETCH_WAIT_MS = 50
_ROUNDS_QUEUED = 1
_MOST_FETCHED_BYTES = 24 * 2**20  # a larger buffer is not reused, but mapped anew: see heap.py
_PATIENCE_S = 5.0


class Listener(Protocol):
    """What the app tells its worker about partitions."""

    def wants(self, partition: TopicPartition) -> bool:
        """False holds a partition's fetches back for now."""

    def positions(self, committed: Mapping[TopicPartition, int]) -> Mapping[TopicPartition, int]:
        """A rebalance has ended and the table is recovered. Gives where to read each partition."""


class _ReadOffsets(defaultdict[TP, int | None]):
    """Faust drops records before the offset it last read, which would undo a seek."""

    def __setitem__(self, partition: TP, offset: int | None) -> None:
        super().__setitem__(partition, None)


class _Assignor(PartitionAssignor):  # type: ignore[misc]
    """Hands out nothing while the group is too small, so that no member takes on too much."""

    def _get_copartitioned_groups(self, topics: Any, cluster: Any, subscriptions: Any) -> Any:
        app: Any = self.app
        if len(subscriptions) < app.least_members:
            return {}
        return super()._get_copartitioned_groups(topics, cluster, subscriptions)


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        app: Any = self.app
        session_ms = app.settings.session_timeout_us // 1000
        self._assignor = app.assignor
        consumer = AIOKafkaConsumer(
            **connection(app.settings),
            group_id=app.group,
            partition_assignment_strategy=[self._assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            value_deserializer=WholeFetches(app.channel_of),
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            max_partition_fetch_bytes=fetch_bytes(app.settings.shards),
            fetch_max_bytes=_MOST_FETCHED_BYTES,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(500, session_ms // 4),
            rebalance_timeout_ms=2 * session_ms,
            request_timeout_ms=2 * session_ms + 5000,
            max_poll_interval_ms=app.settings.stall_timeout_us // 1000,
            metadata_max_age_ms=5000,  # so that an added partition is soon read
        )
        return adapt(consumer)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """The worker's own watch on progress takes the place of these log lines."""


class _Consumer(driver.Consumer):  # type: ignore[misc]
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._read_offset = _ReadOffsets(lambda: None)

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(
            self, loop=self.loop, thread_loop=uvloop.new_event_loop(), beacon=self.beacon
        )

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        if not isinstance(record, list):
            return super()._to_message(tp, record)
        generation = self.app.consumer_generation_id
        head = tp.topic, tp.partition, record[0].end, 0.0, 0, None, None
        value: Any = record
        return ConsumerMessage(*head, value, None, 0, 0, tp, generation_id=generation)

    def on_buffer_full(self, tp: TP) -> None:
        """A full queue blocks the fetching loop, and that is all the back pressure needed."""

    def on_buffer_drop(self, tp: TP) -> None:
        """See `on_buffer_full`."""

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        app: Any = self.app
        wanted = {
            each
            for each in active_partitions or ()
            if self._is_changelog_tp(each)
            or (not app.rebalancing and app.listener.wants(TopicPartition(*each)))
        }
        if not wanted:
            await asyncio.sleep(_FETCH_WAIT_MS / 1000)
            return {}
        # Briefly, since what is wanted can change while the fetch waits.
        fetching = self._thread._fetch_records(self._thread._ensure_consumer(), wanted, 0.1)
        return _in_rounds(await app.in_consumer_thread(fetching), app.channel_of)

    async def _wait_next_records(self, timeout: float) -> Any:
        if self.flow_active and not self._active_partitions:
            await asyncio.sleep(_FETCH_WAIT_MS / 1000)  # Faust would sleep a whole second
            return {}, set()
        records, active = await super()._wait_next_records(timeout)
        return records if self.flow_active else None, active

    async def perform_seek(self) -> None:
        app: Any = self.app
        consumer, generation = self._thread._ensure_consumer(), app.consumer_generation_id
        partitions = [each for each in consumer.assignment() if not self._is_changelog_tp(each)]
        committed = {
            each: await app.in_consumer_thread(consumer.committed(each)) or 0 for each in partitions
        }
        if generation == app.consumer_generation_id:
            await app.seek(app.listener.positions(committed))


class _Producer(driver.Producer):  # type: ignore[misc]
    def _settings_auth(self) -> Mapping[str, Any]:
        app: Any = self.app
        return connection(app.settings)

    def _settings_extra(self) -> Mapping[str, Any]:
        return {"acks": "all", "enable_idempotence": True}

    def _new_producer(self, transactional_id: str | None = None) -> Any:
        return adapt(super()._new_producer(transactional_id))


class _Transport(driver.Transport):  # type: ignore[misc]
    Consumer = _Consumer
    Producer = _Producer


class _Tables(TableManager):  # type: ignore[misc]
    async def on_start(self) -> None:
        """Faust first waits a second for tables to be declared. Ours is by then."""
        await self._update_channels()
        await self.recovery.start()


class _WholeSchema(faust.Schema):  # type: ignore[misc]
    def loads_key(self, app: Any, message: Any, **_: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class App(faust.App):  # type: ignore[misc]
    """A Faust app that leaves offsets to its listener."""

    def __init__(
        self, settings: Settings, generation: Generation, listener: Listener, least_members: int
    ) -> None:
        self.settings, self.listener = settings, listener
        self.group, self.least_members = generation.group, least_members
        self.channel_of: dict[str, tuple[str, ...]] = {}  # of each topic that is read whole
        super().__init__(
            generation.name,
            env={},  # or a host's APP_VERSION or BROKER_URL would override these
            PartitionAssignor=_Assignor,
            TableManager=_Tables,
            broker="kafka://broker",  # unused: every client takes `connection(settings)`
            canonical_url=member_url(),
            store="memory://",
            web_enabled=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            topic_partitions=generation.shards,
            broker_request_timeout=settings.stall_timeout_us / SECOND + 60,
            producer_max_request_size=MAX_REQUEST_BYTES,
            producer_request_timeout=settings.stall_timeout_us / SECOND,
            stream_buffer_maxsize=_ROUNDS_QUEUED,
            stream_recovery_delay=0,
            stream_wait_empty=False,
        )

    def whole_topic(self, *names: str) -> Any:
        """A channel whose events are rounds: lists with one `Fetch` of each of some partitions."""
        self.channel_of |= dict.fromkeys(names, names)
        return self.topic(*names, schema=_WholeSchema(), acks=False)

    @property
    def failure(self) -> BaseException | None:
        reason: BaseException | None = self._crash_reason
        return reason

    def recovered_to(self, changelog: TopicPartition) -> int:
        """The offset after the last changelog record that is in the table."""
        last: int | None = self.tables.recovery.active_offsets.get(TP(*changelog))
        return 0 if last is None else last + 1

    def skip_in_recovery(self, changelog: TopicPartition, end: int) -> None:
        """Spare the next recovery from reading back what this worker wrote."""
        if self.holds(changelog):
            self.tables.recovery.active_offsets[TP(*changelog)] = end - 1

    def holds(self, changelog: TopicPartition) -> bool:
        """False during a rebalance too, since that may take it away."""
        return not self.rebalancing and TP(*changelog) in self.tables.recovery.active_tps

    def recovery_mark(self) -> int:
        return sum(filter(None, self.tables.recovery.active_offsets.values()))

    def in_consumer_thread(self, work: Coroutine[Any, Any, _Result]) -> Awaitable[_Result]:
        loop = self.consumer._thread.thread_loop
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, loop))

    async def seek(self, positions: Mapping[TopicPartition, int]) -> None:
        async def seek(consumer: AIOKafkaConsumer) -> None:
            for partition, offset in positions.items():
                with contextlib.suppress(IllegalStateError):  # it has just been taken away
                    consumer.seek(partition, offset)

        await self._with_consumer(seek)

    async def commit_offsets(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """A commit only spares work after a restart, so one that fails does no harm."""
        try:
            await self._with_consumer(
                lambda consumer: asyncio.wait_for(consumer.commit(dict(offsets)), _PATIENCE_S)
            )
        except (KafkaError, TimeoutError):
            return False
        return True

    async def leave_group(self) -> None:
        """Hand the partitions over at once. Faust's own shutdown has no time limit."""
        with contextlib.suppress(Exception):
            await self._with_consumer(
                lambda consumer: asyncio.wait_for(_leave(consumer), _PATIENCE_S)
            )

    async def _with_consumer(
        self, work: Callable[[AIOKafkaConsumer], Coroutine[Any, Any, _Result]]
    ) -> _Result:
        return await self.in_consumer_thread(work(self.consumer._thread._ensure_consumer()))

    def on_rebalance_end(self) -> None:
        if not self.consumer.assignment():  # Faust then skips `perform_seek`
            self.listener.positions({})
        super().on_rebalance_end()

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _new_producer_transport(self) -> _Transport:
        return _Transport(self.conf.broker_producer, self)


def _in_rounds(
    records: Mapping[TP, list[Any]], channel_of: Mapping[str, tuple[str, ...]]
) -> dict[TP, list[Any]]:
    """A channel's fetches become one event, so that its agent can work on them side by side."""
    rounds: defaultdict[tuple[str, ...], list[Fetch]] = defaultdict(list)
    for partition in records:
        if partition.topic in channel_of:
            rounds[channel_of[partition.topic]] += records[partition]
    others = {each: records[each] for each in records if each.topic not in channel_of}
    return others | {each[0].partition: [each] for each in rounds.values()}


async def _leave(consumer: AIOKafkaConsumer) -> None:
    await consumer._coordinator.close()
