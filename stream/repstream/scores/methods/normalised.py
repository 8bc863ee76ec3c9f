"""The mean rating on 0..1. On 1..5, a 5 and a 2 give 0.625."""

import math

from repstream.scores import sources
from repstream.scores.common import already_unit
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.sums import SHARES, sums_alone
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    total, count, least, most = SHARES.of(history, settings)
    # Rounding must not carry the mean past the values it came from.
    return min(max(math.fsum(total) / count, least), most) if count else None


METHOD = Method(
    "normalised",
    "The mean rating, on 0..1.",
    sources.HIPER,
    score,
    already_unit,
    reads=sums_alone,
    sums=SHARES,
)
