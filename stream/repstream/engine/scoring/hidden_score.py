"""Keeps up the hidden score that the public one follows, where no fold holds it."""

import numpy as np

from repstream.engine.layout import CLOSED
from repstream.engine.rules import Rules
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.scoring.histories import method_scores
from repstream.engine.scoring.window_scores import means_and_medians
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.lookup import Lookup
from repstream.native.compiled import Floats, Ints
from repstream.scores import sporas
from repstream.scores.registry import BUILT_IN, methods
from repstream.settings import Settings


class HiddenScore:
    """The score that the setting `hidden` names, on 0..1, as of the last closed tick."""

    def __init__(self, facts: Facts, rules: Rules, big: BigSellers, settings: Settings) -> None:
        self._facts, self._rules, self._big, self._settings = facts, rules, big, settings
        self._method = None if settings.hidden in BUILT_IN else methods()[settings.hidden]
        self._windowed = settings.hidden in ("mean", "median")
        window_of = self._method.window_us if self._method else None
        self.moves_with_time = self._windowed or window_of is not None
        window_us = window_of(settings) if window_of else rules.window_us
        self._by_leaving_tick = Lookup(
            facts.ratings, lambda rows: (rows["time_us"] + window_us) // rules.tick_us
        )

    def update(self, touched: Ints, trade_rows: Ints, tick: int) -> None:
        if self._rules.follows_a_fold:
            return
        if self._method:  # it may read the count of trades, or their prices
            owners = self._facts.trades.data["owner"][trade_rows]
            touched = np.union1d(touched, self._facts.sellers_of(owners))
        sellers = np.union1d(touched, self._aged(tick)) if self.moves_with_time else touched
        self._facts.sellers.data["followed"][sellers] = self._scores(sellers, tick)

    def to_unit(self, score: object) -> float | None:
        """Where a score of the followed method lies on 0..1."""
        if score is None:
            return None
        if self._method and self._method.to_unit:
            return float(self._method.to_unit(score, self._settings))
        assert isinstance(score, float)
        return float(self._built_in_unit(np.float64(score)))

    def _built_in_unit(self, score: Floats | np.float64) -> Floats | np.float64:
        if self._windowed:
            return (score - self._rules.low) / (self._rules.high - self._rules.low)
        return score / sporas.CEILING if self._settings.hidden == "sporas" else score

    def _aged(self, tick: int) -> Ints:
        facts = self._facts
        return facts.sellers_rated_in(self._by_leaving_tick.rows(np.array([tick])))

    def _scores(self, sellers: Ints, tick: int) -> Floats | np.float64:
        facts, rules = self._facts, self._rules
        if self._method:
            given = facts, rules, self._big, self._settings, [self._method]
            found = (method_scores(*given, each, (tick, tick, CLOSED)) for each in sellers.tolist())
            scores = [self.to_unit(score) for (score,) in found]
            return np.array(scores, np.float64)
        if not self._windowed:
            return self._built_in_unit(facts.folds.data["sporas"][sellers, CLOSED])
        as_of_us = np.full(len(sellers), (tick + 1) * rules.tick_us)
        means, medians, _ = means_and_medians(
            facts, rules, self._big, sellers, as_of_us, (tick, CLOSED)
        )
        return self._built_in_unit(means if self._settings.hidden == "mean" else medians)
