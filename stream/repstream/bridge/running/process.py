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
from repstream.bridge.running.pump import Pump
from repstream.bridge.running.reading import ActionReader, Reader, source_partitions
from repstream.bridge.translation.translator import Translator, translators
from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka import checks
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import refuse
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import bridges, topics
from repstream.transport.kafka.topics.feeding import input_clocks
from repstream.transport.metrics import serve_metrics

_RETRY_PAUSE_S = 2.0
_STOP_PATIENCE_S = 8.0

_log = logging.getLogger(__name__)


class Bridge:
    """`run` ends on SIGTERM or SIGINT. With `once` it also ends when it is up to date."""

    def __init__(self, plan: Plan, settings: Settings, *, once: bool, reread: bool) -> None:
        self._plan, self._settings, self._once = plan, settings, once
        self._name = bridges.journal(settings, plan.name)
        self._reread = reread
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
            try:
                await source_partitions(cluster, self._plan.topics)
            except UsageError as error:  # a topic that was there may be about to be made anew
                raise RepstreamError(str(error)) if self._joined else error from None
            await topics.prepare_for_bridge(cluster, self._name)
            refuse(await checks.of_journals(cluster, [self._name]))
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
            await self._warn_of_others(cluster, sources)
            for each in sources if self._reread else ():
                each.begin_again(anew=False)
            clocks = await input_clocks(cluster, settings)
            output = stack.enter_context(contextlib.closing(Output(settings, producer, clocks)))
            reader = await stack.enter_async_context(Reader(cluster, sources, partitions))
            followed = dict(journal.last.get("moderation", ()))
            actions = ActionReader(cluster, sources[0].moderation, followed)
            _log.info("reading %s as %s", ", ".join(self._plan.topics), self._name)
            self._joined = True
            metrics.ACTIVE.set(1)
            metrics.UP_TO_DATE.labels(self._name).set_to_current_time()
            stack.callback(metrics.ACTIVE.set, 0)
            pump = Pump(sources, (reader, actions), output, journal, membership)
            try:
                await pump.run(
                    lambda: not self._stopping.is_set() and membership.partitions == partitions,
                    once=self._once,
                )
            finally:
                self._failing_since = None if pump.caught_up else self._failing_since
                self._reread &= not pump.caught_up
            if self._once and pump.caught_up:
                self._stopping.set()

    async def _warn_of_others(self, cluster: Cluster, sources: list[Translator]) -> None:
        """Another bridge may rightly read the topic with another filter, so this only warns."""
        fresh = {each.source.name.rpartition(":")[0] for each in sources if not each.offsets}
        for name, topic in (await bridges.journals(cluster)).items() if fresh else ():
            with contextlib.suppress(RepstreamError):  # it may be another team's
                read = (await bridges.last_commit(cluster, topic))[0].get("offsets", {})
                shared = fresh & {source.rpartition(":")[0] for source in read if read[source]}
                for source in sorted(shared) if topic != self._name else ():
                    _log.warning(
                        "the bridge %s has read %s too, and this one does not follow its rows: "
                        "those that have been deleted or edited since can count as they were. To "
                        'go on with them, set name = "%s", and after a change to the file --reread',
                        *(name, source.partition(":")[0], name),
                    )
