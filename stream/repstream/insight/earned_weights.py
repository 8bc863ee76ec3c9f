"""Takes the earned score apart, with its own functions."""

from typing import NamedTuple

import numpy as np

from repstream.engine.layout import NEVER_BEFORE
from repstream.engine.queries.ledger import Ledger
from repstream.engine.rules import Rules
from repstream.engine.scoring.adding import repeat_after
from repstream.engine.structures.index import first_places
from repstream.insight.weights import last_day
from repstream.native.compiled import Array, Floats, Ints, kernel
from repstream.scores import earned, guarded
from repstream.times import DAY


class EarnedWeights(NamedTuple):
    """A column has a row for each rating of the history."""

    trust: Floats
    repeat: Floats
    stake: Floats
    room: Floats  # the share of the offer that found room
    fading: Floats  # up to `as_of`
    satisfied: Floats
    score_after: Floats  # these two at a day's last rating
    stars_after: Floats
    fold: Array  # one row, with the state after the last rating

    @property
    def weight(self) -> Floats:
        offer = self.trust * self.repeat * self.stake / earned.CREDIT_PER_WEIGHT
        return offer * self.room * self.fading


def weigh_earned(ledger: Ledger) -> EarnedWeights:
    """`earned` must be on."""
    history = ledger.history
    assert history.stakes is not None
    weights = EarnedWeights._make([*np.ones((8, len(history))), ledger.bases[1]])
    columns = history.time_us // DAY, first_places(history.rater), history.value, history.stakes
    _weigh(weights, *columns, ledger.rules, last_day(history))
    return weights


@kernel
def _weigh(
    out: EarnedWeights,
    day: Ints,
    rater: Ints,
    value: Floats,
    stakes: Array,
    rules: Rules,
    today: int,
) -> None:
    size, fold, half_life = len(day), out.fold[0], rules.half_life_days
    rated_on, side = np.full((size, 3), -NEVER_BEFORE), np.empty(size, np.int64)
    day_start = 0
    for at in range(size):
        stake = stakes[at]
        side[at] = guarded.side_of(value[at], (rules.low + rules.high) / 2)
        repeat = repeat_after(day[at] - rated_on[rater[at], side[at]])
        offer = earned.offer(stake.trust, repeat, stake.extra, stake.paid_repeat)
        paid_share = min(1.0, stake.paid_repeat / repeat) if repeat else 0.0
        out.trust[at], out.repeat[at], out.satisfied[at] = stake.trust, repeat, side[at] / 2
        out.stake[at] = 1.0 + paid_share * stake.extra
        if stake.trust:
            rated_on[rater[at], side[at]] = day[at]
        if offer and day_start and day[at] > fold.day:  # only a day with offers moves the fold
            out.fading[day_start - 1] = earned.fade(fold.day_weight, day[at] - fold.day, half_life)
        earned.add_offer(fold, day[at], side[at], offer, value[at], half_life)
        if at + 1 < size and day[at + 1] == day[at]:
            continue
        for each in range(day_start, at + 1):
            offered = fold.today[side[each]] if fold.day == day[at] else 0.0
            out.room[each] = earned.grant(fold, side[each]) / offered if offered else 1.0
        earned.sum_up(fold)
        out.score_after[at] = earned.score(fold, day[at], half_life)[0]
        out.stars_after[at] = earned.stars(fold, rules.low, rules.high)
        day_start = at + 1
    faded = earned.fade(fold.day_weight, today - fold.day, half_life)
    for at in range(size - 1, -1, -1):
        faded *= out.fading[at]
        out.fading[at] = faded
