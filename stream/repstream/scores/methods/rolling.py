"""The signed mean of the latest ratings. One negative among 30 gives 28/30."""

from repstream.scores import sources
from repstream.scores.common import mean, signs
from repstream.scores.hiper import MEMORY, chance, latest_ratings
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    return mean(signs(history.value[-MEMORY.of(settings) :], settings.scale))


METHOD = Method(
    "rolling",
    "The signed mean of the latest ratings, on -1..1.",
    sources.HIPER,
    score,
    chance,
    (MEMORY,),
    reads=latest_ratings,
)
