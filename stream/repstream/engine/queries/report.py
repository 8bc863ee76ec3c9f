"""A shard's scores, in the form that Redis, the scores topic and `replay` all show."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.alerts import signs, watch
from repstream.engine.layout import CLOSED, LIVE, NONE
from repstream.engine.queries.ledger import Ledger
from repstream.engine.scoring import public_score
from repstream.engine.scoring.histories import method_scores
from repstream.engine.scoring.window_scores import means_and_medians
from repstream.engine.shard import Shard
from repstream.native.compiled import Bools, Floats, Ints
from repstream.scores.public import FOLLOW, ratings_at_least
from repstream.scores.records import whole_record
from repstream.scores.registry import BUILT_IN, methods
from repstream.times import format_time

Fields = dict[str, Any]
_CHUNK = 10_000
_time_text = lru_cache(maxsize=1024)(format_time)
_at_least = lru_cache(maxsize=4096)(ratings_at_least)


class Report:
    """Valid until the shard next takes a message or advances. Sellers are row numbers."""

    def __init__(self, shard: Shard) -> None:
        shard.live.refresh(shard.closed)
        self._shard, self._facts = shard, shard.facts

    def take_changed(self) -> Ints:
        """The sellers with news since this was last asked."""
        flags = self._facts.sellers.rows["flags"]
        changed = np.flatnonzero(flags & layout.CHANGED)
        flags[changed] ^= layout.CHANGED
        return changed

    def listed(self, sellers: Ints) -> Bools:
        """Who has hidden scores: everyone who has sold or been rated, and not since erased."""
        joined: Bools = self._facts.folds.data["joined"][sellers, LIVE] > 0
        return self._mentioned(sellers) | joined

    def published(self, sellers: Ints) -> Bools:
        """Who has a public score, if only a null one."""
        table = self._facts.sellers.data
        leaving = np.isin(table["user"][sellers], self._shard.erasures.pending)
        return self._mentioned(sellers) & (table["since"][sellers] <= self._shard.closed) & ~leaving

    def all_listed(self) -> Ints:
        sellers = np.arange(self._facts.sellers.size)
        return sellers[self.listed(sellers)]

    def names(self, sellers: Ints) -> list[str]:
        return self._facts.seller_names(sellers)

    def find(self, name: str) -> int | None:
        facts = self._facts
        sellers = facts.sellers_of(facts.find_users(self._shard.secret.keys_of([name])))
        return int(sellers[0]) if len(sellers) and self.listed(sellers)[0] else None

    def public_ratings(self, sellers: Ints) -> Ints:
        ratings: Ints = self._facts.folds.data["ratings"][sellers, CLOSED].astype(np.int64)
        return ratings

    def public(self, sellers: Ints) -> list[Fields]:
        """`seller`, `as_of` and the public fields, as of the last closed tick."""
        as_of, shown = self._end_of(self._shard.closed), self.published(sellers)
        scores = _nullable(np.where(shown, self._facts.sellers.data["public"][sellers], np.nan))
        counts = (self.public_ratings(sellers) * shown).tolist()
        records: list[Fields] = [
            {"seller": name, "as_of": as_of, "score": score, "ratings_at_least": _at_least(count)}
            for name, score, count in zip(self.names(sellers), scores, counts, strict=True)
        ]
        rules = self._shard.rules
        if rules.earned and rules.public_rule == FOLLOW:
            stars = rules.low + self._facts.follows.data["stars"][sellers] * (
                rules.high - rules.low
            )
            for record, each in zip(records, _nullable(np.minimum(stars, rules.high)), strict=True):
                record["stars"] = None if record["score"] is None else each
        return records

    def hidden(self, sellers: Ints) -> list[Fields]:
        """`seller`, `as_of` and the hidden fields."""
        shard, folds = self._shard, self._facts.folds.data
        at = shard.live.ticks_of(sellers)
        ratings = folds["ratings"][sellers, LIVE]
        trades = (
            self._facts.sellers.data["sales"][sellers, LIVE] + folds["own_trades"][sellers, LIVE]
        )
        as_of_us, view = (at + 1) * shard.rules.tick_us, (shard.closed, LIVE)
        means, medians, raters = means_and_medians(
            self._facts, shard.rules, shard.big_sellers, sellers, as_of_us, view
        )
        raised = watch.current(shard, sellers)
        columns = zip(
            self.names(sellers),
            at.tolist(),
            ratings.tolist(),
            trades.tolist(),
            _nullable(public_score.guarded_scores(folds, shard.rules, sellers, at, LIVE)),
            _nullable(means),
            _nullable(medians),
            raters.tolist(),
            _nullable(np.where(ratings > 0, folds["sporas"][sellers, LIVE], np.nan)),
            _nullable(np.where(ratings > 0, folds["deviation"][sellers, LIVE], np.nan)),
            strict=True,
        )
        tick_us = shard.rules.tick_us
        records = [
            {
                "seller": name,
                "as_of": _time_text((tick + 1) * tick_us),
                "score": guarded,
                "ratings": count,
                "trades": sold,
                "guarded": guarded,
                "mean": mean,
                "median": median,
                "raters": kept,
                "sporas": sporas,
                "deviation": deviation,
                "alerts": [],
            }
            for name, tick, count, sold, guarded, mean, median, kept, sporas, deviation in columns
        ]
        for place in np.flatnonzero(raised).tolist():
            records[place]["alerts"] = list(watch.NAMES_OF[raised[place] & signs.ALL])
        if shard.rules.earned:
            self._add_earned(records, sellers, at)
        if shard.settings.scores or not shard.rules.follows_a_fold:
            self._add_methods(records, sellers, at)
        return records

    def scores(self) -> Iterator[Fields]:
        """Every seller's whole record, sorted by id."""
        sellers = self.all_listed()
        names = self.names(sellers)
        sellers = sellers[sorted(range(len(names)), key=names.__getitem__)]
        for start in range(0, len(sellers), _CHUNK):
            chunk = sellers[start : start + _CHUNK]
            yield from map(whole_record, self.public(chunk), self.hidden(chunk))

    def ledger(self, seller: int) -> Ledger:
        sellers = np.array([seller])
        tick = int(self._shard.live.ticks_of(sellers)[0])
        return Ledger(self._shard, seller, tick, self.hidden(sellers)[0])

    def waiting(self) -> int:
        """Ratings that have no transaction yet."""
        return len(self._shard.join.waiting) + int(self._facts.folds.rows["waiting"][:, LIVE].sum())

    def last_news_tick(self) -> int:
        """While this is after the last closed tick, hidden scores are provisional."""
        top = int(self._facts.sellers.rows["top"].max(initial=0)) + NONE
        return max(top, self._shard.actions.last_tick())

    def _mentioned(self, sellers: Ints) -> Bools:
        table = self._facts.sellers.data
        mentioned: Bools = table["mentioned_us"][sellers] > table["erased_us"][sellers]
        return mentioned

    def _end_of(self, tick: int) -> str:
        return _time_text((tick + 1) * self._shard.rules.tick_us)

    def _add_earned(self, records: list[Fields], sellers: Ints, at: Ints) -> None:
        rules = self._shard.rules
        found = public_score.earned_scores(self._facts.all_folds, rules, sellers, at, LIVE)
        for record, score, stars in zip(records, *map(_nullable, found), strict=True):
            record["earned"], record["stars"] = score, stars
            if rules.follows_earned:
                record["score"] = score

    def _add_methods(self, records: list[Fields], sellers: Ints, at: Ints) -> None:
        shard, settings = self._shard, self._shard.settings
        chosen = [
            methods()[name] for name in sorted({*settings.scores, settings.hidden} - {*BUILT_IN})
        ]
        for record, seller, tick in zip(records, sellers.tolist(), at.tolist(), strict=True):
            if chosen:
                given = self._facts, shard.rules, shard.big_sellers, settings, chosen, seller
                scores = method_scores(*given, (tick, shard.closed, LIVE))
                record.update(zip((method.name for method in chosen), scores, strict=True))
            record["score"] = shard.hidden_score.to_unit(record[settings.hidden])


def _nullable(values: Floats) -> list[float | None]:
    if not np.isnan(values).any():
        return list(values.tolist())
    return [None if value != value else value for value in values.tolist()]
