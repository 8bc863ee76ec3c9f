"""Scores records in one process, through the same engine as the workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from repstream.engine.layout import LAST_TICK, NONE
from repstream.engine.queries.ledger import Ledger
from repstream.engine.queries.report import Report
from repstream.engine.routing.messages import Batch
from repstream.engine.routing.postponed import Periods, Postponed
from repstream.engine.routing.router import Router, Span
from repstream.engine.shard import Shard
from repstream.events.columns import Decoded, EventKind
from repstream.events.decode import decode
from repstream.events.packed import Packed
from repstream.events.records import Records
from repstream.events.rejections import Rejection
from repstream.native.cores import pipeline
from repstream.settings import Settings

FALLBACK_SECRET = "repstream replay"


class _Routed(NamedTuple):
    batch: Batch | None
    rejections: list[Rejection]
    accepted: int
    last_tick: int
    on_time_before: int = 0
    periods: Periods | None = None  # in place of a batch, under `history`


class Replay:
    """Feed it everything, in any order, and then close ticks."""

    def __init__(
        self,
        settings: Settings,
        *,
        now_us: int,
        until_us: int | None = None,
        on_rejection: Callable[[Rejection], object] = lambda rejection: None,
    ) -> None:
        # Scores do not depend on the number of shards, and one is quickest.
        self.settings = replace(settings, shards=1, secret=settings.secret or FALLBACK_SECRET)
        self.shard = Shard(0, self.settings)
        self.accepted = 0
        self._router, self._postponed = Router(self.settings), Postponed(settings)
        self._now_us, self._until_us, self._on_rejection = now_us, until_us, on_rejection
        self._last_tick = NONE  # of the last event, or before the last watermark in a plain file
        if until_us is not None:
            self.shard.clock.last_tick = (until_us - 1) // settings.tick_us

    def feed(self, records: Records) -> None:
        """Records of one partition must come in offset order."""
        self._collect(self._take(self._route(records)))

    def feed_all(self, runs: Iterable[Records]) -> None:
        """The same for many runs. Reading, routing and storing each have cores of their own."""
        pipeline(runs, self._route, self._take, self._collect)

    def close_through(
        self, tick: int, report: Callable[[float, float], None] | None = None
    ) -> None:
        """Close the ticks up to `tick`. `report` hears how many events are done, of how many."""
        shard, postponed = self.shard, self._postponed
        total = shard.rating_queue.size + postponed.size
        while True:
            shard.seal(min(tick, postponed.first_tick - 1))
            while shard.advance():
                for rejection in shard.drain().rejections:
                    self._on_rejection(rejection)
                if report:
                    report(total - shard.rating_queue.size - postponed.size, total)
            if postponed.first_tick > tick:
                return
            self._take_period()

    def finish(self, report: Callable[[float, float], None] | None = None) -> None:
        self.close_through(self._last_tick, report)
        self.take_postponed()
        self.close_through(self._final_tick())

    def report(self) -> Report:
        self.take_postponed()
        return Report(self.shard)

    def scores(self) -> Iterator[dict[str, Any]]:
        return self.report().scores()

    def items(self) -> Iterator[dict[str, Any]]:
        """Every item's record, sorted by id."""
        self.shard.share_items()
        return self.report().items.scores()

    def ledger(self, seller: str) -> Ledger | None:
        report = self.report()
        row = report.find(seller)
        return None if row is None else report.ledger(row)

    @property
    def waiting(self) -> int:
        return self.report().waiting()

    @property
    def unmatched(self) -> int:
        """Moderation actions that name no known rating, transaction or user."""
        unmatched, matched = self.shard.actions.matches()
        return len({*unmatched} - {*matched})

    def _route(self, records: Records) -> _Routed:
        """Changes nothing, so that several threads may be at it."""
        records = replace(records, values=Packed.of(records.values))
        decoded = decode(records, self.settings, self._now_us)
        rejections = decoded.rejections
        accepted = len(records.values) - len(rejections)
        if self._until_us is not None and np.any(decoded.time_us >= self._until_us):
            records = records.only(np.flatnonzero(decoded.time_us < self._until_us))
            decoded = decode(records, self.settings, self._now_us)
        if not len(records.values):
            return _Routed(None, rejections, accepted, NONE)
        routed = _Routed(None, rejections, accepted, self._last_tick_in(records, decoded))
        if self.settings.history_us:
            return routed._replace(periods=self._postponed.split(records, decoded))
        batch = self._batch(records, decoded)
        return routed._replace(batch=batch, on_time_before=records.on_time_before)

    def _batch(self, records: Records, decoded: Decoded) -> Batch:
        span = Span(int(records.positions[0]), int(records.positions[-1]) + 1)
        return self._router.route(records, decoded, span)[0]

    def _take(self, routed: _Routed) -> _Routed:
        if routed.periods:
            self._postponed.add(routed.periods)
        if routed.batch:
            self._take_batch(routed.batch, routed.on_time_before)
        return routed._replace(batch=None, periods=None)

    def _take_batch(self, batch: Batch, on_time_before: int) -> None:
        self.shard.clock.on_time_before[batch.source] = on_time_before
        self.shard.take(batch)

    def _take_period(self) -> None:
        for records in self._postponed.pop():
            decoded = decode(records, self.settings, self._now_us)
            self._take_batch(self._batch(records, decoded), records.on_time_before)

    def take_postponed(self) -> None:
        """Store the records that wait for their period under `history`."""
        while self._postponed.first_tick < LAST_TICK:
            self._take_period()

    def _collect(self, routed: _Routed) -> None:
        self.accepted += routed.accepted
        self._last_tick = max(self._last_tick, routed.last_tick)
        for rejection in routed.rejections:
            self._on_rejection(rejection)

    def _last_tick_in(self, records: Records, decoded: Decoded) -> int:
        ticks = decoded.time_us // self.settings.tick_us
        watermark = decoded.kind == EventKind.WATERMARK
        counted = decoded.kind != EventKind.REJECTED
        if records.source.partition is not None:
            counted &= ~watermark  # in a log, one partition's watermark closes nothing
        return int((ticks - watermark)[counted].max(initial=NONE))

    def _final_tick(self) -> int:
        if self._until_us is not None:
            return self.shard.clock.last_tick
        clocks = [
            progress.clock_us
            for source, progress in self.shard.clock.sources.items()
            if source.partition is not None
        ]
        if not clocks:
            return self._last_tick
        # A log's late events reach ticks after their own.
        by_clock = min(clocks) // self.settings.tick_us - 1
        self.close_through(max(self._last_tick, by_clock))
        return self.report().last_news_tick()
