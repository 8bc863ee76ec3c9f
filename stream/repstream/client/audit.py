"""The audit: every action in the moderation topic, whoever sent it, and every decision."""

import asyncio
import re
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import orjson

from repstream.client.audit_tables import Row, Tables, matter_of
from repstream.events.types import ACTIONS
from repstream.times import format_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.decisions import ACTED, Decision, Decisions
from repstream.transport.kafka.topics.moderation import Moderation

COLUMNS = (
    *("sent", "type", "by", "signed_in", "reason", "user", "principal", "rating", "ratee"),
    *("transaction", "buyer", "seller", "stands", "time", "id", "batch", "until"),
)
Offsets = Mapping[int, int]  # the next of each partition of the moderation topic
_NAMED = 6
_DECISIONS_AT_ONCE = 1000  # then other tasks get a turn
_EACH = "(SELECT value FROM json_each(?))"
_SIGNED = "SELECT a.*, by, signed_in, reason, batch FROM actions a JOIN entries e ON e.n = entry"
_SEARCH = r"""
SELECT n FROM entries WHERE
    reason LIKE :text ESCAPE '\' OR by LIKE :text ESCAPE '\' OR folded LIKE :text ESCAPE '\'
    OR (:titled AND type || ' ' || count IN (SELECT value FROM json_each(:titles)))
    OR (:signed_in AND signed_in)
    OR n IN (
        SELECT entry FROM actions WHERE
            subject LIKE :text ESCAPE '\' OR other LIKE :text ESCAPE '\'
            OR buyer LIKE :text ESCAPE '\' OR folded LIKE :text ESCAPE '\'
            OR (:overruled AND NOT stands)
        UNION ALL
        SELECT entry FROM sellers WHERE name LIKE :text ESCAPE '\' OR folded LIKE :text ESCAPE '\'
    )
ORDER BY +sent_us DESC, n DESC
"""


class Hold(NamedTuple):
    rating: str | None  # None if it was made from an erased id
    ratee: str | None
    by: str | None
    time_us: int
    until_us: int
    sent_us: int
    stands: bool  # nobody has released it, though it may have lapsed


