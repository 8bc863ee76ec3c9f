"""The share of sales that were rated. Silence can hide complaints."""

import numpy as np

from repstream.scores import sources
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    rated = int(np.count_nonzero(history.as_seller))
    return min(rated / history.trades, 1.0) if history.trades else None


METHOD = Method(
    "rated_share", "The share of the seller's sales that have a rating.", sources.ZACHARIA, score
)
