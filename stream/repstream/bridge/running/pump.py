"""The active bridge's loop: read every source to its end, send in time order, commit."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from aiokafka import TopicPartition

from repstream.bridge.base.errors import RegistryDownError
from repstream.bridge.running import metrics
from repstream.bridge.running.group import Membership
from repstream.bridge.running.journal import Journal
from repstream.bridge.running.output import Output
from repstream.bridge.running.reading import Reader
from repstream.bridge.translation.translator import Outcome, Translator
from repstream.events.rejections import Rejection

_COMMIT_EVERY_S = 1.0
_REPORT_EVERY_S = 60.0
_CHECK_EVERY_S = 10.0
_SNAPSHOT_PAUSE_S = 10.0  # a snapshot that has been silent this long is taken to be over
_REGISTRY_PAUSES_S = (0.25, 0.5, 1.0, 2.0, 5.0)
_ATTEMPTS_BETWEEN_WARNINGS = 12

_log = logging.getLogger(__name__)


def start_offsets(
    translators: Sequence[Translator], partitions: Iterable[TopicPartition]
) -> dict[TopicPartition, int | None]:
    """The least that a source of each partition has read, or None if one has read nothing."""
    starts: dict[TopicPartition, int | None] = {}
    for partition in partitions:
        readers = [each for each in translators if each.source.topic == partition.topic]
        starts[partition] = (
            min(each.offsets.get(partition.partition, 0) for each in readers) or None
        )
    return starts


class Pump:
    """Raises RepstreamError, after which it must be made anew from the journal."""

    def __init__(
        self,
        translators: Sequence[Translator],
        reader: Reader,
        output: Output,
        journal: Journal,
        membership: Membership,
    ) -> None:
        self._translators, self._reader, self._output = translators, reader, output
        self._journal, self._membership = journal, membership
        self._saved = dict(reader.positions)
        self._reported: dict[TopicPartition, int] = {}
        self._saved_at = self._told_at = self._checked_at = time.monotonic()
        self._counts: Counter[str] = Counter()
        self._first_rejection: Rejection | None = None
        self._may_go_on: Callable[[], bool] = lambda: True
        self.caught_up = False

    async def run(self, may_go_on: Callable[[], bool], *, once: bool) -> None:
        """Stopping in the middle of a round commits nothing, and the round is read again."""
        self._may_go_on = may_go_on
        with contextlib.suppress(_StoppedError):
            while may_go_on() and not (once and self.caught_up):
                await self._round()
            await self._commit()
            self._tell()

    async def _round(self) -> None:
        # While all is quiet, the ends are asked for only to notice that Kafka is gone.
        due = not self.caught_up or time.monotonic() > self._checked_at + _CHECK_EVERY_S
        if await self._read() or due:
            await self._read_to_the_ends()
            sent = await self._output.send(watermarks=self._all_have_begun())
            self._counts["sent"] += sent
        now = time.monotonic()
        if now > self._saved_at + _COMMIT_EVERY_S or not self.caught_up:
            await self._commit()
        if now > self._told_at + _REPORT_EVERY_S or not self.caught_up:
            self._tell()
        self.caught_up = True

    async def _read_to_the_ends(self) -> None:
        """A snapshot comes in the order of its keys, so none of it is sent before all is read."""
        while True:
            waits = self._in_snapshot()
            ends, self._checked_at = await self._reader.ends(), time.monotonic()
            while not self._reader.has_reached(ends):
                await self._read()
                waits |= self._in_snapshot()
                if time.monotonic() > self._checked_at + _CHECK_EVERY_S:
                    await self._reader.ends()
                    self._checked_at = time.monotonic()
            if not waits:
                return
            await self._read()

    def _in_snapshot(self) -> bool:
        latest_ms = max(each.snapshot_ms for each in self._translators)
        ended_ms = max(each.snapshot_ended_ms for each in self._translators)
        return ended_ms < latest_ms and abs(time.time() - latest_ms / 1000) < _SNAPSHOT_PAUSE_S

    def _all_have_begun(self) -> bool:
        """Watermarks would make late the history of a source that is still empty."""
        return all(
            any(each.offsets.values())
            for each in self._translators
            if each.source.type in ("transaction", "rating")
        )

    async def _read(self) -> bool:
        if not self._may_go_on():
            raise _StoppedError
        fetched = await self._reader.poll()
        for partition, records in fetched.items():
            for translator in self._translators:
                if translator.source.topic == partition.topic:
                    await self._translate(translator, records)
        return bool(fetched)

    async def _translate(self, translator: Translator, records: list[Any]) -> None:
        for attempt in itertools.count():
            try:
                if translator.may_block:  # and the group needs its heartbeats meanwhile
                    outcomes = await asyncio.to_thread(translator.translate, records)
                else:
                    outcomes = translator.translate(records)
                    await asyncio.sleep(0)
                break
            except RegistryDownError as error:
                if attempt % _ATTEMPTS_BETWEEN_WARNINGS == 0:
                    _log.warning("%s; waiting for it", error)
                metrics.WAITING.set(1)
            if not self._may_go_on():
                raise _StoppedError
            await asyncio.sleep(_REGISTRY_PAUSES_S[min(attempt, len(_REGISTRY_PAUSES_S) - 1)])
        if attempt:
            _log.info("the registry answers again")
        metrics.WAITING.set(0)
        await self._pass_on(translator.source.topic, [outcome for _, outcome in outcomes])

    async def _pass_on(self, topic: str, outcomes: list[Outcome]) -> None:
        rejections = [each for each in outcomes if isinstance(each, Rejection)]
        accepted = [each for each in outcomes if isinstance(each, list)]
        self._output.hold(list(itertools.chain.from_iterable(accepted)))
        await self._output.reject(rejections)
        self._first_rejection = self._first_rejection or next(iter(rejections), None)
        empty = accepted.count([])
        counts = {"events": len(accepted) - empty, "nothing": empty, "rejected": len(rejections)}
        self._counts.update(counts, read=len(outcomes))
        for name, count in counts.items():
            metrics.RECORDS.labels(topic, name).inc(count)

    async def _commit(self) -> None:
        positions = dict(self._reader.positions)
        if positions != self._saved:
            await self._journal.commit()
        if positions != self._reported and await self._membership.report(positions):
            self._reported = positions
        await self._membership.check()
        self._saved, self._saved_at = positions, time.monotonic()
        metrics.ROWS.set(sum(len(each.rows) for each in self._translators))

    def _tell(self) -> None:
        counts, first = self._counts, self._first_rejection
        if counts["read"] or not self.caught_up:
            _log.info(
                "up to date: read %d records and sent %d events; %d changed nothing",
                *(counts[name] for name in ("read", "sent", "nothing")),
            )
        if first:
            place = f"{first.source.name} partition {first.source.partition}"
            _log.warning(
                "rejected %d records, the first at offset %d of %s: %s",
                *(counts["rejected"], first.position, place, first.message),
            )
        if late := self._output.take_late():
            _log.info("%d events were late, and move public scores from the open tick on", late)
        self._counts, self._first_rejection, self._told_at = Counter(), None, time.monotonic()


class _StoppedError(Exception):
    """Leave the round unfinished."""
