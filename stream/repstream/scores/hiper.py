"""What HIPER's hidden scores share. Its public scores are in `public`."""

import math
import operator

from repstream.scores.method import Reads
from repstream.scores.sums import Priced
from repstream.settings import Setting, Settings, kinds

MEMORY = Setting("memory", 30, kinds.whole(1), "How many of the latest ratings count.")


def chance(score: float, settings: Settings) -> float:
    """The paper holds a score on -1..1 against a draw on 0..1, so one below 0 never wins."""
    return max(score, 0.0)


def latest_ratings(settings: Settings) -> Reads:
    return Reads(latest=MEMORY.of(settings))


def price_weighted(sums: Priced) -> float | None:
    """A trade without a price weighs as much as the average of the others."""
    signed, prices, with_price, without = sums
    positives, negatives, count = map(operator.add, with_price, without)
    if not prices:
        return (positives - negatives) / count if count else None
    average = math.fsum(prices) / with_price[2]
    total = math.fsum([*signed, (without[0] - without[1]) * average])
    score: float = total / math.fsum([*prices, without[2] * average])
    return min(max(score, -1.0), 1.0) + 0.0
