"""What moderators have done, so that no change of a row undoes it."""

import re
import time
from collections.abc import Iterable
from typing import Any

import orjson

from repstream.bridge.translation.mapping import Event
from repstream.events.columns import Action
from repstream.events.decode import decode
from repstream.events.records import Records
from repstream.events.types import ACTIONS, MATTER_OF_NUMBER, NOTES
from repstream.settings import Settings

_VERSION = re.compile(r"~\d+\.\d+(\.\d+)?$")
_OWN_ACTION = re.compile(r"~[\d.]+~\d+$")


def row_id_of(name: str) -> str:
    """The row that a rating's id is a version of."""
    return _VERSION.sub("", name)


def matter_of(event: Event) -> int:
    """Is the same for two opposite actions."""
    return MATTER_OF_NUMBER[ACTIONS[event["type"]].number]


class Moderation:
    """Holds each user's latest erasure, and the latest actions on each rating and transaction."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.erased: dict[str, int] = {}
        self._actions: dict[tuple[str, str], dict[tuple[Any, ...], Event]] = {}

    def on(self, subject: str, row_id: str) -> list[Event]:
        """The actions that name this row or a version of it, oldest first."""
        found = self._actions.get((subject, row_id_of(row_id)), {}).values()
        own = (each for each in found if row_id in (each[subject], row_id_of(each[subject])))
        return sorted(own, key=lambda each: each["time"])

    def has_retracted(self, row_id: str) -> bool:
        types = [each["type"] for each in self.on("rating", row_id)]
        return [each for each in types if each in ("retraction", "restore")][-1:] == ["retraction"]

    def has_erased(self, users: Iterable[str], time_us: int) -> bool:
        return any(self.erased.get(user, -1) >= time_us for user in users)

    def erase(self, user: str, time_us: int) -> None:
        self.erased[user] = max(time_us, self.erased.get(user, 0))

    def note(self, event: Event) -> None:
        """Takes an action on a rating or a transaction."""
        subject = ACTIONS[event["type"]].subject
        latest = self._actions.setdefault((subject, row_id_of(row_id_of(event[subject]))), {})
        users = frozenset(map(event.get, ("ratee", "buyer", "seller")))
        about = matter_of(event), event[subject], users
        if event["time"] >= latest.get(about, event)["time"]:
            latest[about] = event

    def read(self, records: Records) -> list[tuple[int, Event]]:
        """Gives the actions on ratings and transactions, with their offsets, but for our own."""
        decoded, found = decode(records, self._settings, time.time_ns() // 1000), []
        for action in sorted(decoded.actions, key=lambda each: each.at):
            subject, time_us = ACTIONS[action.type].subject, int(decoded.time_us[action.at])
            row_id = row_id_of(action.subject)
            if action.type == "erase":
                self.erase(action.subject, time_us)
            if subject == "user" or _is_own(action, row_id):
                continue
            event = _event(action, records.values[action.at]) | {"time": time_us}
            self.note(event)
            found.append((int(records.positions[action.at]), event))
        return found


def _is_own(action: Action, row_id: str) -> bool:
    named, count = _OWN_ACTION.subn("", action.id)
    return bool(count) and named in (action.subject, row_id)


def _event(action: Action, value: bytes) -> Event:
    kind, written = ACTIONS[action.type], orjson.loads(value[value.index(b"{") :])
    named = {kind.subject: action.subject, kind.other: action.other or None}
    fields = {"buyer": action.buyer, "passed": action.passed, "until": action.until_us, **named}
    notes = {name: written[name][:1000] for name in NOTES if type(written.get(name)) is str}
    return {"type": action.type, "id": None} | {name: fields[name] for name in kind.details} | notes
