"""What one write changes in Redis, built from a shard's report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.native.compiled import Array, Bools, Ints
from repstream.scores.records import as_json
from repstream.transport.redis.keys import RedisKeys

# What earlier writes have left in the two sets, by seller. It spares a third of a tick's arguments.
KNOWN = np.dtype([("listed", np.bool_), ("unranked", np.bool_)])


@dataclass
class Change:
    """The keys to set and delete in one write."""

    keys: RedisKeys
    values: list[Any] = field(default_factory=list)  # keys and values in turn
    ranks: list[Any] = field(default_factory=list)  # scores and ids in turn
    listed: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)
    unpublished: list[str] = field(default_factory=list)
    unranked: list[str] = field(default_factory=list)

    def add_hidden(self, report: Report, sellers: Ints, known: Array) -> None:
        listed = report.listed(sellers)
        self.unlisted += filter(None, report.names(sellers[~listed]))
        names = self._add_values(self.keys.hidden, report.hidden(sellers[listed]))
        self.listed += compress(names, (~known["listed"][sellers[listed]]).tolist())
        known["listed"][sellers] = listed

    def add_public(self, report: Report, shard: Shard, sellers: Ints, known: Array) -> None:
        published = report.published(sellers)
        self.unpublished += report.names(sellers[~published])
        sellers = sellers[published]
        records, in_ranking = report.public(sellers), ranked(report, shard, sellers)
        names = self._add_values(self.keys.public, records)
        for record in compress(records, in_ranking.tolist()):
            self.ranks += record["score"], record["seller"]
        self.unranked += compress(names, (~in_ranking & ~known["unranked"][sellers]).tolist())
        known["unranked"][sellers] = ~in_ranking

    def commands(self) -> list[list[Any]]:
        """Removals come first, so that someone erased who has come back keeps their keys."""
        keys, private = self.keys, self.unlisted + self.unpublished
        gone = [keys.hidden + name for name in self.unlisted]
        commands: list[tuple[list[str], list[Any]]] = [
            (["DEL"], gone + [keys.public + name for name in private]),
            (["SREM", keys.sellers], self.unlisted),
            (["ZREM", keys.ranking], private + self.unranked),
            (["MSET"], self.values),
            (["SADD", keys.sellers], self.listed),
            (["ZADD", keys.ranking], self.ranks),
        ]
        return [head + arguments for head, arguments in commands if arguments]

    def commands_by_key(self) -> Iterator[list[Any]]:
        """The same for a cluster, where a command may name only one key."""
        for command in self.commands():
            if command[0] == "DEL":
                yield from (["DEL", key] for key in command[1:])
            elif command[0] == "MSET":
                yield from (
                    ["SET", *pair] for pair in zip(command[1::2], command[2::2], strict=True)
                )
            else:
                yield command

    def _add_values(self, key_start: str, records: list[dict[str, Any]]) -> list[str]:
        names = [record["seller"] for record in records]
        pairs: list[Any] = [None] * (2 * len(names))
        pairs[::2], pairs[1::2] = map(key_start.__add__, names), as_json(records)
        self.values += pairs
        return names


def ranked(report: Report, shard: Shard, sellers: Ints) -> Bools:
    """Which of these published sellers belong in the ranking."""
    enough: Bools = report.public_ratings(sellers) >= shard.settings.ranking_minimum
    scored: Bools = ~np.isnan(shard.facts.sellers.data["public"][sellers])
    return enough & scored
