"""The earned score and its savings, from docs/scores.md, written plainly."""

import math
from collections import Counter

DAY = 86_400_000_000
UNIT = 2**40


def x_of(value, scale):
    return 0.5 if value == scale.midpoint else float(value > scale.midpoint)


def repeats(votes, scale):
    seen, found = {}, []
    for vote in votes:
        key, day = (vote.principal, x_of(vote.value, scale)), vote.time // DAY
        found.append(1 - 0.5 ** ((day - seen.get(key, -math.inf)) / 90))
        if vote.trust:
            seen[key] = day
    return found


def weights(votes, settings, today):
    """One for each vote."""
    sides = [x_of(vote.value, settings.scale) for vote in votes]
    days = [vote.time // DAY for vote in votes]
    offers = [
        vote.trust * (repeat + min(repeat, vote.paid) * vote.extra) / 4
        for vote, repeat in zip(votes, repeats(votes, settings.scale), strict=True)
    ]
    granted, faded, a = [0.0] * len(votes), [0.0] * len(votes), 0.5 ** (1 / 14)
    first = min((day for day, offer in zip(days, offers, strict=True) if offer), default=today + 1)

    def total(amounts, side, decay):
        rows = zip(amounts, sides, days, strict=True)
        return sum(n * decay ** (day - d) for n, x, d in rows if x == side and d <= day)

    for day in range(first, today + 1):
        if (weight := sum(faded)) > 2:
            kept = max(0.5 ** (DAY / settings.half_life_us), 2 / weight)
            faded = [each * kept for each in faded]
        if day not in days:
            continue
        n = day - first + 1
        usual = {x: total(offers, x, 1) * (1 - a**n) / (1 - a) / n for x in (0, 0.5, 1)}
        for side, own in usual.items():
            others = sum(total(offers, x, a) for x in usual if x != side)
            room = max(own + math.sqrt(own), sum(usual.values()) - others)
            todays = [at for at, d in enumerate(days) if d == day and sides[at] == side]
            if offered := sum(offers[at] for at in todays):
                share = min(1, max(0, room - total(granted, side, a)) / offered)
                for at in todays:
                    granted[at] = faded[at] = offers[at] * share
    return faded


def earned(votes, settings, today):
    """The score, its denominator and the stars."""
    weighed = list(zip(weights(votes, settings, today), votes, strict=True))
    total = sum(weight for weight, _ in weighed)
    satisfied = sum(weight * x_of(vote.value, settings.scale) for weight, vote in weighed)
    stars = sum(weight * vote.value for weight, vote in weighed) / total if total else None
    return (satisfied + 0.45) / (total + 0.5), total + 0.5, stars


class Credit:
    """Raters' savings, and what each rating staked."""

    def __init__(self, model):
        self._model, self.savings, self.scores = model, Counter(), {}
        self._extra, self._paid = {}, {}

    @property
    def tables(self):
        return self.savings, self.scores

    def stamp(self, rating, is_linked):
        """What it staked beyond 1, and the repeat that it paid for."""
        return 0.0 if is_linked else self._extra.get(rating, 0.0), self._paid.get(rating, 0.0)

    def stake(self, new, tick):
        known = (
            [r for r in self._model.ticks[type(new[0])] if self._on_time(r, tick)] if new else []
        )
        new = [rating for rating in new if rating in known]
        for rating in new:
            sellers = {each.ratee for each in known if each.rater == rating.rater}
            sharers = sum(
                each.parties == rating.parties and each.rater == rating.rater for each in new
            )
            purse = self.savings[rating.rater] / UNIT / len(sellers)
            self._extra[rating] = min(self._model.settings.full_stake - 1, purse / sharers)

    def pay(self, view, alive, tick):
        scale, ticks, changes = self._model.settings.scale, self._model.ticks, Counter()
        for seller in {rating.ratee for rating in alive if self._on_time(rating, tick)}:
            votes = list(map(view.vote, view.counting(seller)))
            for rating, vote, repeat in zip(
                view.counting(seller), votes, repeats(votes, scale), strict=True
            ):
                if not self._on_time(rating, tick):
                    continue
                self._paid[rating] = repeat
                gap = abs(x_of(rating.value, scale) - (self.scores.get(seller) or 0.9))
                change = rating.trust * repeat * (1 - (1 + vote.extra) * gap)
                deal = rating.rater, rating.ratee, rating.transaction
                revises = any(
                    (each.rater, each.ratee, each.transaction) == deal
                    and ticks[type(each)][each] < tick
                    for each in alive
                )
                changes[rating.rater] += math.floor((min(change, 0) if revises else change) * UNIT)
        for rater, change in changes.items():
            self.savings[rater] = max(0, self.savings[rater] + change)

    def _on_time(self, rating, tick):
        own_tick = rating.time // self._model.settings.tick_us
        return own_tick == tick == self._model.ticks[type(rating)][rating]
