"""Counts people, not ratings. Someone who has left both kinds counts on both sides."""

from repstream.scores import sources
from repstream.scores.common import counts_by_rater
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> int | None:
    counts = counts_by_rater(history.rater, history.value, settings.scale)
    return sum((good > 0) - (bad > 0) for good, bad in counts) if counts else None


METHOD = Method(
    "unique_net",
    "Raters who have left a positive, less those who have left a negative.",
    sources.BALLOT_STUFFING,
    score,
)
