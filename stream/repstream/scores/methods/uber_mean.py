"""The mean of the latest ratings. The one method with a score before the first rating."""

from repstream.scores.common import mean, scale_to_unit
from repstream.scores.history import History
from repstream.scores.method import Method, Reads
from repstream.settings import Setting, Settings, kinds

MEMORY = Setting("uber_memory", 500, kinds.whole(1), "How many of the latest ratings count.")


def score(history: History, settings: Settings) -> float:
    average = mean(history.value[-MEMORY.of(settings) :])
    return float(settings.scale.high) if average is None else average


METHOD = Method(
    "uber_mean",
    "The mean of the latest ratings, and the top of the scale before the first.",
    "Uber's help pages",
    score,
    scale_to_unit,
    (MEMORY,),
    reads=lambda settings: Reads(latest=MEMORY.of(settings)),
)
