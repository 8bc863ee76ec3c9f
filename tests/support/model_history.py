"""The setting `history`, from docs/events.md. What the engine keeps as sums stays here as votes."""

import math
from collections import Counter, defaultdict

DAY = 86_400_000_000
_LAPSING = ("retraction", "restore", "check", "cancel", "reinstate", "hold", "release")


class History:
    def __init__(self, model):
        self._model, self._active = model, {}
        self.votes, self.trades = defaultdict(list), Counter()
        self.reviews = []  # of summaries

    def horizon(self, fact, tick):
        settings = self._model.settings
        if not settings.history_us:
            return -math.inf
        step = max(1, settings.history_us // DAY // 16) * DAY
        horizon = (tick * settings.tick_us - settings.history_us) // step * step
        return (
            horizon
            if fact is None or hasattr(fact, "ratee")
            else horizon - settings.rating_deadline_us
        )

    def is_too_old(self, fact, tick):
        lapses = getattr(fact, "type", _LAPSING[0]) in _LAPSING
        return lapses and fact.time < self.horizon(fact, tick)

    def erase(self, user):
        self.votes.pop(user, None)
        self.trades.pop(user, None)
        self.reviews = [each for each in self.reviews if each.rating.ratee != user]

    def close(self, tick):
        model = self._model
        ratings, trades, _ = model.ticks
        if self.horizon(None, tick) != self.horizon(None, tick - 1):
            self._let_go(tick)
        given = [(r.rater, r) for r, due in model.ticks[ratings].items() if due == tick]
        received = [(r.ratee, r) for r in model.alive(ratings, tick)]
        traded = [(user, t) for t in model.alive(trades, tick) for user in t.parties]
        for user, fact in given + received + traded:
            if model.ticks[type(fact)][fact] == tick:
                self._active[user] = max(fact.time, self._active.get(user, 0))

    def _let_go(self, tick):
        model, horizon = self._model, self.horizon(None, tick)
        view = model.view(tick - 1, erased_by=tick)
        old = [each for each in view.pages.fresh if each.rating.time < horizon]
        self.reviews += [each._replace(has_left=True) for each in old]
        for seller in model.mentions:
            old = [rating for rating in view.counting(seller) if rating.time < horizon]
            # A rater whose ratings have left is a new one when they return.
            self.votes[seller] += [
                vote._replace(principal=(tick, vote.principal), has_left=True)
                for vote in map(view.vote, old)
            ]
            kept = view.sales(seller, horizon - model.settings.rating_deadline_us)
            self.trades[seller] += view.own_trades(old) + view.sales(seller) - kept
        for rating in view.unjoined:
            if rating.time < horizon:
                model.rejected[rating] = "too_old"
        for facts in model.ticks.values():
            for fact, due in list(facts.items()):
                if due < tick and self.is_too_old(fact, tick):
                    del facts[fact]
        for user in [*model.partners, *model.credit.savings]:
            if self._active.get(user, 0) < horizon:
                model.partners.pop(user, None)
                model.credit.savings.pop(user, None)