class Audit:
    """Reads on from where it stopped. An erased id stays in the topic, but is not shown again."""

    def __init__(self) -> None:
        self.tables = Tables()
        self.decisions: dict[str, Decision] = {}  # without the erased, even before a worker acts
        self.rewrites = 0  # how often `decisions` has changed other than at its end
        self._moderation, self._stored = Moderation(), Decisions()
        self._taken, self._taken_under = 0, (0, 0)
        self._dismissed_s: dict[str, int] = {}  # how far each seller's ratings were judged honest
        self._sql = self.tables.db.execute

    @property
    def offsets(self) -> Offsets:
        return dict(self._moderation.offsets)

    async def refresh(self, cluster: Cluster) -> None:
        """It may be cancelled, and keeps what it has read. Raises RepstreamError."""
        await self._stored.refresh(cluster)
        async for actions in self._moderation.read(cluster):
            self.tables.add_actions(actions)
        await self.tables.finish()
        await self._take_decisions()

    def newest(self, count: int) -> list[Row]:
        """Single actions, newest first."""
        newest = "SELECT n FROM actions ORDER BY sent_us DESC, time_us DESC, id DESC LIMIT ?"
        order = "ORDER BY a.sent_us DESC, time_us DESC, id DESC"
        return list(map(_row, self._sql(f"{_SIGNED} WHERE a.n IN ({newest}) {order}", [count])))

    def entries(self, search: str, start: int, count: int) -> Row:
        """A page of the entries that hold `search`, newest first."""
        found = self._found(search)
        return {"total": len(found), "entries": list(map(self._summary, found[start:][:count]))}

    def entry(self, key: str, start: int, count: int) -> Row | None:
        if (entry := self._sql("SELECT * FROM entries WHERE key = ?", [key]).fetchone()) is None:
            return None
        page = f"{_SIGNED} WHERE entry = ? ORDER BY time_us, id LIMIT ? OFFSET ?"
        actions = list(map(_row, self._sql(page, [entry["n"], count, start])))
        return self._summary(entry["n"]) | {"actions": actions}

    def rows(self, search: str) -> Iterator[Row]:
        """Every action and decision of those entries, with all COLUMNS."""
        blank = dict.fromkeys(COLUMNS)
        for n in self._found(search):
            if actions := self._sql(f"{_SIGNED} WHERE entry = ? ORDER BY a.n", [n]).fetchall():
                yield from ({k: row.get(k) for k in COLUMNS} for row in map(_row, actions))
            elif sellers := self._sellers(n):  # an erasure may have taken the decision meanwhile
                head = {k: v for k, v in self._summary(n).items() if k in blank}
                yield from (blank | head | {"seller": name} for name in sellers)

    def about(
        self, sellers: Collection[str], batches: Collection[str], count: int, since: Offsets
    ) -> list[Row]:
        """The newest entries on these sellers' ratings, or on a matter that these batches had."""
        ours = f"SELECT matter FROM entries e JOIN actions ON entry = e.n WHERE batch IN {_EACH}"
        found = self._sql(
            f"SELECT entry, part, max(offset) FROM actions WHERE other IN {_EACH} "
            f"OR matter IN ({ours}) GROUP BY entry, part",
            [_listed(sellers), _listed(batches)],
        )
        return self._newest({n for n, part, offset in found if offset >= since.get(part, 0)}, count)

    def batches(self, batches: Collection[str]) -> list[Row]:
        found = self._sql(f"SELECT n FROM entries WHERE batch IN {_EACH}", [_listed(batches)])
        return [self._summary(n) for (n,) in found.fetchall()]

    def in_the_way(self, events: Iterable[Mapping[str, Any]], since: Offsets, by: str) -> list[Row]:
        """Entries that have done one of these already, or are others' news on the same matters."""
        found = set()
        for event in events:
            kind = ACTIONS[event["type"]]
            other = event.get(kind.other or "", "")
            matter = matter_of(kind, event[kind.subject], other, event.get("buyer", ""))
            for each in self._sql(f"{_SIGNED} WHERE matter = ?", [matter]):
                if kind.subject == "rating" and other and each["other"] not in (None, other):
                    continue
                done = each["stands"] and each["type"] == kind.name and not each["until_us"]
                new = each["offset"] >= since.get(each["part"], 0) and each["by"] != by
                if new or (done and kind.opposite):
                    found.add(each["entry"])
        return self._newest(found, _NAMED)

    def pardoned(self, users: Iterable[str]) -> dict[str, Row]:
        """The standing unban of each of these who has one."""
        names = {matter_of(ACTIONS["unban"], user): user for user in users}
        unbans = f"{_SIGNED} WHERE matter IN {_EACH} AND a.type = 'unban' AND stands"
        return {names[each["matter"]]: _row(each) for each in self._sql(unbans, [_listed(names)])}

    def cleared(self, *, seller: str, rating: str, rater: str, time_s: int) -> bool:
        """Whether someone has let this rating back in, unbanned its rater or dismissed its case."""
        return (
            time_s <= self._dismissed_s.get(seller, -1)
            or any(self._ever(kind, rating, seller) for kind in ("release", "restore"))
            or bool(self.pardoned([rater]))
        )

    def was_held(self, rating: str, ratee: str) -> bool:
        return self._ever("hold", rating, ratee)

    def holds(self) -> Iterator[Hold]:
        found = self._sql(
            "SELECT subject, other, by, time_us, until_us, a.sent_us, stands "
            "FROM actions a JOIN entries e ON e.n = entry WHERE a.type = 'hold'"
        )
        return map(Hold._make, found)

    def _ever(self, kind: str, rating: str, ratee: str) -> bool:
        sql = "SELECT 1 FROM actions WHERE matter = ? AND type = ? AND coalesce(other = ?, 1)"
        return bool(self._sql(sql, [matter_of(ACTIONS[kind], rating), kind, ratee]).fetchone())

    async def _take_decisions(self) -> None:
        stored, erased = self._stored.by_id, self.tables.erased
        if (under := (self._stored.rewrites, erased.additions)) != self._taken_under:
            self._taken, self._taken_under = 0, under
            for key in self.decisions.keys() - stored.keys():
                self._put(key, None)
        for key, each in list(islice(stored.items(), self._taken, None)):
            self._put(key, each.without(erased))
            self._taken += 1
            if self._taken % _DECISIONS_AT_ONCE == 0:
                await asyncio.sleep(0)

    def _put(self, key: str, decision: Decision | None) -> None:
        if self.decisions.get(key) == decision:
            return
        self.rewrites += key in self.decisions
        if decision:
            self.decisions[key] = decision
            for seller in decision.evidence["sellers"] if decision.decision == "dismissed" else ():
                latest_s = max(decision.evidence["latest_s"], self._dismissed_s.get(seller, 0))
                self._dismissed_s[seller] = latest_s
        else:
            del self.decisions[key]
        self.tables.put_decision(key, decision if decision and decision.decision != ACTED else None)

    def _found(self, search: str) -> list[int]:
        if not (wanted := search.casefold()):
            found = self._sql("SELECT n FROM entries ORDER BY sent_us DESC, n DESC")
            return [n for (n,) in found]
        titles = [
            f"{kind} {count}"
            for kind, count in self._sql("SELECT DISTINCT type, count FROM entries")
            if wanted in kind or wanted in title(kind, count).casefold()
        ]
        arguments = {
            "text": "%" + re.sub(r"[%_\\]", r"\\\g<0>", wanted) + "%",
            **{"titled": bool(titles), "titles": _listed(titles)},
            **{"signed_in": wanted == "signed in", "overruled": wanted == "overruled"},
        }
        return [n for (n,) in self._sql(_SEARCH, arguments)]

    def _newest(self, entries: Collection[int], count: int) -> list[Row]:
        sql = f"SELECT n FROM entries WHERE n IN {_EACH} ORDER BY +sent_us DESC, n DESC LIMIT ?"
        return [self._summary(n) for (n,) in self._sql(sql, [_listed(entries), count]).fetchall()]

    def _sellers(self, n: int) -> list[str]:
        found = self._sql("SELECT key FROM entries WHERE n = ?", [n]).fetchone()
        return list(self.decisions[found[0]].evidence["sellers"]) if found else []

    def _summary(self, n: int) -> Row:
        entry = self._sql("SELECT * FROM entries WHERE n = ?", [n]).fetchone()
        standing = undoable = ratee = None
        if kind := ACTIONS.get(entry["type"]):
            standing, undoable, ratee = self._sql(
                "SELECT sum(stands), sum(stands AND NOT redundant AND subject NOT NULL), "
                "iif(count(other) = count(*) AND min(other) = max(other), min(other), NULL) "
                "FROM actions WHERE entry = ?",
                [n],
            ).fetchone()
            first = "SELECT subject FROM actions WHERE entry = ? ORDER BY time_us, id LIMIT ?"
            subjects = [subject for (subject,) in self._sql(first, [n, _NAMED])]
        else:
            subjects = self._sellers(n)[:_NAMED]
        return {
            "id": entry["key"],
            "sent": format_time(entry["sent_us"]),
            **_signature(entry),
            "count": entry["count"],
            "standing": standing,
            "subjects": subjects,
            "ratee": ratee if kind and kind.other == "ratee" else None,
            "title": title(entry["type"], entry["count"]),
            "undoable": undoable if kind and kind.opposite else 0,
        }


def title(kind: str, count: int) -> str:
    """What an entry of this type did, in the words that the page shows and a search finds."""
    if kind not in ACTIONS:
        return f"{kind.capitalize()} a case"
    return f"{ACTIONS[kind].done} {count:,} {ACTIONS[kind].subject}{'' if count == 1 else 's'}"


def _row(action: sqlite3.Row) -> Row:
    kind = ACTIONS[action["type"]]
    columns = {kind.subject: "subject", kind.other: "other", "buyer": "buyer"}
    return {
        "id": action["id"],
        "time": format_time(action["time_us"]),
        "sent": format_time(action["sent_us"]),
        **{name: action[columns[name]] for name in kind.details if name in columns},
        **({"principal": action["other"]} if kind.subject == "user" else {}),
        **({"until": format_time(action["until_us"])} if action["until_us"] else {}),
        **_signature(action),
        "stands": bool(action["stands"]),
        "redundant": bool(action["redundant"]),
    }


def _signature(row: sqlite3.Row) -> Row:
    said = {name: row[name] for name in ("type", "by", "signed_in", "reason", "batch")}
    return said | {"signed_in": bool(row["signed_in"])}


def _listed(values: Iterable[object]) -> str:
    return orjson.dumps(list(values)).decode()
