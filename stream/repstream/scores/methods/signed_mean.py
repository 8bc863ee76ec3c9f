"""The mean of -1, 0 and 1. Eight positives and a negative give 7/9."""

from repstream.scores import sources
from repstream.scores.hiper import chance
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.sums import SIDES, sums_alone
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    positives, negatives, count = SIDES.of(history, settings)
    return (positives - negatives) / count if count else None


METHOD = Method(
    "signed_mean",
    "The mean of -1, 0 and 1 for negative, neutral and positive.",
    sources.HIPER,
    score,
    chance,
    reads=sums_alone,
    sums=SIDES,
)
