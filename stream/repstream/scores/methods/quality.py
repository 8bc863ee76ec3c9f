"""Perceived quality: one less the error rate that buyers see. Neutral ratings say nothing."""

from repstream.scores import sources
from repstream.scores.common import already_unit, sides
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    positives, negatives = sides(history.value, settings.scale)
    return positives / (positives + negatives) if positives + negatives else None


METHOD = Method(
    "quality",
    "Positives as a share of positives and negatives.",
    sources.BALLOT_STUFFING,
    score,
    already_unit,
)
