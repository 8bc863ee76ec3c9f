"""The mean rating on 0..1. On 1..5, a 5 and a 2 give 0.625."""

from repstream.scores import sources
from repstream.scores.common import already_unit, mean, shares
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    return mean(shares(history.value, settings.scale))


METHOD = Method("normalised", "The mean rating, on 0..1.", sources.HIPER, score, already_unit)
