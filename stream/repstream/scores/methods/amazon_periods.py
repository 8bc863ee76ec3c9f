"""Positives among all ratings, neutral ones included, over four periods."""

from repstream.scores.common import percent_positive, within
from repstream.scores.history import History
from repstream.scores.method import Method, Reads
from repstream.scores.sums import SIDES
from repstream.settings import Settings
from repstream.times import DAY


def score(history: History, settings: Settings) -> dict[str, float | None] | None:
    positives, _, count = SIDES.of(history, settings)
    if not count:
        return None
    periods = {f"{days}d": history.value[within(history, days * DAY)] for days in (30, 90, 365)}
    found = {name: percent_positive(values, settings.scale) for name, values in periods.items()}
    return found | {"lifetime": 100 * positives / count}


METHOD = Method(
    "amazon_periods",
    "Positives as a percentage of all ratings, over 30, 90 and 365 days and all time.",
    "Amazon's help pages",
    score,
    reads=lambda settings: Reads(span_us=365 * DAY),
    sums=SIDES,
)
