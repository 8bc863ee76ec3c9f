"""The hidden score that HIPER's authors favour: `weighted` over the latest ratings."""

from repstream.scores import sources
from repstream.scores.hiper import MEMORY, chance, latest_ratings, price_weighted
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.sums import priced
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    start = -MEMORY.of(settings)
    return price_weighted(priced(None, history.value[start:], history.price[start:], settings))


METHOD = Method(
    "weighted_rolling",
    "The signed mean of the latest ratings weighted by price, on -1..1.",
    sources.HIPER,
    score,
    chance,
    (MEMORY,),
    reads=latest_ratings,
)
