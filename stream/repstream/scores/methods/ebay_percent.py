"""Positives among the year's positives and negatives. 33 and 1 give 97.06."""

from repstream.scores.common import percent_to_unit, sides, within
from repstream.scores.history import History
from repstream.scores.method import Method, Reads
from repstream.settings import Settings
from repstream.times import DAY


def score(history: History, settings: Settings) -> float | None:
    positives, negatives = sides(history.value[within(history, 365 * DAY)], settings.scale)
    return 100 * positives / (positives + negatives) if positives + negatives else None


METHOD = Method(
    "ebay_percent",
    "Positives as a percentage of positives and negatives, over 365 days.",
    "eBay's help pages",
    score,
    percent_to_unit,
    window_us=lambda settings: 365 * DAY,
    reads=lambda settings: Reads(span_us=365 * DAY),
)
