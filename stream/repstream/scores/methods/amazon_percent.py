"""The year's percentage of positives where the year has enough ratings, else that of all time."""

from repstream.scores.common import percent_positive, percent_to_unit, within
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings
from repstream.times import DAY

_TOO_FEW = 10


def score(history: History, settings: Settings) -> float | None:
    year = history.value[within(history, 365 * DAY)]
    return percent_positive(year if len(year) > _TOO_FEW else history.value, settings.scale)


METHOD = Method(
    "amazon_percent",
    "Positives as a percentage of 365 days' ratings if those are over 10, else of all.",
    "Amazon's help pages",
    score,
    percent_to_unit,
    window_us=lambda settings: 365 * DAY,
)
