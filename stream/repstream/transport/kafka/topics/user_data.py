"""Everything in the topics that is about one user, for a request of access."""

import codecs
import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from repstream.events.columns import EventKind
from repstream.events.decode import decode
from repstream.events.records import Records
from repstream.events.types import ACTIONS, MODERATION, RATINGS, TRANSACTIONS
from repstream.settings import Settings
from repstream.transport.kafka.topics.decisions import Decisions
from repstream.transport.kafka.topics.erased import Erased
from repstream.transport.kafka.topics.inputs import Inputs, users_in, users_of

_PARTS = ("transactions", "ratings_given", "ratings_received", "actions", "rejected")
_USER_FIELDS = ("buyer", "seller", "rater", "ratee", "user", "principal")
_OF_THE_RATER = ("rater", "transaction", "origin", "trust")


class UserData:
    """Gathers one user's events as they were sent, each once, in time order."""

    def __init__(self, user: str, settings: Settings, *, name_raters: bool) -> None:
        self._user, self._settings, self._name_raters = user, settings, name_raters
        self._events: dict[str, dict[bytes, int]] = {part: {} for part in _PARTS}  # with times
        self._ratees: dict[str, set[str]] = {}  # by the id of a rating that is theirs

    async def gather(
        self, inputs: Inputs, report: Callable[[float, float], None]
    ) -> dict[str, list[dict[str, Any]]]:
        done = 0
        for names in ([TRANSACTIONS, RATINGS], [MODERATION]):  # actions follow what they are on
            async for records in inputs.records(only=names):
                self._take(records)
                report(done := done + len(records.values), inputs.offsets)
        found = {
            part: [self._shown(value) for value in sorted(events, key=events.__getitem__)]
            for part, events in self._events.items()
        }
        await (decisions := Decisions()).refresh(inputs.cluster)
        finder = Erased({self._user: 0})
        found["decisions"] = [
            {"time": each.time, "kind": each.evidence["kind"], "decision": each.decision}
            | {"note": each.note}
            for each in decisions.by_id.values()
            if self._user in each.evidence["sellers"]
            or (not self._user.isdigit() and finder.without(each.note) != each.note)
        ]
        return found

    def _take(self, records: Records) -> None:
        decoded, parts = decode(records, self._settings, 0), {}
        for at, first, second in users_in(decoded):
            if self._user not in (first, second):
                continue
            parts[at] = "transactions"
            if decoded.kind[at] == EventKind.RATING:
                parts[at] = "ratings_given" if first == self._user else "ratings_received"
                self._ratees.setdefault(str(_parsed(records.values[at])["id"]), set()).add(second)
        for action in decoded.actions:
            on_rating = ACTIONS[action.type].subject == "rating"
            ratees = self._ratees.get(action.subject, set()) if on_rating else set()
            if (
                self._user in users_of(action)
                or action.other in ratees
                or (ratees and not action.other)
            ):
                parts[action.at] = "actions"
        for at in np.flatnonzero(decoded.kind == EventKind.REJECTED).tolist():
            event = _parsed(records.values[at])
            if any(str(event[name]) == self._user for name in _USER_FIELDS if name in event):
                parts[at] = "rejected"
        for at, part in parts.items():
            self._events[part][records.values[at]] = int(decoded.time_us[at])

    def _shown(self, value: bytes) -> dict[str, Any]:
        event = _parsed(value)
        if self._name_raters or str(event.get("rater", self._user)) == self._user:
            return event
        return {name: each for name, each in event.items() if name not in _OF_THE_RATER}


def _parsed(value: bytes) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if isinstance(event := orjson.loads(value.removeprefix(codecs.BOM_UTF8)), dict):
            return event
    return {}
