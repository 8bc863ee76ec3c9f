"""docs/product-pages.md, as lists of ratings and `len` and `fmean` over them."""

import math
import statistics
from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

from repstream.scores import summary
from tests.support import model_earned

DAY = 86_400_000_000


class Review(NamedTuple):
    """A rating in the list on a page."""

    rating: Any
    domain: str | None
    has_left: bool = False


def standing(view, ratings):
    """Those that no later one of these replaces. Each item of a trade has a rating of its own."""
    revise = view.model.settings.reused_id == "revise"
    return [
        mine
        for at, mine in enumerate(ratings)
        if not any(
            (later.rater, later.ratee) == (mine.rater, mine.ratee)
            and (
                (later.transaction, later.item) == (mine.transaction, mine.item)
                or (revise and later.id == mine.id)
            )
            for later in ratings[at + 1 :]
        )
    ]


class Pages:
    """What a view shows shoppers."""

    def __init__(self, view):
        self._view, self._settings = view, view.model.settings
        sound = [rating for rating in view.traded if view.would_count(rating)]
        shown = standing(view, [rating for rating in sound if not view.is_held(rating)])
        self.fresh = [Review(rating, view.domain_of(rating)) for rating in shown]
        self._reviews = view.model.history.reviews + self.fresh
        self._held = list(filter(view.is_held, standing(view, sound)))

    def average(self, seller):
        return _tally([e.rating.value for e in self._reviews if e.rating.ratee == seller])[
            "average"
        ]

    def summary(self, seller, as_of):
        figures = self._figures(lambda rating: rating.ratee == seller, as_of)
        stars, evidence = figures["average"], figures["count"] / 3
        if self._settings.uses_earned and (votes := self._view.votes(seller)):
            _, weight, stars = model_earned.earned(votes, self._settings, (as_of - 1) // DAY)
            evidence = min(weight - 0.5, len(votes) / 3)
        return figures | {
            "stars": stars if self._settings.uses_earned else None,
            "sort_key": self._sort_key(stars, evidence) if figures["count"] else None,
            "held": sum(rating.ratee == seller for rating in self._held),
            "listed": not self._view.is_delisted(seller),
        }

    def seller_rankings(self, seller):
        theirs = [each for each in self._reviews if each.rating.ratee == seller]
        return [] if self._view.is_delisted(seller) else self._rankings(theirs)

    def item_ids(self):
        known = [*self._view.traded, *(each.rating for each in self._reviews)]
        return sorted({name for rating in known for name in (rating.item, rating.parent)} - {None})

    def item(self, item, as_of):
        figures = self._figures(lambda rating: item in (rating.item, rating.parent), as_of)
        count = figures["count"]
        return figures | {
            "sort_key": self._sort_key(figures["average"], count / 3) if count else None,
            "held": sum(item in (rating.item, rating.parent) for rating in self._held),
        }

    def item_rankings(self, item):
        return self._rankings(
            [e for e in self._reviews if item == (e.rating.parent or e.rating.item)]
        )

    def _figures(self, belongs, as_of):
        reviews = [each for each in self._reviews if belongs(each.rating)]
        ratings, kept = [e.rating for e in reviews], [e.rating for e in reviews if not e.has_left]
        by_aspect = defaultdict(list)
        for rating in ratings:
            for name, value in rating.aspects:
                by_aspect[name].append(value)
        return _tally([rating.value for rating in ratings]) | {
            "histogram": self._histogram(ratings),
            "recent": {
                name: _tally([rating.value for rating in kept if rating.time >= as_of - window])
                for name, window in summary.WINDOWS_US.items()
            },
            "aspects": {name: _tally(by_aspect[name]) for name in self._settings.aspects},
        }

    def _histogram(self, ratings):
        step = Fraction(str(self._settings.histogram_step or 1))
        low, high = (Fraction(end) / step for end in self._settings.scale)
        bins = range(math.ceil(low), math.floor(high) + 1)
        nearest = (math.floor(Fraction(str(r.value)) / step + Fraction(1, 2)) for r in ratings)
        heights = Counter(min(max(place, bins[0]), bins[-1]) for place in nearest)
        return {f"{float(place * step):g}": heights[place] for place in bins}

    def _sort_key(self, stars, evidence):
        (low, high), prior = self._settings.scale, self._settings.sort_prior
        prior = low + (high - low) * 9 / 16 if prior is None else prior
        return (evidence * (stars or 0) + prior) / (evidence + 1)

    def _rankings(self, reviews):
        least = max(self._settings.ranking_minimum, 1)
        counts = Counter(each.domain for each in reviews if each.domain)
        domains = sorted((-count, name) for name, count in counts.items() if count >= least)
        kept = [name for _, name in domains[: summary.MAX_DOMAINS]]
        return ["", *kept] if len(reviews) >= least else []


def _tally(values):
    return {"count": len(values), "average": statistics.fmean(values) if values else None}
