"""Takes the guarded score and Sporas apart, with their own functions, as the engine cannot."""

from typing import NamedTuple

import numpy as np

from repstream.engine.queries.ledger import Ledger
from repstream.engine.rules import Rules
from repstream.engine.structures.index import first_places, wide
from repstream.native.compiled import Array, Bools, Floats, Ints, Row, kernel
from repstream.scores import guarded, sporas
from repstream.scores.history import History
from repstream.times import DAY


class Weights(NamedTuple):
    """A column has a row for each rating of the history."""

    day: Ints
    side: Ints
    first: Ints  # the place of the rater's first rating, which names the rater
    latest: Ints  # and of their latest
    standing: Floats
    repeat: Floats
    surge: Floats
    fading: Floats  # up to `as_of`
    fade_after: Floats  # from a day's last rating to the next day with ratings; 1 for the others
    fold: Array  # one row, with the guarded state after the last rating

    @property
    def weight(self) -> Floats:
        return self.standing * self.repeat * self.surge * self.fading


def last_day(history: History) -> int:
    return (history.as_of_us - 1) // DAY


def weigh(ledger: Ledger) -> Weights:
    history, rules = ledger.history, ledger.rules
    size, first = len(history), first_places(history.rater)
    weights = Weights(
        history.time_us // DAY,
        np.empty(size, np.int64),
        first,
        np.empty(size, np.int64),
        standing=np.ones(size),
        repeat=np.ones(size),
        surge=np.ones(size),
        fading=np.ones(size),
        fade_after=np.ones(size),
        fold=ledger.bases[0],
    )
    _weigh(weights, history.value, history.established, rules, last_day(history))
    return weights


@kernel
def _weigh(out: Weights, value: Floats, established: Bools, rules: Rules, today: int) -> None:
    size, fold = len(value), out.fold[0]
    rated_on = np.empty(size, np.int64)
    for at in range(size):
        out.side[at] = guarded.side_of(value[at], (rules.low + rules.high) / 2)
        out.latest[out.first[at]] = at
        if out.first[at] != at:
            out.repeat[at] = guarded.repeat_factor(out.day[at] - rated_on[out.first[at]])
        rated_on[out.first[at]] = out.day[at]
    day_start = 0
    for at in range(size):
        out.latest[at] = out.latest[out.first[at]]
        group, last_side = wide(established[at]), out.side[out.latest[at]]
        guarded.add_rating(fold, out.day[at], group, out.side[at], out.repeat[at], last_side)
        out.standing[at] = guarded.standing_of(group)
        if at + 1 < size and out.day[at + 1] == out.day[at]:
            continue
        for each in range(day_start, at + 1):
            out.surge[each] = guarded.surge(fold, wide(established[each]), out.side[each])
        fold.day_weight, fold.day_satisfied = guarded.sums(fold)
        gap = (out.day[at + 1] if at + 1 < size else today) - out.day[at]
        out.fade_after[at], day_start = guarded.fade(fold.day_weight, gap), at + 1
    fold.ratings, faded = fold.ratings + size, 1.0
    for at in range(size - 1, -1, -1):
        faded *= out.fade_after[at]
        out.fading[at] = faded


@kernel
def guarded_after(weights: Weights, base: Row, ends: Ints) -> Floats:
    """The guarded score as it stood after each of these places, which must end a day."""
    size = len(weights.day)
    scores, done = np.empty(len(ends), np.float64), 0
    # By rater: their weight at their latest rating so far, the fading until then, and its x.
    held, held_at, voice = np.zeros(size), np.zeros(size), np.zeros(size)
    faded, log_fading = guarded.fade(base.day_weight, weights.day[0] - base.day), 0.0
    weight, satisfied = base.day_weight * faded, base.day_satisfied * faded
    for at in range(size):
        rater, x = weights.first[at], weights.side[at] / 2
        added = weights.standing[at] * weights.repeat[at] * weights.surge[at]
        earlier = 0.0 if rater == at else held[rater] * np.exp(log_fading - held_at[rater])
        weight += added
        satisfied += added * x + earlier * (x - voice[rater])
        held[rater], held_at[rater], voice[rater] = earlier + added, log_fading, x
        if done < len(ends) and ends[done] == at:
            scores[done] = guarded.score(weight, max(satisfied, 0.0), 0)[0]
            done += 1
        if weights.fade_after[at] != 1.0:
            weight *= weights.fade_after[at]
            satisfied *= weights.fade_after[at]
            log_fading += np.log(weights.fade_after[at])
    return scores


@kernel
def sporas_after(
    first: Ints, value: Floats, rater_score: Floats, rules: Rules, base: Row, ends: Ints
) -> tuple[Floats, Floats]:
    """Sporas and its deviation after each of these places."""
    size = len(first)
    scores, deviations = np.empty(len(ends), np.float64), np.empty(len(ends), np.float64)
    # Each rater's latest rating so far, as a ring through the spare place `size`.
    before, after = np.full(size + 1, size), np.full(size + 1, size)
    latest, done = np.empty(size, np.int64), 0
    for at in range(size):
        if first[at] != at:
            old = latest[first[at]]
            after[before[old]], before[after[old]] = after[old], before[old]
        latest[first[at]], before[at] = at, before[size]
        after[before[size]], before[size] = at, at
        if done == len(ends) or ends[done] != at:
            continue
        row, reach = at, sporas.REACH * rules.theta
        while before[row] != size and reach > 0:
            row, reach = before[row], reach - 1
        score, deviation = base.sporas, base.deviation if base.ratings else sporas.FIRST_DEVIATION
        while row != size:
            strength = sporas.strength(value[row], rules.low, rules.high)
            score, deviation = sporas.update(
                score, deviation, rater_score[row], strength, rules.theta
            )
            row = after[row]
        scores[done], deviations[done] = score, deviation
        done += 1
    return scores, deviations
