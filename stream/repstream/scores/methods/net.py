"""The baseline that HIPER is held against: eBay's sum of ratings."""

from repstream.scores import sources
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.sums import SIDES, sums_alone
from repstream.settings import Settings


def score(history: History, settings: Settings) -> int | None:
    positives, negatives, count = SIDES.of(history, settings)
    return positives - negatives if count else None


METHOD = Method(
    "net",
    "Positive ratings less negative ones.",
    sources.HIPER,
    score,
    reads=sums_alone,
    sums=SIDES,
)
