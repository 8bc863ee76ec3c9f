"""The kinds of record that go out, and how each is read from a shard."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from repstream.engine.layout import LIVE, NONE
from repstream.engine.queries.report import Fields, Report
from repstream.engine.queries.summaries import Items
from repstream.engine.shard import Shard
from repstream.native.compiled import Bools, Ints
from repstream.settings import Settings
from repstream.transport.kafka.topics import topics
from repstream.transport.redis.keys import RedisKeys

Sets = tuple[str, ...]  # the keys of sorted sets


class Part(NamedTuple):
    """What some rows have of one kind of record."""

    rows: Ints  # those that have one
    records: list[Fields]
    sets: Sequence[Sets] = ()  # that each belongs in, for a kind that has any


class Kind(NamedTuple):
    start: str  # of its keys
    read: Callable[[Shard, Report, Ints], Part]  # given one or more listed rows
    live: bool  # it goes out with every event, and not only with a tick
    topic: str  # which gets its tombstones and, if it is a topic of changes, its records
    sorted_set: str = ""  # the key of the market's. Those of domains go on after a colon
    sorted_by: str = ""

    def sorts_in(self, key: str) -> bool:
        return bool(self.sorted_set) and f"{key}:".startswith(f"{self.sorted_set}:")


class Subject(Protocol):
    """A shard's sellers or items, by row. It is valid as long as its report is."""

    @property
    def size(self) -> int: ...
    def take_changed(self) -> Ints: ...
    def listed(self, rows: Ints) -> Bools: ...
    def names(self, rows: Ints) -> list[str]: ...
    def delisted(self, rows: Ints) -> Bools: ...
    def rows_of(self, names: list[str]) -> Ints:
        """NONE for those that never had a row."""


class Family(NamedTuple):
    """The records of one subject."""

    id_field: str
    members: str  # the key of the set of all ids
    subject: Callable[[Shard, Report], Subject]
    kinds: list[Kind]


class _Sellers:
    def __init__(self, shard: Shard, report: Report) -> None:
        self._shard, self._report, self.size = shard, report, shard.facts.sellers.size

    def take_changed(self) -> Ints:
        return self._report.take_changed()

    def listed(self, rows: Ints) -> Bools:
        return self._report.listed(rows)

    def names(self, rows: Ints) -> list[str]:
        return self._report.names(rows)

    def delisted(self, rows: Ints) -> Bools:
        return self._shard.facts.delisted(rows, LIVE)

    def rows_of(self, names: list[str]) -> Ints:
        facts = self._shard.facts
        users = facts.find_users(self._shard.secret.keys_of(names))
        return np.where(users == NONE, NONE, facts.users.data["seller"][users]).astype(np.int64)


class _Items(Items):
    """With `items` off there are none, and a sweep removes what an earlier state has left."""

    def listed(self, items: Ints) -> Bools:
        return super().listed(items) if len(items) else np.empty(0, np.bool_)

    def delisted(self, rows: Ints) -> Bools:
        return np.zeros(len(rows), np.bool_)


def families(keys: RedisKeys, settings: Settings) -> list[Family]:
    """All of them, on or off, since Redis may hold what other settings wrote."""

    def hidden(shard: Shard, report: Report, rows: Ints) -> Part:
        return Part(rows, report.hidden(rows))

    def public(shard: Shard, report: Report, rows: Ints) -> Part:
        rows, facts = rows[report.published(rows)], shard.facts
        ranked = report.public_ratings(rows) >= settings.ranking_minimum
        ranked &= ~np.isnan(facts.sellers.data["public"][rows]) & ~facts.delisted(rows, LIVE)
        choices: tuple[Sets, Sets] = (), (keys.ranking,)
        return Part(rows, report.public(rows), [choices[each] for each in ranked.tolist()])

    def summary(shard: Shard, report: Report, rows: Ints) -> Part:
        if settings.summary == "off":
            return Part(rows[:0], [])
        rows = rows[report.summarised(rows)]
        return Part(rows, report.summaries(rows), sets("sellers", report.rankings(rows)))

    def item(shard: Shard, report: Report, rows: Ints) -> Part:
        return Part(rows, report.items.records(rows), sets("items", report.items.rankings(rows)))

    def sets(of: str, rankings: list[list[str]]) -> list[Sets]:
        return [sets_of(of, *domains) for domains in rankings]

    @lru_cache(maxsize=4096)  # so that rows in the same sets share one tuple
    def sets_of(of: str, *domains: str) -> Sets:
        return tuple(keys.best(of, domain) for domain in domains)

    live, by = settings.summary == "live", "sort_key"
    of_sellers = [
        Kind(keys.hidden, hidden, True, topics.HIDDEN),
        Kind(keys.public, public, False, topics.SCORES, keys.ranking, "score"),
        Kind(keys.summary, summary, live, topics.SUMMARIES, keys.best("sellers"), by),
    ]
    # Even under `summary=tick`, an item's sums may arrive after its own shard's close.
    of_items = [Kind(keys.item, item, True, topics.ITEMS, keys.best("items"), by)]
    return [
        Family("seller", keys.sellers, _Sellers, of_sellers),
        Family("item", keys.items, lambda shard, _: _Items(shard), of_items),
    ]
