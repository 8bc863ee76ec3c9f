"""The audit's actions and decisions, in SQLite tables in memory. An erased id is not kept there.

An *entry* is a decision, or the actions that were sent together. Holds with no batch, as automod's
are, make one for each seller and day. A *matter* is what an action and its opposite are both about,
such as whether one user is banned.
"""

import asyncio
import hashlib
import sqlite3
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import orjson

from repstream.client.actions import MAX_NOTE
from repstream.events.types import ACTIONS, MATTER_OF_NUMBER, EventType
from repstream.times import DAY, parse_time
from repstream.transport.kafka.topics.decisions import Decision
from repstream.transport.kafka.topics.erased import ERASED, Erased
from repstream.transport.kafka.topics.moderation import Sent

Row = dict[str, Any]
_ROWS_AT_ONCE = 2000  # then other tasks get a turn
# LIKE ignores the case of ASCII letters only, so `folded` has any other text in one case.
_SCHEMA = """
PRAGMA temp_store = MEMORY;
CREATE TABLE entries (
    n INTEGER PRIMARY KEY, key UNIQUE, sent_us, type, count, by, signed_in, reason, batch, folded
);
CREATE INDEX by_time ON entries (sent_us);
CREATE INDEX by_batch ON entries (batch) WHERE batch NOT NULL;
CREATE TABLE actions (
    n INTEGER PRIMARY KEY, entry, mark, matter, type, id, time_us, sent_us, part, offset,
    subject, other, buyer, until_us, effect, stands, redundant, folded, UNIQUE (matter, mark)
);
CREATE INDEX by_entry ON actions (entry);
CREATE INDEX by_other ON actions (other) WHERE other NOT NULL;
CREATE TABLE sellers (entry, name, folded, PRIMARY KEY (entry, name)) WITHOUT ROWID;
"""


