"""What HIPER's hidden scores share. Its public scores are in `public`."""

import numpy as np

from repstream.native.compiled import Floats
from repstream.scores.common import mean, signs, weighted_mean
from repstream.settings import Setting, Settings
from repstream.settings import kinds as kinds

MEMORY = Setting("memory", 30, kinds.whole(1), "How many of the latest ratings count.")


def chance(score: float, settings: Settings) -> float:
    """The paper holds a score on -1..1 against a draw on 0..1, so one below 0 never wins."""
    return max(score, 0.0)


def price_weighted(values: Floats, prices: Floats, settings: Settings) -> float | None:
    """A trade without a price weighs as much as the average of the others."""
    unknown = np.isnan(prices)
    if unknown.any():
        prices = np.where(unknown, mean(prices[~unknown]) or 0.0, prices)
    return weighted_mean(signs(values, settings.scale), prices)
