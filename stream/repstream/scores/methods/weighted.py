"""The signed mean by price. Eight positives at 1 and a negative at 3 give 5/11."""

from repstream.scores import sources
from repstream.scores.hiper import chance, price_weighted
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.sums import PRICED, sums_alone
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    return price_weighted(PRICED.of(history, settings))


METHOD = Method(
    "weighted",
    "The signed mean weighted by price, on -1..1.",
    sources.HIPER,
    score,
    chance,
    reads=sums_alone,
    sums=PRICED,
)