class Tables:
    def __init__(self) -> None:
        self.db = sqlite3.connect(":memory:", isolation_level=None)
        self.db.row_factory = sqlite3.Row
        self.db.executescript(_SCHEMA)
        self.erased = Erased()
        self._unswept = Erased()
        self._unsettled: set[int] = set()  # matters with several actions

    def add_actions(self, actions: Iterable[Sent]) -> None:
        """An action that it has already is passed over. Call `finish` before the next read."""
        for action, event, time_us, sent_us, partition, offset in actions:
            kind = ACTIONS[action.type]
            if kind.name == "erase":
                self.erased.add(action.subject, time_us)
                self._unswept.add(action.subject, time_us)
            by, reason, batch = (_text(event.get(note)) for note in ("by", "reason", "batch"))
            signed_in = event.get("signed_in") is True
            alone = (action.other, time_us // DAY) if action.until_us else action.id
            key = _digest(10, kind.name, by, signed_in, reason, batch, batch or alone).hex()
            about = action.subject, action.other, action.buyer
            matter, mark = matter_of(kind, *about), _number(key, action.id, time_us, *about)
            found = self.db.execute("SELECT 1 FROM actions WHERE matter = ? LIMIT 1", [matter])
            if found.fetchone():
                self._unsettled.add(matter)
                same = "SELECT 1 FROM actions WHERE matter = ? AND mark = ?"
                if self.db.execute(same, [matter, mark]).fetchone():
                    continue
            said = {"by": by, "signed_in": signed_in, "reason": reason, "batch": batch}
            row = {
                "entry": self._entry(key, sent_us, kind.name, 1, said),
                **{"mark": mark, "matter": matter, "type": kind.name, "id": action.id},
                **{"time_us": time_us, "sent_us": sent_us, "part": partition, "offset": offset},
                **{"subject": action.subject, "other": action.other or None},
                **{"buyer": action.buyer or None, "until_us": action.until_us or None},
                "effect": action.number if kind.opposite else _number(action.number, action.other),
                **{"stands": True, "redundant": _undoes(kind)},
            }
            self._insert("actions", row | _of_action(row, self.erased))

    def put_decision(self, key: str, decision: Decision | None) -> None:
        """In place of any with this key."""
        if old := self.db.execute("SELECT n FROM entries WHERE key = ?", [key]).fetchone():
            self.db.execute("DELETE FROM sellers WHERE entry = ?", old)
            self.db.execute("DELETE FROM entries WHERE n = ?", old)
        if decision:
            names = dict.fromkeys(decision.evidence["sellers"])
            said = {"by": decision.by, "signed_in": decision.signed_in, "reason": decision.note}
            sent_us = parse_time(decision.time)
            entry = self._entry(key, sent_us, decision.decision, len(names), said | {"batch": None})
            for name in names:
                self._insert("sellers", {"entry": entry, "name": name, "folded": _folded(name)})

    async def finish(self) -> None:
        """Judges which actions stand, and takes newly erased ids out of the older rows."""
        while self._unsettled:
            for _ in range(min(len(self._unsettled), _ROWS_AT_ONCE)):
                self._settle(self._unsettled.pop())
            await asyncio.sleep(0)
        if self._unswept.times_us:
            await self._sweep("entries", ("by", "reason", "batch"), _of_entry)
            await self._sweep("actions", ("id", "subject", "other", "buyer"), _of_action)
            self._unswept = Erased()

    def _entry(self, key: str, sent_us: int, kind: str, count: int, said: Row) -> int:
        more = "UPDATE entries SET count = count + 1 WHERE key = ? RETURNING n"
        if found := self.db.execute(more, [key]).fetchone():
            return int(found[0])
        row = {"key": key, "sent_us": sent_us, "type": kind, "count": count, **said}
        return self._insert("entries", row | _of_entry(row, self.erased))

    def _insert(self, table: str, row: Row) -> int:
        sql = f"INSERT INTO {table} ({','.join(row)}) VALUES (?{',?' * (len(row) - 1)})"
        return self.db.execute(sql, list(row.values())).lastrowid or 0

    def _settle(self, matter: int) -> None:
        rows = self.db.execute(
            "SELECT n, type, other, time_us, until_us, effect FROM actions "
            "WHERE matter = ? ORDER BY time_us, id",
            [matter],
        ).fetchall()
        standing, needed = set[int](), set[int]()
        for chain in _chains(rows):
            for _, run in groupby(chain, itemgetter("effect")):
                same, lasts_until = list(run), -1.0
                if same[0] is chain[0] and _undoes(ACTIONS[same[0]["type"]]):
                    lasts_until = float("inf")  # there was nothing to undo
                for each in same:
                    if each["time_us"] >= lasts_until:
                        needed.add(each["n"])
                    lasts_until = max(lasts_until, each["until_us"] or float("inf"))
                if same[-1] is chain[-1]:
                    standing.update(each["n"] for each in same)
        self.db.executemany(
            "UPDATE actions SET stands = ?, redundant = ? WHERE n = ?",
            [(each["n"] in standing, each["n"] not in needed, each["n"]) for each in rows],
        )

    async def _sweep(self, table: str, texts: Sequence[str], cleaned: Any) -> None:
        joined = " || ' ' || ".join(f"coalesce({name}, '')" for name in texts)
        last = self.db.execute(f"SELECT coalesce(max(n), 0) FROM {table}").fetchone()[0]
        for start in range(0, last + 1, _ROWS_AT_ONCE):
            some = f"FROM {table} WHERE n >= {start} AND n < {start + _ROWS_AT_ONCE}"
            (text,) = self.db.execute(f"SELECT group_concat({joined}, ' ') {some}").fetchone()
            if self._unswept.may_be_in(text or ""):
                for row in self.db.execute(f"SELECT * {some}").fetchall():
                    left = cleaned(row, self._unswept)
                    if any(row[name] != left[name] for name in texts):
                        change = ", ".join(f"{name} = :{name}" for name in left)
                        self.db.execute(f"UPDATE {table} SET {change} WHERE n = {row['n']}", left)
            await asyncio.sleep(0)


def matter_of(kind: EventType, subject: str, other: str = "", buyer: str = "") -> int:
    """A rating's is the same with any ratee or none, so those who read it must compare ratees."""
    parties = (other, buyer) if kind.subject == "transaction" else ()
    return _number(MATTER_OF_NUMBER[kind.number], subject, *parties)


def _chains(rows: list[sqlite3.Row]) -> list[list[sqlite3.Row]]:
    """An action on a rating that names no ratee belongs to the chain of every ratee."""
    if ACTIONS[rows[0]["type"]].subject != "rating":
        return [rows]
    chains: dict[str | None, list[sqlite3.Row]] = {None: []}
    for row in rows:
        if row["other"] not in chains:
            chains[row["other"]] = list(chains[None])
        for ratee in chains if row["other"] is None else [row["other"]]:
            chains[ratee].append(row)
    return list(chains.values())[1:] or [rows]


def _undoes(kind: EventType) -> bool:
    return MATTER_OF_NUMBER[kind.number] != kind.number


def _of_entry(row: Any, erased: Erased) -> Row:
    """A moderator who signed in is not the user of the same name."""
    by, reason, batch = (row[n] and erased.without(row[n]) for n in ("by", "reason", "batch"))
    by = row["by"] if row["signed_in"] else by
    return {"by": by, "reason": reason, "batch": batch, "folded": _folded(by, reason)}


def _of_action(row: Any, erased: Erased) -> Row:
    names = {
        n: None if row[n] in erased.times_us else row[n] for n in ("subject", "other", "buyer")
    }
    if (subject := row["subject"]) and ACTIONS[row["type"]].subject != "user":
        names["subject"] = None if erased.is_in(subject) else subject
    action_id = ERASED if erased.is_in(row["id"]) else row["id"]
    return names | {"id": action_id, "folded": _folded(*names.values())}


def _folded(*texts: str | None) -> str | None:
    return "\n".join(each.casefold() for each in texts if each and not each.isascii()) or None


def _text(value: object) -> str | None:
    return value[:MAX_NOTE] if isinstance(value, str) else None


def _digest(size: int, *parts: object) -> bytes:
    return hashlib.blake2b(orjson.dumps(parts), digest_size=size).digest()


def _number(*parts: object) -> int:
    return int.from_bytes(_digest(8, *parts), signed=True)
