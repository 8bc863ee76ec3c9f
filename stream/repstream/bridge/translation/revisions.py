"""The events that a changed row gives: for ratings, for transactions and for actions.

A rating or transaction counts if its row does and no moderator has taken it out. Workers know only
the later of two opposite actions, so the bridge keeps its own from overruling a moderator's.
"""

from collections.abc import Iterable
from typing import Any

from repstream.bridge.base.plan import Source
from repstream.bridge.formats.envelopes import Record
from repstream.bridge.translation.mapping import Event
from repstream.bridge.translation.moderation import Moderation, matter_of
from repstream.bridge.translation.rows import MOST_KEPT, Row, Rows
from repstream.engine.rules import keeps_terms
from repstream.events.types import ACTIONS
from repstream.settings import Settings

_RETRACTED = matter_of({"type": "retraction"})


def rows_of(source: Source, settings: Settings, moderation: Moderation) -> Rows:
    kinds: dict[str, type[Rows]] = {"rating": RatingRows, "transaction": TradeRows}
    return kinds.get(source.type, ActionRows)(source, settings, moderation)


class RatingRows(Rows):
    users = ("rater", "ratee")

    def _revise(self, row: Row, event: Event, differs: bool, version: str) -> list[Event]:
        last, ratee, standing = self.last(row), event["ratee"], self._standing(row)
        same = all(last.get(n) == event.get(n) for n in (*self.users, "transaction", "item"))
        in_place = self._settings.reused_id == "revise" and same and event["time"] >= last["time"]
        # Workers replace a rating by a later one from the same rater for the same transaction.
        replaces = (
            same
            and "transaction" in event
            and (event["time"], version) > (max(last["time"], row.dated_us), row.versions[-1])
            and len(row.versions) < MOST_KEPT
        )
        events = []
        if differs and not (in_place or replaces):
            events = self._undo(row) if row.counts else []
            row.versions = []
            if ratee != last["ratee"]:
                _remember(row, {"ratee": last["ratee"]})
        elif not row.counts and standing.get(_RETRACTED, {}).get("type") != "retraction":
            # Even with a revision, since that may come past the deadline.
            events = [_action("restore", row, rating=each, ratee=ratee) for each in row.versions]
        if differs and in_place:
            row.dated_us = max(event["time"], last["time"] + 1, row.dated_us + 1)
            events.append(event | {"id": row.versions[-1], "time": row.dated_us})
        elif differs:
            row.versions.append(version)
            row.dated_us = 0
            about = {"rating": version, "ratee": ratee}
            events += [each | about for each in standing.values() if each["type"] != "restore"]
            events.append(event | {"id": version})
        return events

    def _undo(self, row: Row) -> list[Event]:
        ratee = self.last(row)["ratee"]
        return [_action("retraction", row, rating=each, ratee=ratee) for each in row.versions]

    def _carry(self, old: Row, event: Event, record: Record) -> list[Event]:
        events: list[Event] = []
        version = self._version_id(event["id"], record)
        for number, each in enumerate(self._standing(old).values()):
            copy = each | {"rating": event["id"], "ratee": event["ratee"]}
            self._moderation.note(copy)  # the row may change again before this is read back
            events += [copy | {"id": f"{version}~m{number}"}, *self.follow(event["id"], copy)]
        return events

    def _follow(self, row: Row, action: Event, before_us: int) -> list[Event]:
        if action["ratee"] not in (None, *self._ratees(row)):
            return []
        ratee, latest = self.last(row)["ratee"], self._standing(row)[matter_of(action)]
        retracts = matter_of(action) == _RETRACTED
        events, versions = [], row.versions
        if retracts and action["type"] == "restore" and action["rating"] not in versions:
            gone = [action["ratee"]] if action["ratee"] else self._ratees(row)
            events = [_action("retraction", row, rating=action["rating"], ratee=e) for e in gone]
        if retracts and not row.counts:
            return events + (self._undo(row) if action["type"] == "restore" else [])
        if latest["ratee"] in (None, ratee) and (latest["time"] > before_us or not retracts):
            versions = [each for each in versions if each != latest["rating"]]
        copy = latest | {"ratee": ratee} | ({"time": row.changed_us} if retracts else {})
        return events + [copy | {"rating": each} for each in versions]

    def _standing(self, row: Row) -> dict[int, Event]:
        """The moderators' latest action in each matter, on whichever version."""
        ratees = row.sent and (None, *self._ratees(row))
        return {matter_of(e): e for e in self._actions(row) if not ratees or e["ratee"] in ratees}

    def _ratees(self, row: Row) -> list[str]:
        return list(dict.fromkeys(each["ratee"] for each in (self.last(row), *row.former)))


