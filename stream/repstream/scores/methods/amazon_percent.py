"""The year's percentage of positives where the year has enough ratings, else that of all time."""

from repstream.scores.common import percent_positive, percent_to_unit, within
from repstream.scores.history import History
from repstream.scores.method import Method, Reads
from repstream.scores.sums import SIDES
from repstream.settings import Settings
from repstream.times import DAY

_TOO_FEW = 10


def score(history: History, settings: Settings) -> float | None:
    year = history.value[within(history, 365 * DAY)]
    if len(year) > _TOO_FEW:
        return percent_positive(year, settings.scale)
    positives, _, count = SIDES.of(history, settings)
    return 100 * positives / count if count else None


METHOD = Method(
    "amazon_percent",
    "Positives as a percentage of 365 days' ratings if those are over 10, else of all.",
    "Amazon's help pages",
    score,
    percent_to_unit,
    window_us=lambda settings: 365 * DAY,
    reads=lambda settings: Reads(span_us=365 * DAY),
    sums=SIDES,
)
