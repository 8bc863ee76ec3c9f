"""A bridge's life: joining its group, standing by, taking over, and riding out outages."""

import asyncio
import contextlib
import logging
import signal
import time

from repstream.bridge.base.plan import Plan
from repstream.bridge.running import metrics
from repstream.bridge.running.group import Membership
from repstream.bridge.running.journal import Journal, SupersededError
from repstream.bridge.running.output import Output
from repstream.bridge.running.pump import Pump, start_offsets
from repstream.bridge.running.reading import Reader, source_partitions
from repstream.bridge.translation.translator import translators
from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka import checks
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import refuse
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.feeding import Feeder, input_clocks
from repstream.transport.metrics import serve_metrics

_RETRY_PAUSE_S = 2.0
_STOP_PATIENCE_S = 8.0

_log = logging.getLogger(__name__)


class Bridge:
    """`run` ends on SIGTERM or SIGINT. With `once` it also ends when it is up to date."""

    def __init__(self, plan: Plan, settings: Settings, *, once: bool) -> None:
        self._plan, self._settings, self._once = plan, settings, once
        self._name = topics.topic(settings, f"bridge-{plan.name}")  # of its group and its journal
        self._stopping = asyncio.Event()
        self._joined = False
        self._failing_since: float | None = None

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        if self._settings.metrics_address:
            serve_metrics(self._settings.metrics_address, metrics.REGISTRY)
        work = asyncio.create_task(self._keep_working())
        work.add_done_callback(lambda _: self._stopping.set())
        await self._stopping.wait()
        # Whatever is cut short here is read again by the next bridge.
        await asyncio.wait([work], timeout=_STOP_PATIENCE_S)
        if work.done():
            work.result()

    async def _keep_working(self) -> None:
        while not self._stopping.is_set():
            try:
                await self._take_part()
            except RepstreamError as error:
                self._failing_since = self._failing_since or time.monotonic()
                failing_s = time.monotonic() - self._failing_since
                hopeless = failing_s > self._settings.stall_timeout_us / SECOND
                if isinstance(error, UsageError) or not self._joined or hopeless:
                    raise
                _log.warning("%s; starting again from the last commit", error)
                await asyncio.sleep(_RETRY_PAUSE_S)

    async def _take_part(self) -> None:
        async with Cluster(self._settings) as cluster:
            await source_partitions(cluster, self._plan.topics)
            await topics.prepare_for_bridge(cluster, self._name)
            refuse(await checks.of_journal(cluster, self._name))
            async with Membership(self._settings, self._name, self._plan.topics) as membership:
                while await self._stand_by(membership):
                    try:
                        await self._work(cluster, membership)
                    except SupersededError as error:
                        _log.warning("%s; the group will say which of them goes on", error)
                        await asyncio.sleep(self._settings.session_timeout_us / SECOND / 2)

    async def _stand_by(self, membership: Membership) -> bool:
        """False if it is time to stop."""
        told = False
        while not (self._stopping.is_set() or membership.partitions):
            if membership.partitions is not None and not told:
                _log.info("standing by: another bridge in the group %s is reading", self._name)
                told, self._joined, self._failing_since = True, True, None
            await membership.check()
            await asyncio.sleep(0.1)
        return not self._stopping.is_set()

    async def _work(self, cluster: Cluster, membership: Membership) -> None:
        """Until the member's partitions change."""
        settings, partitions = self._settings, membership.partitions or frozenset()
        sources = translators(self._plan, settings)
        async with contextlib.AsyncExitStack() as stack:
            producer = await stack.enter_async_context(ConfirmingProducer(settings))
            journal = Journal(self._name, cluster, producer, sources)
            await journal.take_over()
            feeder = Feeder(producer, settings, await input_clocks(cluster, settings))
            output = stack.enter_context(contextlib.closing(Output(settings, producer, feeder)))
            reader = Reader(cluster, start_offsets(sources, sorted(partitions)))
            await stack.enter_async_context(reader)
            _log.info("reading %s as %s", ", ".join(self._plan.topics), self._name)
            self._joined = True
            metrics.ACTIVE.set(1)
            stack.callback(metrics.ACTIVE.set, 0)
            pump = Pump(sources, reader, output, journal, membership)
            try:
                await pump.run(
                    lambda: not self._stopping.is_set() and membership.partitions == partitions,
                    once=self._once,
                )
            finally:
                self._failing_since = None if pump.caught_up else self._failing_since
            if self._once and pump.caught_up:
                self._stopping.set()
