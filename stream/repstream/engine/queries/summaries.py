"""Summaries of sellers and records of items, in the form that Redis and `replay` show."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from repstream.engine.layout import LIVE, NONE
from repstream.engine.scoring import public_score
from repstream.engine.shard import Shard
from repstream.engine.summary import sums
from repstream.engine.summary.domain_counts import Counts
from repstream.engine.summary.sums import COUNT, KNOWN, ON_HOLD, RANKED, TOTAL, WINDOWS
from repstream.native.compiled import Bools, Floats, Ints
from repstream.scores import summary
from repstream.times import format_time

Fields = dict[str, Any]
MARKET = ""  # among domains: the sorted set of all
_CHUNK = 10_000
time_text = lru_cache(maxsize=1024)(format_time)


def nullable(values: Floats) -> list[float | None]:
    if not np.isnan(values).any():
        return list(values.tolist())
    return [None if value != value else value for value in values.tolist()]


def seller_summaries(shard: Shard, sellers: Ints) -> list[Fields]:
    """The live view must be fresh."""
    facts, view = shard.facts, shard.summaries.view
    totals = shard.summaries.sums(sellers, shard.closed)
    ticks, averages = shard.summaries.ticks_of(sellers, shard.closed), _averages(shard, totals)
    stars, evidence = averages, totals[:, COUNT] / summary.RATINGS_PER_EVIDENCE
    if shard.rules.earned:
        _, stars, weights = public_score.earned_scores(
            facts.all_folds, shard.rules, sellers, ticks, view
        )
        ratings = facts.folds.data["ratings"][sellers, view]
        evidence = np.minimum(weights, ratings / summary.RATINGS_PER_EVIDENCE)
    heads = zip(facts.seller_names(sellers), (ticks + 1).tolist(), strict=True)
    records = _with_figures(shard, "seller", heads, totals)
    for record, shown, sort_key, held, listed in zip(
        records,
        nullable(stars) if shard.rules.earned else [None] * len(sellers),
        _sort_keys(shard, totals, stars, evidence),
        totals[:, ON_HOLD].tolist(),
        (~facts.delisted(sellers, LIVE)).tolist(),
        strict=True,
    ):
        record["stars"], record["sort_key"] = shown, sort_key
        record["held"], record["listed"] = held, listed
    return records


def seller_rankings(shard: Shard, sellers: Ints) -> list[list[str]]:
    counts = shard.summaries.sums(sellers, shard.closed)[:, COUNT]
    counts[shard.facts.delisted(sellers, LIVE)] = 0
    return _rankings(shard, sellers, counts, shard.summaries.domains(sellers, shard.closed))


class Items:
    """The items whose home is this shard, as every shard last told it. Items are row numbers."""

    def __init__(self, shard: Shard) -> None:
        self._shard, self._catalogue = shard, shard.facts.catalogue
        self._home = shard.summaries.home

    @property
    def size(self) -> int:
        return self._catalogue.items.size

    def take_changed(self) -> Ints:
        """Those with news since this was last asked. One that is not listed has been erased."""
        return self._home.take_changed()

    def listed(self, items: Ints) -> Bools:
        """Which have a record: those with a rating that has its trade, whether or not it counts."""
        listed: Bools = self._home.sums(items)[:, KNOWN] > 0
        return listed

    def all_listed(self) -> Ints:
        items = np.arange(self.size)
        parts = [items[start : start + _CHUNK] for start in range(0, self.size, _CHUNK)]
        return np.concatenate([items[:0], *(part[self.listed(part)] for part in parts)])

    def names(self, items: Ints) -> list[str]:
        return self._catalogue.names(items)

    def rows_of(self, names: list[str]) -> Ints:
        """NONE for those that never had a row."""
        return self._catalogue.items.find(self._shard.secret.keys_of(names))

    def find(self, name: str) -> int | None:
        items = self.rows_of([name])
        return int(items[0]) if items[0] != NONE and self.listed(items)[0] else None

    def records(self, items: Ints) -> list[Fields]:
        shard, totals = self._shard, self._home.sums(items)
        heads = ((name, shard.closed + 1) for name in self.names(items))
        records = _with_figures(shard, "item", heads, totals)
        evidence = totals[:, COUNT] / summary.RATINGS_PER_EVIDENCE
        sort_keys = _sort_keys(shard, totals, _averages(shard, totals), evidence)
        for record, key, held in zip(records, sort_keys, totals[:, ON_HOLD].tolist(), strict=True):
            record["sort_key"], record["held"] = key, held
        return records

    def rankings(self, items: Ints) -> list[list[str]]:
        """The sorted sets that each belongs in: `MARKET`, and then domains."""
        counts = self._home.sums(items)[:, RANKED]
        return _rankings(self._shard, items, counts, self._home.domains(items))

    def scores(self) -> Iterator[Fields]:
        """Every item's record, sorted by id."""
        items = self.all_listed()
        names = self.names(items)
        items = items[sorted(range(len(names)), key=names.__getitem__)]
        for start in range(0, len(items), _CHUNK):
            yield from self.records(items[start : start + _CHUNK])


def _averages(shard: Shard, totals: Ints) -> Floats:
    return sums.averages(shard.settings, shard.summaries.shape, totals[..., :TOTAL])


def _sort_keys(shard: Shard, totals: Ints, stars: Floats, evidence: Floats) -> list[float | None]:
    keys = summary.sort_keys(shard.settings, stars, evidence)
    return nullable(np.where(totals[:, COUNT] > 0, keys, np.nan))


def _with_figures(
    shard: Shard, kind: str, heads: Iterator[tuple[str, int]], totals: Ints
) -> list[Fields]:
    """`heads` are each one's name, and the tick at whose start it stands."""
    windows, aspects = list(summary.WINDOWS_US), shard.settings.aspects
    bins, tick_us = summary.bins_of(shard.settings).names, shard.rules.tick_us

    def tallies(names: list[str], start: int) -> list[Fields]:
        found: list[Fields] = [{} for _ in range(len(totals))]
        for place, name in enumerate(names):
            total = totals[:, start + TOTAL * place :]
            averages = nullable(_averages(shard, total))
            for each, count, average in zip(found, total[:, 0].tolist(), averages, strict=True):
                each[name] = {"count": count, "average": average}
        return found

    columns = zip(
        heads,
        totals[:, COUNT].tolist(),
        nullable(_averages(shard, totals)),
        totals[:, -len(bins) :].tolist(),
        tallies(windows, WINDOWS),
        tallies(list(aspects), WINDOWS + TOTAL * len(windows)),
        strict=True,
    )
    return [
        {
            kind: name,
            "as_of": time_text(tick * tick_us),
            "count": count,
            "average": average,
            "histogram": dict(zip(bins, heights, strict=True)),
            "recent": recent,
            "aspects": by_aspect,
        }
        for (name, tick), count, average, heights, recent, by_aspect in columns
    ]


def _rankings(shard: Shard, owners: Ints, counts: Ints, by_domain: Counts) -> list[list[str]]:
    """Of too many domains, those with the most ratings stay."""
    least, found = max(shard.settings.ranking_minimum, 1), defaultdict(list)
    enough = by_domain[2] >= least
    for owner, domain, count in zip(*(each[enough].tolist() for each in by_domain), strict=True):
        found[owner].append((-count, shard.facts.domains.name(domain)))
    return [
        [MARKET, *(name for _, name in sorted(found.get(owner, ()))[: summary.MAX_DOMAINS])]
        if count >= least
        else []
        for owner, count in zip(owners.tolist(), counts.tolist(), strict=True)
    ]
