"""What methods keep of old ratings. Sums are exact, so how the ratings were split cannot matter."""

import math

import numpy as np

from repstream.native.compiled import Floats
from repstream.scores.common import shares, sides, signs
from repstream.scores.history import History
from repstream.scores.method import Reads, Sums
from repstream.settings import Settings


def sums_alone(settings: Settings) -> Reads:
    return Reads()


def exact_sum(terms: list[float], more: Floats) -> list[float]:
    """A few numbers, largest first, that add up to exactly what all these do."""
    numbers, parts = terms + more.tolist(), []
    while part := math.fsum(numbers):
        parts.append(part)
        numbers.append(-part)
    return parts


def _counts(earlier: list[int] | None, values: Floats, settings: Settings) -> list[int]:
    new = (*sides(values, settings.scale), len(values))
    return [old + more for old, more in zip(earlier or (0, 0, 0), new, strict=True)]


def _sides(earlier: list[int] | None, history: History, settings: Settings) -> list[int]:
    return _counts(earlier, history.value, settings)


def _shares(
    earlier: tuple[list[float], int, float, float] | None, history: History, settings: Settings
) -> tuple[list[float], int, float, float]:
    total, count, least, most = earlier or ([], 0, 1.0, 0.0)
    new = shares(history.value, settings.scale)
    least, most = float(new.min(initial=least)), float(new.max(initial=most))
    return exact_sum(total, new), count + len(new), least, most


Priced = tuple[list[float], list[float], list[int], list[int]]


def priced(earlier: Priced | None, values: Floats, prices: Floats, settings: Settings) -> Priced:
    """The sums of sign times price and of price, then the sides with a price and without."""
    signed, total, with_price, without = earlier or ([], [], [], [])
    known = ~np.isnan(prices)
    return (
        exact_sum(signed, signs(values[known], settings.scale) * prices[known]),
        exact_sum(total, prices[known]),
        _counts(with_price, values[known], settings),
        _counts(without, values[~known], settings),
    )


SIDES = Sums("sides", _sides)  # how many ratings are positive, how many negative, and all
SHARES = Sums("shares", _shares)  # of ratings on 0..1: the sum, the count, the least and the most
PRICED = Sums("priced", lambda earlier, of, settings: priced(earlier, of.value, of.price, settings))
