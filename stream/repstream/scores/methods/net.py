"""The baseline that HIPER is held against: eBay's sum of ratings."""

from repstream.scores import sources
from repstream.scores.common import sides
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> int | None:
    positives, negatives = sides(history.value, settings.scale)
    return positives - negatives if len(history) else None


METHOD = Method("net", "Positive ratings less negative ones.", sources.HIPER, score)
