"""The active bridge's loop: read every source to its end, commit, and send in time order."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from aiokafka import TopicPartition

from repstream.bridge.base.errors import RegistryDownError
from repstream.bridge.running import metrics
from repstream.bridge.running.group import Membership
from repstream.bridge.running.journal import Journal
from repstream.bridge.running.output import Output
from repstream.bridge.running.reading import ActionReader, Reader
from repstream.bridge.translation.mapping import Event
from repstream.bridge.translation.snapshots import is_under_way
from repstream.bridge.translation.translator import Outcome, Refusal, Translator
from repstream.events.types import ACTIONS

_COMMIT_EVERY_S = 1.0
_SIGN_OF_LIFE_S = 30.0  # for `status`
_REPORT_EVERY_S = 60.0
_CHECK_EVERY_S = 10.0
_ACTIONS_EVERY_S = 0.5
_REGISTRY_PAUSES_S = (0.25, 0.5, 1.0, 2.0, 5.0)
_ATTEMPTS_BETWEEN_WARNINGS = 12

_log = logging.getLogger(__name__)


class Pump:
    """Raises RepstreamError, after which it must be made anew from the journal."""

    def __init__(
        self,
        translators: Sequence[Translator],
        readers: tuple[Reader, ActionReader],
        output: Output,
        journal: Journal,
        membership: Membership,
    ) -> None:
        self._translators, (self._reader, self._actions) = translators, readers
        self._output, self._journal, self._membership = output, journal, membership
        self._saved: object = None
        self._reported: dict[TopicPartition, int] = {}
        self._ends: dict[TopicPartition, int] = {}  # every action before these has been read
        self._saved_at = self._settled_at = self._told_at = self._looked_at = time.monotonic()
        self._counts: Counter[str] = Counter()
        self._first_rejection: Refusal | None = None
        self._may_go_on: Callable[[], bool] = lambda: True
        self._checked_at = 0.0
        self.caught_up = False

    async def run(self, may_go_on: Callable[[], bool], *, once: bool) -> None:
        """Stopping in the middle of a round commits nothing, and the round is read again."""
        self._may_go_on = may_go_on
        async for events in self._journal.unsent():
            self._output.hold_again(events)
        if count := await self._output.send(watermarks=self._all_have_begun()):
            _log.info("sent the %d events of the last commit again", count)
            self._output.take_late()
        with contextlib.suppress(_StoppedError):
            while may_go_on() and not (once and self.caught_up):
                await self._round()
            if may_go_on() and self._has_actions_on_rows():
                await self._look()  # they reach the rows' other versions once they are read back
                await self._round()
            await self._settle()
            self._tell()

    async def _round(self) -> None:
        # While all is quiet, a round only notices that Kafka or a topic is gone.
        due = not self.caught_up or time.monotonic() > self._checked_at + _CHECK_EVERY_S
        if await self._read() or self._output.held or due:
            await self._read_to_the_ends()
            await self._reader.check_topics()
            self._checked_at = time.monotonic()
            for each in self._translators:
                await self._end_round(each)
            if self._output.held:
                await self._output.prepare()
                await self._commit()
                self._counts["sent"] += await self._output.send(watermarks=self._all_have_begun())
        now = time.monotonic()
        if now > self._settled_at + _COMMIT_EVERY_S or not self.caught_up:
            await self._settle()
        if now > self._told_at + _REPORT_EVERY_S or not self.caught_up:
            self._tell()
        self.caught_up = True

    async def _read_to_the_ends(self) -> None:
        """A snapshot comes in the order of its keys, so none of it is sent before all is read."""
        arrivals = [each.arrival for each in self._translators]
        while True:
            waits = is_under_way(arrivals)
            ends = await self._look()
            while not self._reader.has_reached(ends):
                await self._read()
                waits |= is_under_way(arrivals)
            if not waits:
                return
            await self._read()

    async def _end_round(self, translator: Translator) -> None:
        problem = translator.snapshots.problem
        if events := translator.end_round():
            _log.info("took out the rows that %s no longer has", translator.source.topic)
            await self._hold(events)
        if translator.snapshots.problem not in (None, problem):
            _log.warning("%s", translator.snapshots.problem)

    def _has_actions_on_rows(self) -> bool:
        kinds = (ACTIONS.get(each.source.type) for each in self._translators)
        return any(kind and kind.subject != "user" for kind in kinds)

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
        unseen = any(some[-1].offset >= self._ends.get(at, 0) for at, some in fetched.items())
        if unseen or time.monotonic() > self._looked_at + _ACTIONS_EVERY_S:
            await self._look()
        for partition, records in fetched.items():
            for translator in self._translators:
                if translator.source.topic == partition.topic:
                    await self._translate(translator, records)
        return bool(fetched)

    async def _look(self) -> dict[TopicPartition, int]:
        """Gives the sources' ends, having read the actions and erasures that came before them."""
        self._ends, self._looked_at = await self._reader.ends(), time.monotonic()
        for action in await self._actions.new():
            await self._hold([event for each in self._translators for event in each.follow(action)])
        for each in self._translators:
            if each.source.type == "erase":
                async for records in self._reader.ahead(
                    each.source.topic, each.offsets, self._ends
                ):
                    await self._translate(each, records)
        return self._ends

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
        refusals = [each for each in outcomes if type(each) is Refusal]
        accepted: list[Any] = [e for e in outcomes if type(e) is list] if refusals else outcomes
        await self._hold([*itertools.chain(*accepted, *(each.events for each in refusals))])
        await self._output.reject(refusals)
        self._first_rejection = self._first_rejection or next(iter(refusals), None)
        empty = accepted.count([])
        counts = {"events": len(accepted) - empty, "nothing": empty, "rejected": len(refusals)}
        self._counts.update(counts, read=len(outcomes))
        for name, count in counts.items():
            metrics.RECORDS.labels(topic, name).inc(count)

    async def _hold(self, events: list[Event]) -> None:
        await self._journal.add_events(self._output.hold(events))

    def _progress(self) -> dict[str, Any]:
        positions: dict[str, list[tuple[int, int]]] = {}
        for (topic, partition), offset in self._reader.positions.items():
            positions.setdefault(topic, []).append((partition, offset))
        problems = [each.snapshots.problem for each in self._translators]
        return {
            "positions": positions,
            "moderation": list(self._actions.followed.items()),
            "rows": sum(len(each.rows) for each in self._translators),
            "problems": list(filter(None, problems)),
        }

    async def _commit(self) -> None:
        progress = self._progress()
        await self._journal.commit(**progress)
        self._saved, self._saved_at = progress, time.monotonic()
        metrics.ROWS.set(progress["rows"])
        metrics.PROBLEMS.set(len(progress["problems"]))

    async def _settle(self) -> None:
        """Notes that all that was read has been sent."""
        quiet = time.monotonic() > self._saved_at + _SIGN_OF_LIFE_S
        if self._journal.last.get("events") or self._progress() != self._saved or quiet:
            await self._commit()
            await self._journal.tidy()
        positions = dict(self._reader.positions)
        if positions != self._reported and await self._membership.report(positions):
            self._reported = positions
        await self._membership.check()
        self._settled_at = time.monotonic()
        metrics.UP_TO_DATE.labels(self._journal.topic).set_to_current_time()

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
