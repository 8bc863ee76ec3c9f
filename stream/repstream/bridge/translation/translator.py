"""Turns the records of one source into events and rejections."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Plan, Source
from repstream.bridge.formats.decoding import with_extra
from repstream.bridge.formats.envelopes import Change, Record
from repstream.bridge.translation.filters import Filter
from repstream.bridge.translation.mapping import Event, Mapping
from repstream.bridge.translation.moderation import Moderation, row_id_of
from repstream.bridge.translation.opening import Opener
from repstream.bridge.translation.revisions import rows_of
from repstream.bridge.translation.snapshots import Arrival, Snapshots
from repstream.bridge.translation.table import Table
from repstream.events import records
from repstream.events.rejections import Rejection
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.bridge.formats.registry import Registry


@dataclass(frozen=True)
class Refusal(Rejection):
    """A rejected record. If its row had counted until then, these events take it out."""

    events: list[Event] = field(default_factory=list)


Outcome = list[Event] | Refusal


def events_of(outcome: Outcome) -> list[Event]:
    return outcome.events if isinstance(outcome, Refusal) else outcome


class Translator:
    """Holds a source's rows, and how far it has read each partition."""

    def __init__(
        self,
        source: Source,
        settings: Settings,
        registry: "Registry | None",
        moderation: Moderation,
    ) -> None:
        self.source, self.moderation = source, moderation
        self.may_block = registry is not None
        self.mapping, self.filter = Mapping(source, settings), Filter(source)
        self.rows = rows_of(source, settings, moderation)
        self.offsets: dict[int, int] = {}  # the next to read, by partition
        self.topic_id = ""
        self.rejected = 0
        self.arrival, self.snapshots = Arrival(settings.grace_us), Snapshots()
        self._opener = Opener(source, self.filter, registry)
        self._table = Table(self.rows, self.mapping, self.filter)

    def state(self) -> dict[str, Any]:
        """Gives what the journal stores, besides the rows and offsets."""
        return {
            "fields": self.rows.fields,
            "readings": self.rows.readings,
            "topic_id": self.topic_id,
            "rejected": self.rejected,
            "snapshots": asdict(self.snapshots),
            "foreign_deletes": self._table.foreign_deletes,
        }

    def restore(self, offsets: dict[int, int], state: dict[str, Any]) -> None:
        """Call it once the rows are loaded."""
        self.offsets, self.arrival.has_begun = offsets, any(offsets.values())
        self.rows.restore(state["fields"])
        self.rows.readings, self.rejected = state.get("readings", 0), state.get("rejected", 0)
        self.topic_id = state.get("topic_id", "")
        self.snapshots = Snapshots(**state.get("snapshots", {"oldest_ms": 0}))
        self._table.foreign_deletes = state.get("foreign_deletes", {})

    def begin_again(self, *, anew: bool) -> None:
        """The topic will be read from its start. With `anew` it is another, of the same name."""
        self.offsets, self.arrival.has_begun = {}, False
        self.rows.begin_again()
        self.snapshots = Snapshots(oldest_ms=0, anew=anew)

    def translate(self, batch: Iterable[Record]) -> list[tuple[Record, Outcome]]:
        """Skips records that it has had. If it raises RegistryDownError, no row has changed."""
        offsets = self.offsets
        new = [each for each in batch if each.offset >= offsets.get(each.partition, 0)]
        changes = list(map(self._opener.open, new))
        with_rows: list[Any] = []
        own: list[Record] = []  # their records
        for at, change in enumerate(changes):
            if type(change) is Change:
                if change.source is not None or change.after is None or not change.meant:
                    change = changes[at] = self._look_at(new[at], change)
                if change is not None and change.after is not None:
                    with_rows.append(change)
                    own.append(new[at])
        rows = [each.after for each in with_rows]
        events = self.mapping.events(rows, [each.op is not None for each in with_rows])
        if with_rows and with_rows[0].op == "":
            key = self._opener.key(own[0])
            self._table.key_is_primary = type(key) is dict and not self.mapping.reads_all(key)
        self.snapshots.see_all(new)
        self.arrival.see_first(own, with_rows, events)
        readings = zip(events, self.filter.wanted(rows), strict=True)
        outcomes: list[Outcome] = []
        append_only, write = self.source.append_only, self._table.write
        for record, change in zip(new, changes, strict=True):
            offsets[record.partition] = record.offset + 1
            try:
                if type(change) is not Change:
                    if isinstance(change, BadRecordError):
                        raise change
                    outcomes.append([])
                elif change.after is None:
                    outcomes.append(self._table.delete(record, change))
                else:
                    event, wanted = next(readings)
                    if wanted is True and type(event) is dict:
                        outcomes.append([event] if append_only else write(record, change, event))
                    else:
                        outcomes.append(self._leave_out(record, change, event, wanted))
            except BadRecordError as error:
                outcomes.append(self._refusal(record, error, []))
        self.rows.see_again(e for e, made in zip(new, outcomes, strict=True) if type(made) is list)
        if self.source.type == "erase":  # the other sources must not wait for the topic to say so
            for event in (event for each in outcomes for event in events_of(each)):
                self.moderation.erase(event["user"], event["time"])
        return list(zip(new, outcomes, strict=True))

    def follow(self, action: Event) -> list[Event]:
        """Gives what a moderator's new action calls for, if it names one of these rows."""
        name = action.get(self.source.type)
        row_ids = dict.fromkeys((name, row_id_of(name))) if name else ()
        return [event for row_id in row_ids for event in self.rows.follow(row_id, action)]

    def end_round(self) -> list[Event]:
        """Call it when every partition is read to its end. It takes out what a snapshot lacks."""
        self.arrival.has_begun = any(self.offsets.values())
        return self.rows.end_reading() + self.snapshots.sweep(self.rows, self.source)

    def _look_at(self, record: Record, change: Change) -> Change | None:
        """Follows snapshots. Gives None for a change that is not this source's to apply."""
        if change.source is not None and self.arrival.see(record, change) and change.meant:
            self.snapshots.see(record, change.source)
        if change.after is not None:
            return change if change.meant else None
        if self.source.append_only:
            return None
        if change.meant and self.rows.id_under(record.key) is None:
            change.key = self._opener.key(record)  # its bytes may have changed with its schema
        return change

    def _leave_out(
        self,
        record: Record,
        change: Change,
        event: Event | BadRecordError,
        wanted: bool | BadRecordError,
    ) -> Outcome:
        if isinstance(wanted, BadRecordError):
            raise wanted
        table, append_only = self._table, self.source.append_only
        if wanted and isinstance(event, BadRecordError):
            events = [] if append_only else table.refuse(record, change, event)
            return self._refusal(record, event, events)
        return [] if append_only else table.filter_out(record, change, event)

    def _refusal(self, record: Record, error: BadRecordError, events: list[Event]) -> Refusal:
        self.rejected += 1
        source = records.Source(self.source.topic, record.partition)
        shown, key = record.value if record.value is not None else record.key, record.key or b""
        return Refusal(
            error.reason, str(error), source, record.offset, shown or b"", key, events=events
        )


def translators(plan: Plan, settings: Settings) -> list[Translator]:
    registry = with_extra("registry").Registry(plan.registry) if plan.registry else None
    moderation = Moderation(settings)
    return [Translator(source, settings, registry, moderation) for source in plan.sources]
