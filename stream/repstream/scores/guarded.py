"""The guarded score: a weighted share of satisfied buyers. docs/scores.md has the formula.

The state holds every finished day, and the sums of the latest day apart, because a day's
surge depends on the whole of that day.
"""

import numpy as np

from repstream.compiled import Row, leaf

PRIOR = 0.9
PRIOR_WEIGHT = 0.5
NEWCOMER_STANDING = 0.2
HALF_LIFE_DAYS = 90.0
FADE_FLOOR = 2.0
RECENT_HALF_LIFE_DAYS = 14.0
SURGE_SLACK = 2.0
NEGATIVE, NEUTRAL, POSITIVE = 0, 1, 2  # the sides; x is half the side
NEWCOMER, ESTABLISHED = 0, 1  # the groups

_BY_GROUP_AND_SIDE = (np.float64, (2, 3))
STATE_FIELDS = [
    ("days", np.int32),  # since the first rating, both ends counted; 0 before it
    ("day", np.int32),  # of the latest rating
    ("weight", np.float64),  # of earlier days, faded up to `day`
    ("satisfied", np.float64),  # the same, times x
    ("total", *_BY_GROUP_AND_SIDE),  # T
    ("recent", *_BY_GROUP_AND_SIDE),  # R
    ("today", *_BY_GROUP_AND_SIDE),  # the sum of repeat on `day`
    ("today_satisfied", *_BY_GROUP_AND_SIDE),  # the same, times each rater's latest x
]


@leaf
def side_of(value: float, midpoint: float) -> int:
    return POSITIVE if value > midpoint else NEGATIVE if value < midpoint else NEUTRAL


@leaf
def repeat_factor(gap_days: int) -> float:
    return float(1.0 - 0.5 ** (gap_days / HALF_LIFE_DAYS))


@leaf
def standing_of(group: int) -> float:
    return 1.0 if group == ESTABLISHED else NEWCOMER_STANDING


@leaf
def fade(weight: float, days: int) -> float:
    """What a seller's weights are multiplied by as `days` pass."""
    if weight <= FADE_FLOOR or days <= 0:
        return 1.0
    return float(max(0.5 ** (days / HALF_LIFE_DAYS), FADE_FLOOR / weight))


@leaf
def surge(state: Row, group: int, side: int) -> float:
    """The damping of one group and side on the latest day."""
    if state.recent[group, 0] + state.recent[group, 1] + state.recent[group, 2] <= SURGE_SLACK:
        return 1.0  # there is always this much room, so the powers below can be spared
    decay = 0.5 ** (1.0 / RECENT_HALF_LIFE_DAYS)
    usual = (1.0 - 0.5 ** (state.days / RECENT_HALF_LIFE_DAYS)) / (1.0 - decay) / state.days
    group_total = state.total[group, 0] + state.total[group, 1] + state.total[group, 2]
    others = state.recent[group, (side + 1) % 3] + state.recent[group, (side + 2) % 3]
    room = max(state.total[group, side] * usual, group_total * usual + SURGE_SLACK - others)
    recent = state.recent[group, side]
    return float((room / recent) ** 2) if recent > room else 1.0


@leaf
def sums(state: Row) -> tuple[float, float]:
    """The sums of weight, and of weight times x, at the end of the latest day."""
    weight, satisfied = state.weight, state.satisfied
    for group in range(2):
        for side in range(3):
            if state.today[group, side] > 0.0:
                factor = standing_of(group) * surge(state, group, side)
                weight += factor * state.today[group, side]
                satisfied += factor * state.today_satisfied[group, side]
    return weight, satisfied


@leaf
def add_rating(state: Row, day: int, group: int, side: int, repeat: float, last_side: int) -> None:
    """`last_side` is the side of this rater's latest rating, which takes all their weight."""
    if state.days == 0:
        state.days, state.day = 1, day
    elif day > state.day:
        _start_day(state, day)
    state.total[group, side] += repeat
    state.recent[group, side] += repeat
    state.today[group, side] += repeat
    state.today_satisfied[group, side] += repeat * (last_side / 2)


@leaf
def _start_day(state: Row, day: int) -> None:
    gap = day - state.day
    weight, satisfied = sums(state)
    faded = fade(weight, gap)
    state.weight, state.satisfied = weight * faded, satisfied * faded
    decay = 0.5 ** (gap / RECENT_HALF_LIFE_DAYS)
    for group in range(2):
        for side in range(3):
            state.recent[group, side] *= decay
            state.today[group, side] = 0.0
            state.today_satisfied[group, side] = 0.0
    state.days += gap
    state.day = day


@leaf
def score(weight: float, satisfied: float, idle_days: int) -> tuple[float, float]:
    """The score and its denominator, `idle_days` after the day of these `sums`."""
    faded = fade(weight, idle_days)
    denominator = weight * faded + PRIOR_WEIGHT
    return (satisfied * faded + PRIOR * PRIOR_WEIGHT) / denominator, denominator
