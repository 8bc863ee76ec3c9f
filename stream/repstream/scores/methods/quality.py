"""Perceived quality: one less the error rate that buyers see. Neutral ratings say nothing."""

from repstream.scores import sources
from repstream.scores.common import already_unit
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.sums import SIDES, sums_alone
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    positives, negatives, _ = SIDES.of(history, settings)
    return positives / (positives + negatives) if positives + negatives else None


METHOD = Method(
    "quality",
    "Positives as a share of positives and negatives.",
    sources.BALLOT_STUFFING,
    score,
    already_unit,
    reads=sums_alone,
    sums=SIDES,
)
