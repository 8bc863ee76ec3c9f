"""The kinds of record that go out, and how each is read from a shard."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from repstream.engine.layout import DELISTED, LIVE, NONE
from repstream.engine.queries.report import Fields, Report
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
    read: Callable[[Shard, Report, Ints], Part]  # given listed rows
    live: bool  # it goes out with every event, and not only with a tick
    topic: str = ""  # of its changes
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
    topics: list[str]  # that get a tombstone when an id goes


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
        return _delisted(self._shard, rows)

    def rows_of(self, names: list[str]) -> Ints:
        facts = self._shard.facts
        users = facts.find_users(self._shard.secret.keys_of(names))
        return np.where(users == NONE, NONE, facts.users.data["seller"][users]).astype(np.int64)


def families(keys: RedisKeys, settings: Settings) -> list[Family]:
    def hidden(shard: Shard, report: Report, rows: Ints) -> Part:
        return Part(rows, report.hidden(rows))

    def public(shard: Shard, report: Report, rows: Ints) -> Part:
        rows = rows[report.published(rows)]
        ranked = report.public_ratings(rows) >= shard.settings.ranking_minimum
        ranked &= ~np.isnan(shard.facts.sellers.data["public"][rows]) & ~_delisted(shard, rows)
        choices: tuple[Sets, Sets] = (), (keys.ranking,)
        return Part(rows, report.public(rows), [choices[each] for each in ranked.tolist()])

    kinds = [
        Kind(keys.hidden, hidden, True, topics.HIDDEN),
        Kind(keys.public, public, False, sorted_set=keys.ranking, sorted_by="score"),
    ]
    ended = [topics.SCORES, topics.HIDDEN, topics.SUMMARIES]
    return [Family("seller", keys.sellers, _Sellers, kinds, ended)]


def _delisted(shard: Shard, rows: Ints) -> Bools:
    facts = shard.facts
    flags = facts.users.data["flags"][facts.sellers.data["user"][rows]]
    delisted: Bools = flags & (DELISTED << LIVE) != 0
    return delisted
