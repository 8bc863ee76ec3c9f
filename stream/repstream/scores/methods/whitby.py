"""Drops raters whose own record makes the majority's score implausible, until none is left.

It spares raters with few ratings, or it would drop every lone complaint about a good seller.

Four raters with 7 positives and a negative each, and one with 8 negatives, give 29/34.
"""

import math
from collections import Counter

from repstream.scores import sources
from repstream.scores.common import already_unit, counts_by_rater
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Setting, Settings, kinds

QUANTILE = Setting(
    "whitby_quantile",
    0.01,
    kinds.number(0, 0.5),
    "How far out in a rater's tail the score may lie.",
)
LEAST_RATINGS = Setting(
    "whitby_ratings", 3, kinds.whole(1), "Raters with fewer ratings than this are never dropped."
)


def score(history: History, settings: Settings) -> float | None:
    records = Counter(counts_by_rater(history.rater, history.value, settings.scale))
    del records[0, 0]
    if not records:
        return None
    quantile, least = QUANTILE.of(settings), LEAST_RATINGS.of(settings)
    while True:
        positives = sum(good * raters for (good, _), raters in records.items())
        negatives = sum(bad * raters for (_, bad), raters in records.items())
        pooled = (positives + 1) / (positives + negatives + 2)
        outliers = [
            record
            for record in records
            if sum(record) >= least and not quantile <= beta_below(pooled, *record) <= 1 - quantile
        ]
        if len(outliers) in (0, len(records)):
            return pooled
        for record in outliers:
            del records[record]


def beta_below(x: float, positives: int, negatives: int) -> float:
    """The mass of Beta(positives + 1, negatives + 1) below `x`, which is a binomial tail."""
    if negatives > positives:  # sum the shorter tail
        return 1.0 - beta_below(1.0 - x, negatives, positives)
    trials = positives + negatives + 1
    log_hit, log_miss, log_orders = math.log(x), math.log1p(-x), math.lgamma(trials + 1)
    terms = (
        log_orders
        - math.lgamma(misses + 1)
        - math.lgamma(trials - misses + 1)
        + (trials - misses) * log_hit
        + misses * log_miss
        for misses in range(negatives + 1)
    )
    return min(math.fsum(map(math.exp, terms)), 1.0)


METHOD = Method(
    "whitby",
    "The expected share of positives, without raters far from the majority.",
    sources.surveyed("Whitby"),
    score,
    already_unit,
    (QUANTILE, LEAST_RATINGS),
)
