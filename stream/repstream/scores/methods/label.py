"""A word in place of a number. The five words stand evenly along the scale, as stars do."""

import math

from repstream.scores import sources
from repstream.scores.common import latest, mean, shares
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings

WORDS = ("Horrible", "Difficult", "Average", "Good", "Great")


def score(history: History, settings: Settings) -> str | None:
    share = mean(shares(history.value[latest(history.rater)], settings.scale))
    return None if share is None else WORDS[math.floor(share * (len(WORDS) - 1) + 0.5)]


METHOD = Method(
    "label",
    "The word from Horrible to Great nearest the mean of raters' latest ratings.",
    sources.ZACHARIA,
    score,
)
