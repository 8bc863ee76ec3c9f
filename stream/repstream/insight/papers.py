"""Takes the papers' scores apart: the window behind the mean and median, and Sporas's steps."""

from typing import NamedTuple

import numpy as np

from repstream.engine.rules import Rules
from repstream.engine.scoring.window import condense
from repstream.engine.structures.index import first_places
from repstream.native.compiled import Array, Bools, Floats, Ints, Keys, Row, kernel
from repstream.scores import sporas
from repstream.scores.history import History
from repstream.scores.rolling import TALLY, frequency_cutoff


class Window(NamedTuple):
    """A column has a row for each rating of the history."""

    from_us: int
    rater_ratings: Ints  # how many its rater gave inside the window; 0 for a rating before it
    is_last: Bools  # of those
    tally: Array
    cutoff: int
    limit: int  # the cutoff, or `frequency_floor` if that is higher

    @property
    def kept(self) -> Bools:
        return self.is_last & (self.rater_ratings <= self.limit)


def are_last(raters: Keys) -> Bools:
    """Which ratings are their rater's latest."""
    return np.asarray(first_places(raters[::-1].copy()) == np.arange(len(raters)))[::-1]


def window_of(history: History, rules: Rules) -> Window:
    from_us = history.as_of_us - rules.window_us
    start = np.searchsorted(history.time_us, from_us)
    first, counts = first_places(history.rater[start:]), np.zeros(len(history), np.int64)
    counts[start:] = np.bincount(first)[first]
    is_last = are_last(history.rater) & (counts > 0)
    tally = np.ones(np.count_nonzero(is_last), TALLY)
    tally["value"], tally["ratings"] = history.value[is_last], counts[is_last]
    tally = condense(tally)
    cutoff = frequency_cutoff(tally, rules.unfair_billionths)
    return Window(from_us, counts, is_last, tally, cutoff, max(cutoff, rules.frequency_floor))


STEP_FIELDS = ("rater_score", "strength", "before", "after", "deviation")


@kernel
def sporas_steps(value: Floats, rater_score: Floats, rules: Rules, base: Row) -> Floats:
    """A row of STEP_FIELDS for each of these ratings, which are their raters' latest."""
    steps = np.empty((len(value), len(STEP_FIELDS)))
    score, deviation = base.sporas, base.deviation if base.ratings else sporas.FIRST_DEVIATION
    for at in range(len(value)):
        step, strength = steps[at], sporas.strength(value[at], rules.low, rules.high)
        step[0], step[1], step[2] = max(rater_score[at], sporas.LEAST_RATER_SCORE), strength, score
        score, deviation = sporas.update(score, deviation, rater_score[at], strength, rules.theta)
        step[3], step[4] = score, deviation
    return steps