class TradeRows(Rows):
    users = ("buyer", "seller")

    def _revise(self, row: Row, event: Event, differs: bool, version: str) -> list[Event]:
        parties = _pick(event, self.users)
        moved = _pair(parties) != _pair(self.last(row))
        events = self._undo(row) if row.counts and moved else []
        others = [each for each in row.former if _pair(each) != _pair(parties)]
        cancelled = len(others) < len(row.former) or (row.forgot and (moved or not row.counts))
        if cancelled and self._ruling(row, parties) != "cancel":
            events.append(_action("reinstate", row, transaction=row.id, **parties))
        row.former = others
        return events + self._versions(row, event, cancelled or not moved) if differs else events

    def _versions(self, row: Row, event: Event, has_earlier: bool) -> list[Event]:
        """Workers take a trade's terms from its earliest version, so new ones go before that."""
        last = self.last(row)
        earliest_us = row.dated_us or last["time"]
        row.dated_us = min(earliest_us, event["time"])
        terms = ("domain", "price") if keeps_terms(self._settings) else ("domain",)
        read = (*terms, "items", *self.users) if set(terms) & set(self.fields) else ()
        if (
            not has_earlier
            or event["time"] < earliest_us
            or _pick(event, read) == _pick(last, read)
        ):
            return [event]
        row.dated_us = max(earliest_us - 1, 0)
        return [event | {"time": row.dated_us}, event]

    def _undo(self, row: Row) -> list[Event]:
        _remember(row, parties := _pick(self.last(row), self.users))
        return [_action("cancel", row, transaction=row.id, **parties)]

    def _follow(self, row: Row, action: Event, before_us: int) -> list[Event]:
        parties, ruling = _pick(action, self.users), self._ruling(row, action)
        if _pair(parties) in map(_pair, row.former):
            ruling = "cancel"
        elif _pair(parties) != _pair(self.last(row)) or ruling is None:
            return []
        if ruling == action["type"] and action["time"] > before_us:
            return []
        return [_action(ruling, row, transaction=row.id, **parties)]

    def _ruling(self, row: Row, parties: Event) -> str | None:
        rulings = [each["type"] for each in self._actions(row) if _pair(each) == _pair(parties)]
        return rulings[-1] if rulings else None


class ActionRows(Rows):
    """Several rows may say the same, such as two bans of one user. It holds while one is left."""

    def __init__(self, source: Source, settings: Settings, moderation: Moderation) -> None:
        super().__init__(source, settings, moderation)
        kind = ACTIONS[self.type]
        self._subject = [n for n in kind.details if n not in ("passed", "principal", "until")]
        undoes = kind.opposite and ACTIONS[kind.opposite].number > kind.number
        self._undone_by = kind.opposite if undoes else "link" if kind.name == "link" else None
        self._alike: dict[tuple[Any, ...], dict[str, None]] = {}  # ids that have had a subject
        self._undone_us: dict[tuple[Any, ...], int] = {}  # when a row last undid it, by subject

    def add(self, event: Event, record: Record) -> bool:
        self._index(event["id"], event)
        return self._about(event) not in self._undone_us and super().add(event, record)

    def restore(self, fields: list[str]) -> None:
        super().restore(fields)
        for row in map(Row.decode, self.everything()):
            if row.counts:
                self._index(row.id, self.last(row))
            for about in row.former if row.counts else (*row.former, self.last(row)):
                self._note_undone(about, row.changed_us)

    def _about(self, event: Event) -> tuple[Any, ...]:
        return tuple(map(event.get, self._subject))

    def _index(self, row_id: str, event: Event) -> None:
        if self._undone_by:
            self._alike.setdefault(self._about(event), {})[row_id] = None

    def _note_undone(self, event: Event, time_us: int) -> None:
        if self._undone_by:
            about = self._about(event)
            self._undone_us[about] = max(time_us, self._undone_us.get(about, 0))

    def _begin(self, row: Row, event: Event) -> list[Event]:
        """It must win over another row's deletion, which may be later than its own time."""
        undone_us = self._undone_us.get(self._about(event), -1)
        row.changed_us = max(row.changed_us, event["time"], undone_us + 1)
        return _unless_lapsed(event | {"time": row.changed_us})

    def _revise(self, row: Row, event: Event, differs: bool, version: str) -> list[Event]:
        if self._undone_by is None:  # an erasure's own time is its meaning
            return [event | {"id": None}] if differs else []
        moved = _pick(event, self._subject) != _pick(self.last(row), self._subject)
        # An earlier hold that is not released would count again when this one lapses.
        events = self._undo(row) if row.counts and (moved or "until" in event) else []
        self._index(row.id, event)
        return events + self._begin(row, event)

    def _undo(self, row: Row) -> list[Event]:
        if self._undone_by is None:
            return []
        about = _pick(self.last(row), self._subject)
        itself = {"principal": about["user"]} if self.type == "link" else {}  # which undoes a link
        events = [_action(self._undone_by, row, **about, **itself)]
        _remember(row, about)
        self._note_undone(about, row.changed_us)
        if other := self._other_row(row.id, about):
            other.changed_us = max(other.changed_us, row.changed_us + 1)
            self._leave_key(other)
            self._save(other)
            again = {"type": self.type, "id": None, **self.last(other), "time": other.changed_us}
            events += _unless_lapsed(again)
        return events

    def _other_row(self, row_id: str, about: Event) -> Row | None:
        alike = self._alike.get(self._about(about), {})
        alike.pop(row_id, None)
        while other := self.get(next(reversed(alike), None)):
            if other.counts and _pick(self.last(other), self._subject) == about:
                return other
            del alike[other.id]
        return None

    def _named(self, events: list[Event], version: str) -> list[Event]:
        """These are a moderator's actions, so their ids must not look like the bridge's own."""
        mark = "" if self._subject == ["user"] else "m"
        for number, event in enumerate(events):
            event["id"] = f"{version}~{mark}{number}"
        return events


def _action(name: str, row: Row, **about: Any) -> Event:
    return {"type": name, "id": None, **about, "time": row.changed_us}


def _pick(event: Event, names: Iterable[str]) -> Event:
    return {name: event[name] for name in names if name in event}


def _pair(event: Event) -> set[str]:
    return {event["buyer"], event["seller"]}


def _remember(row: Row, about: Event) -> None:
    row.former = [*(each for each in row.former if each != about), about]
    if len(row.former) > MOST_KEPT:
        row.former, row.forgot = row.former[1:], True


def _unless_lapsed(action: Event) -> list[Event]:
    return [action] if action.get("until", action["time"]) >= action["time"] else []
