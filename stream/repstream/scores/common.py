"""Arithmetic that several methods share. Sums are exact, so their order cannot matter."""

import math

import numpy as np

from repstream.native.compiled import Array, Bools, Floats, Ints, Keys
from repstream.scores.history import History
from repstream.settings import Settings
from repstream.settings.kinds import Scale


def signs(values: Floats, scale: Scale) -> Floats:
    """1 for a positive rating, 0 for a neutral one and -1 for a negative one."""
    return np.sign(values - scale.midpoint)


def sides(values: Floats, scale: Scale) -> tuple[int, int]:
    """How many ratings are positive, and how many negative."""
    above, below = values > scale.midpoint, values < scale.midpoint
    return int(np.count_nonzero(above)), int(np.count_nonzero(below))


def shares(values: Floats, scale: Scale) -> Floats:
    """Ratings on 0..1."""
    return (values - scale.low) / (scale.high - scale.low)


def mean(values: Floats) -> float | None:
    listed: list[float] = values.tolist()
    return _within(math.fsum(listed) / len(listed), listed) if listed else None


def weighted_mean(values: Floats, weights: Floats) -> float | None:
    """The plain mean where nothing has weight."""
    if not weights.any():
        return mean(values)
    total = math.fsum((values * weights).tolist())
    return _within(total / math.fsum(weights.tolist()), values.tolist())


def _within(average: float, values: list[float]) -> float:
    """Rounding must not carry an average past the values it came from."""
    return min(max(average, min(values)), max(values)) + 0.0


def latest(keys: Array) -> Ints:
    """The last place of each key, in order."""
    places: Ints = np.sort(len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1])
    return places


def within(history: History, span_us: int) -> Bools:
    return history.time_us >= history.as_of_us - span_us


def counts_by_rater(raters: Keys, values: Floats, scale: Scale) -> list[tuple[int, int]]:
    """Each rater's positives and negatives, in the order of their latest ratings."""
    number = np.unique(raters, return_inverse=True)[1]
    order = number[latest(number)]
    positives = np.bincount(number[values > scale.midpoint], minlength=len(order))
    negatives = np.bincount(number[values < scale.midpoint], minlength=len(order))
    return list(zip(positives[order].tolist(), negatives[order].tolist(), strict=True))


def already_unit(score: float, settings: Settings) -> float:
    return score


def scale_to_unit(score: float, settings: Settings) -> float:
    return (score - settings.scale.low) / (settings.scale.high - settings.scale.low)


def percent_to_unit(score: float, settings: Settings) -> float:
    return score / 100


def percent_positive(values: Floats, scale: Scale) -> float | None:
    return 100 * sides(values, scale)[0] / len(values) if len(values) else None
