"""The life of `repstream automod`: look, hold, pause, and ride out outages."""

import asyncio
import contextlib
import logging
import signal
import time
from collections import Counter
from collections.abc import Callable

from repstream.automod import metrics, orders
from repstream.automod.watch import Watch
from repstream.client import AsyncClient
from repstream.client.audit import Audit
from repstream.client.review import reviewing
from repstream.errors import RepstreamError
from repstream.insight.review import screening
from repstream.insight.review.screening.log import REASONS
from repstream.settings import Settings
from repstream.times import DAY, HOUR
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.metrics import serve_metrics
from repstream.transport.redis.connections import connect_async
from repstream.transport.redis.questions import QueryClient

LAPSING_US = 2 * DAY
_PAUSE_S, _RETRY_PAUSE_S = 0.5, 2.0
_TALLY_EVERY_S = 5.0
_COPY_LASTS_S = 900.0  # then it is read afresh, without what has been taken out since
_PER_LOOK = 10_000

_log = logging.getLogger(__name__)


class Automod:
    """With `show` it is a dry run, which hands that its suspects and writes nothing."""

    def __init__(
        self, settings: Settings, show: Callable[[list[orders.Suspect]], None] | None = None
    ) -> None:
        self._settings, self._show = settings, show
        self._client, self._redis = AsyncClient(settings), connect_async(settings)
        self._asker = QueryClient(self._redis, settings)
        self._watch, self._audit = Watch(settings), Audit()
        self._shown: dict[str, str] = {}  # the end of each hold of a dry run, by its id
        self._copied_at, self._tallied_at = time.monotonic(), -_TALLY_EVERY_S
        self._at_ceiling, self._trouble = False, ""

    async def run(self, *, once: bool = False) -> None:
        """Until SIGTERM or SIGINT. With `once`, until nothing is due, and any failure is raised."""
        work = asyncio.create_task(self._keep_looking(once))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, work.cancel)
        try:
            with contextlib.suppress(asyncio.CancelledError):
                await work
        finally:
            await self._client.close()
            await self._asker.close()
            await self._redis.aclose()

    async def _keep_looking(self, once: bool) -> None:
        for reason in REASONS:
            metrics.HOLDS.labels(reason)
        if self._settings.metrics_address:
            serve_metrics(self._settings.metrics_address, metrics.REGISTRY)
        await asyncio.to_thread(screening.warm_up)
        while True:
            try:
                async with Cluster(self._settings) as cluster:
                    while True:
                        began = time.monotonic()
                        if await self._look(cluster):
                            if once:
                                return
                            await asyncio.sleep(max(_PAUSE_S, time.monotonic() - began))
            except RepstreamError as error:
                if once:
                    raise
                if str(error) != self._trouble:
                    _log.warning("automod waits: %s", error)
                self._trouble = str(error)
                await asyncio.sleep(_RETRY_PAUSE_S)

    async def _look(self, cluster: Cluster) -> bool:
        """False if more is due at once."""
        watch = self._watch
        outgrown = watch.size > 2 * self._settings.automod_ratings
        if outgrown or time.monotonic() - self._copied_at > _COPY_LASTS_S:
            watch.start_over()
            self._copied_at = time.monotonic()
        most = 1 if self._at_ceiling and not self._room() else _PER_LOOK
        due = await reviewing(self._asker, lambda shards: watch.look(shards, most))
        now_us = await self._now_us()
        if due:
            await self._audit.refresh(cluster)  # last, so that it knows what people have just done
        suspects = watch.vetted(due, self._audit, now_us)
        room = self._room() if suspects and not self._show else len(suspects)
        taken = dict(list(suspects.items())[:room])
        await self._hold(orders.once_each(taken.values()))
        watch.settle({place: due[place] for place in taken})
        if len(suspects) > room and not self._at_ceiling:
            _log.error(
                "automod has reached max_holds_per_hour=%d, and %d ratings wait for a hold",
                *(self._settings.max_holds_per_hour, len(watch.due)),
            )
        self._at_ceiling = len(suspects) > room
        await self._report(now_us)
        return self._at_ceiling or not due

    async def _now_us(self) -> int:
        """Where ticks follow the events' own times, so do holds."""
        follows_wall = (await self._client.next_close())["next_close"] is not None
        return time.time_ns() // 1000 if follows_wall else self._watch.latest_us

    def _room(self) -> int:
        """Counted from the topic, so that neither a restart nor a second process adds any."""
        since_us = time.time_ns() // 1000 - HOUR
        ours = (each for each in self._audit.holds() if each.by == orders.BY)
        sent = {(each.ratee, each.rating) for each in ours if each.sent_us > since_us}
        return max(0, self._settings.max_holds_per_hour - len(sent))

    async def _hold(self, suspects: list[orders.Suspect]) -> None:
        events = list(map(orders.hold, suspects))
        if self._show and suspects:
            shown = {k: until for k, until in self._shown.items() if until > suspects[0]["time"]}
            pairs = zip(suspects, events, strict=True)
            suspects = [each for each, event in pairs if event["id"] not in shown]
            self._shown = {event["id"]: event["until"] for event in events} | shown
            self._show(suspects)
        elif suspects:
            await self._client.publish(events)
            sellers = len({each["ratee"] for each in suspects})
            _log.info("automod has sent holds: ratings %d, sellers %d", len(suspects), sellers)
        for reason, count in Counter(each["reason"] for each in suspects).items():
            metrics.HOLDS.labels(reason).inc(count)

    async def _report(self, now_us: int) -> None:
        if time.monotonic() - self._tallied_at > _TALLY_EVERY_S:
            parts = await reviewing(self._asker, lambda s: s.read("holds", now_us + LAPSING_US))
            held, lapsing = map(sum, zip(*parts, strict=True))
            metrics.HELD.set(held)
            metrics.LAPSING.set(lapsing)
            self._tallied_at = time.monotonic()
        metrics.AT_CEILING.set(self._at_ceiling)
        metrics.WAITING.set(len(self._watch.due))
        metrics.RATINGS.set(self._watch.size)
        metrics.LOOKED.set_to_current_time()
        self._trouble = ""
