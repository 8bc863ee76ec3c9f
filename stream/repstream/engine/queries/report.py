"""A shard's scores, in the form that Redis, the scores topic and `replay` all show."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.alerts import signs, watch
from repstream.engine.layout import CLOSED, LIVE, NONE
from repstream.engine.queries.ledger import Ledger
from repstream.engine.queries.summaries import (
    Items,
    nullable,
    seller_rankings,
    seller_summaries,
    time_text,
)
from repstream.engine.scoring import public_score
from repstream.engine.scoring.histories import method_scores
from repstream.engine.scoring.window_scores import means_and_medians
from repstream.engine.shard import Shard
from repstream.native.compiled import Bools, Floats, Ints
from repstream.scores.public import EXACT, FOLLOW, ratings_at_least
from repstream.scores.records import whole_record
from repstream.scores.registry import BUILT_IN, methods

Fields = dict[str, Any]
_CHUNK = 10_000
_at_least = lru_cache(maxsize=4096)(ratings_at_least)


class Report:
    """Valid until the shard next takes a message or advances. Sellers are row numbers."""

    def __init__(self, shard: Shard) -> None:
        shard.live.refresh(shard.closed)
        self._shard, self._facts = shard, shard.facts
        self.items = Items(shard)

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
        scores = nullable(np.where(shown, self._facts.sellers.data["public"][sellers], np.nan))
        counts = (self.public_ratings(sellers) * shown).tolist()
        records: list[Fields] = [
            {"seller": name, "as_of": as_of, "score": score, "ratings_at_least": _at_least(count)}
            for name, score, count in zip(self.names(sellers), scores, counts, strict=True)
        ]
        rules = self._shard.rules
        if rules.earned and rules.public_rule in (FOLLOW, EXACT):
            for record, stars in zip(records, nullable(self._public_stars(sellers)), strict=True):
                record["stars"] = None if record["score"] is None else stars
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
            nullable(public_score.guarded_scores(folds, shard.rules, sellers, at, LIVE)),
            nullable(means),
            nullable(medians),
            raters.tolist(),
            nullable(np.where(ratings > 0, folds["sporas"][sellers, LIVE], np.nan)),
            nullable(np.where(ratings > 0, folds["deviation"][sellers, LIVE], np.nan)),
            strict=True,
        )
        tick_us = shard.rules.tick_us
        records = [
            {
                "seller": name,
                "as_of": time_text((tick + 1) * tick_us),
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
        averages = nullable(shard.summaries.averages(sellers, shard.closed))
        for record, average in zip(records, averages, strict=True):
            record["average"] = average
        return records

    def summarised(self, sellers: Ints) -> Bools:
        """Who has a summary."""
        if self._shard.settings.summary == "off":
            return np.zeros(len(sellers), np.bool_)
        return (
            self.listed(sellers) if self._shard.summaries.view == LIVE else self.published(sellers)
        )

    def summaries(self, sellers: Ints) -> list[Fields]:
        """`seller`, `as_of` and what a shopper sees."""
        return seller_summaries(self._shard, sellers)

    def rankings(self, sellers: Ints) -> list[list[str]]:
        """The sorted sets that each belongs in by `sort_key`: `MARKET`, and then domains."""
        return seller_rankings(self._shard, sellers)

    def scores(self) -> Iterator[Fields]:
        """Every seller's whole record, sorted by id."""
        sellers = self.all_listed()
        names = self.names(sellers)
        sellers = sellers[sorted(range(len(names)), key=names.__getitem__)]
        for start in range(0, len(sellers), _CHUNK):
            chunk = sellers[start : start + _CHUNK]
            parts = [self.public(chunk), self.hidden(chunk)]
            if self._shard.settings.summary == "off":
                yield from map(whole_record, *parts)
            else:
                shown = zip(self.summaries(chunk), self.summarised(chunk).tolist(), strict=True)
                yield from map(whole_record, *parts, (part if has else None for part, has in shown))

    def ledger(self, seller: int) -> Ledger:
        return next(self.ledgers(np.array([seller])))

    def ledgers(self, sellers: Ints) -> Iterator[Ledger]:
        ticks = self._shard.live.ticks_of(sellers).tolist()
        for seller, tick, hidden in zip(sellers.tolist(), ticks, self.hidden(sellers), strict=True):
            yield Ledger(self._shard, seller, tick, hidden, partial(self.hidden_without, seller))

    def hidden_without(self, seller: int, raters: Sequence[str]) -> Fields:
        """The hidden fields that a ban of these accounts would leave. Nothing changes."""
        shard = self._shard
        users = self._facts.find_users(shard.secret.keys_of(raters))
        with shard.live.with_bans(users, seller, shard.closed):
            (record,) = self.hidden(np.array([seller]))
        del record["seller"], record["as_of"]
        return record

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
        return time_text((tick + 1) * self._shard.rules.tick_us)

    def _public_stars(self, sellers: Ints) -> Floats:
        rules, facts = self._shard.rules, self._facts
        if rules.public_rule == EXACT:
            at = np.full(len(sellers), self._shard.closed)
            return public_score.earned_scores(facts.all_folds, rules, sellers, at, CLOSED)[1]
        stars = rules.low + facts.follows.data["stars"][sellers] * (rules.high - rules.low)
        return np.asarray(np.minimum(stars, rules.high), np.float64)

    def _add_earned(self, records: list[Fields], sellers: Ints, at: Ints) -> None:
        rules = self._shard.rules
        found = public_score.earned_scores(self._facts.all_folds, rules, sellers, at, LIVE)
        for record, score, stars in zip(records, *map(nullable, found[:2]), strict=True):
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
