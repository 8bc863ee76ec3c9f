"""A shard's part of the rating graph: the ratings that its sellers have received, as they stand.

`viewpoint` asks the questions and joins the answers, from one shard or from many.
"""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import orjson

from repstream.engine.counting import verdicts
from repstream.engine.layout import LAST_TICK, LIVE, NONE
from repstream.engine.queries.graph_index import GraphIndex
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.native.compiled import Array, Ints, Keys
from repstream.scores.common import latest
from repstream.scores.graph import (
    MOST_EXAMINED,
    MOST_RETURNED,
    QUESTION_VERSION,
    REACH,
    Edges,
    among_last,
    pairs,
    places,
    quota,
)

_INDEXES: WeakKeyDictionary[Shard, GraphIndex] = WeakKeyDictionary()


def answer_graph(report: Report, shard: Shard, arguments: dict[str, Any]) -> bytes:
    """Raises RepstreamError for a question of another version, or one past the bounds."""
    if arguments.get("version") != QUESTION_VERSION:
        raise RepstreamError("the workers and this reader are of different releases")
    part = _Part(report, shard)
    reads = {
        "meet": part.meet,
        "given": part.given,
        "received": part.received,
        "others": part.others,
        "names": part.names,
    }
    read: Any = reads[arguments["read"]]
    return bytes(read(*arguments["with"]))


def asking(shards: Sequence[Shard]) -> Callable[[dict[str, Any]], list[bytes]]:
    """Puts questions to shards in this process, until one of them next changes."""
    reports = [(Report(shard), shard) for shard in shards]
    return lambda arguments: [answer_graph(*each, arguments) for each in reports]


class _Part:
    def __init__(self, report: Report, shard: Shard) -> None:
        if shard not in _INDEXES:
            _INDEXES[shard] = GraphIndex(shard.facts, shard.rules)
        self._report, self._shard, self._facts = report, shard, shard.facts
        self._index = _INDEXES[shard]

    def meet(self, viewer_name: str, seller_name: str) -> bytes:
        """A line of JSON, the viewer's ratings, and then the seller's. No viewer is ""."""
        shard, keys = self._shard, self._shard.secret.keys_of([viewer_name, seller_name])
        users = self._facts.find_users(keys)
        viewer, seller_voice = np.where(users == NONE, keys, self._voices(users)).tolist()
        given = self.given([viewer], REACH) if viewer else b""
        head: dict[str, Any] = {"given_bytes": len(given), "about": None}
        received = b""
        if (seller := self._report.find(seller_name)) is not None:
            fold = self._facts.folds.data[seller, LIVE]
            head["about"] = {
                "viewer": viewer,
                "seller": int(keys[1]),
                "seller_voice": seller_voice,
                "sporas": float(fold["sporas"]) if fold["ratings"] else None,
                "scale": [*shard.settings.scale],
                "as_of_us": int(shard.live.ticks_of(np.array([seller]))[0] + 1)
                * shard.rules.tick_us,
                "window_us": shard.rules.window_us,
            }
            received = self._edges(self._index.newest("ratee", users[1:], REACH)).table.tobytes()
        return b"".join([orjson.dumps(head), b"\n", given, received])

    def given(self, raters: list[int], each: int) -> bytes:
        _bound(len(raters) * each, MOST_RETURNED)
        edges = self._edges(self._index.newest("rater", self._accounts(raters), each))
        return edges[among_last(edges.rater, each)].table.tobytes()

    def received(self, ratees: list[int], by: list[int], linked: bool) -> bytes:
        _bound(max(len(ratees), len(by)), REACH)
        users = self._accounts(ratees) if linked else self._users(ratees)
        rows = self._index.newest("ratee", users, quota(len(ratees)))
        raters = self._voices(self._facts.ratings.data["rater"][rows])
        theirs = rows[places(np.array(by, np.int64), raters) >= 0]
        return self._edges(theirs)[-MOST_RETURNED:].table.tobytes()

    def others(self, raters: list[int], ratees: list[int], each: int) -> bytes:
        """Counts and then sums, with zeros for the sellers of other shards."""
        _bound(len(ratees) * each, MOST_EXAMINED)
        users = self._facts.find_users(np.array(ratees, np.int64))
        known, number = np.unique(users, return_inverse=True)
        ratings = self._facts.ratings.data.take(
            self._index.newest("ratee", known[known != NONE], each)
        )
        keys = pairs(self._voices(ratings["rater"]), ratings["ratee"])
        last = latest(keys)
        values, owners = ratings["value"][last], np.searchsorted(known, ratings["ratee"][last])
        own = places(keys[last], pairs(np.array(raters, np.int64), users))
        counts = np.bincount(owners, minlength=len(known))[number] - (own >= 0)
        sums = np.bincount(owners, values, len(known))[number] - np.append(values, 0.0)[own]
        return np.array([counts, sums], np.float64).tobytes()

    def names(self, keys: list[int]) -> bytes:
        """An empty name for each user who is unknown here."""
        _bound(len(keys), MOST_RETURNED)
        users = self._facts.find_users(np.array(keys, np.int64))
        names = iter(self._facts.user_names(users[users != NONE]))
        return orjson.dumps(["" if user == NONE else next(names) for user in users.tolist()])

    def _users(self, keys: list[int]) -> Ints:
        users = self._facts.find_users(np.array(keys, np.int64))
        known: Ints = users[users != NONE]
        return known

    def _accounts(self, voices: list[int]) -> Ints:
        users, groups = self._users(voices), self._facts.groups.rows[:, LIVE]
        labels = groups[users]
        if not labels.any():
            return users
        accounts: Ints = np.append(users, np.flatnonzero(np.isin(groups, labels[labels != 0])))
        return accounts

    def _voices(self, users: Array) -> Keys:
        groups = self._facts.groups.data[users, LIVE]
        voices: Keys = self._facts.users.data["key"][np.where(groups != 0, groups - 1, users)]
        return voices

    def _edges(self, rows: Ints) -> Edges:
        facts, (rows, tags) = self._facts, self._index.in_graph_order(rows)
        ratings, domains = facts.ratings.data.take(rows), np.zeros(len(rows), np.int64)
        if "domains" in self._shard.settings.scores:
            trades = verdicts.trades_of(facts.arrays, self._shard.rules, rows, LAST_TICK)
            domains[trades >= 0] = facts.terms.data["domain"][trades[trades >= 0]]
        raters, ratees = ratings["rater"], ratings["ratee"]
        parties = self._voices(raters), facts.users.data["key"][ratees], self._voices(ratees)
        return Edges.of(ratings["time_us"], ratings["value"], *parties, tags, domains)


def _bound(asked: int, most: int) -> None:
    if not 0 <= asked <= most:
        raise RepstreamError(
            f"a read of the rating graph asked for {asked:,}; the most is {most:,}"
        )
