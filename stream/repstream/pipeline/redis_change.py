"""What one write changes in Redis, built from a shard's report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from repstream.compiled import Bools, Ints
from repstream.engine.report import Report
from repstream.engine.shard import Shard
from repstream.pipeline.cache import RedisKeys


@dataclass
class Change:
    keys: RedisKeys
    values: list[Any] = field(default_factory=list)  # keys and values in turn
    ranks: list[Any] = field(default_factory=list)  # scores and ids in turn
    listed: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)
    unpublished: list[str] = field(default_factory=list)
    unranked: list[str] = field(default_factory=list)

    def add_hidden(self, report: Report, sellers: Ints) -> None:
        listed = report.listed(sellers)
        self.unlisted += filter(None, report.names(sellers[~listed]))
        self.listed += self._add_values(self.keys.hidden, report.hidden(sellers[listed]))

    def add_public(self, report: Report, shard: Shard, sellers: Ints) -> None:
        published = report.published(sellers)
        self.unpublished += report.names(sellers[~published])
        records = report.public(sellers[published])
        self._add_values(self.keys.public, records)
        in_ranking = ranked(report, shard, sellers[published]).tolist()
        for record, is_ranked in zip(records, in_ranking, strict=True):
            if is_ranked:
                self.ranks += record["score"], record["seller"]
            else:
                self.unranked.append(record["seller"])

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

    def _add_values(self, key_start: str, records: list[dict[str, Any]]) -> list[str]:
        names = [record["seller"] for record in records]
        pairs: list[Any] = [None] * (2 * len(names))
        pairs[::2], pairs[1::2] = map(key_start.__add__, names), map(orjson.dumps, records)
        self.values += pairs
        return names


def ranked(report: Report, shard: Shard, sellers: Ints) -> Bools:
    """Which of these published sellers belong in the ranking."""
    enough: Bools = report.public_ratings(sellers) >= shard.settings.ranking_minimum
    scored: Bools = ~np.isnan(shard.facts.sellers.data["public"][sellers])
    return enough & scored
